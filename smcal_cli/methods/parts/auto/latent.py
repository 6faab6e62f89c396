"""Outcomes that are read as bounds on a normal variable, whose mean the terms describe."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from smcal_cli.arrays import Matrix, Vector
from smcal_cli.data import Data

_TIMES = 400  # at which a survival curve is averaged
_POINTS = 161  # in the table of a link


@dataclass(frozen=True)
class Latent:
    bounds: Matrix  # (2, n): each row's variable lies between these
    cuts: Vector  # the outcome, from 0 to 1, is the share of these that the variable exceeds
    unit: float  # the outcome's range

    @property
    def scores(self) -> Vector:
        """The mean of a standard normal within each row's bounds."""
        low, high = self.bounds
        return (norm.pdf(low) - norm.pdf(high)) / np.maximum(ndtr(high) - ndtr(low), 1e-12)

    def link(self, sd: float) -> Matrix:
        """A table of the outcome's mean (row 1) against the variable's (row 0)."""
        reach = np.abs(self.cuts[np.isfinite(self.cuts)]).max(initial=0) + 6 * sd
        means = np.linspace(-reach, reach, _POINTS)
        return np.array([means, ndtr((means[:, None] - self.cuts) / sd).mean(axis=1)])


def binary(y: Vector) -> Latent:
    """The larger of two values means that the variable is positive (Albert and Chib)."""
    return Latent(np.where(y > y.min(), [[0], [np.inf]], [[-np.inf], [0]]), np.zeros(1), float(np.ptp(y)))


def survival(data: Data) -> Latent:
    """The variable is the normal score of a time under the Kaplan–Meier curve of all subjects."""
    assert data.horizon is not None
    failed = data.observed & (data.y < data.horizon)
    times, place = np.unique(data.y, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, data.mass)[::-1])[::-1]
    surviving = np.cumprod(1 - np.bincount(place, data.mass * failed) / at_risk)
    scores = -ndtri(np.append(1, surviving.clip(min=0)))  # before the first time, and then after each
    low, high = scores[place + ~failed], np.where(failed, scores[place + 1], np.inf)
    middles = (np.arange(_TIMES) + 0.5) * data.horizon / _TIMES
    return Latent(np.array([low, high]), scores[np.searchsorted(times, middles, side="right")], data.horizon)


def is_contradicted(data: Data, residual: Vector) -> bool:
    """Whether residuals differ between the arms: on average, or along some covariate or its square."""
    z = (data.X - data.X.mean(axis=0)) / (data.X.std(axis=0) + 1e-300)
    features = np.column_stack([np.ones(len(z)), z, z**2 - (z**2).mean(axis=0)]).round(6)
    pulls = ((data.arm[:, None] == np.arange(data.arms)) / data.chances - 1).T * data.mass * residual
    t = np.abs(pulls @ features) / np.sqrt(pulls**2 @ features**2 + 1e-300)
    # The fit has already followed the average, so that a right model leaves its t well inside ±2.
    return bool(t[:, 0].max() > 2 or t.max() > -ndtri(0.005 / t.size))
