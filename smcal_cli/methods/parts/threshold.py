"""Where to cut a score."""

import numpy as np

from smcal_cli.arrays import Indices, Vector


def best_threshold(s: Vector, w: Vector) -> tuple[float, float]:
    """Return the c that maximises Σ wᵢ 1(sᵢ > c), and that sum."""
    order, counts, cuts = _candidates(s)
    gain = _totals(w[order])[counts]
    best = np.argmax(gain >= gain.max() - 1e-12 * np.abs(w).sum())
    return float(cuts[best]), float(gain[best])


def best_matched_mean(s: Vector, y: Vector, treatment: Vector) -> tuple[float, float]:
    """Return the c that maximises the mean y of subjects whose treatment is 1(s > c), and that mean."""
    order, counts, cuts = _candidates(s)
    # As the cut falls past a subject, a treated one joins the matched and a control leaves them.
    joins = 2 * treatment[order] - 1
    total = y @ (1 - treatment) + _totals(joins * y[order])[counts]
    matched = (1 - treatment).sum() + _totals(joins)[counts]
    mean = np.where(matched > 0, total / np.maximum(matched, 1), -np.inf)
    best = np.argmax(mean)
    return float(cuts[best]), float(mean[best])


def _candidates(s: Vector) -> tuple[Indices, Indices, Vector]:
    """Return subjects by falling score, each number of them that a cut can treat, and those cuts.

    A cut lies midway between two scores that differ by more than rounding, or is infinite.
    """
    order = np.argsort(-s, kind="stable")
    ranked = s[order]
    inner = 1 + np.flatnonzero(ranked[:-1] - ranked[1:] > 1e-13 * np.abs(s).max())
    cuts = np.concatenate(([np.inf], (ranked[inner - 1] + ranked[inner]) / 2, [-np.inf]))
    return order, np.concatenate(([0], inner, [len(s)])), cuts


def _totals(values: Vector) -> Vector:
    return np.concatenate(([0.0], np.cumsum(values)))
