"""What `smcal simulate` can do with a study file: run it, describe it, or replay one fit."""

import json
import math
import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from joblib import cpu_count
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from smcal_cli.errors import InputError, suggestion
from smcal_cli.models.validation import EntryError
from smcal_cli.study.define.plan import make_plan
from smcal_cli.study.define.studyfile import StudyFile
from smcal_cli.study.results.store import Reader
from smcal_cli.study.run import runner
from smcal_cli.study.run.cluster import ClusterPool
from smcal_cli.study.run.ledger import Ledger
from smcal_cli.study.run.memory import machine_memory, worker_memory
from smcal_cli.study.run.pool import LocalPool, Pool
from smcal_cli.study.run.replicate import Replicate


class Simulation:
    def __init__(
        self,
        config: Path,
        out: Path,
        *,
        seed: int | None = None,
        replicates: int | None = None,
        shard: tuple[int, int] | None = None,
    ) -> None:
        self._study = StudyFile(config)
        self._plan = make_plan(self._study, seed=seed, replicates=replicates)
        self._folder = out / self._study.name
        self._shard = shard
        if shard and self._plan.outline.target:
            with self._study.placing_errors():
                raise EntryError(
                    ("target",), "shards cannot tell when it is met. Give --replicates, or use --scheduler."
                )

    def run(
        self,
        note: runner.Note,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        timeout: float | None = None,
        retry_failed: bool = False,
    ) -> runner.Ending:
        for line in self._study.notes:
            note(line)
        workers = 0 if scheduler else self._workers(jobs, note)

        def open_pool() -> Pool:
            if scheduler:
                return ClusterPool(self._plan.cells, timeout, scheduler, note)
            return LocalPool(self._plan.cells, timeout, workers)

        outline = self._plan.outline
        ending = runner.run(
            outline, self._folder, open_pool, note, shard=self._shard, retry_failed=retry_failed
        )
        if ending.interrupted:
            note("To resume, run the same command again.")
        else:
            note(f"See the results: {shlex.join(['smcal', 'table', str(self._folder)])}")
        return ending

    def describe(self, *, retry_failed: bool = False) -> str:
        """What a run would do. Writes nothing."""
        outline = self._plan.outline
        memory = worker_memory(self._study, self._plan, machine_memory())
        ledger = Ledger(outline, Reader(self._folder), self._shard)
        if retry_failed:
            ledger.forget_failures()
        rows = [
            (setting.title, setting.n, setting.d, len(outline.uses(at)), count, *ledger.counts(at)[::-1])
            for at, (setting, count) in enumerate(zip(outline.settings, ledger.planned(), strict=True))
        ]
        headers = ["Model", "n", "d", "Methods", "Replicates", "Stored", "Failed", "To run"]
        target = outline.target
        more = f" The target may add more, up to {target.max_replicates:,} replicates." if target else ""
        return "".join(f"{line}\n" for line in self._study.notes) + (
            f"{self._folder}: seed {outline.seed}, {outline.test_size:,} test subjects\n"
            f"Methods: {', '.join(method.label for method in outline.methods)}\n\n"
            f"{tabulate(rows, headers, disable_numparse=[0])}\n\n"
            f"{ledger.counts()[0]:,} fits to run, with about {memory / 1e9:.1f} GB for each worker.{more}"
        )

    def replay(self, model: str, method: str, replicate: int) -> tuple[str, bool]:
        """Run one fit here and store nothing. Return its figures or traceback, and whether it succeeded."""
        outline = self._plan.outline
        worker_memory(self._study, self._plan, machine_memory())
        at, *others = self._study.find(model)
        if others:
            raise InputError(
                f'--model: "{model}" has several settings. Name one: "{outline.settings[at].title}".'
            )
        uses = outline.uses(at)
        if method not in uses:
            raise InputError(
                f'--method: no "{method}" runs on "{model}".{suggestion(method, uses)} '
                f"The methods are {', '.join(uses)}."
            )
        cell = self._plan.cells[uses[method].key]
        with threadpool_limits(1), redirect_stdout(sys.stderr):
            fit = Replicate(cell.model, cell.seed, replicate, cell.test_size).run(cell.key, cell.contender)
        if fit.error is not None:
            return f"{fit.traceback}Failed: {fit.error}", False
        coefficients = {cell.model.names[at]: value for at, value in (fit.coefficients or {}).items()}
        fields: dict[str, Any] = fit.metrics | {
            "seconds": fit.seconds,
            "converged": fit.converged,
            "threshold": fit.threshold,
        }
        fields |= {"tuning": fit.tuning, "coefficients": coefficients or None}
        return "\n".join(
            f"{name}: {json.dumps(value)}" for name, value in fields.items() if value is not None
        ), True

    def _workers(self, jobs: int | None, note: runner.Note) -> int:
        wanted, available = jobs or cpu_count(), machine_memory()
        room = math.floor(available / worker_memory(self._study, self._plan, available))
        if room < wanted:
            note(f"Using {room} of {wanted} workers, since memory allows no more.")
        return min(wanted, room)
