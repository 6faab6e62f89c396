"""Means over a trial's rows, with intervals that heed weights, clusters and what the folds share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from smcal_cli.arrays import Indices, Matrix, Vector
from smcal_cli.data import Data

SHARED = 1.0


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Precision:
    """`terms` are (folds, n): each row's term under the rule of each fold, of which its own fold's counts.

    With no rule in them they may be (1, n).
    """

    subjects: Data
    fold: Indices
    draws: Indices | None = None  # bootstrap rows, under the paper's protocol

    def own(self, terms: Matrix) -> Vector:
        return terms[0] if len(terms) == 1 else terms[self.fold, np.arange(len(self.fold))]

    def mean(self, terms: Matrix) -> float:
        return float(np.average(self.own(terms), weights=self.subjects.weights))

    def estimate(self, terms: Matrix) -> Estimate:
        if self.draws is None:
            return self.interval(self.mean(terms), self.error(terms))
        low, high = np.percentile(self.own(terms)[self.draws].mean(axis=1), [2.5, 97.5])
        return Estimate(self.mean(terms), float(low), float(high))

    def interval(self, mean: float, error: float) -> Estimate:
        margin = float(stdtrit(self.freedom, 0.975)) * error
        return Estimate(mean, mean - margin, mean + margin)

    def error(self, terms: Matrix) -> float:
        return float(np.linalg.norm(self.deviations(terms)))

    def deviations(self, terms: Matrix) -> Vector:
        """Numbers whose inner products are the covariances of such means.

        The first are the usual ones of independent units. But a row that is scored in one fold has trained
        the rules of the others, so the folds' errors go together. To first order that covariance is at most
        the variance which the terms owe to the training rows, and the spread between the folds' rules
        estimates it.
        """
        share = self.subjects.mass / self.subjects.mass.sum()
        sampling = self._by_unit(share * (self.own(terms) - self.mean(terms)))
        sampling *= np.sqrt(len(sampling) / (len(sampling) - 1))
        if len(terms) == 1:
            return sampling
        moved = terms - terms.mean(axis=0)
        training = [self._by_unit(share * (each - share @ each)) for each in moved]
        return np.concatenate([sampling, np.sqrt(SHARED / (len(terms) - 1)) * np.ravel(training)])

    @cached_property
    def freedom(self) -> float:
        """One less than the number of equal units that are as good: with clusters, in the poorest arm."""
        data = self.subjects
        parts = (
            [data.mass] if data.clusters is None else [data.mass * (data.arm == k) for k in range(data.arms)]
        )
        return max(1.0, min(float(each.sum() ** 2 / (each @ each)) for each in map(self._by_unit, parts)) - 1)

    def _by_unit(self, values: Vector) -> Vector:
        return values if self.subjects.clusters is None else np.bincount(self.subjects.clusters, values)
