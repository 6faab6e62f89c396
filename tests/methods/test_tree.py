"""The exact search for a tree, against trying every tree."""

import json

import numpy as np
import pytest

from smcal_cli.errors import InputError
from smcal_cli.methods.parts import tree
from smcal_cli.methods.parts.tree import Tree, best_tree
from smcal_cli.methods.peers.policy_tree import PolicyTree
from tests.twins import trial


def best_value(X, scores, depth):
    best = scores.sum(axis=0).max()
    for column in X.T if depth else ():
        for cut in np.unique(column)[:-1]:
            sides = column <= cut, column > cut
            best = max(best, sum(best_value(X[side], scores[side], depth - 1) for side in sides))
    return best


def value(found, X, scores):
    return scores[np.arange(len(X)), found.predict(X)].sum()


@pytest.mark.parametrize("seed", range(24))
def test_no_tree_has_a_larger_total_score(seed):
    rng = np.random.default_rng(seed)
    n, d, arms = rng.integers(1, 36), rng.integers(1, 4), rng.integers(2, 5)
    X, scores = rng.normal(size=(n, d)).round(seed % 3), rng.standard_t(3, (n, arms)).round(seed % 4)
    scores[:, 1] += seed % 2 * np.sign(X[:, 0] * X[:, -1])
    for depth in 1, 2:
        assert value(best_tree(X, scores, depth), X, scores) == pytest.approx(best_value(X, scores, depth))


@pytest.mark.parametrize("cuts", [4096, 50])
def test_a_pattern_that_no_single_split_shows_is_found(cuts, monkeypatch):
    monkeypatch.setattr(tree, "MOST_CUTS", cuts)
    X = np.random.default_rng(0).uniform(-1, 1, (2000, 5))
    best = X[:, 1] * X[:, 3] > 0
    found = best_tree(X, np.column_stack((~best, best)).astype(float), 2)
    assert found.features == {1, 3}
    assert np.mean(found.predict(X) == best) >= (1 if cuts > 2000 else 0.97)


def test_a_tree_prints_without_splits_that_gain_nothing():
    X = np.array([[1.0, 5], [2, 7], [3, 5], [3, 7], [1, 7]])
    names, labels = ["age", "dose"], ["placebo", "drug"]
    assert best_tree(X, np.ones((5, 2)), 2).text(names, labels) == "everyone: placebo"
    assert best_tree(X, np.eye(2)[[0, 0, 1, 1, 0]], 2).text(names, labels) == (
        "if age <= 2.5: placebo\nif age > 2.5: drug"
    )
    assert best_tree(X, np.eye(2)[[0, 0, 0, 1, 0]], 2).text(names, labels).splitlines() == [
        "if age <= 2.5: placebo",
        "if age > 2.5:",
        "    if dose <= 6: placebo",
        "    if dose > 6: drug",
    ]


def test_neighbouring_floats_fall_on_their_own_sides():
    X = np.array([[np.nextafter(1, 0)], [1.0]])
    assert best_tree(X, np.eye(2), 1).predict(X).tolist() == [0, 1]


def test_a_policy_tree_survives_json():
    X, y, a = trial(200, 6)
    rule = PolicyTree().fit(X, y, treatment=a, propensity=0.5)
    loaded = PolicyTree.from_state(json.loads(json.dumps(rule.state())))
    assert (loaded.predict(X) == rule.predict(X)).all()
    assert str(loaded) == str(rule)
    assert str(rule).startswith("if x")


LEAF = Tree(1)
SPLIT = Tree(0, 1, 0.5, (LEAF, LEAF))


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"arm": 2}, "arm must be a whole number from 0 to 1"),
        ([], "must hold arm alone"),
        (SPLIT.state() | {"feature": 3}, "feature must be a whole number from 0 to 2"),
        (SPLIT.state() | {"threshold": float("nan")}, "finite number"),
        (SPLIT.state() | {"low": SPLIT.state() | {"low": SPLIT.state()}}, "deeper than 2"),
    ],
)
def test_a_damaged_tree_is_refused(node, message):
    with pytest.raises(InputError, match=message):
        PolicyTree.from_state({"features": 3, "arms": 2, "tree": node})
