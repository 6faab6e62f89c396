"""Running fits in local worker processes, one at a time in each, so that a crash has one culprit."""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, Protocol

import cloudpickle
from joblib.externals.loky.backend import get_context
from joblib.externals.loky.backend.utils import kill_process_tree

from smcal_cli import notices
from smcal_cli.errors import InputError
from smcal_cli.study.define.plan import Cell
from smcal_cli.study.results.store import Fit
from smcal_cli.study.run.replicate import versions
from smcal_cli.study.run.worker import ENVIRONMENT, LAST_WORDS, PREPARING, READY, RETIRING, Job, Orders, serve

HEARTBEAT = 0.2  # seconds between batches of fits, since a transaction costs more than a quick fit
_QUEUED_SECONDS, _MOST_QUEUED = 0.05, 64  # a worker has work in hand while a batch is being stored
_MOST_FALSE_STARTS = 20


class Pool(Protocol):
    def run(self, jobs: Iterable[Job]) -> Iterator[list[Fit]]:
        """Yield the fits that have finished at each heartbeat, even if there are none."""

    def close(self) -> None:
        """Stop at once, abandoning unfinished fits."""


class LocalPool:
    """On Linux, a worker dies with the thread that started it."""

    def __init__(
        self,
        cells: dict[str, Cell],
        timeout: float | None,
        workers: int,
        *,
        idle_limit: float | None = None,
        may_fork: bool = False,
    ) -> None:
        self._cells, self._most, self._may_fork = cells, workers, may_fork
        self._orders = Orders(cells, timeout, idle_limit)
        self._lanes: list[_Lane] = []
        self._returned: deque[Job] = deque()
        self._blame: Counter[tuple[str, int]] = Counter()
        self._false_starts = 0  # since the last fit
        self._closed = False

    def run(self, jobs: Iterable[Job]) -> Iterator[list[Fit]]:
        waiting, fits, due = iter(jobs), [], time.monotonic() + HEARTBEAT
        while self._hand_out(waiting):
            ready = wait([lane.pipe for lane in self._lanes], max(0, due - time.monotonic()))
            for lane in [lane for lane in self._lanes if lane.pipe in ready]:
                message = lane.receive()
                if isinstance(message, Fit):
                    fits.append(message)
                    self._false_starts = 0
                elif message is None or message == RETIRING:
                    fits += self._replace(lane, retired=message == RETIRING)
                elif message not in (PREPARING, READY):
                    notices.say(message)
            if time.monotonic() >= due:
                yield fits
                fits, due = [], time.monotonic() + HEARTBEAT
        yield fits

    def close(self) -> None:
        self._closed = True
        while self._lanes:
            self._lanes.pop().close()

    def _hand_out(self, waiting: Iterator[Job]) -> bool:
        """Give a job to each worker that has room for one, and say whether any has work."""
        if self._closed:
            raise RuntimeError("the workers have been stopped")
        while True:
            lane = min(self._lanes, key=lambda lane: len(lane.jobs) - lane.room, default=None)
            can_grow = len(self._lanes) < self._most and all(lane.jobs for lane in self._lanes)
            if not (can_grow or (lane and len(lane.jobs) < lane.room)):
                break
            if (job := self._returned.popleft() if self._returned else next(waiting, None)) is None:
                break
            (self._start() if can_grow or not lane else lane).send(job)
        return any(lane.jobs for lane in self._lanes)

    def _start(self) -> "_Lane":
        # A fork need not import the libraries again, but is safe only where no other thread can hold a lock.
        fork = self._may_fork and sys.platform == "linux" and threading.active_count() == 1
        if not fork and not isinstance(self._orders.cells, bytes):
            self._orders = self._orders._replace(cells=cloudpickle.dumps(self._cells))
        self._lanes.append(_Lane(self._orders, fork, len(self._lanes) / max(self._most - 1, 1)))
        return self._lanes[-1]

    def _replace(self, lane: "_Lane", retired: bool) -> list[Fit]:
        """Take back the jobs of a worker that has ended, less any fit that is to blame."""
        self._lanes.remove(lane)
        trace, fits = lane.close(), []
        self._orders = self._orders._replace(after_a_death=self._orders.after_a_death or not retired)
        killed = not retired and "SIGKILL" in lane.crash()
        if killed and not lane.is_ready:  # it was importing or compiling, which is no fit's fault
            self._false_starts += 1
            if self._false_starts == _MOST_FALSE_STARTS:
                raise InputError(
                    f"{_MOST_FALSE_STARTS} workers in a row were killed before they could begin, perhaps for "
                    "want of memory. Stored fits are safe. Run again, with fewer --jobs or more memory."
                )
        elif lane.jobs and not retired:
            culprit = key, replicate = lane.jobs[0].keys[0], lane.jobs[0].replicate
            timed_out = trace.startswith("Timeout")
            # A fit fails at its second crash. A kill may come from outside, so it takes four.
            self._blame[culprit] += 1 if killed else 2
            if timed_out or self._blame[culprit] >= 4:
                cause = f"passed the time limit of {self._orders.timeout:g} s." if timed_out else lane.crash()
                trace = trace or f"No traceback: {cause}"
                fits = [Fit(key, replicate, versions(self._cells[key].contender), cause, traceback=trace)]
                lane.strike_off()
        self._returned.extendleft(reversed(lane.jobs))
        return fits


