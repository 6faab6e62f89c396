"""The value of a rule: cross-fitted and doubly robust, or in-sample as in the paper."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from smcal_cli.arrays import Indices, Mask, Matrix, Vector
from smcal_cli.errors import InputError
from smcal_cli.methods.parts.folds import stratified_folds
from smcal_cli.methods.parts.nuisance import outcome_model
from smcal_cli.trial.data import Trial
from smcal_cli.trial.fitting import Fit, Learner, progress
from smcal_cli.trial.propensity import Propensity, overlap_notes, propensity_for

FOLDS = 5
MIN_ARM = 10
DRAWS, DRAW_SIZE = 1000, 1000  # the paper's bootstrap
CONSTANT_REGIMES = {"treat_all": True, "treat_none": False}


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Evaluation:
    trial: Trial
    # (n, 2): what each row says of the mean outcome under the control arm and under the treated arm.
    potential: Matrix
    parts: list[Indices]  # the rows that each fit is scored on
    fits: dict[str, list[Fit]]  # by method, one for each part
    propensities: list[Propensity]
    draws: Indices | None = None  # bootstrap rows, under the paper's protocol

    @property
    def is_honest(self) -> bool:
        return self.draws is None

    @property
    def regimes(self) -> list[str]:
        return [*self.fits, *CONSTANT_REGIMES]

    def treats(self, regime: str) -> Mask:
        treats = np.full(len(self.trial), CONSTANT_REGIMES.get(regime, False))
        for rows, fit in zip(self.parts, self.fits.get(regime, []), strict=False):
            treats[rows] = fit.treats(self.trial.take(rows))
        return treats

    def value(self, regime: str) -> Estimate:
        return self.mean(self._outcomes(regime))

    def difference(self, regime: str, reference: str) -> Estimate:
        return self.mean(self._outcomes(regime) - self._outcomes(reference))

    def beats(self, regime: str, reference: str) -> bool:
        """Whether the whole interval of the difference lies on the better side of zero."""
        _, low, high = self.difference(regime, reference)
        return high < 0 if self.trial.minimize else low > 0

    def mean(self, terms: Vector) -> Estimate:
        """The mean of one term for each row, with its 95% interval."""
        mean, n = terms.mean(), len(terms)
        if self.draws is None:
            margin = stdtrit(n - 1, 0.975) * terms.std(ddof=1) / np.sqrt(n)
            low, high = mean - margin, mean + margin
        else:
            low, high = np.percentile(terms[self.draws].mean(axis=1), [2.5, 97.5])
        return Estimate(float(mean), float(low), float(high))

    def fit_to_all_rows(self, method: str) -> Fit:
        first = self.fits[method][0]
        return first.learner.fit(self.trial) if self.is_honest else first

    def notes(self) -> list[str]:
        notes = overlap_notes(self.trial, self.propensities)
        for method, fits in self.fits.items():
            if early := sum(not fit.estimator.converged_ for fit in fits):
                notes.append(f"Warning: {method} stopped before it converged in {early} of {len(fits)} fits.")
        if not self.is_honest:
            notes.append(
                "Warning: the paper's protocol flatters: it scores each rule on the rows that chose it."
            )
        return notes

    def _outcomes(self, regime: str) -> Vector:
        return np.where(self.treats(regime), self.potential[:, 1], self.potential[:, 0])


def evaluate_honestly(trial: Trial, learners: Sequence[Learner], seed: int) -> Evaluation:
    """Score each row by rules and nuisance models that never saw it."""
    if trial.smaller_arm < MIN_ARM:
        raise InputError(
            f"{trial.place}: the smaller arm has {trial.smaller_arm} rows, which is too few to evaluate "
            f"in {FOLDS} folds. Each arm needs at least {MIN_ARM}."
        )
    fold = stratified_folds(trial.treatment, FOLDS, seed)
    parts = [np.flatnonzero(fold == k) for k in range(FOLDS)]
    potential, propensities = np.empty((len(trial), 2)), []
    fits: dict[str, list[Fit]] = {learner.method: [] for learner in learners}
    for k in progress(range(FOLDS), "Folds"):
        training, held = trial.take(fold != k), trial.take(parts[k])
        propensities.append(propensity_for(held, training, seed))
        expected = _expected_outcomes(held, training, seed)
        potential[parts[k]] = _weighted(held, propensities[-1].values, expected)
        for learner in learners:
            fits[learner.method].append(learner.fit(training))
    return Evaluation(trial, potential, parts, fits, propensities)


def evaluate_as_paper(trial: Trial, learners: Sequence[Learner], seed: int) -> Evaluation:
    """Score each rule by inverse probability weighting, on the very rows that it was fitted to."""
    propensity = propensity_for(trial, trial, seed)
    potential = _weighted(trial, propensity.values, np.zeros((len(trial), 2)))
    fits = {learner.method: [learner.fit(trial)] for learner in progress(learners, "Methods")}
    draws = np.random.default_rng(seed).integers(len(trial), size=(DRAWS, DRAW_SIZE))
    return Evaluation(trial, potential, [np.arange(len(trial))], fits, [propensity], draws)


def _weighted(trial: Trial, propensity: Vector, expected: Matrix) -> Matrix:
    """μₐ(x) + 1(A = a)(y − μₐ(x)) / P(a | x), for a = 0 and 1. With μ = 0 this is plain weighting."""
    weight = np.column_stack([(1 - trial.treatment) / (1 - propensity), trial.treatment / propensity])
    return expected + weight * (trial.outcome[:, None] - expected)


def _expected_outcomes(rows: Trial, training: Trial, seed: int) -> Matrix:
    """μ₀(x) and μ₁(x), from a lasso in each arm."""
    X, X_new = training.X, training.encoding.matrix(rows.covariates)
    arms = (training.treatment == arm for arm in (0, 1))
    return np.column_stack(
        [outcome_model(X[arm], training.outcome[arm], seed).predict(X_new) for arm in arms]
    )
