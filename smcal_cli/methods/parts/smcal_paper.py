"""SMCAL's published protocol: Algorithm 1, tuned on odd and even rows."""

from dataclasses import dataclass
from itertools import product
from math import log, sqrt

import numpy as np

from smcal_cli.arrays import Vector
from smcal_cli.data import Data
from smcal_cli.methods.parts.scores import published_scores
from smcal_cli.methods.parts.threshold import best_matched_mean, best_threshold
from smcal_cli.solvers.sweeps import sweep_coordinates


@dataclass(frozen=True)
class Protocol:
    p: tuple[float, ...]  # α = p (m / ln d)^¼ on m rows
    q: tuple[float, ...]  # λ = q α √(ln d / m)
    tolerance: float  # of a sweep's move, over √d
    fewest_sweeps: int
    most_sweeps: int = 1000
    step: float = 1 / 10  # times 1/α
    matched_threshold: bool = False
    unit_rms: bool = False


_LOW_DIMENSION = Protocol((1, sqrt(2)), (1 / 3, 2 / 3), 1e-4, 100)
PROTOCOLS = {
    "table1": _LOW_DIMENSION,
    "table2": _LOW_DIMENSION,
    "table3": Protocol((sqrt(2), 2), (2 / 3, 1), 2e-4, 5, matched_threshold=True),
    "stard": Protocol((1, sqrt(2)), (2 / 3, 1, 4 / 3), 1e-4, 10, most_sweeps=100, step=1 / 5, unit_rms=True),
}


def fit_as_published(
    data: Data,
    protocol: Protocol,
    anchors: list[tuple[int, int]],
    scale: Vector | None,
    alpha: float | None,
    lam: float | None,
) -> tuple[Vector, float, dict[str, float], bool]:
    """Return the coefficients, the threshold, the tuning values and whether the sweeps converged.

    Of the signed covariates in `anchors`, the one whose own rule has the best value is used.
    """
    X, y, treatment = data.X, data.y, data.treatment
    d = X.shape[1]
    log_d = log(max(d, 2))
    if scale is None:
        rms = np.sqrt(np.mean(X**2, axis=0))
        scale = np.where(protocol.unit_rms & (rms > 0), rms, 1.0)
    w = published_scores(data)
    anchor, sign = max(anchors, key=lambda each: best_threshold(each[1] * X[:, each[0]], w)[1])

    def solve(rows: slice, p: float, q: float) -> tuple[Vector, bool, dict[str, float]]:
        m = len(w[rows])
        sharpness = p * (m / log_d) ** 0.25 if alpha is None else float(alpha)
        penalty = q * sharpness * sqrt(log_d / m) if lam is None else float(lam)
        beta, converged = sweep_coordinates(
            np.ascontiguousarray((X[rows] / scale).T),
            w[rows].copy(),
            anchor,
            float(sign),
            sharpness,
            penalty,
            protocol.step / sharpness,
            protocol.tolerance * sqrt(d),
            protocol.fewest_sweeps,
            protocol.most_sweeps,
        )
        return (
            beta / scale,
            converged,
            {"alpha": sharpness, "lam": penalty, "anchor": anchor, "anchor_sign": sign},
        )

    def score(pair: tuple[float, float]) -> float:
        q, p = pair
        halves = slice(0, None, 2), slice(1, None, 2)
        total = sum(
            best_matched_mean(X[held] @ solve(train, p, q)[0], y[held], treatment[held])[1]
            for train, held in (halves, halves[::-1])
        )
        return float(f"{total:.12g}")  # equal means tie, in whatever order they were summed

    pairs = list(product(protocol.q if lam is None else [0.0], protocol.p if alpha is None else [0.0]))
    q, p = max(pairs, key=score) if len(pairs) > 1 else pairs[0]
    coef, converged, tuning = solve(slice(None), p, q)
    s = X @ coef
    threshold, _ = best_matched_mean(s, y, treatment) if protocol.matched_threshold else best_threshold(s, w)
    return coef, threshold, tuning, converged