class _Lane:
    """A worker, and the jobs that it has been sent and has not finished."""

    def __init__(self, orders: Orders, fork: bool, place: float) -> None:
        try:
            self._scratch = Path(tempfile.mkdtemp(prefix="smcal-worker-"))
        except OSError as error:
            raise InputError(
                f"A worker needs a temporary folder ({error}). Make room, or set TMPDIR."
            ) from error
        self.jobs: deque[Job] = deque()
        self.room, self.is_ready = 1, False
        self._since = time.monotonic()
        self.pipe, far_end = multiprocessing.Pipe()
        task: dict[str, Any] = {"target": serve, "args": (far_end, orders, self._scratch, os.getpid(), place)}
        if fork:
            self._process = multiprocessing.get_context("fork").Process(**task)
        else:
            self._process = get_context("loky").Process(**task, env=ENVIRONMENT | {"NUMBA_NUM_THREADS": "1"})
        with _ctrl_c_blocked(fork), suppress(BrokenPipeError):  # its end will show at the pipe
            self._process.start()
        far_end.close()

    def send(self, job: Job) -> None:
        self.jobs.append(Job(job.replicate, list(job.keys)))
        with suppress(OSError):
            self.pipe.send(job)

    def receive(self) -> Fit | str | None:
        """The next fit, a notice, PREPARING, READY, RETIRING, or None if the worker has died."""
        try:
            message = self.pipe.recv()
        except (EOFError, OSError):
            return None
        if message in (PREPARING, READY):
            self.is_ready = message == READY
        if isinstance(message, Fit):
            self.strike_off()
        return message

    def strike_off(self) -> None:
        del self.jobs[0].keys[0]
        if not self.jobs[0].keys:
            self.jobs.popleft()
            took, self._since = time.monotonic() - self._since, time.monotonic()
            self.room = (
                1 if took > 1 else min(2 + int(_QUEUED_SECONDS / (took + 1e-6)), 2 * self.room, _MOST_QUEUED)
            )

    def close(self) -> str:
        """End the worker and all that it started. Return its last words."""
        if self._process.pid and sys.platform == "win32":
            kill_process_tree(self._process)
        elif self._process.pid:
            for kill in (os.killpg, os.kill):  # it leads a group only once it has started
                with suppress(OSError):
                    kill(self._process.pid, signal.SIGKILL)
            self._process.join()
        self.pipe.close()
        trace = ""
        with suppress(OSError):
            trace = (self._scratch / LAST_WORDS).read_text(errors="replace")
        shutil.rmtree(self._scratch, ignore_errors=True)
        return trace

    def crash(self) -> str:
        code = self._process.exitcode or 0
        name = f"{signal.Signals(-code).name if -code in set(signal.Signals) else 'EXIT'}({code})"
        return f"the worker crashed with {name}.{' It may have run out of memory.' * ('SIGKILL' in name)}"


@contextmanager
def _ctrl_c_blocked(fork: bool) -> Iterator[None]:
    """A child inherits this thread's blocked signals, which covers it while it is still importing."""
    if sys.platform == "win32":
        yield
        return
    if not fork:
        from multiprocessing import resource_tracker

        from joblib.externals.loky.backend import resource_tracker as loky_tracker

        resource_tracker.ensure_running()  # starting these would unblock the signal again
        loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
