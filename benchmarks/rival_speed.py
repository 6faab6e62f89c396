"""Time the rivals on Model 1, in CPU seconds with one thread.

Usage: python -m benchmarks.rival_speed [tree] [fits]. With no argument, both.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from tabulate import tabulate
from threadpoolctl import threadpool_limits

from smcal_cli import CausalForest
from smcal_cli.data import checked_data
from smcal_cli.methods.parts.tree import best_tree
from smcal_cli.methods.peers.learner import BaseLearner
from smcal_cli.methods.registry import METHODS, Demand
from tests.twins import trial

SHAPES = (1000, 10), (100, 500)


def seconds(action: Callable[[], Any]) -> float:
    started = time.process_time()
    action()
    return time.process_time() - started


def tree() -> None:
    """The search at depth 2 against causal_forest. Scores with no signal let it skip the fewest cuts."""
    rows = []
    X, y, a = trial(2000, 10)
    for label, outcome in ("Model 1", y), ("no signal", trial(2000, 10, seed=1)[1]):
        scores = BaseLearner("lasso", 0).scores(checked_data(X, outcome, treatment=a, propensity=0.5))
        search = min(seconds(partial(best_tree, X, scores, 2)) for _ in range(3))
        forest = seconds(partial(CausalForest().fit, X, outcome, treatment=a, propensity=0.5))
        rows.append([label, search, forest, search / forest])
    header = "n = 2,000, d = 10", "tree of depth 2", "causal_forest", "ratio"
    print(tabulate(rows, header, "github", floatfmt=".2g"), end="\n\n", flush=True)


def fits() -> None:
    rows = []
    for name, method in METHODS.items():
        if method.module.startswith("peers."):
            rule, row = method.load()(), [name]
            for n, d in (30, 6), *SHAPES:  # the first only loads the compiled code
                X, y, a = trial(n, d)
                able = not method.takes.lack(Demand(n, d))
                row.append(seconds(partial(rule.fit, X, y, treatment=a, propensity=0.5)) if able else None)
            rows.append([name, *row[2:]])
    print(tabulate(rows, ["A fit", *(f"n = {n:,}, d = {d}" for n, d in SHAPES)], "github", floatfmt=".2f"))


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (tree, fits):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
