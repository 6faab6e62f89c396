import io
import json

import numpy as np
import pandas as pd
import pytest

from smcal_cli.methods.registry import METHODS
from tests.trial.samples import COLUMNS, clinic, saved, shared, smcal

FRAME = clinic()


def recommendations(frame, folder, *options):
    data = saved(frame, folder)
    smcal("fit", data, *COLUMNS, *options, "-o", folder / "rule.json")
    return pd.read_csv(io.StringIO(smcal("predict", folder / "rule.json", data).stdout))


@pytest.mark.parametrize(
    "method", ["smcal", "scal", "powl", "pal", "smcal_plus", "qlasso", "treat_all", "treat_none"]
)
def test_the_saved_rule_agrees_with_the_python_estimator(method, tmp_path):
    X = np.column_stack([FRAME.age, FRAME.weight, FRAME.site == "Oslo", FRAME.site == "Rome"])
    estimator = METHODS[method].load()(random_state=3).fit(X, FRAME.score, treatment=FRAME.arm == "drug")
    result = recommendations(FRAME, tmp_path, "--method", method, "--seed", 3)
    assert list(result.recommended == "drug") == list(estimator.predict(X))
    np.testing.assert_allclose(result.score, estimator.decision_function(X), rtol=0, atol=1e-12)
    assert json.loads((tmp_path / "rule.json").read_text(), parse_constant=pytest.fail)["version"] == 1


def test_swapping_the_arms_or_minimizing_the_negated_outcome_changes_no_recommendation(tmp_path):
    plain = recommendations(FRAME, tmp_path).recommended
    assert plain.nunique() == 2
    assert recommendations(FRAME, tmp_path, "--treated", "placebo").recommended.equals(plain)
    assert recommendations(FRAME.assign(score=-FRAME.score), tmp_path, "--minimize").recommended.equals(plain)


def test_an_untidy_file_gives_the_rule_of_the_clean_one(tmp_path):
    untidy = FRAME.assign(empty=None).to_csv(sep=";", decimal=",").replace("drug", " DRUG", 3)
    (tmp_path / "untidy.txt").write_text(f"Étude 7\n\n{untidy};;;;;;\n", encoding="utf-16")
    for data in (saved(FRAME, tmp_path), tmp_path / "untidy.txt"):
        smcal("fit", data, *COLUMNS, "-o", data.with_suffix(".json"))
    assert (tmp_path / "untidy.json").read_text() == (tmp_path / "trial.json").read_text()


def test_the_printed_rule_has_the_users_words_and_the_counts_of_table_5(tmp_path):
    counts = pd.crosstab(FRAME.arm, recommendations(FRAME, tmp_path).recommended)
    printed = " ".join(smcal("fit", tmp_path / "trial.csv", *COLUMNS).stdout.split())
    assert "recommend arm = drug when" in printed
    assert "site = Rome -" in printed
    for arm in ("drug", "placebo"):
        assert f"Received arm = {arm} {counts.placebo[arm]} {counts.drug[arm]}" in printed
    assert f"{counts.placebo.sum() / 160:.1%} {counts.drug.sum() / 160:.1%}" in printed


def test_a_rule_with_one_covariate_is_given_as_a_cut_in_its_units(tmp_path):
    result = recommendations(FRAME, tmp_path, "--covariates", "age")
    printed = smcal("fit", tmp_path / "trial.csv", *COLUMNS, "--covariates", "age").stdout
    cut = float(printed.split("when age is above ")[1].split(".\n")[0])
    assert list(FRAME.age > cut) == list(result.recommended == "drug")


def test_resamples_choose_a_true_covariate_every_time(tmp_path):
    printed = smcal("fit", saved(FRAME, tmp_path), *COLUMNS, "--resamples", 5).stdout
    assert "age 100% yes" in " ".join(printed.split())


def test_a_solver_that_stops_early_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(
        METHODS["treat_all"].load(), "converged_", property(lambda _: False, lambda *_: None), raising=False
    )
    for command in ("fit", "evaluate"):
        monkeypatch.setitem(METHODS, "pal", METHODS["treat_all"])
        assert (
            "before it converged"
            in smcal(command, saved(FRAME, tmp_path), *COLUMNS, "--method", "pal").stderr
        )


def test_a_refused_run_leaves_the_input_and_an_older_rule_as_they_were(tmp_path):
    data, rule = saved(FRAME, tmp_path), tmp_path / "rule.json"
    before = data.read_bytes()
    rule.write_text("older")
    assert "never overwritten" in smcal("fit", data, *COLUMNS, "-o", data, status=2).stderr
    assert "no folder" in smcal("fit", data, *COLUMNS, "-o", tmp_path / "no/rule.json", status=2).stderr
    assert 'Did you mean "scal"' in smcal("fit", data, *COLUMNS, "--method", "scall", status=2).stderr
    smcal("fit", data, *COLUMNS, "--treated", "pill", "-o", rule, status=2)
    assert (data.read_bytes(), rule.read_text()) == (before, "older")


def test_actg175_is_read_as_it_is():
    arguments = ["fit", shared("ACTG175.txt"), "--outcome", "cd420", "--treatment", "arms"]
    assert "has 4 values (0, 1, 2, 3). Choose two" in smcal(*arguments, status=2).stderr
    result = smcal(*arguments, "--treated", 2, "--control", 1, "--ignore", "offtrt,cd496,r,cd820,cens,days")
    assert "1 identifier column: pidnum" in result.stderr
    assert "Using 16 covariates" in result.stderr
    assert "from 1,046 rows" in result.stdout
