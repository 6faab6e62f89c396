"""Things that are worth saying once, from deep inside a fit. A worker sends them to its parent to say."""

import sys
from collections.abc import Callable

COMPILING = "Compiling, which each method needs only on its first run."

_said: set[str] = set()


def to_standard_error(text: str) -> None:
    terminal = sys.stderr.isatty()
    if terminal or text != COMPILING:
        print("\r\x1b[K" * terminal + text, file=sys.stderr, flush=True)  # over any progress bar


outlet: Callable[[str], None] = to_standard_error


def say(text: str) -> None:
    if text not in _said:
        _said.add(text)
        outlet(text)
