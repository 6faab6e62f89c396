"""A user's own method: finding its source, and loading that source wherever a worker runs."""

import ast
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module, metadata
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, spec_from_loader
from pathlib import Path
from typing import Any

from smcal_cli.errors import InputError, suggestion
from smcal_cli.hashing import digest


@dataclass(frozen=True)
class Source:
    path: str
    code: bytes


@dataclass(frozen=True, eq=False)
class UserClass:
    """Code beside the study file travels with this object. An installed package must be on the worker."""

    module: str
    class_name: str
    sources: dict[str, Source]  # by module name: its own, and those of the user's that it imports
    installed: dict[str, str] | None  # the package's version, where it has one; None if the code travels

    @cached_property
    def digest(self) -> str:
        code = sorted(source.code.replace(b"\r\n", b"\n").hex() for source in self.sources.values())
        return digest(self.class_name, code, self.installed or {})

    def load(self) -> Any:
        """Run the module, once in each process."""
        if self.installed is None:
            _FINDER.serve(self.sources)
        module = import_module(self.module)
        if not isinstance(found := getattr(module, self.class_name, None), type):
            classes = [name for name, value in vars(module).items() if isinstance(value, type)]
            hint = suggestion(self.class_name, classes)
            raise InputError(f'{self.sources[self.module].path} has no class "{self.class_name}".{hint}')
        return found


def find_class(reference: str, folder: Path) -> UserClass:
    """Read the code behind `file.py:Class` or `package.module:Class`, without running any."""
    place, _, class_name = (part.strip() for part in reference.rpartition(":"))
    is_file = place.endswith(".py")
    if not class_name.isidentifier() or not (is_file or all(map(str.isidentifier, place.split(".")))):
        raise InputError(f'"{reference}" is neither file.py:Class nor package.module:Class.')
    if is_file:
        path = (folder / place).absolute()
        own = _read(path)
        # Named after its code, so that two files called rule.py, or one called random.py, cannot clash.
        module = f"smcal_user_{digest(own.code.hex())[:12]}"
        sources = _with_imports({module: own}, path.parent, "")
        return UserClass(module, class_name, sources, None)
    if _module_file(folder, place):
        return UserClass(place, class_name, _module_sources(place, folder.absolute(), ""), None)
    package = place.partition(".")[0]
    for root in _roots(package):
        if _module_file(root, place):
            return UserClass(place, class_name, _module_sources(place, root, package), _version(package))
    raise InputError(f'the Python module "{place}" is neither installed nor beside the study file.')


def _roots(package: str) -> list[Path]:
    spec = find_spec(package)
    places = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    return [Path(place).parent for place in places if place]


def _version(package: str) -> dict[str, str]:
    return {name: metadata.version(name) for name in metadata.packages_distributions().get(package, [])}


def _read(path: Path) -> Source:
    try:
        return Source(str(path), path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Paths start from the study file."
        ) from error


def _module_file(root: Path, module: str) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((path for path in (base / "__init__.py", base.with_suffix(".py")) if path.is_file()), None)


def _module_sources(module: str, root: Path, package: str) -> dict[str, Source]:
    found = {name: _read(path) for name in _with_parents(module) if (path := _module_file(root, name))}
    return _with_imports(found, root, package)


def _with_imports(sources: dict[str, Source], root: Path, package: str) -> dict[str, Source]:
    """Add the modules under `root` (and in `package`, if one is named) that these import, at any remove."""
    waiting = list(sources)
    while waiting:
        module = waiting.pop()
        for name in _imports(module, sources[module]):
            top = name.partition(".")[0]
            wanted = top == package if package else top not in sys.stdlib_module_names and top != "smcal_cli"
            if wanted and name not in sources and (path := _module_file(root, name)):
                sources[name] = _read(path)
                waiting.append(name)
    return sources


def _imports(module: str, source: Source) -> Iterator[str]:
    try:
        tree = ast.parse(source.code)
    except (SyntaxError, ValueError) as error:
        line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        raise InputError(f"{source.path}{line} is not valid Python ({error.args[0]}).") from error
    package = module.split(".") if source.path.endswith("__init__.py") else module.split(".")[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            parts = []
            if isinstance(node, ast.ImportFrom):
                parts = package[: len(package) + 1 - node.level] if node.level else []
                parts += [node.module] if node.module else []
            for alias in node.names:
                yield from _with_parents(".".join([*parts, alias.name]))


def _with_parents(module: str) -> list[str]:
    parts = module.split(".")
    return [".".join(parts[:count]) for count in range(1, len(parts) + 1)]


class _Loader(SourceLoader):
    def __init__(self, source: Source) -> None:
        self.source = source

    def get_filename(self, fullname: str) -> str:
        return self.source.path

    def get_data(self, path: str) -> bytes:
        return self.source.code if path == self.source.path else Path(path).read_bytes()


class _Finder(MetaPathFinder):
    """Imports the code as it was when the run began, which is the code that the fits are keyed by."""

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}

    def serve(self, sources: dict[str, Source]) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        # Two methods may each have a helper module of the same name.
        if any(self._sources.get(name, source) != source for name, source in sources.items()):
            for name in sources:
                sys.modules.pop(name, None)
        self._sources |= sources

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname in self._sources:
            return spec_from_loader(fullname, _Loader(self._sources[fullname]))
        if any(name.startswith(f"{fullname}.") for name in self._sources):  # a folder without __init__.py
            return ModuleSpec(fullname, None, is_package=True)
        return None


_FINDER = _Finder()
