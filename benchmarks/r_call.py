"""What a call to R costs, beyond the function's own time, at n = 500 and d = 20."""

import tempfile
import time
from pathlib import Path

import numpy as np

from smcal_cli.methods.outside import decisions, outside_method

IDLE = "idle <- function(X, y, treatment, propensity, ...) function(X) X[, 1] > 0"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "idle.R").write_text(IDLE)
        method = outside_method("idle.R:idle", Path(scratch))
    rng = np.random.default_rng(0)
    X, y, a = rng.standard_normal((500, 20)), rng.standard_normal(500), rng.integers(2, size=500)
    for rows in 500, 10_000:
        new, started = rng.standard_normal((rows, 20)), time.perf_counter()
        for seed in range(200):
            decisions(method.build(seed).fit(X, y, treatment=a, propensity=np.full(500, 0.5)), new, 2)
        print(f"A fit in R and its decisions for {rows:,} rows: {5 * (time.perf_counter() - started):.1f} ms")
