"""Showing that long work is moving."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from tqdm import tqdm

Step = TypeVar("Step")
QUIET_SECONDS = 10


def progress(steps: Sequence[Step], title: str) -> Iterator[Step]:
    """A bar on a terminal, once the work has taken a while. Elsewhere, a line now and then."""
    if sys.stderr.isatty():
        yield from tqdm(steps, desc=title, delay=2, leave=False)
        return
    last = time.monotonic()
    for done, step in enumerate(steps):
        if time.monotonic() - last > QUIET_SECONDS:
            print(f"{title}: {done} of {len(steps)} done.", file=sys.stderr)
            last = time.monotonic()
        yield step
