"""The data as the chain wants them, and the constants of the prior."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from smcal_cli.arrays import Matrix, Vector
from smcal_cli.data import Data
from smcal_cli.methods.parts.design import Design
from smcal_cli.solvers.terms import MOST_ENTRIES, Single


@dataclass(frozen=True)
class Beliefs:
    """The prior, for standardised x and y. A chance of 0 takes a part out of the model."""

    more: float = 0.85  # P(k + 1 terms) / P(k terms)
    factors: tuple[float, ...] = (0.62, 0.27, 0.09, 0.02)  # chances of 1, 2, … factors in a term
    index: float = 0.15  # chance that a factor has several covariates
    longer: float = 0.6  # and then, of each further one
    shapes: tuple[float, ...] = (0.36, 0.14, 0.16, 0.07, 0.04, 0.03, 0.07, 0.05, 0.05, 0.03)  # as in SHAPES
    fresh: tuple[float, float, float] = (3.0, 5.0, 5.0)  # of the urns of exposures, shapes and covariates
    baseline: float = 0.4  # chance that a fresh exposure is the baseline
    size: float = 0.25  # a typical coefficient
    size_doubt: float = 0.7  # standard deviation of its log, in the baseline and in the effect
    scatter: float = 0.8  # and of the log of one term's about that
    dense: float = 0.15  # chance that an exposure has a small slope on every covariate
    tails: tuple[float, ...] = (3, 6, 15)  # degrees of freedom that the noise may have, if it is not normal
    uneven: float = 0.3  # chance that its variance depends on an arm, and on some covariate
    probit: bool = True

    @property
    def entries(self) -> Vector:
        longer = self.longer ** np.arange(MOST_ENTRIES - 1)
        return np.array([1 - self.index, *self.index * longer / longer.sum()] if self.index else [1.0])


def on_grid(values: Matrix, bits: int) -> Matrix:
    """A chain magnifies the last digit of its input. Rounding makes that the same in any units."""
    return np.round(values * 2.0**bits) / 2.0**bits


@dataclass(frozen=True)
class Problem:
    """Standardised data, whose covariates and arms are in an order that does not depend on how they came."""

    columns: Single  # (d, n)
    y: Vector
    arm: np.ndarray
    chances: Matrix  # (n, arms)
    counts: Vector  # how many rows each stands for
    clusters: np.ndarray | None

    def head(self, n: int) -> "Problem":
        clusters = None if self.clusters is None else self.clusters[:n]
        columns = np.ascontiguousarray(self.columns[:, :n])
        return Problem(columns, self.y[:n], self.arm[:n], self.chances[:n], self.counts[:n], clusters)

    def exposures(self, baseline: float) -> tuple[Single, Matrix, Vector]:
        """Each exposure's value in each row, its loading on each arm, and its chance under the prior.

        The baseline comes first; then each arm's indicator, and those less the propensity. With several arms
        there are also all arms but one, and one arm against another.
        """
        arms = self.chances.shape[1]
        own = np.eye(arms)
        centred = np.arange(arms)[int(arms == 2) :]
        kinds = [own, own[centred] - self.chances.mean(axis=0)[centred, None]]
        if arms > 2:
            kinds += [1 - own, np.array([own[k] - own[c] for c, k in combinations(range(arms), 2)]) / 2]
        loadings = on_grid(np.vstack([np.ones(arms), *kinds]), 14)
        values = loadings[:, self.arm]
        values[1 + arms : 1 + arms + len(centred)] = (own[self.arm] - self.chances).T[centred]
        shares = [0.5, 0.5] if arms == 2 else [0.45, 0.2, 0.15, 0.2]
        chances = np.concatenate([np.full(len(k), s / len(k)) for k, s in zip(kinds, shares, strict=True)])
        return values.astype(np.float32, order="C"), loadings, np.append(baseline, (1 - baseline) * chances)


class Frame:
    """The change from the data as given to a `Problem`."""

    def __init__(self, data: Data, probit: bool, rng: np.random.Generator) -> None:
        n, design = len(data), Design(data.X)
        self.mean, self.scale = design.mean, design.scale
        columns = on_grid(design.columns, 12).astype(np.float32)
        marks = np.einsum("jn,n->j", columns, rng.standard_normal(n))
        self.covariates = np.argsort(-np.abs(marks), kind="stable")[: max(design.varies.sum(), 1)]
        self.signs = np.where(marks[self.covariates] < 0, -1, 1)
        self.arms = np.argsort(np.unique(data.arm, return_index=True)[1])  # by first appearance
        y = data.y if data.baseline is None else data.y - data.baseline
        self.probit = probit and len(np.unique(y)) == 2
        self.unit = float(np.ptp(y) if self.probit else y.std() * (np.ptp(y) > 0))
        y = (y > y.min()) * 1.0 if self.probit else on_grid((y - y.mean()) / (self.unit or np.inf), 16)
        # Unequal weights leave the information of (Σw)² / Σw² rows.
        counts = (
            np.ones(n)
            if data.weights is None
            else data.weights * data.weights.sum() / (data.weights @ data.weights)
        )
        rows = rng.permutation(n)  # so that the first rows are a random sample
        self.problem = Problem(
            np.ascontiguousarray(columns[self.covariates][:, rows] * self.signs[:, None].astype(np.float32)),
            y[rows],
            np.argsort(self.arms)[data.arm[rows]],
            on_grid(data.chances[rows][:, self.arms], 12),
            on_grid(counts[rows], 20),
            None if data.clusters is None else data.clusters[rows],
        )
