"""SCAL's rounded hinge over all pairs in O(n log n).

The rounded hinge is a difference of Q(m) = ½ Σ (wᵢ − wⱼ)(m − sᵢ + sⱼ)₊² at two margins m. A subject's part in
Q's derivative needs the sums of 1, s, w and ws over those with a lower w and a score below some cut. Subjects
enter a tree over the ranks of s in order of w, and read those sums as they do.
"""

import numpy as np

from smcal_cli.arrays import Indices, Vector
from smcal_cli.solvers.compiled import compiled
from smcal_cli.solvers.lanes import add, load, multiply, store, subtract

SORT_ABOVE = 1000  # subjects; `make bench` measures the crossover
_BITS = 11  # that one pass of the sort looks at


@compiled
def sorted_hinges(s: Vector, w: Vector, width: float, u: Vector) -> float:
    """As `direct_hinges`: subjects are in ascending order of w, and the derivative in s goes into u."""
    n = len(s)
    centre, margins = s.mean(), (1 + width / 2, 1 - width / 2)
    order = _ascending(s)
    ranked, below = np.full(n + 4, np.inf), np.zeros(4 * n + 4)  # the sums over all who are below each rank
    for rank in range(n):
        score, level = s[order[rank]] - centre, w[order[rank]]
        ranked[rank] = score
        store(below, rank + 1, add(load(below, rank), (1.0, score, level, level * score)))
    places = np.empty((n, 5), np.int32)  # the ranks of sᵢ − m and of sᵢ + m, at each margin, and of sᵢ
    a = b = c = d = 0
    for rank in range(n):
        a, b = _climb(ranked, a, ranked[rank] - margins[0]), _climb(ranked, b, ranked[rank] + margins[0])
        c, d = _climb(ranked, c, ranked[rank] - margins[1]), _climb(ranked, d, ranked[rank] + margins[1])
        i = order[rank]
        places[i, 0], places[i, 1], places[i, 2], places[i, 3], places[i, 4] = a, b, c, d, rank

    tree = np.zeros(4 * (n + n // 7 + 160))
    earlier = (0.0, 0.0, 0.0, 0.0)
    total, weight = 0.0, 2 / (n * max(n - 1, 1) * width)
    for i in range(n):
        score, level, slopes = s[i] - centre, w[i], 0.0
        for side in range(2):
            margin, sign = margins[side], 1.0 - 2 * side
            lower = subtract(earlier, _read(tree, n, places[i, 2 * side]))
            upper = subtract(load(below, places[i, 2 * side + 1]), _read(tree, n, places[i, 2 * side + 1]))
            as_upper = (
                level * ((margin - score) * lower[0] + lower[1]) - (margin - score) * lower[2] - lower[3]
            )
            as_lower = (margin + score) * (upper[2] - level * upper[0]) - upper[3] + level * upper[1]
            slopes += sign * (as_lower - as_upper)
            total += sign * margin * as_upper
        # Q is homogeneous of degree 2 in (m, s), so its derivatives give its value.
        total += score * slopes
        u[i] = weight * slopes
        own = (1.0, score, level, level * score)
        earlier = add(earlier, own)
        _enter(tree, n, places[i, 4], own)
    return weight * total / 2


@compiled
def _climb(ranked: Vector, rank: int, cut: float) -> int:
    """The number of scores below the cut, which is at least `rank`. Four at a time spares most branches."""
    while True:
        step = (
            (ranked[rank] < cut)
            + (ranked[rank + 1] < cut)
            + (ranked[rank + 2] < cut)
            + (ranked[rank + 3] < cut)
        )
        rank += step
        if step < 4:
            return rank


# The tree has eight children to a node, and each holds the sums over its elder siblings.


@compiled
def _read(tree: Vector, n: int, rank: int) -> tuple[float, float, float, float]:
    total, start = (0.0, 0.0, 0.0, 0.0), 0
    while n:
        total = add(total, load(tree, start + rank))
        start, n, rank = start + (n | 7) + 1, n >> 3, rank >> 3
    return total


@compiled
def _enter(tree: Vector, n: int, rank: int, sums: tuple[float, float, float, float]) -> None:
    start = 0
    while n:
        first = start + (rank & ~7)
        for child in range(1, 8):
            store(
                tree, first + child, add(load(tree, first + child), multiply(sums, _YOUNGER[rank & 7, child]))
            )
        start, n, rank = start + (n | 7) + 1, n >> 3, rank >> 3


_YOUNGER = np.triu(np.ones((8, 8)), 1)


@compiled
def _ascending(s: Vector) -> Indices:
    """A radix sort of the bits, once they are changed to rise with the number."""
    n, digits = len(s), (1 << _BITS) - 1
    bits, keys = s.view(np.int64), np.empty(n, np.int64)
    order, spare = np.arange(n), np.empty(n, np.intp)
    starts = np.zeros((6, digits + 2), np.int32)
    for i in range(n):
        keys[i] = bits[i] ^ ((bits[i] >> 63) | (-1 << 63))
        for turn in range(6):
            starts[turn, ((keys[i] >> (turn * _BITS)) & (digits if turn < 5 else 511)) + 1] += 1
    for turn in range(6):
        for digit in range(digits):
            starts[turn, digit + 1] += starts[turn, digit]
        for row in order:
            digit = (keys[row] >> (turn * _BITS)) & (digits if turn < 5 else 511)
            spare[starts[turn, digit]] = row
            starts[turn, digit] += 1
        order, spare = spare, order
    return order
