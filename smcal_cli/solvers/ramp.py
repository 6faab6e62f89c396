"""A kernel classifier under the smoothed ramp loss, by differences of convex functions.

The loss is T(u) = φ(u) − φ(u + 1), where φ(u) is 0 above 1, (1 − u)² down to 0 and 1 − 2u below.
"""

import numpy as np

from smcal_cli.arrays import Matrix, Vector
from smcal_cli.solvers.compiled import compiled
from smcal_cli.solvers.linalg import add_scaled

_MOST_ROUNDS, _MOST_PASSES = 200, 1000


@compiled
def minimise_ramps(gram: Matrix, label: Vector, cost: Vector, tolerance: float) -> tuple[Vector, bool]:
    """Find a local minimum of Σ costᵢ T(labelᵢ f(xᵢ)) + ‖f‖²/2, from the minimum with φ in place of T.

    Return the coefficients of f = gram @ coef, and whether the margins settled to within `tolerance`.
    Each round replaces −φ(u + 1) by its tangent, and solves what is left by coordinate ascent on its dual.
    """
    n = len(label)
    dual, tangent, f = np.zeros(n), np.zeros(n), np.zeros(n)
    order, state = np.arange(n), 1
    for _ in range(_MOST_ROUNDS):
        before, settled = f.copy(), False
        for _ in range(_MOST_PASSES):
            worst = 0.0
            for place in range(n):
                # A fixed order of subjects converges far more slowly than a shuffled one.
                state = state * 48271 % 2147483647
                other = place + state % (n - place)
                order[place], order[other] = order[other], order[place]
                i = order[place]
                if cost[i] > 0:
                    bend = gram[i, i] + 0.5 / cost[i]
                    slope = 1 - label[i] * f[i] - 0.5 * dual[i] / cost[i]
                    move = min(max(dual[i] + slope / bend, 0.0), 2 * cost[i]) - dual[i]
                    worst = max(worst, abs(move) * bend)
                    if abs(move) * bend > tolerance / 2:
                        dual[i] += move
                        add_scaled(f, move * label[i], gram[i])
            if worst <= tolerance:
                settled = True
                break
        if np.abs(f - before).max() <= tolerance:
            return label * (dual - tangent), settled
        slopes = 2 * cost * np.minimum(np.maximum(-label * f, 0.0), 1.0)
        for i in range(n):
            if slopes[i] != tangent[i]:
                add_scaled(f, (tangent[i] - slopes[i]) * label[i], gram[i])
        tangent = slopes
    return label * (dual - tangent), False
