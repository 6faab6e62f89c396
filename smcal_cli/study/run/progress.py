"""Progress on standard error: a bar on a terminal, and a plain line now and then elsewhere."""

import sys
import time

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 10
_WARM_UP = 20  # fits, or a quarter of a smaller run, whose pace is mostly that of importing and compiling


class Progress:
    def __init__(self, total: int) -> None:
        self._total, self._done, self._failed = total, 0, 0
        self._printed = time.monotonic()
        self._warm: tuple[float, int] | None = None  # the time and the count when the warm-up ended
        layout = "{percentage:3.0f}%|{bar}| {n}/{total} fits, {elapsed} so far{postfix}"
        self._bar = (
            tqdm(total=total, bar_format=layout, miniters=0, leave=False, dynamic_ncols=True)
            if sys.stderr.isatty()
            else None
        )

    def expect(self, remaining: int) -> None:
        self._total = self._done + remaining
        if self._bar is not None:
            self._bar.total = self._total

    def advance(self, done: int, failed: int) -> None:
        self._done += done
        self._failed += failed
        now = time.monotonic()
        if self._warm is None and self._done >= min(_WARM_UP, self._total / 4):
            self._warm = now, self._done
        status = f"{self._failed:,} failed, " * bool(self._failed) + self._time_left(now)
        if self._bar is not None:
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update(done)
        elif done and now - self._printed >= _SECONDS_BETWEEN_LINES:
            self._printed = now
            print(f"{self._done:,} of {self._total:,} fits, {status}", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _time_left(self, now: float) -> str:
        since, before = self._warm or (now, self._done)
        if self._done == before < self._total:
            return "starting (a first run compiles)"
        seconds = (now - since) * (self._total - self._done) / max(self._done - before, 1)
        return f"about {tqdm.format_interval(seconds)} left"
