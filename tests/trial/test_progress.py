from smcal_cli.trial import progress


def test_long_work_reports_its_steps_where_there_is_no_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", -1)
    assert list(progress.progress("ab", "Fits")) == ["a", "b"]
    assert capsys.readouterr().err == "Fits: 0 of 2 done.\nFits: 1 of 2 done.\n"
