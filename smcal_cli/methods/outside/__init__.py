"""A user's own method: a Python class, a Python object or an R function."""

from pathlib import Path
from typing import Any

import numpy as np

from smcal_cli.arrays import Indices
from smcal_cli.errors import InputError
from smcal_cli.files.code import find_code
from smcal_cli.files.objects import UserObject
from smcal_cli.methods.outside.python import PythonMethod
from smcal_cli.methods.outside.r import RMethod

OutsideMethod = PythonMethod | RMethod


def outside_method(method: Any, folder: Path) -> OutsideMethod:
    """Load `file.py:Class`, `package.module:Class`, `file.R:function` or an object, which runs its code."""
    if not isinstance(method, str):
        code = UserObject.of(method)
        return PythonMethod(code.name, code)
    if method.rpartition(":")[0].strip().lower().endswith(".r"):
        return RMethod(method, folder)
    return PythonMethod(method, find_code(method, folder))


def decisions(estimator: Any, X: np.ndarray, arms: int) -> Indices:
    """The estimator's arm for each row of X, checked."""
    chosen = np.asarray(estimator.predict(X))
    if chosen.shape not in ((len(X),), (len(X), 1)):
        raise InputError(
            f"predict returned shape {chosen.shape} for {len(X)} subjects; it must decide for each."
        )
    if len(stray := chosen[np.logical_and.reduce([chosen != arm for arm in range(arms)])]):
        wanted = "1 (treat) or 0 (do not)" if arms == 2 else f"an arm from 0 to {arms - 1}"
        raise InputError(f"predict must return {wanted}, but returned {stray[0]}.")
    return chosen.ravel().astype(np.intp)
