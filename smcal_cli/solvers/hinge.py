"""Hinge losses in the scores s = Xβ, with the corner rounded so that descent can work on them.

The rounded hinge is φ(z) = ((z + δ/2)₊² − (z − δ/2)₊²)/(2δ). It equals z₊ outside |z| < δ/2 and exceeds
it by at most δ/8 inside. Each loss writes its derivative in s into u.
"""

from smcal_cli.arrays import Vector
from smcal_cli.solvers.compiled import compiled


@compiled
def _rounded(z: float, width: float) -> tuple[float, float]:
    """Return φ(z) and φ′(z)."""
    slope = min(max(z / width + 0.5, 0.0), 1.0)
    return slope * (z + width / 2 * (1 - slope)), slope


@compiled
def subject_hinge_loss(s: Vector, w: Vector, width: float, u: Vector) -> float:
    """POWL's loss, mean |wᵢ| φ(1 − sign(wᵢ) sᵢ)."""
    n = len(s)
    total = 0.0
    for i in range(n):
        value, slope = _rounded(1 - (s[i] if w[i] > 0 else -s[i]), width)
        total += abs(w[i]) * value
        u[i] = -w[i] * slope / n
    return total / n


@compiled
def direct_hinges(s: Vector, w: Vector, width: float, u: Vector) -> float:
    """SCAL's loss, 2/(n(n−1)) Σ_{wᵢ>wⱼ} (wᵢ − wⱼ) φ(1 − sᵢ + sⱼ), for subjects in ascending order of w."""
    n = len(s)
    total, weight = 0.0, 2 / (n * max(n - 1, 1))
    for i in range(n):
        pull, level, height = 0.0, w[i], 1 - s[i]
        for j in range(i):
            value, slope = _rounded(height + s[j], width)
            total += (level - w[j]) * value
            term = (level - w[j]) * slope
            pull += term
            u[j] += term
        u[i] = -pull
    for i in range(n):
        u[i] *= weight
    return weight * total
