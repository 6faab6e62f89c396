"""Running fits on this machine's cores."""

import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import NamedTuple, Protocol

from smcal_cli.study.define.plan import Cell
from smcal_cli.study.results.store import Fit
from smcal_cli.study.run.lanes import Lanes

HEARTBEAT = 0.2  # seconds
_PAUSE = 0.1  # seconds between batches, since a transaction costs more than a quick fit
_AHEAD = 256  # jobs for each worker, so that quick fits go on while a batch is being stored


class Job(NamedTuple):
    """The fits that share one replicate's data."""

    replicate: int
    keys: list[str]


class Pool(Protocol):
    def run(self, jobs: Iterable[Job]) -> Iterator[list[Fit]]:
        """Yield fits as soon as they finish, and an empty list at each heartbeat without any."""

    def close(self) -> None:
        """Stop at once, abandoning unfinished fits."""


class LocalPool:
    def __init__(self, cells: dict[str, Cell], timeout: float | None, workers: int) -> None:
        self._lanes = Lanes(cells, timeout)
        self._threads = ThreadPoolExecutor(workers)
        self._window = _AHEAD * workers
        self._finished: SimpleQueue[Fit | Future[None]] = SimpleQueue()
        self._collected = 0.0

    def run(self, jobs: Iterable[Job]) -> Iterator[list[Fit]]:
        waiting, running = iter(jobs), 0
        while True:
            for job in islice(waiting, self._window - running):
                self._threads.submit(self._work, job).add_done_callback(self._finished.put)
                running += 1
            if not running:
                return
            arrived = self._collect()
            yield [each for each in arrived if isinstance(each, Fit)]
            for each in arrived:
                if isinstance(each, Future):
                    each.result()
                    running -= 1

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._lanes.close()

    def _work(self, job: Job) -> None:
        for key in job.keys:
            self._finished.put(self._lanes.fit(key, job.replicate))

    def _collect(self) -> list[Fit | Future[None]]:
        arrived = []
        with suppress(Empty):
            time.sleep(max(0, self._collected + _PAUSE - time.monotonic()))
            arrived.append(self._finished.get(timeout=HEARTBEAT))
            while True:
                arrived.append(self._finished.get_nowait())
        self._collected = time.monotonic()
        return arrived
