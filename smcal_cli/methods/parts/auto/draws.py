"""Posterior draws of each arm's effect, as functions of the covariates as they were given."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from smcal_cli.arrays import Indices, Matrix, Vector
from smcal_cli.methods.parts.auto.chain import Snapshot
from smcal_cli.methods.parts.auto.problem import Frame
from smcal_cli.solvers.terms import (
    COVARIATES,
    ENTRIES,
    EXPOSURE,
    FACTORS,
    MOST_ENTRIES,
    MOST_FACTORS,
    WEIGHTS,
    add_terms,
)

MOST_DRAWS = 400
_BLOCK = 512  # rows at a time, to stay in the processor's cache
_FARTHEST = 1e3  # standard deviations, beyond which a product could overflow
_MOST_NUMBERS = 300_000  # in all the draws that are kept, so that a saved rule stays under 10 MB


@dataclass(frozen=True)
class Draws:
    """A draw gives each arm a constant, slopes and terms. Without `probit`, arm 0's are taken off all."""

    mean: Vector  # (d,), of the covariates
    scale: Vector
    unit: float  # of y
    probit: float | None  # for a binary outcome, the standard deviation of the normal behind it
    constants: Matrix  # (draws, arms)
    dense: Indices  # the draws that have slopes
    slopes: Matrix  # (len(dense), arms, d)
    terms: Matrix
    owners: Indices  # each term's draw
    loadings: Matrix  # (exposures, arms)

    @classmethod
    def of(cls, snapshots: list[Snapshot], loadings: Matrix, frame: Frame) -> Self:
        def by_arm(values: Matrix) -> Matrix:
            values = values[:, np.argsort(frame.arms)]
            return np.ascontiguousarray(values if frame.probit else values - values[:, :1])

        numbers = sum(12 * len(each.terms) + each.slopes.size * each.slopes.any() for each in snapshots)
        count = min(len(snapshots), MOST_DRAWS, max(len(snapshots) * _MOST_NUMBERS // (numbers + 1), 20))
        snapshots = [snapshots[k * len(snapshots) // count] for k in range(count)]
        terms = np.concatenate([snapshot.terms for snapshot in snapshots])
        owners = np.repeat(np.arange(len(snapshots)), [len(snapshot.terms) for snapshot in snapshots])
        kept = terms[:, 0, EXPOSURE] >= (0 if frame.probit else 1)
        terms, owners = terms[kept], owners[kept]
        used, places = in_use(terms), terms[:, 1:, COVARIATES:WEIGHTS].astype(np.intp)
        terms[:, 1:, COVARIATES:WEIGHTS] = frame.covariates[places] * used
        terms[:, 1:, WEIGHTS:] *= frame.signs[places] * used
        inner = by_arm(np.array([snapshot.slopes for snapshot in snapshots]))
        dense = np.flatnonzero(inner.any(axis=(1, 2)))
        slopes = np.zeros((len(dense), len(frame.arms), len(frame.mean)))
        slopes[:, :, frame.covariates] = np.round(inner[dense] * frame.signs, 6)
        constants = by_arm(np.array([snapshot.constants for snapshot in snapshots]))
        return cls(
            frame.mean,
            frame.scale,
            frame.unit,
            float(np.sqrt(1 + np.mean([each.spread for each in snapshots]))) if frame.probit else None,
            constants,
            dense,
            slopes,
            terms,
            owners,
            by_arm(loadings),
        )

    def effects(self, X: Matrix) -> Iterator[Matrix]:
        """For one block of rows after another, each arm's effect against arm 0: (draws, arms, rows)."""
        for start in range(0, len(X), _BLOCK):
            standard = ((X[start : start + _BLOCK] - self.mean) / self.scale).clip(-_FARTHEST, _FARTHEST).T
            sums = np.repeat(self.constants[:, :, None], standard.shape[1], axis=2)
            if len(self.dense):
                sums[self.dense] += np.tensordot(self.slopes, standard, 1)
            work = np.empty((2, standard.shape[1]), np.float32)
            add_terms(
                sums, standard.astype(np.float32, order="C"), self.terms, self.owners, self.loadings, work
            )
            if self.probit:
                sums = ndtr(sums / self.probit)
                sums = sums - sums[:, :1]
            yield self.unit * sums

    def mean_effects(self, X: Matrix) -> Matrix:
        """(arms, m)."""
        return np.hstack([block.mean(axis=0) for block in self.effects(X)])

    def dense_share(self) -> float:
        """The share of the draws in which the arms differ by a small slope on every covariate."""
        return float(np.ptp(self.slopes, axis=1).any(axis=1).sum() / len(self.constants))

    def inclusion(self) -> Vector:
        """The share of the draws in which each covariate is in a term of the effect."""
        used = in_use(self.terms) & (self.terms[:, 0, EXPOSURE] > 0)[:, None, None]
        found = np.zeros((len(self.constants), len(self.mean)), bool)
        found[
            self.owners[np.nonzero(used)[0]], self.terms[:, 1:, COVARIATES:WEIGHTS][used].astype(np.intp)
        ] = True
        return found.mean(axis=0)


def in_use(terms: Matrix) -> np.ndarray:
    """Which of the places for a covariate each term uses: (terms, factors, entries)."""
    factors = np.arange(MOST_FACTORS) < terms[:, :1, FACTORS]
    return factors[:, :, None] & (np.arange(MOST_ENTRIES) < terms[:, 1:, ENTRIES, None])
