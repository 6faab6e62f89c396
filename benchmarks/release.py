"""Time whole studies against release 4c52a42, taken from git, and against a bare joblib loop.

Both sides use the same libraries and two workers. Every metric of `make paper` is compared too.
"""

import io
import os
import shlex
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from tabulate import tabulate

ROOT = Path(__file__).parents[1]
RELEASE = "4c52a42"
SMCAL = [sys.executable, "-m", "smcal_cli"]
STUDY = ["simulate", "configs/high_dim.yaml"]


def run(folder: Path, command: list[str]) -> tuple[float, str]:
    """In a folder that holds the package, and its own numba cache."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "LOKY_MAX_CPU_COUNT": "2"}
    started = time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - started, done.stdout


def measure(folder: Path) -> list[float]:
    run(folder, [sys.executable, "-m", "compileall", "-q", "smcal_cli"])  # as an install does
    cold, _ = run(folder, [*SMCAL, *STUDY, "--replicates", "1", "--out", "first"])
    for other in "low_dim", "nonlinear":
        run(folder, [*SMCAL, "simulate", f"configs/{other}.yaml", "--replicates", "1", "--out", "first"])
    study, _ = run(folder, [*SMCAL, *STUDY])
    rest, _ = run(
        folder, ["make", "-f", "paper.mk", "-o", ".venv/installed", f"SMCAL={shlex.join(SMCAL)}", "paper"]
    )
    return [study, study + rest, cold]


def bare_loop() -> None:
    from smcal_cli.study.define.plan import make_plan
    from smcal_cli.study.define.studyfile import StudyFile
    from smcal_cli.study.run.replicate import Replicate

    def job(cells: dict, number: int) -> list[dict[str, float]]:
        first = next(iter(cells.values()))
        replicate = Replicate(first.model, first.seed, number, first.test_size)
        return [replicate.run(key, cell).metrics for key, cell in cells.items()]

    plan = make_plan(StudyFile(Path(STUDY[1])))
    uses = map(plan.outline.uses, range(len(plan.outline.settings)))
    groups = [{use.key: plan.cells[use.key] for use in each.values()} for each in uses]
    Parallel(2)(delayed(job)(cells, at + 1) for at in range(plan.outline.replicates) for cells in groups)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        then, now = Path(scratch, "release"), Path(scratch, "current")
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "smcal_cli", "configs", "paper.mk"], cwd=ROOT
        )
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(then, filter="data")
        for name in "smcal_cli", "configs", "benchmarks":
            shutil.copytree(ROOT / name, now / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "paper.mk", now)
        old, new = measure(then), measure(now)
        old.append(run(now, [sys.executable, "-m", "benchmarks.release", "bare"])[0])
        names = "high_dim.yaml", "make paper", "one replicate, cold", "high_dim.yaml, against a bare loop"
        rows = [(name, a, b, b / a) for name, a, b in zip(names, old, [*new, new[0]], strict=True)]
        print(tabulate(rows, ["Work", "Peer, s", "Now, s", "Ratio"], "github", floatfmt=".2f"))

        before, after = (
            pd.read_csv(io.StringIO(run(each, [*SMCAL, "export", "results"])[1])) for each in (then, now)
        )
        moves = (after.loc[:, "mse":"rank_agreement"] - before.loc[:, "mse":"rank_agreement"]).abs()
        moved = before[moves.max(axis=1) > 1e-8]
        print(f"\nOf {len(before):,} fits, {len(moved)} moved past 1e-8; at most {moves.max(axis=None):.1g}.")
        print(*moved[["model", "n", "method", "replicate"]].to_numpy().tolist(), sep="\n")
        tables = sorted((then / "results/paper").glob("*.md"))
        same = sum(path.read_text() == (now / path.relative_to(then)).read_text() for path in tables)
        print(f"{same} of {len(tables)} rendered tables are identical.")


if __name__ == "__main__":
    bare_loop() if sys.argv[1:] == ["bare"] else main()
