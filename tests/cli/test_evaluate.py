import io

import numpy as np
import pandas as pd
import pytest

from tests.trial.samples import COLUMNS, clinic, saved, shared, smcal

FRAME = clinic()
QUICK = (*COLUMNS, "--method", "smcal_plus")


def values(data, *options):
    return pd.read_csv(io.StringIO(smcal("evaluate", data, *options, "--format", "csv").stdout), index_col=0)


def test_each_regime_is_compared_with_the_reference_which_may_be_a_method(tmp_path):
    table = values(saved(FRAME, tmp_path), *COLUMNS, "--method", "scal", "--reference", "powl")
    assert [table.index.name, *table] == ["regime", "value", "low", "high", "diff", "diff_low", "diff_high"]
    assert list(table.index) == ["scal", "powl", "treat_all", "treat_none"]
    np.testing.assert_allclose(table["diff"], table.value - table.value["powl"], atol=1e-12)


@pytest.mark.parametrize("protocol", ["honest", "paper"])
def test_values_stay_in_the_outcomes_units_when_lower_is_better(protocol, tmp_path):
    options = [*QUICK, "--protocol", protocol]
    higher = values(saved(FRAME, tmp_path), *options)
    lower = values(saved(FRAME.assign(score=-FRAME.score), tmp_path), *options, "--minimize")
    np.testing.assert_allclose(lower[["value", "low", "diff_low"]], -higher[["value", "high", "diff_high"]])


def test_swapping_the_arms_leaves_the_rules_value(tmp_path):
    plain = values(saved(FRAME, tmp_path), *QUICK)
    swapped = values(tmp_path / "trial.csv", *QUICK, "--treated", "placebo")
    np.testing.assert_allclose(swapped.value.iloc[[0, 2, 1]], plain.value)


@pytest.mark.parametrize(
    ("score", "options", "verdict"),
    [
        (FRAME.score, [], "Evidence that tailoring helps"),
        (-FRAME.score, ["--minimize"], "Evidence that tailoring helps"),
        (FRAME.score - 20 * (FRAME.arm == "drug"), [], "No evidence that tailoring helps"),
    ],
)
def test_tailoring_is_said_to_help_only_if_it_beats_both_arms(score, options, verdict, tmp_path):
    printed = smcal("evaluate", saved(FRAME.assign(score=score), tmp_path), *QUICK, *options).stdout
    assert verdict in printed
    assert max(map(len, printed.splitlines())) <= 100


def test_arms_too_small_for_folds_are_refused(tmp_path):
    data = saved(FRAME.groupby("arm").head(8), tmp_path)
    assert "has 8 rows, which is too few" in smcal("evaluate", data, *COLUMNS, status=2).stderr


def test_the_page_has_its_five_figures_and_keeps_labels_as_text(tmp_path):
    odd, page = "<b>&_%$x^$", tmp_path / "page.html"
    frame = FRAME.rename(columns={"age": odd}).replace("drug", "<script>")
    smcal("evaluate", saved(frame, tmp_path), *QUICK, "--report", page)
    html = page.read_text("utf-8")
    assert html.count("<svg") == 5
    assert "&lt;b&gt;&amp;_%$x^$</text>" in html
    assert not any(text in html for text in ("<b>", "<script", "://"))


def test_the_four_published_methods_run_on_the_stard_stand_in():
    methods = [word for name in ("smcal", "scal", "powl", "pal") for word in ("--method", name)]
    options = ["--outcome", "y", "--treatment", "a", "--published", "--protocol", "paper", *methods]
    table = values(shared("stard_simulated.csv"), *options)
    frame = pd.read_csv(shared("stard_simulated.csv"))
    assert len(table) == 6
    assert table.value["treat_all"] == pytest.approx(frame.y[frame.a == 1].mean(), rel=0.02)
    assert table.value["smcal"] > table.value["treat_all"]
