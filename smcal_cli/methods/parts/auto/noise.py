"""The laws of y about its mean. Each turns residuals into a target and precisions for a normal regression."""

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtri_exp

from smcal_cli.arrays import Vector
from smcal_cli.methods.parts.auto.problem import Beliefs, Problem
from smcal_cli.solvers.chance import Stream
from smcal_cli.solvers.term_rest import draw_variance

_LEAST_VARIANCE = 1e-6


class ProbitNoise:
    """y is 1 where the mean plus a standard normal is positive (Albert and Chib)."""

    def __init__(self, problem: Problem) -> None:
        self.side = 2 * problem.y - 1
        self.target, self.weight = 0.8 * self.side, problem.counts

    def update(self, rng: np.random.Generator, stream: Stream, residual: Vector) -> None:
        mean = self.target - residual
        depth = ndtri_exp(log_ndtr(self.side * mean) - rng.standard_exponential(len(mean)))
        self.target = mean - self.side * depth


class StudentNoise:
    """Normal or Student's t, with a log variance that is linear in the arms and in a few x or |x|."""

    def __init__(self, problem: Problem, beliefs: Beliefs) -> None:
        self.target, self.weight, self.counts = problem.y, problem.counts, problem.counts
        n, d, arms = len(problem.y), len(problem.columns), problem.chances.shape[1]
        indicators = 2.0 * (problem.arm == np.arange(arms == 2, arms)[:, None])
        x = problem.columns.clip(-3, 3)
        self.features = np.vstack([indicators, x, 2 * np.abs(x)], dtype=np.float32)
        self.features -= self.features.mean(axis=1, keepdims=True)
        self.arms, self.slopes = len(indicators), np.zeros(len(self.features))
        self.chances = np.append(np.full(self.arms, beliefs.uneven), np.full(2 * d, beliefs.uneven / (2 * d)))
        self.steps = 12 if beliefs.uneven else 0
        # Student noise would collapse onto a common value, such as the zeros of an income.
        lumpy = np.unique(problem.y, return_counts=True)[1].max() > max(n / 10, 1)
        self.tails = np.array([] if lumpy else beliefs.tails, dtype=float)
        self.variance = 1.0

    def update(self, rng: np.random.Generator, stream: Stream, residual: Vector) -> None:
        used = np.flatnonzero(self.slopes)
        squares = residual**2 * np.exp(-self.slopes[used] @ self.features[used])
        trust = self._trust(rng, squares) if len(self.tails) else 1.0
        squares *= trust
        total = self.counts @ squares + _LEAST_VARIANCE * len(squares)
        self.variance = total / rng.chisquare(self.counts.sum())
        scaled, counts = (squares / self.variance).astype(np.float32), self.counts.astype(np.float32)
        draw_variance(stream, self.features, self.chances, self.arms, counts, scaled, self.slopes, self.steps)
        used = np.flatnonzero(self.slopes)
        precision = np.exp(-self.slopes[used] @ self.features[used]) / self.variance
        self.weight = self.counts * np.minimum(trust * precision, 1 / _LEAST_VARIANCE)

    def _trust(self, rng: np.random.Generator, squares: Vector) -> Vector | float:
        """Draw the degrees of freedom, and then each row's factor of precision."""
        nu, total = self.tails, self.counts.sum()
        # The laws are matched in E ln |noise|, near enough, so that one variance suits them all.
        width = nu * (1 - 0.9 / nu) * self.variance
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * width) / 2
        student = total * constant - (nu + 1) / 2 * (np.log1p(squares / width[:, None]) @ self.counts)
        normal = -(total * np.log(2 * np.pi * self.variance) + squares @ self.counts / self.variance) / 2
        k = np.argmax(np.append(student, normal + np.log(len(nu))) + rng.gumbel(size=len(nu) + 1))
        if k == len(nu):
            return 1.0
        return rng.chisquare(nu[k] + 1, len(squares)) * self.variance / (width[k] + squares)
