"""Does `smcal evaluate` scale? Time and memory under each option, and reading against pandas."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
import pandas as pd

from smcal_cli.files.tabular import read_table
from smcal_cli.report.layout import Table, render

COLUMNS = 40
_ROLES = ("y", "a", "three", "time", "event", "ward", "weight")
OPTIONS = {
    "none": "--outcome y --treatment a",
    "arms": "--outcome y --treatment three --arms all",
    "censoring": "--outcome time --treatment a --event event --horizon 2",
    "cluster": "--outcome y --treatment a --cluster ward",
    "weights": "--outcome y --treatment a --weights weight",
    "budget": "--outcome y --treatment a --budget 0.3 --cost 0.2",
}


def write_trial(path: Path, n: int) -> None:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, COLUMNS - len(_ROLES)))
    frame = pd.DataFrame(X.round(4)).add_prefix("x")
    frame["x3"] = frame.x3.mask(rng.random(n) < 0.05)
    frame["x4"] = rng.choice(["Oslo", "Paris", "Rome"], n)
    a = rng.integers(2, size=n)
    level = X[:, 0] + a * (X[:, 1] - X[:, 2])
    lives, leaves = rng.exponential(np.exp(level / 3)), rng.exponential(3, n)
    frame.assign(
        y=(level + rng.standard_normal(n)).round(3),
        a=a,
        three=a * rng.integers(1, 3, n),
        time=np.minimum(lives, leaves).round(4),
        event=1 * (lives < leaves),
        ward=rng.integers(n // 20, size=n),
        weight=rng.uniform(0.5, 2, n).round(2),
    ).to_csv(path, index=False)


def measured(*arguments: object) -> tuple[float, float]:
    """A Python process's CPU seconds and peak gigabytes."""
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            raise click.ClickException(log.read().decode())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def quickest(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(3):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def reading(file: Path) -> Table:
    rule = file.with_suffix(".json")
    fit = ["fit", file, *OPTIONS["none"].split(), "--covariates", "x0,x1,x2,x3,x4", "--method", "qlasso"]
    measured("-m", "smcal_cli", *fit, "-o", rule)
    pairs = {
        "Reading": (
            quickest(lambda: [column.plain for column in read_table(file, ["y"]).columns]),
            quickest(lambda: pd.read_csv(file)),
        ),
        "A whole predict, against a whole Python": (
            measured("-m", "smcal_cli", "predict", rule, file)[0],
            measured("-c", f"import pandas; pandas.read_csv({str(file)!r})")[0],
        ),
    }
    rows = [[name, f"{own:.2f}", f"{peer:.2f}", f"{own / peer:.1f}"] for name, (own, peer) in pairs.items()]
    return Table(["", "smcal", "pandas.read_csv", "Ratio"], rows, "CPU seconds for the larger file")


@click.command(context_settings={"show_default": True})
@click.option("--rows", type=click.IntRange(2000, 100_000), default=100_000, help="Of the larger trial.")
@click.option("--only", multiple=True, type=click.Choice(["reading", *OPTIONS]), help="Run these alone.")
@click.option("--method", "methods", multiple=True, help="Default: those of `smcal evaluate`.")
def main(rows: int, only: tuple[str, ...], methods: tuple[str, ...]) -> None:
    """Example: python -m benchmarks.large_trial --only reading --only arms --method smcal_plus"""
    with tempfile.TemporaryDirectory() as folder:
        files = {n: Path(folder) / f"{n}.csv" for n in (400, rows // 10, rows)}
        for n, file in files.items():
            write_trial(file, n)
        if not only or "reading" in only:
            click.echo(render(reading(files[rows])))
        for name in (name for name in OPTIONS if not only or name in only):
            words = OPTIONS[name].split()
            words += ["--ignore", ",".join(role for role in _ROLES if role not in words)]
            words += [word for method in methods for word in ("--method", method)]
            # The first run leaves everything compiled.
            _, (small, _), (large, peak) = (
                measured("-m", "smcal_cli", "evaluate", file, *words) for file in files.values()
            )
            click.echo(
                f"{name}: {small:.1f} CPU seconds for {rows // 10:,} rows and {large:.1f} for {rows:,}, "
                f"a ratio of {large / small:.1f}, in {peak:.2f} GB."
            )


if __name__ == "__main__":
    main()
