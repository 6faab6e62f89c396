"""A user's own metric: a function that names, in its arguments, what it needs to see."""

import math
from collections.abc import Callable, Mapping
from inspect import Parameter
from pathlib import Path
from typing import Any

from smcal_cli.errors import InputError, suggestion
from smcal_cli.files.code import find_code
from smcal_cli.files.objects import UserObject
from smcal_cli.methods.outside.python import signature

ARGUMENTS = ("arm", "means", "X", "effect", "coef", "beta")


class UserMetric:
    def __init__(self, function: Any, folder: Path) -> None:
        if not callable(function) and ":" not in str(function):
            raise InputError('must name a function, such as "my_metrics.py:harm".')
        self._code = UserObject.of(function) if callable(function) else find_code(str(function), folder)
        self.digest = self._code.digest
        defaults, _ = signature(self._code.load())
        for name, default in defaults.items():
            if name not in ARGUMENTS and default is Parameter.empty:
                raise InputError(
                    f'a metric cannot be given "{name}".{suggestion(name, ARGUMENTS)} '
                    f"It takes any of {', '.join(ARGUMENTS)}, by name."
                )
        self._arguments = [name for name in defaults if name in ARGUMENTS]

    def __call__(self, sources: Mapping[str, Callable[[], Any]]) -> float:
        """NaN if the rule lacks something that the function asks for, or the function returns None."""
        arguments = {name: sources[name]() for name in self._arguments}
        if any(each is None for each in arguments.values()):
            return math.nan
        try:
            found = self._code.load()(**{name: each.copy() for name, each in arguments.items()})
            return math.nan if found is None else float(found)
        except Exception as error:
            raise InputError(f"the metric {self._code.name} failed: {self._code.where(error)}") from error
