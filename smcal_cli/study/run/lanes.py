"""Worker processes that each run one fit at a time, so that a crash or a timeout has one culprit."""

import os
import re
import signal
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import Future
from pathlib import Path

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from smcal_cli.errors import InputError
from smcal_cli.study.define.plan import Cell
from smcal_cli.study.results.store import Fit
from smcal_cli.study.run import worker
from smcal_cli.study.run.replicate import versions

_ONE_THREAD = dict.fromkeys(
    [
        *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
        *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS"),
    ],
    "1",
)
# A method that loops over a set of names then does so in the same order on every worker.
_ENVIRONMENT = _ONE_THREAD | {"PYTHONHASHSEED": "0"}


class _Lane:
    def __init__(self, cells: dict[str, Cell], timeout: float | None, idle_limit: float | None) -> None:
        _keep_ctrl_c_from_children()
        # joblib replaces a worker whose memory has grown. That is welcome, and no fit is lost by it.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        try:
            handle, name = tempfile.mkstemp(prefix="smcal-worker-")
        except OSError as error:
            raise InputError(
                f"A worker needs a temporary file ({error}). Make room, or set TMPDIR."
            ) from error
        os.close(handle)
        self.last_words = Path(name)
        self._executor = ProcessPoolExecutor(
            max_workers=1,
            timeout=idle_limit,
            initializer=worker.start,
            initargs=(cells, timeout, self.last_words, os.getpid()),
            env=_ENVIRONMENT,
        )
        self._latest: Future[Fit] | None = None
        self._lock = threading.Lock()

    def fit(self, key: str, replicate: int) -> Fit:
        with self._lock:
            future = self._latest = self._executor.submit(worker.fit, key, replicate)
        return future.result()

    def close(self) -> None:
        with self._lock:
            # Killing the worker before joblib has taken up a task breaks joblib's own thread.
            while self._latest and not (self._latest.running() or self._latest.done()):
                time.sleep(0.001)
            self._executor.shutdown(kill_workers=True)
        self.last_words.unlink(missing_ok=True)


class Lanes:
    """A joblib worker for each thread that calls `fit`. On Linux a worker dies with that thread."""

    def __init__(
        self, cells: dict[str, Cell], timeout: float | None, idle_limit: float | None = None
    ) -> None:
        """A worker that has had no fit for `idle_limit` seconds exits, until it is needed again."""
        self._cells: dict[str, Cell] | None = cells
        self._timeout = timeout
        self._idle_limit = idle_limit
        self._lanes: dict[int, _Lane] = {}
        self._lock = threading.Lock()

    def fit(self, key: str, replicate: int) -> Fit:
        # A worker may be killed from outside. The fit is to blame only if it brings down a fresh one too.
        for _ in range(2):
            lane = self._own_lane()
            try:
                return lane.fit(key, replicate)
            except BrokenProcessPool as error:
                trace = lane.last_words.read_text(errors="replace")
                self._discard(threading.get_ident())
                if trace.startswith("Timeout"):
                    cause = f"passed the time limit of {self._timeout:g} s."
                    break
                cause = _crash(str(error))
        return Fit(key, replicate, versions(), error=cause, traceback=trace or f"No traceback: {cause}")

    def close(self) -> None:
        with self._lock:
            self._cells = None
        for thread in list(self._lanes):
            self._discard(thread)

    def _own_lane(self) -> _Lane:
        with self._lock:
            if self._cells is None:
                raise RuntimeError("the workers have been stopped")
            if threading.get_ident() not in self._lanes:
                self._lanes[threading.get_ident()] = _Lane(self._cells, self._timeout, self._idle_limit)
            return self._lanes[threading.get_ident()]

    def _discard(self, thread: int) -> None:
        if lane := self._lanes.pop(thread, None):
            lane.close()


def _keep_ctrl_c_from_children() -> None:
    """A child inherits this thread's blocked signals, which covers it while it is still importing."""
    if sys.platform != "win32":
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # starting it would unblock them again
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def _crash(report: str) -> str:
    code = re.search(r"\{(\w+\(-?\d+\))\}", report)
    hint = " It may have run out of memory." if code and "SIGKILL" in code[1] else ""
    return f"the worker crashed{f' with {code[1]}' if code else ''}.{hint}"
