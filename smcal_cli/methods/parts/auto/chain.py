"""One Markov chain over the whole model."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy, deepcopy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from smcal_cli.arrays import Indices, Matrix, Vector
from smcal_cli.methods.parts.auto.noise import ProbitNoise, StudentNoise
from smcal_cli.methods.parts.auto.offsets import ClusterLevels, SmallSlopes
from smcal_cli.methods.parts.auto.problem import Beliefs, Problem
from smcal_cli.solvers.term_fit import build, new_fit
from smcal_cli.solvers.term_sweep import evidence, sweep
from smcal_cli.solvers.terms import COEF, EXPOSURE, SCALE

MOST_TERMS = 80


class Snapshot(NamedTuple):
    """A draw of the mean of y, for a `Problem`'s covariates and arms."""

    terms: Matrix
    constants: Vector  # (arms,)
    slopes: Matrix  # (arms, d)
    spread: float  # the variance between clusters


class Chain:
    def __init__(self, problem: Problem, beliefs: Beliefs, probit: bool, rng: np.random.Generator) -> None:
        self.problem, self.beliefs, self.rng = problem, beliefs, rng
        self.stream = rng.integers(2**63, size=1).astype(np.uint64)
        (d, n), arms = problem.columns.shape, problem.arms
        exposures, self.loadings, chances = problem.exposures(beliefs.baseline)
        # The propensity, as a term, keeps confounding out of the average effect when the baseline is wrong.
        confounding = [(p - p.mean()) / p.std() for p in problem.chances.T[1:] if np.ptp(p) > 0]
        fixed = np.array([*exposures[: 1 + arms], *confounding])
        sds = np.array([2.0] + [0.5] * arms + [0.2] * len(confounding))
        self.fit = new_fit(problem.columns, exposures, fixed, sds, min(MOST_TERMS, n // 2))
        self.size = len(fixed)
        self.prior = beliefs.of_terms(d, chances, MOST_TERMS)
        self.dense = SmallSlopes(1 + arms + (arms == 2), d, beliefs.dense)
        self.levels = None if problem.clusters is None else ClusterLevels(problem.clusters, problem.arm)
        self.noise = ProbitNoise(problem) if probit else StudentNoise(problem, beliefs)
        self.fit.y[:], self.fit.weight[:] = self.noise.target, problem.counts
        self.forget_noise(problem.y - np.median(problem.y))

    @property
    def slots(self) -> Indices:
        return self.fit.order[self.fit.fixed : self.size]

    def advance(self, visits: int, refine: float = 0.0) -> None:
        """One sweep: visit terms, and then draw everything else."""
        fit = self.fit
        self.size = sweep(self.stream, fit, self.prior, self.size, visits, refine)
        self._draw_sizes()
        self._slopes_given = self.dense.slopes.copy()
        explained = fit.y - fit.residual  # by the terms
        self.dense.update(self.rng, self.stream, fit)
        if self.levels:
            self.levels.update(self.rng, fit)
            explained -= self.levels.recentre(self.rng)
        explained -= self.noise.target
        self.noise.update(self.rng, self.stream, fit.residual)
        fit.y[:], fit.weight[:] = explained + fit.residual + self.noise.target, self.noise.weight

    def snapshots(self, pairs: int) -> list[Snapshot]:
        """The last sweep's terms with fresh coefficients, in pairs that mirror each other about the mean."""
        m, known = self.size, 1 + self.problem.arms
        noise = self.rng.standard_normal((m, pairs))
        coefs = np.linalg.solve(
            np.tril(self.fit.L[:m, :m]).T, self.fit.z[:m, None] + np.hstack([noise, -noise])
        )
        slopes = self.loadings[: len(self._slopes_given)].T @ self._slopes_given
        terms = np.repeat(self.fit.terms[self.slots][None], 2 * pairs, axis=0)
        terms[:, :, 0, COEF] = coefs[self.fit.fixed :].T
        constants = coefs[:known].T @ self.loadings[:known]
        spread = self.levels.variance if self.levels else 0.0
        return [Snapshot(*each, slopes, spread) for each in zip(terms, constants, strict=True)]

    def _draw_sizes(self) -> None:
        """Draw the typical size of a coefficient, in the baseline and in the effect, from the terms' own."""
        slots, beliefs, log_sd = self.slots, self.beliefs, self.prior.log_sd
        heads = self.fit.terms[:, 0]
        group = (heads[slots, EXPOSURE] > 0).astype(np.intp)
        precision = beliefs.size_doubt**-2 + np.bincount(group, minlength=2) / beliefs.scatter**2
        pull = (np.log(beliefs.size) - log_sd[:2]) / beliefs.size_doubt**2
        pull += np.bincount(group, heads[slots, SCALE], 2) / beliefs.scatter
        change = pull / precision + self.rng.standard_normal(2) / np.sqrt(precision)
        log_sd[0] += change[0]
        log_sd[1:] += change[1]
        heads[slots, SCALE] -= change[group] / beliefs.scatter

    # The rest serves to choose where a chain starts.

    def fork(self) -> Self:
        other = copy(self)
        owned = ("y", "weight", "residual", "order", "terms", "basis", "precision", "L", "z", "coef")
        other.fit = self.fit._replace(**{name: getattr(self.fit, name).copy() for name in owned})
        other.prior = self.prior._replace(log_sd=self.prior.log_sd.copy())
        other.noise, other.dense, other.levels = copy(self.noise), deepcopy(self.dense), copy(self.levels)
        return other

    @contextmanager
    def heeding_outliers(self) -> Iterator[None]:
        """Take the noise as normal for a while: outliers may be a few subjects with a large effect."""
        own, self.noise = self.noise, StudentNoise(self.problem, replace(self.beliefs, tails=(), uneven=0))
        self.forget_noise(self.problem.y)
        yield
        self.noise = own
        self.forget_noise(self.fit.residual)

    def adopt(self, other: "Chain") -> None:
        """Go, from empty, to where a chain on the first of these rows stands."""
        for term in other.fit.terms[other.slots]:
            slot = self.fit.order[self.size]
            self.fit.terms[slot] = term
            self.size += build(self.fit, self.fit.terms[slot], slot)
        self.prior.log_sd[:], self.dense = other.prior.log_sd, deepcopy(other.dense)
        for k in self.dense.variances.nonzero()[0].tolist():
            self.fit.y[:] -= self.dense.part(self.fit, k)
        self.settle()
        self.forget_noise(self.fit.residual)

    def forget_noise(self, residual: Vector) -> None:
        """Weigh the rows afresh, by a residual that may have wild values."""
        if isinstance(self.noise, StudentNoise):
            self.noise.restart(self.rng, self.stream, residual)
            self.fit.weight[:] = self.noise.weight

    def settle(self) -> None:
        """Draw the coefficients alone, which brings the regression and its residual up to date."""
        sweep(self.stream, self.fit, self.prior, self.size, 0, 0.0)

    def gain(self, term: Matrix) -> float:
        """The log Bayes factor of one more term, in a settled chain."""
        if self.size == len(self.fit.order):
            return -np.inf
        slot = self.fit.order[self.size]
        self.fit.terms[slot] = term
        return evidence(self.fit, self.prior, self.fit.terms[slot], self.size, 0.0)

    def add(self, term: Matrix) -> None:
        """Add a term, with a prior variance that suits its size."""
        self.settle()
        versions = np.repeat(term[None], 4, axis=0)
        versions[:, 0, SCALE] = 0, 1.5, 3, 4.5
        best = max(versions, key=lambda version: self.gain(version) - version[0, SCALE] ** 2 / 2)
        self.size += self.gain(best) > -np.inf
