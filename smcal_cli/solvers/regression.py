"""Linear and logistic regression with a SCAD or lasso penalty, by coordinate descent."""

import numpy as np

from smcal_cli.arrays import Indices, Matrix, Vector
from smcal_cli.solvers.compiled import compiled
from smcal_cli.solvers.linalg import add_scaled, dot, soft

SCAD, LASSO = 3.7, np.inf  # the penalty's γ
_MOST_PASSES = 1000


class Regression:
    """A fit to some rows of standardised `columns` (d, n), moved from one λ to the next.

    As in the R package ncvreg, a coordinate's penalty is taken at vₖ|βₖ|, where vₖ is the loss's curvature
    along it. That changes nothing for the lasso or for least squares on all rows, and keeps SCAD's
    coordinate problems convex in a logistic fit.
    """

    def __init__(
        self,
        columns: Matrix,
        y: Vector,
        rows: Indices,
        logistic: bool,
        gamma: float,
        weights: Vector | None = None,
    ) -> None:
        self.columns, self.y, self.logistic, self.gamma = columns, y, logistic, gamma
        self.share = np.zeros(len(y))
        self.share[rows] = 1 / len(rows) if weights is None else weights[rows] / weights[rows].sum()
        mean = np.clip(self.share @ y, 1e-9, 1 - 1e-9) if logistic else self.share @ y
        self.coef = np.zeros(len(columns))
        self.predictor = np.full(len(y), np.log(mean / (1 - mean)) if logistic else mean)  # on all n rows
        self.converged = True
        self._gradient = columns @ (self.share * (y - mean))
        self.lam_max = float(np.abs(self._gradient).max())

    def solve(self, lam: float, tolerance: float) -> None:
        """Descend until a pass moves no coordinate by `tolerance`, in units of the gradient."""
        state = self.coef, self.predictor, self._gradient
        self.converged = _solve(
            self.columns, self.y, self.share, *state, self.logistic, lam, self.gamma, tolerance
        )


@compiled
def _solve(
    columns: Matrix,
    y: Vector,
    share: Vector,
    coef: Vector,
    predictor: Vector,
    gradient: Vector,
    logistic: bool,
    lam: float,
    gamma: float,
    tolerance: float,
) -> bool:
    """Work on the nonzero coordinates and those that want to move, until no other wants to."""
    d = len(coef)
    working, order, strength = np.zeros(d, np.bool_), np.empty(d, np.intp), np.empty(d)
    size, cut, converged = -1, lam, True
    while True:
        before, size = size, 0
        for k in range(d):
            working[k] |= coef[k] != 0 or abs(gradient[k]) > cut
            if working[k]:
                # Strongest first, so that the local minimum does not depend on the order of the columns.
                strength[k], place = abs(coef[k]) + abs(gradient[k]), size
                while place and strength[order[place - 1]] < strength[k]:
                    order[place] = order[place - 1]
                    place -= 1
                order[place] = k
                size += 1
        if size == before:
            return converged
        residual, converged = _passes(
            columns, order[:size], y, share, coef, predictor, logistic, lam, gamma, tolerance
        )
        for k in range(d):
            gradient[k] = dot(columns[k], residual)
        cut = lam + tolerance


@compiled
def _threshold(z: float, lam: float, gamma: float) -> float:
    if abs(z) <= 2 * lam or gamma == np.inf:
        return soft(z, lam)
    if abs(z) <= gamma * lam:
        return soft(z, gamma * lam / (gamma - 1)) / (1 - 1 / (gamma - 1))
    return z


@compiled
def _passes(
    columns: Matrix,
    order: Indices,
    y: Vector,
    share: Vector,
    coef: Vector,
    predictor: Vector,
    logistic: bool,
    lam: float,
    gamma: float,
    tolerance: float,
) -> tuple[Vector, bool]:
    """Update coef and predictor in place. Return the weighted residuals, and whether the passes settled."""
    n = len(y)
    weight, residual = share.copy(), share * (y - predictor)
    for _ in range(_MOST_PASSES):
        if logistic:
            for i in range(n):
                p = 1 / (1 + np.exp(-predictor[i]))
                weight[i], residual[i] = share[i] * max(p * (1 - p), 1e-4), share[i] * (y[i] - p)
        moved = abs(residual.sum())
        shift = residual.sum() / weight.sum()
        predictor += shift
        add_scaled(residual, -shift, weight)
        for k in order:
            x = columns[k]
            curvature = 1e-12
            for i in range(n):
                curvature += weight[i] * x[i] * x[i]
            change = _threshold(dot(x, residual) + curvature * coef[k], lam, gamma) / curvature - coef[k]
            if change != 0:
                for i in range(n):
                    predictor[i] += change * x[i]
                    residual[i] -= change * weight[i] * x[i]
                coef[k] += change
                moved = max(moved, abs(change) * curvature)
        if moved <= tolerance:
            return residual, True
    return residual, False
