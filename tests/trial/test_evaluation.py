import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from smcal_cli import SCAL
from smcal_cli.methods.parts.folds import stratified_folds
from smcal_cli.methods.parts.nuisance import PROPENSITY_LIMITS, outcome_model, propensity_model
from smcal_cli.trial.data import Trial
from smcal_cli.trial.evaluation import evaluate_as_paper, evaluate_honestly
from smcal_cli.trial.features import Covariate
from smcal_cli.trial.fitting import Learner
from smcal_cli.trial.gain import gain_curve
from tests.trial.samples import ROOT


def confounded(strength=1.0, n=150):
    generator = np.random.default_rng(0)
    X = generator.standard_normal((n, 4))
    a = (generator.logistic(size=n) < strength * X[:, 0]).astype(float)
    y = X[:, 0] + 2 * a * X[:, 1] + generator.standard_normal(n)
    X[generator.random(n) < 0.1, 1] = np.nan
    return X, Trial([Covariate(f"x{k}", values) for k, values in enumerate(X.T)], y, a)


@pytest.fixture(scope="module")
def honest():
    return evaluate_honestly(confounded()[1], [Learner("scal")], 0)


def test_honest_values_equal_a_literal_cross_fit(honest):
    raw, trial = confounded()
    y, a, fold = trial.outcome, trial.treatment, stratified_folds(trial.treatment, 5, 0)
    by_rule, by_treating = [], []
    for k in range(5):
        train = fold != k
        X = pd.DataFrame(raw).fillna(pd.DataFrame(raw[train]).median()).to_numpy()
        treats = SCAL().fit(X[train], y[train], treatment=a[train]).predict(X)
        pi = np.clip(propensity_model(X[train], a[train], 0).predict(X), *PROPENSITY_LIMITS)
        mu = [outcome_model(X[train & (a == arm)], y[train & (a == arm)], 0).predict(X) for arm in (0, 1)]
        for i in np.flatnonzero(~train):
            chance = pi[i] if a[i] else 1 - pi[i]
            for terms, arm in ((by_rule, treats[i]), (by_treating, 1)):
                terms.append(mu[arm][i] + (a[i] == arm) * (y[i] - mu[arm][i]) / chance)
    gaps = np.subtract(by_rule, by_treating)
    for estimate, terms in ((honest.value("scal"), by_rule), (honest.difference("scal", "treat_all"), gaps)):
        expected = np.mean(terms), *stats.ttest_1samp(terms, 0).confidence_interval()
        np.testing.assert_allclose(estimate, expected, rtol=1e-9)
    assert honest.beats("scal", "treat_all")


def test_nothing_in_a_fold_reaches_what_is_used_to_score_it(honest):
    trial, (watched, *others) = honest.trial, honest.parts[0]
    shift = 50.0 * np.isin(np.arange(len(trial)), others)
    covariates = [replace(each, values=each.values + shift) for each in trial.covariates]
    spoilt = replace(trial, covariates=covariates, outcome=trial.outcome + shift)
    again = evaluate_honestly(spoilt, [Learner("scal")], 0)
    assert again.fits["scal"][0].rule() == honest.fits["scal"][0].rule()
    assert again.fits["scal"][1].rule() != honest.fits["scal"][1].rule()
    np.testing.assert_array_equal(again.potential[watched], honest.potential[watched])


def test_a_rule_that_equals_the_reference_claims_no_gain(honest):
    same = replace(honest, fits={"same": [Learner("treat_all").fit(honest.trial)] * 5})
    assert same.difference("same", "treat_all") == (0, 0, 0)
    assert not same.beats("same", "treat_all")


def test_the_papers_protocol_is_in_sample_weighting_with_draws_of_1000_rows():
    trial = replace(confounded(0)[1], propensity=np.full(150, 0.5))
    evaluation = evaluate_as_paper(trial, [Learner("scal")], 0)
    terms = trial.outcome * (trial.treatment == Learner("scal").fit(trial).treats(trial)) / 0.5
    value, low, high = evaluation.value("scal")
    assert value == pytest.approx(terms.mean())
    assert high - low == pytest.approx(2 * 1.96 * terms.std() / np.sqrt(1000), rel=0.1)
    assert "flatters" in evaluation.notes()[-1]


def test_extreme_propensities_are_clipped_and_counted():
    evaluation = evaluate_honestly(confounded(strength=5)[1], [], 0)
    values = np.concatenate([part.values for part in evaluation.propensities])
    assert (values.min(), values.max()) == PROPENSITY_LIMITS
    notes = "\n".join(evaluation.notes())
    assert f"Clipped {np.isin(values, PROPENSITY_LIMITS).sum()} estimates" in notes
    assert "overlap is poor" in notes


def test_a_given_propensity_that_the_arms_contradict_gets_a_warning():
    trial = replace(confounded(0)[1], propensity=np.full(150, 0.25))
    assert "the propensity averages 25%" in evaluate_honestly(trial, [], 0).notes()[-1]


def test_the_gain_curve_treats_the_best_ranked_of_each_fold(honest):
    effect, total = honest.potential[:, 1] - honest.potential[:, 0], 0
    for rows, fit in zip(honest.parts, honest.fits["scal"], strict=True):
        total += effect[rows][np.argsort(-fit.index(honest.trial.take(rows)))[:6]].sum()
    none, fifth, everyone = gain_curve(honest, "scal", np.array([0, 0.2, 1]))
    assert none == (0, 0, 0)
    assert fifth.value == pytest.approx(total / 150)
    assert everyone == pytest.approx(honest.difference("treat_all", "treat_none"))


def test_a_rule_that_ranks_no_one_has_a_straight_gain_curve(honest):
    flat = replace(honest, fits={"flat": [Learner("treat_all").fit(honest.trial)] * 5})
    half, everyone = gain_curve(flat, "flat", np.array([0.5, 1]))
    assert half.value == pytest.approx(everyone.value / 2)


def test_calibration_finds_the_papers_protocol_flattering_where_there_is_no_effect(tmp_path):
    out = tmp_path / "calibration.md"
    arguments = ["--trials", "2", "--method", "smcal", "--jobs", "2", "--seed", "7", "--out", str(out)]
    subprocess.run([sys.executable, "-m", "benchmarks.calibration", *arguments], cwd=ROOT, check=True)
    rows = [line.split(" | ") for line in out.read_text("utf-8").splitlines() if "| No effect" in line]
    honest_bias, paper_bias = (float(row[2].split()[0].lstrip("\\")) for row in rows)
    assert abs(honest_bias) < paper_bias
