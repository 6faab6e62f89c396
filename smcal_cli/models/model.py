"""A data-generating model: y = baseline(x) + a·contrast(x) + noise."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smcal_cli.arrays import Matrix, Vector
from smcal_cli.data import Data, Kind, both_arms
from smcal_cli.hashing import digest, stream
from smcal_cli.models.covariates import Column, Distribution, Rows
from smcal_cli.models.formula import Formula
from smcal_cli.models.names import Names
from smcal_cli.models.validation import EntryError

_PILOT_SIZE = 10_000


@dataclass(frozen=True)
class Population:
    """Subjects without treatment or noise, and the truth about each."""

    column: Column
    index: Vector
    baseline: Vector  # the mean outcome under arm 0
    contrasts: Matrix  # (m, arms): each arm's mean minus that, and exactly 0 where it is 0 up to rounding


@dataclass(frozen=True, eq=False)
class Model:
    n: int
    names: Names
    covariates: Distribution | Rows
    beta: dict[int, float]  # the nonzero coefficients, in order of position
    baseline: Formula
    contrast: Formula
    propensity: Formula
    sd: float
    df: float | None  # of t noise; None for normal noise
    definition: dict[str, Any]  # for display
    arms: int = 2
    kind: Kind = "numeric"

    @property
    def d(self) -> int:
        return self.names.d

    @property
    def rho(self) -> float:
        return self.covariates.rho if isinstance(self.covariates, Distribution) else 0.0

    @cached_property
    def digest(self) -> str:
        """Seeds and keys rest on this. A new field must be left out of it while it has its default."""
        formulas = [self.baseline.tree, self.contrast.tree, self.propensity.tree]
        return digest(
            self.n, self.d, self.covariates.identity, list(self.beta.items()), formulas, self.sd, self.df
        )

    def sample(self, seed: str, size: int) -> Data:
        X = self.covariates.draw(digest(seed, "covariates"), size, self.d)
        truth = self._truth(lambda position: X[:, position], size)
        propensity = self._propensity(truth)
        treatment = (stream(seed, "treatment").random(size) < propensity).astype(float)
        y = truth.baseline + treatment * truth.contrasts[:, 1] + self._noise(stream(seed, "noise"), size)
        return Data(X, y, treatment.astype(np.intp), both_arms(propensity))

    def population(self, seed: str, size: int) -> Population:
        return self._truth(self.covariates.draw_lazily(seed, size), size)

    def check(self) -> None:
        """Try the formulas on many subjects, so that a fault shows before any fit is made."""
        self._propensity(self.population("pilot", _PILOT_SIZE))
        if isinstance(rows := self.covariates, Rows):
            self._propensity(self._truth(lambda position: rows.values[:, position], len(rows.values)))

    def _truth(self, column: Column, size: int) -> Population:
        index = linear_score(column, self.beta, size)
        baseline = _finite("baseline", self.baseline(column, index))
        contrast = _finite("contrast", self.contrast(column, index))
        # Discrete covariates can put the contrast at exactly 0, which rounding must not turn into a gain.
        contrast[np.abs(contrast) <= 1e-12 * np.quantile(np.abs(contrast), 0.9)] = 0
        return Population(column, index, baseline, np.column_stack((np.zeros(size), contrast)))

    def _propensity(self, truth: Population) -> Vector:
        values = _finite("propensity", self.propensity(truth.column, truth.index))
        if len(outside := values[(values <= 0) | (values >= 1)]):
            varies = values.min() < values.max()
            where = f" for {len(outside):,} of {len(values):,} subjects drawn, such as" if varies else ":"
            raise EntryError(
                ("propensity",), f"must lie strictly between 0 and 1, but does not{where} {outside[0]:.4g}."
            )
        return values

    def _noise(self, random: np.random.Generator, size: int) -> Vector:
        if self.df is None:
            return self.sd * random.standard_normal(size)
        return self.sd * math.sqrt((self.df - 2) / self.df) * random.standard_t(self.df, size)


def linear_score(column: Column, coefficients: dict[int, float], size: int) -> Vector:
    """β·x, summed column by column: no other column is drawn, and no BLAS chooses the order."""
    score = np.zeros(size)
    for position, coefficient in coefficients.items():
        score += coefficient * column(position)
    return score


def _finite(key: str, values: Vector) -> Vector:
    if count := int(np.sum(~np.isfinite(values))):
        raise EntryError(
            (key,),
            f"is undefined or infinite for {count:,} of {len(values):,} subjects drawn. "
            "Look for a log, root or power of a negative number, or a division by zero.",
        )
    return values
