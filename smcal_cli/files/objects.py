"""A user's live Python object, such as a class from a notebook: packed for workers, and keyed by its code."""

import pickle
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MemberDescriptorType, ModuleType
from typing import Any, Self

import cloudpickle
from joblib.hashing import NumpyHasher

from smcal_cli.errors import InputError

_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
)
_BOOKKEEPING = {"__dict__", "__weakref__", "__module__", "__slotnames__", "__firstlineno__", "_abc_impl"}


@dataclass(frozen=True, eq=False)
class UserObject:
    name: str
    packed: bytes
    digest: str

    @classmethod
    def of(cls, value: Any) -> Self:
        name = getattr(value, "__name__", type(value).__name__)
        try:
            return cls(name, cloudpickle.dumps(value), fingerprint(value))
        except Exception as error:  # pickling runs the object's own code
            raise InputError(
                f"{name} cannot be sent to the workers ({type(error).__name__}: {error}). "
                "Keep open files, locks and connections out of it and of the globals that it uses."
            ) from error

    def load(self) -> Any:
        """A fresh copy."""
        return pickle.loads(self.packed)

    def where(self, error: BaseException) -> str:
        return f"{type(error).__name__}: {error}."


def fingerprint(value: Any) -> str:
    """Hash an object's state and the user's code behind it, alike in every run of Python."""
    return str(_Fingerprint().hash(value))


class _Fingerprint(NumpyHasher):
    """A library's class or function counts by its name and version, and a user's by what it does."""

    def __init__(self) -> None:
        super().__init__()
        self._met: set[int] = set()

    def save(self, obj: Any, save_persistent_id: bool = True) -> None:
        super().save(self._stand_in(obj))

    def _stand_in(self, obj: Any) -> Any:
        if isinstance(obj, ModuleType):
            own = not _is_library(obj.__name__) and getattr(obj, "__file__", None)
            return obj.__name__, Path(own).read_bytes() if own else _version(obj.__name__)
        if isinstance(obj, CodeType):
            return obj.co_code, obj.co_consts, obj.co_names, obj.co_varnames
        if isinstance(obj, staticmethod | classmethod):
            return obj.__func__
        if isinstance(obj, property):
            return obj.fget, obj.fset
        if isinstance(obj, frozenset):
            return set(obj)
        if isinstance(obj, MappingProxyType):
            return dict(obj)
        if isinstance(obj, MemberDescriptorType):  # a slot
            return obj.__name__
        if not isinstance(obj, type | FunctionType):
            is_wrapper = callable(obj) and hasattr(obj, "__wrapped__")  # cached or compiled
            return self._stand_in(obj.__wrapped__) if is_wrapper else obj
        if _is_library(obj.__module__):
            return f"{obj.__module__}.{obj.__qualname__} {_version(obj.__module__)}"
        if id(obj) in self._met:
            return obj.__qualname__
        self._met.add(id(obj))
        if isinstance(obj, type):
            return obj.__bases__, {key: each for key, each in vars(obj).items() if key not in _BOOKKEEPING}
        used = {name: obj.__globals__[name] for name in _names(obj.__code__) if name in obj.__globals__}
        enclosed = [cell.cell_contents for cell in obj.__closure__ or ()]
        return obj.__code__, obj.__defaults__, obj.__kwdefaults__, enclosed, used


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_library(module: str | None) -> bool:
    if module is None or module.partition(".")[0] in sys.stdlib_module_names:
        return True
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    return module != "__main__" and (path.startswith(_LIBRARY_FOLDERS) or "site-packages" in path)


def _version(module: str) -> str:
    return str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))
