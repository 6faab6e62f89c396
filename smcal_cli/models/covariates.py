"""Where a model's covariates come from."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from smcal_cli.arrays import Matrix, Vector
from smcal_cli.hashing import stream

# Gives one covariate, by position, for a fixed set of subjects.
Column = Callable[[int], Vector]

_KEPT_VALUES = 10_000_000
_LOGNORMAL_MEAN, _LOGNORMAL_SD = math.sqrt(math.e), math.sqrt(math.e**2 - math.e)


@dataclass(frozen=True)
class Distribution:
    """One marginal distribution for every covariate. All but the uniform have mean 0 and variance 1."""

    name: str
    rho: float = 0.0
    low: float = -1.0
    high: float = 1.0
    levels: int | None = None

    @property
    def identity(self) -> dict[str, Any]:
        """What differs from the defaults, so that a field added later leaves old keys as they are."""
        fields = {"rho": self.rho, "low": self.low, "high": self.high, "levels": self.levels}
        changed = {name: value for name, value in fields.items() if value != getattr(Distribution, name)}
        return {"distribution": self.name, **changed}

    def draw(self, seed: str, size: int, d: int) -> Matrix:
        X = self.independent(stream(seed), (size, d))
        if self.rho:
            for position in range(1, d):
                X[:, position] = self.rho * X[:, position - 1] + math.sqrt(1 - self.rho**2) * X[:, position]
        return self.discretise(X)

    def draw_lazily(self, seed: str, size: int) -> Column:
        return _LazyColumns(self, seed, size)

    def independent(self, random: np.random.Generator, shape: int | tuple[int, int]) -> Matrix:
        match self.name:
            case "uniform":
                return random.uniform(self.low, self.high, shape)
            case "exponential":
                return random.standard_exponential(shape) - 1
            case "lognormal":
                return (random.lognormal(size=shape) - _LOGNORMAL_MEAN) / _LOGNORMAL_SD
        return random.standard_normal(shape)

    def discretise(self, values: Matrix) -> Matrix:
        """Replace each value by the median of its bin."""
        if self.levels is None:
            return values
        return self._medians_and_cuts[::2][np.searchsorted(self._medians_and_cuts[1::2], values)]

    @cached_property
    def _medians_and_cuts(self) -> Vector:
        halves = 2 * (self.levels or 1)
        # Rounded, so that a level is 0.1 and not 0.10000000000000009.
        return np.array([float(f"{self._quantile(step / halves):.13g}") for step in range(1, halves)])

    def _quantile(self, share: float) -> float:
        match self.name:
            case "uniform":
                return self.low + share * (self.high - self.low)
            case "exponential":
                return -math.log1p(-share) - 1
            case "lognormal":
                return (math.exp(NormalDist().inv_cdf(share)) - _LOGNORMAL_MEAN) / _LOGNORMAL_SD
        return NormalDist().inv_cdf(share)


class _LazyColumns:
    """Draws only the columns that are asked for. Each is the same whatever was asked for before it."""

    def __init__(self, distribution: Distribution, seed: str, size: int) -> None:
        self._distribution = distribution
        self._seed = seed
        self._size = size
        self._drawn: dict[int, Vector] = {}

    def __call__(self, position: int) -> Vector:
        if len(self._drawn) > max(64, _KEPT_VALUES // self._size):
            self._drawn.clear()
        return self._distribution.discretise(self._continuous(position + 1))

    def _continuous(self, j: int) -> Vector:
        if j not in self._drawn:
            z = self._distribution.independent(stream(self._seed, j), self._size)
            self._drawn[j] = self._correlated(j, z) if self._distribution.rho and j > 1 else z
        return self._drawn[j]

    def _correlated(self, j: int, z: Vector) -> Vector:
        """Fill in the AR(1) chain by bisection, so that column j rests on at most 2·log₂ j others."""
        gap = j & -j  # the largest power of two that divides j
        if gap == j:
            r = self._distribution.rho ** (j // 2)
            return r * self._continuous(j // 2) + math.sqrt(1 - r * r) * z
        r = self._distribution.rho**gap
        neighbours = self._continuous(j - gap) + self._continuous(j + gap)
        return r / (1 + r * r) * neighbours + math.sqrt((1 - r * r) / (1 + r * r)) * z


@dataclass(frozen=True, eq=False)
class Rows:
    """Subjects drawn with replacement from the rows of a table."""

    values: Matrix
    columns: tuple[str, ...]
    identity: dict[str, Any]
    notes: list[str]  # on how the file was read

    def draw(self, seed: str, size: int, d: int) -> Matrix:
        return self.values[stream(seed).integers(len(self.values), size=size)]

    def draw_lazily(self, seed: str, size: int) -> Column:
        rows = stream(seed).integers(len(self.values), size=size)
        return lambda position: self.values[rows, position]
