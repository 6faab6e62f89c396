"""What runs inside a worker process."""

import ctypes
import faulthandler
import os
import signal
import sys
import threading
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from smcal_cli.methods.registry import METHODS
from smcal_cli.study.define.contender import Contender
from smcal_cli.study.define.plan import Cell
from smcal_cli.study.results.store import Fit
from smcal_cli.study.run.replicate import Replicate

_PR_SET_PDEATHSIG = 1


class _Worker:
    def __init__(self, cells: dict[str, Cell], timeout: float | None, last_words: Path) -> None:
        self._cells = cells
        self._timeout = timeout
        self._last_words = last_words.open("a")
        self._replicate: Replicate | None = None
        self._ready: set[str] = set()
        if timeout is not None:
            import_module("scipy.stats")  # which the first rule with coefficients would wait for

    def fit(self, key: str, number: int) -> Fit:
        cell = self._cells[key]
        held = self._replicate
        if held is None or (held.model.digest, held.number) != (cell.model.digest, number):
            held = self._replicate = Replicate(cell.model, cell.seed, number, cell.test_size)
        faulthandler.enable(self._last_words, all_threads=False)
        if (identity := repr(cell.contender.identity)) not in self._ready:
            _warm_up(cell.contender)
            self._ready.add(identity)
        if self._timeout is None:
            return held.run(key, cell.contender)
        # This watchdog is a C thread, so it also ends a fit that is stuck in compiled code.
        faulthandler.dump_traceback_later(self._timeout, exit=True, file=self._last_words)
        try:
            return held.run(key, cell.contender)
        finally:
            faulthandler.cancel_dump_traceback_later()


def _warm_up(contender: Contender) -> None:
    """Import and compile first, so that neither a fit's time nor its time limit includes that."""
    # The fit itself will meet and report any fault.
    with suppress(Exception, SystemExit), warnings.catch_warnings(action="ignore"):
        if contender.user_class:
            contender.load()
        elif contender.method in METHODS:
            X = np.random.default_rng(0).standard_normal((60, 5))
            treatment = np.arange(60) % 2
            y = X[:, 1] + treatment * X[:, 0] + X[::-1, 2]
            anchor = {"anchor": 0} if "anchor" in contender.options else {}
            estimator = replace(contender, options=contender.options | anchor).build(seed=0)
            estimator.fit(
                X, y, treatment=treatment, propensity=None if contender.estimates_propensity else 0.5
            )


_worker: _Worker


def start(cells: dict[str, Cell], timeout: float | None, last_words: Path, parent: int) -> None:
    """Set up this process. A crash or a timeout leaves its traceback in the file `last_words`."""
    global _worker
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    os.dup2(2, 1)  # what a method prints is no result
    if sys.platform == "linux":  # the kernel ends even a worker that never lets another thread run
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    _worker = _Worker(cells, timeout, last_words)


def fit(key: str, number: int) -> Fit:
    try:
        return _worker.fit(key, number)
    finally:
        sys.stdout.flush()


def _follow(parent: int) -> None:
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(1)
