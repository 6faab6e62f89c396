"""What a user's method can take."""

from collections.abc import Collection
from typing import Any

from smcal_cli.methods.registry import Takes

_WORDS = {"several_arms", "censored", "weights"}


def declared(takes: Any, fit_arguments: Collection[str], takes_any_argument: bool) -> Takes:
    """Read `takes`, a collection of words. Without one, a method gets whatever its arguments allow."""
    words = [takes] if isinstance(takes, str) else takes
    if isinstance(words, list | tuple | set | frozenset) and all(word in _WORDS for word in map(str, words)):
        return Takes("several_arms" in words, "censored" in words, "weights" in words)
    return Takes(
        several_arms=True,
        censored=takes_any_argument or "event" in fit_arguments,
        weights=takes_any_argument or "sample_weight" in fit_arguments,
    )
