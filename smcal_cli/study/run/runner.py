"""Running the fits that a study still lacks."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from smcal_cli.study.results.outline import Outline
from smcal_cli.study.results.store import Fit, Reader, Writer, writing
from smcal_cli.study.run.ledger import Ledger
from smcal_cli.study.run.pool import Pool
from smcal_cli.study.run.progress import Progress

_FAILURES_NAMED = 5

Note = Callable[[str], None]


@dataclass(frozen=True)
class Ending:
    failed: int
    interrupted: bool


def run(
    outline: Outline,
    folder: Path,
    open_pool: Callable[[], Pool],
    note: Note,
    *,
    shard: tuple[int, int] | None = None,
    retry_failed: bool = False,
) -> Ending:
    started = time.monotonic()
    Reader(folder)  # a damaged or newer file is refused before anything is written beside it
    with writing(folder, shard) as writer:
        ledger = Ledger(outline, Reader(folder), shard)
        if retry_failed:
            ledger.forget_failures()
        missing, failed, succeeded = ledger.counts()
        share = " in shard {}/{}".format(*shard) if shard else ""
        note(f"{outline.name}: {missing:,} fits to run{share}, {failed + succeeded:,} already stored.")
        if missing:
            with closing(open_pool()) as pool, _noting_ctrl_c() as interrupted:
                writer.begin(outline)
                _fill(outline, ledger, pool, writer, interrupted)
            if interrupted.is_set():
                missing, failed, succeeded = ledger.counts()
                note(f"Interrupted. {failed + succeeded:,} fits are stored, and {missing:,} remain.")
                return Ending(failed, interrupted=True)
        else:
            writer.begin(outline)
    _, failed, succeeded = ledger.counts()
    note(f"{succeeded:,} fits succeeded and {failed:,} failed ({time.monotonic() - started:.1f} s).")
    _report_target(outline, ledger, note)
    if failed:
        _report_failures(outline, ledger, folder, failed, note)
    return Ending(failed, interrupted=False)


def _fill(outline: Outline, ledger: Ledger, pool: Pool, writer: Writer, interrupted: threading.Event) -> None:
    labels = _labels(outline)

    def with_replay(fit: Fit) -> Fit:
        if fit.error is None:
            return fit
        return replace(fit, replay=outline.replay_command(*labels[fit.key], fit.replicate))

    with closing(Progress(ledger.counts()[0])) as progress:
        while missing := ledger.counts()[0]:  # with a target, each pass adds a batch where one is needed
            progress.expect(missing)
            for fits in pool.run(ledger.jobs()):
                writer.add(map(with_replay, fits))
                for fit in fits:
                    ledger.record(fit.key, fit.replicate, fit.error is None, fit.metrics)
                progress.advance(len(fits), sum(fit.error is not None for fit in fits))
                if interrupted.is_set():
                    return


@contextmanager
def _noting_ctrl_c() -> Iterator[threading.Event]:
    """Put off Ctrl-C until the fits in hand are stored. A second one acts at once."""
    pressed = threading.Event()

    def handle(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    previous = signal.signal(signal.SIGINT, handle)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, previous)


def _labels(outline: Outline) -> dict[str, tuple[int, str]]:
    return {use.key: (at, method.label) for method in outline.methods for at, use in method.uses.items()}


def _report_target(outline: Outline, ledger: Ledger, note: Note) -> None:
    if target := outline.target:
        short = ledger.short_of_target()
        for at, count in enumerate(ledger.planned()):
            verdict = "not met at the cap of" if at in short else "met with"
            goal = f"a standard error of {target.se:g} on {target.metric}"
            note(f"{outline.settings[at].title}: {goal} was {verdict} {count:,} replicates.")


def _report_failures(outline: Outline, ledger: Ledger, folder: Path, failed: int, note: Note) -> None:
    named = dict.fromkeys(islice(_spread(ledger.failures()), _FAILURES_NAMED), "")
    for key, replicate, error in Reader(folder).rows(
        {key for key, _ in named}, ["key", "replicate", "error"]
    ):
        if (key, replicate) in named:
            named[key, replicate] = error
    labels = _labels(outline)
    for (key, replicate), error in named.items():
        at, method = labels[key]
        note(f"Failed: {outline.settings[at].title}, {method}, replicate {replicate}: {error}")
        note(f"  Replay it: {outline.replay_command(at, method, replicate)}")
    rest = f"{failed - len(named):,} more failed. " if failed > len(named) else ""
    note(f"{rest}`smcal export --details` lists each with its traceback; --retry-failed tries them again.")


def _spread(failures: Iterator[tuple[str, int]]) -> Iterator[tuple[str, int]]:
    """The first failure of each method and model, and only then further ones."""
    seen: set[str] = set()
    further: list[tuple[str, int]] = []
    for key, replicate in failures:
        if key not in seen:
            seen.add(key)
            yield key, replicate
        elif len(further) < _FAILURES_NAMED:
            further.append((key, replicate))
    yield from further
