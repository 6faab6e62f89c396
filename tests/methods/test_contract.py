"""What every registered method promises."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from smcal_cli import PAL, POWL, SCAL, SMCAL
from smcal_cli.errors import InputError, OptionError
from smcal_cli.methods.registry import METHODS
from tests.twins import trial, true_contrast

LEARNERS = [name for name in METHODS if not name.startswith("treat_")]
X, Y, A = trial(120, 20)
NEW = trial(1000, 20, seed=1)[0]


def fit(name, X=X, y=Y, a=A, propensity=0.5):
    return METHODS[name].load()().fit(X, y, treatment=a, propensity=propensity)


@pytest.mark.parametrize("name", METHODS)
def test_follows_scikit_learn(name):
    frame = pd.DataFrame(X).add_prefix("c")
    rule = fit(name, frame)
    assert list(rule.feature_names_in_) == list(frame.columns)
    assert rule.decision_function(frame) == pytest.approx(X @ rule.coef_ - rule.threshold_)
    assert (pickle.loads(pickle.dumps(rule)).predict(frame) == (X @ rule.coef_ > rule.threshold_)).all()
    assert rule.converged_ is True
    assert json.loads(json.dumps(rule.tuning_)) == rule.tuning_
    with pytest.raises(NotFittedError):
        clone(rule).predict(frame)
    pipeline = Pipeline([("scale", StandardScaler()), ("rule", clone(rule))])
    pipeline.fit(X, Y, rule__treatment=A, rule__propensity=0.5)
    assert (pipeline.predict(X) == rule.predict(frame)).all()


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("propensity", [0.5, None])
def test_learns_a_clear_rule(name, propensity):
    rule = fit(name, *trial(600, 20), propensity)
    assert np.mean(rule.predict(NEW) == (true_contrast(NEW) > 0)) > 0.85


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize(("n", "d", "propensity"), [(120, 20, None), (70, 150, 0.5)])
def test_decisions_ignore_units_and_column_order(name, n, d, propensity):
    X, y, a = trial(n, d, seed=2)
    new, rng = trial(1000, d, seed=3)[0], np.random.default_rng(0)
    order, shift = rng.permutation(d), rng.normal(0, 30, d)
    scale = 10 ** rng.uniform(-4, 4, d) * rng.choice([-1, 1], d)
    expected = fit(name, X, y, a, propensity).predict(new)
    changed = fit(name, ((X + shift) * scale)[:, order], 0.003 * y - 40, a, propensity)
    assert (changed.predict(((new + shift) * scale)[:, order]) == expected).all()


@pytest.mark.parametrize("name", ["smcal", "scal", "powl", "smcal_plus", "qlasso"])
def test_swapping_the_arms_swaps_the_decisions(name):
    assert (fit(name, a=1 - A).predict(NEW) == 1 - fit(name).predict(NEW)).all()


@pytest.mark.parametrize("name", LEARNERS)
def test_awkward_data_give_a_finite_rule(name):
    padded = np.column_stack([X[:, :3], np.full(120, 0.1), X[:, 0], X[:, 1] > 0])
    rule = fit(name, padded)
    assert rule.coef_[3] == 0
    cases = [(X[:, :1], Y, A), (X, Y > 5, A), (X, np.full(120, 0.1), A), (X[:4], Y[:4], [0, 1, 0, 1])]
    for other in [rule, *(fit(name, *case, None) for case in cases)]:
        assert np.isfinite(other.coef_).all()
        assert not np.isnan(other.threshold_)


@pytest.mark.parametrize("name", LEARNERS)
def test_inputs_are_left_untouched(name):
    arrays = X.copy(), Y.copy(), A.astype(float), np.full(120, 0.5)
    for array in arrays:
        array.setflags(write=False)
    assert (fit(name, *arrays).coef_ == fit(name).coef_).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": np.ones(120)}, "control arm is empty"),
        ({"a": A - 1}, "must be 0 .* or 1 .* holds -1"),
        ({"a": A[:5]}, "X has 120 rows"),
        ({"y": np.where(np.arange(120) == 7, np.nan, Y)}, "y is missing or infinite at position 7"),
        ({"propensity": 1}, "strictly between 0 and 1"),
    ],
)
def test_unfit_data_are_refused_with_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        fit("smcal", **change)


@pytest.mark.parametrize(
    ("rule", "option"),
    [
        (SMCAL(alpha=0), "alpha"),
        (SMCAL(anchor="x21"), "anchor"),
        (SMCAL(anchor=20), "anchor"),
        (SMCAL(anchor_sign=2), "anchor_sign"),
        (SMCAL(tuning="papr"), "tuning"),
        (SMCAL(protocol="stard"), "protocol"),
        (SCAL(lam=-1), "lam"),
        (POWL(standardize="no"), "standardize"),
        (POWL(random_state=-1), "random_state"),
        (PAL(criterion="aic"), "criterion"),
        (PAL(bounds=[]), "bounds"),
        (PAL(bounds=[1, "2"]), "bounds"),
    ],
)
def test_a_bad_argument_is_named(rule, option):
    with pytest.raises(OptionError, match=f"^{option}: "):
        rule.fit(X, Y, treatment=A)
