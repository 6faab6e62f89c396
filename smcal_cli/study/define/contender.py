"""A method with its options, checked against the model that it will run on."""

import inspect
import sys
import traceback
from contextlib import redirect_stdout
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from smcal_cli.errors import InputError, OptionError, suggestion
from smcal_cli.files.code import UserClass, find_class
from smcal_cli.methods.registry import METHODS
from smcal_cli.models.model import Model
from smcal_cli.models.validation import EntryError, OneOrMore, Section, Whole, under
from smcal_cli.study.results.outline import Given

ORACLE = "oracle"


class MethodSection(Section):
    """The keys of a method's entry that belong to the study. All others go to the estimator."""

    method: str
    models: Annotated[list[str], OneOrMore] | None = None
    propensity: Literal["known", "estimate"] = "known"
    validation: Annotated[Whole, Field(ge=2)] | None = None


@dataclass(frozen=True, eq=False)
class Contender:
    method: str
    user_class: UserClass | None
    options: dict[str, Any]  # for the constructor, without those that equal its defaults
    estimates_propensity: bool
    validation: int | None  # the size of an independent sample to tune on

    @property
    def identity(self) -> list[Any]:
        """All that decides this method's numbers. A new field must be left out while it has its default."""
        if self.user_class:
            code, options = self.user_class.digest, self.options  # here 1 and 1.0 may mean different things
        else:
            code = f"{self.method} {METHODS[self.method].revision}" if self.method in METHODS else self.method
            options = {name: _as_float(value) for name, value in self.options.items()}
        return [code, options, self.estimates_propensity, self.validation]

    @property
    def given(self) -> list[Given]:
        facts: dict[Given, bool] = {
            "anchor": not self.user_class and "anchor" in self.options,
            "validation": self.validation is not None,
            "truth": self.method == ORACLE,
        }
        return [name for name, holds in facts.items() if holds]

    def load(self) -> Any:
        return self.user_class.load() if self.user_class else METHODS[self.method].load()

    def build(self, seed: int) -> Any:
        estimator = self.load()
        seeded = {"random_state": seed} if "random_state" in _parameters(estimator) else {}
        return estimator(**seeded | deepcopy(self.options))


class MethodEntry:
    """One entry under `methods`. Making it imports the estimator, and so runs a user's file."""

    def __init__(self, entries: dict[str, Any], folder: Path) -> None:
        own = MethodSection.model_fields
        if "method" not in entries:
            typo = next((key for key in entries if key not in own and suggestion(key, ["method"])), None)
            if typo:
                raise EntryError((typo,), 'unknown key. Did you mean "method"?')
        self.section = MethodSection.checked({key: value for key, value in entries.items() if key in own})
        self.written = {key: value for key, value in entries.items() if key not in ("method", "models")}
        with under("method"):
            self._user_class, self._estimator = _resolve(self.section.method, folder)
        self._options = self._checked({key: value for key, value in entries.items() if key not in own})
        fit = getattr(self._estimator, "fit", None)
        takes_one = getattr(self._estimator, "takes_validation", fit and "validation" in _parameters(fit))
        if self.section.validation and not takes_one:
            raise EntryError(("validation",), f"{self.section.method} takes no validation sample.")

    def on(self, model: Model) -> Contender:
        options = dict(self._options)
        if not self._user_class and isinstance(options.get("anchor"), str):
            with under("anchor"):
                options["anchor"] = model.names.position(options["anchor"])
        section = self.section
        estimates = section.propensity == "estimate"
        contender = Contender(section.method, self._user_class, options, estimates, section.validation)
        if section.method in METHODS:
            try:
                contender.build(seed=0).check_options(model.d)
            except OptionError as error:
                raise EntryError((error.option,), error.cause) from error
        return contender

    def _checked(self, options: dict[str, Any]) -> dict[str, Any]:
        parameters = _parameters(self._estimator) if self._estimator else {}
        named = {name: each for name, each in parameters.items() if each.kind != each.VAR_KEYWORD}
        for name in options:
            if name not in named and len(named) == len(parameters):
                hint = suggestion(name, [*named, *MethodSection.model_fields])
                known = f"Its options are {', '.join(named)}." if named else "It has none."
                raise EntryError((name,), f"{self.section.method} has no such option.{hint} {known}")
        if self._user_class:
            _try_out(Contender(self.section.method, self._user_class, options, False, None))
        return {
            name: value
            for name, value in options.items()
            # A random_state that is written down replaces the replicate's, even if it is the default.
            if name == "random_state" or name not in named or not self._same(value, named[name].default)
        }

    def _same(self, value: Any, default: Any) -> bool:
        if not self._user_class:
            value, default = _as_float(value), _as_float(default)
        return type(value) is type(default) and value == default


def _resolve(method: str, folder: Path) -> tuple[UserClass | None, Any]:
    if method in METHODS:
        return None, METHODS[method].load()
    if method == ORACLE:
        return None, None
    if ":" not in method:
        names = [*METHODS, ORACLE]
        hint = (
            f' Name the class too: "{method}:MyRule".'
            if method.endswith(".py")
            else suggestion(method, names)
        )
        raise InputError(
            f'unknown method "{method}".{hint} The methods are {", ".join(names)}, or file.py:Class.'
        )
    user_class = find_class(method, folder)
    try:
        with redirect_stdout(sys.stderr):
            return user_class, user_class.load()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{method} cannot be loaded: {_where(error, user_class)}") from error


def _try_out(contender: Contender) -> None:
    try:
        with redirect_stdout(sys.stderr):
            estimator = contender.build(seed=0)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{contender.method} cannot be made: {_where(error, contender.user_class)}"
        ) from error
    calls = {
        "fit": ("X, y, *, treatment, propensity", 2, ["treatment", "propensity"]),
        "predict": ("X", 1, []),
    }
    for name, (text, positional, keywords) in calls.items():
        try:
            inspect.signature(getattr(estimator, name)).bind(*[None] * positional, **dict.fromkeys(keywords))
        except (AttributeError, TypeError) as error:
            raise InputError(f"{contender.method} needs a method {name}(self, {text}): {error}.") from error


def _where(error: BaseException, user_class: UserClass | None) -> str:
    paths = {source.path for source in user_class.sources.values()} if user_class else set()
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in paths]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}."


def _parameters(function: Any) -> dict[str, inspect.Parameter]:
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # compiled code may not say
        return {}
    return {name: each for name, each in parameters.items() if each.kind != each.VAR_POSITIONAL}


def _as_float(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_float(each) for each in value]
    return float(value) if type(value) is int else value
