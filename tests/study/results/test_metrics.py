from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smcal_cli.study.results.metrics import Evidence, measure, rank_agreement

RULE = Evidence(
    treated=np.array([True, True, False, True]),
    baseline=np.array([1.0, 1, 2, 2]),
    contrast=np.array([2.0, -1, 3, 0]),
    beta=np.array([3.0, 4, 0, 0, 0]),
    index=np.array([2.0, -1, 3, 0]),
    coef=np.array([8.0, 0, 6, 0, 0]),
    score=np.array([4.0, 1, 0, 1]),
)


def test_metrics_equal_a_calculation_by_hand():
    mse = 0.2**2 + 0.8**2 + 0.6**2
    assert measure(RULE, has_coefficients=True) == pytest.approx(
        {"mse": mse, "l2": mse**0.5, "incorr0": 1, "corr0": 2}
        | {"pcd": 1 / 4, "value": 7 / 4, "regret": 4 / 4, "rank_agreement": 2.5 / 6}
    )


def test_an_empty_rule_has_an_error_of_one_and_ranks_by_chance():
    found = measure(replace(RULE, coef=np.zeros(5), score=np.zeros(4)), has_coefficients=True)
    assert (found["mse"], found["l2"], found["rank_agreement"]) == (1, 1, 0.5)


def test_coefficient_metrics_need_both_an_estimate_and_a_true_beta():
    assert set(measure(RULE, has_coefficients=False)) == {"pcd", "value", "regret"}
    assert set(measure(replace(RULE, beta=np.zeros(5)), has_coefficients=True)) == {"pcd", "value", "regret"}


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), max_size=30))
def test_rank_agreement_equals_counting_every_pair(subjects):
    index, score = np.array([(-1, 0), (1, 0), *subjects], dtype=float).T
    credit = (np.sign(np.subtract.outer(score, score)) + 1) / 2
    expected = credit[np.subtract.outer(index, index) > 0].mean()
    assert rank_agreement(replace(RULE, index=index, score=score)) == pytest.approx(expected, abs=1e-12)


def test_indices_that_differ_by_rounding_are_not_a_pair():
    assert (
        rank_agreement(replace(RULE, index=np.array([0.1 + 0.2, 0.3, 1]), score=np.array([0.0, 1, 2]))) == 1
    )


def test_rank_agreement_copes_with_more_subjects_than_a_square_array_could_hold():
    index = np.arange(300_000.0)
    assert rank_agreement(replace(RULE, index=index, score=-index)) == 0
