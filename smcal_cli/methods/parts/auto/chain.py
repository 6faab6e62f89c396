"""One Markov chain over the whole model."""

from typing import NamedTuple

import numpy as np

from smcal_cli.arrays import Matrix, Vector
from smcal_cli.methods.parts.auto.noise import ProbitNoise, StudentNoise
from smcal_cli.methods.parts.auto.problem import Beliefs, Problem
from smcal_cli.solvers.term_fit import TermFit, build
from smcal_cli.solvers.term_prior import TermPrior
from smcal_cli.solvers.term_rest import draw_slopes
from smcal_cli.solvers.term_sweep import sweep
from smcal_cli.solvers.terms import EXPOSURE, LAYOUT, MOST_ENTRIES, MOST_FACTORS, SCALE

MOST_TERMS = 80
MOST_TRIES = 128
_DENSE_SHAPE, _DENSE_SCALE = 1.0, 0.1  # of the inverse gamma law of the variance that small slopes explain


class Snapshot(NamedTuple):
    """A draw of the mean of y, in a `Problem`'s terms."""

    terms: Matrix
    constants: Vector  # (arms,)
    slopes: Matrix  # (arms, d)


class Chain:
    def __init__(self, problem: Problem, beliefs: Beliefs, probit: bool, rng: np.random.Generator) -> None:
        self.problem, self.beliefs, self.rng = problem, beliefs, rng
        self.stream = rng.integers(2**63, size=1).astype(np.uint64)
        self.noise = ProbitNoise(problem) if probit else StudentNoise(problem, beliefs)
        (d, n), arms = problem.columns.shape, problem.chances.shape[1]
        exposures, self.loadings, chances = problem.exposures(beliefs.baseline)
        # The propensity, as a term, keeps confounding out of the average effect when the baseline is wrong.
        varying = [p for p in problem.chances.T[1:] if np.ptp(p) > 0]
        fixed = [*exposures[: 1 + arms], *((p - p.mean()) / p.std() for p in varying)]
        self.size = len(fixed)
        slots = len(fixed) + min(MOST_TERMS, max(n // 2, 2))
        self.fit = fit = TermFit(
            columns=problem.columns,
            exposures=exposures,
            y=self.noise.target.copy(),
            weight=self.noise.weight.copy(),
            residual=np.zeros(n),
            fixed=len(fixed),
            order=np.arange(slots),
            terms=np.zeros((slots, *LAYOUT)),
            basis=np.zeros((slots, n), np.float32),
            precision=np.full(slots, 0.2**-2),
            L=np.zeros((slots, slots)),
            z=np.zeros(slots),
            coef=np.zeros(slots),
            weighted=np.zeros(n),
            work=np.zeros((5, n), np.float32),
            trial=np.zeros(LAYOUT),
            tries=np.zeros((min(2 * d, MOST_TRIES), 3)),
        )
        fit.basis[: len(fixed)] = fixed
        fit.precision[0], fit.precision[1 : 1 + arms] = 0.25, 0.5**-2
        self.prior = TermPrior(
            more=beliefs.more,
            factors=np.array(beliefs.factors) / sum(beliefs.factors),
            entries=beliefs.entries,
            exposures=chances,
            shapes=np.array(beliefs.shapes) / sum(beliefs.shapes),
            covariates=d,
            fresh=np.array(beliefs.fresh, dtype=float),
            log_sd=np.full(len(chances), np.log(beliefs.size)),
            scatter=beliefs.scatter,
            balls=np.zeros((3, (slots + 1) * MOST_FACTORS * MOST_ENTRIES), np.intp),
            held=np.zeros((2, 3), np.intp),
        )
        blocks = 1 + arms + (arms == 2)  # the exposures that may have small slopes
        self.slopes, self.slope_variances = np.zeros((blocks, d)), np.zeros(blocks)
        self.turn = 0

    @property
    def slots(self) -> np.ndarray:
        return self.fit.order[self.fit.fixed : self.size]

    def adopt(self, other: "Chain") -> None:
        """Start where a chain on the first of these rows stands."""
        self.size = self.fit.fixed
        for term in other.fit.terms[other.slots]:
            slot = self.fit.order[self.size]
            self.fit.terms[slot] = term
            self.size += build(self.fit, self.fit.terms[slot], slot)
        self.prior.log_sd[:] = other.prior.log_sd
        self.slopes[:], self.slope_variances[:] = other.slopes, other.slope_variances
        for block in np.flatnonzero(self.slope_variances):
            self.fit.y[:] -= self._dense_part(block)
        self.advance(0)

    def advance(self, visits: int) -> None:
        fit = self.fit
        self.size = sweep(self.stream, fit, self.prior, self.size, visits)
        self._draw_sizes()
        before = fit.residual.copy()
        if self.beliefs.dense:
            self._draw_dense()
        fit.y[:] += fit.residual - before - self.noise.target
        self.noise.update(self.rng, self.stream, fit.residual)
        fit.y[:] += self.noise.target
        fit.weight[:] = self.noise.weight

    def snapshot(self) -> Snapshot:
        known = 1 + self.loadings.shape[1]
        slopes = self.loadings[: len(self.slopes)].T @ self.slopes
        return Snapshot(self.fit.terms[self.slots], self.fit.coef[:known] @ self.loadings[:known], slopes)

    def _draw_sizes(self) -> None:
        """Draw the typical size of a coefficient, in the baseline and in the effect, from the terms' own."""
        slots, beliefs, terms = self.slots, self.beliefs, self.fit.terms
        in_effect = terms[slots, 0, EXPOSURE] > 0
        for members, exposures in (slots[~in_effect], slice(1)), (slots[in_effect], slice(1, None)):
            log_sd = self.prior.log_sd[exposures]
            precision = beliefs.size_doubt**-2 + len(members) / beliefs.scatter**2
            pull = (np.log(beliefs.size) - log_sd[0]) / beliefs.size_doubt**2
            pull += terms[members, 0, SCALE].sum() / beliefs.scatter
            change = pull / precision + self.rng.standard_normal() / np.sqrt(precision)
            log_sd += change
            terms[members, 0, SCALE] -= change / beliefs.scatter

    def _dense_part(self, block: int) -> Vector:
        return self.fit.exposures[block] * np.einsum("j,jn->n", self.slopes[block], self.fit.columns)

    def _draw_dense(self) -> None:
        """Offer one exposure new small slopes or none, and move those that there are."""
        fit, rng, d = self.fit, self.rng, len(self.fit.columns)

        def draw(
            block: int, residual: Vector, slopes: Vector, variance: float, replay: bool = False
        ) -> float:
            exposure = fit.exposures[block]
            return draw_slopes(
                self.stream, fit.columns, exposure, fit.weight, residual, slopes, variance, replay
            )

        self.turn = block = (self.turn + 1) % len(self.slopes)
        odds = np.log(self.beliefs.dense / (1 - self.beliefs.dense))
        if variance := self.slope_variances[block]:
            without = fit.residual + self._dense_part(block)
            if rng.exponential() > odds + draw(block, without.copy(), self.slopes[block], variance, True):
                fit.residual[:], self.slopes[block], self.slope_variances[block] = without, 0, 0
        else:
            variance = _DENSE_SCALE / d / rng.gamma(_DENSE_SHAPE)
            residual, slopes = fit.residual.copy(), np.zeros(d)
            if -rng.exponential() < odds + draw(block, residual, slopes, variance):
                fit.residual[:], self.slopes[block], self.slope_variances[block] = residual, slopes, variance
        for block in np.flatnonzero(self.slope_variances).tolist():
            slopes = self.slopes[block]
            draw(block, fit.residual, slopes, self.slope_variances[block])
            self.slope_variances[block] = (_DENSE_SCALE / d + slopes @ slopes / 2) / rng.gamma(
                _DENSE_SHAPE + d / 2
            )
