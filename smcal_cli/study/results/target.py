"""When a setting has had enough replicates. The runner and the tables both ask here."""

import math
from collections.abc import Sequence

import numpy as np

from smcal_cli.arrays import Mask, Vector
from smcal_cli.study.results.outline import Target


def replicates_wanted(target: Target, fewest: int, values: Sequence[Vector], stored: Sequence[Mask]) -> int:
    """The first batch end at which the target is met, a fit is still missing, or the cap is reached.

    `values` and `stored` hold an array for each method, with an entry for each replicate up to the cap.
    Only whole batches are looked at, so the answer does not depend on the order in which fits finished.
    """
    for count in range(fewest, target.max_replicates, target.batch):
        if not all(method[:count].all() for method in stored):
            return count
        if is_met(target, [method[:count] for method in values]):
            return count
    return target.max_replicates


def is_met(target: Target, values: Sequence[Vector]) -> bool:
    """A method with no value at all, because it lacks the metric or always fails, holds nothing up."""
    known = [method[~np.isnan(method)] for method in values]
    return all(
        len(method) > 1 and method.std(ddof=1) / math.sqrt(len(method)) <= target.se
        for method in known
        if len(method)
    )
