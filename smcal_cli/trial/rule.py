"""A saved rule: versioned JSON that holds its own preprocessing."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from smcal_cli.arrays import Vector
from smcal_cli.errors import InputError
from smcal_cli.files.cells import label_key
from smcal_cli.files.column import Column
from smcal_cli.files.tabular import UserTable
from smcal_cli.files.text import decode, read_bytes
from smcal_cli.files.wording import count, listing, printable, quoted

FORMAT, VERSION = "smcal-rule", 1
MAX_MEGABYTES = 10
CONSTANT_THRESHOLDS = {"treat_all": -math.inf, "treat_none": math.inf}  # JSON has no infinity


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)


class NumberTerm(_Strict):
    column: str
    coefficient: float
    if_missing: float

    def points(self, column: Column, note: Callable[[str], None]) -> Vector:
        values = column.numbers()
        return self.coefficient * np.where(np.isnan(values), self.if_missing, values)


class TextTerm(_Strict):
    column: str
    levels: dict[str, float]  # the points for every level seen in fitting
    if_missing: str

    @model_validator(mode="after")
    def _missing_is_a_level(self) -> Self:
        if label_key(self.if_missing) not in map(label_key, self.levels):
            raise ValueError("if_missing is not one of the levels")
        return self

    def points(self, column: Column, note: Callable[[str], None]) -> Vector:
        points = {label_key(level): value for level, value in self.levels.items()}
        unseen = {text: times for text, times in column.counts.items() if label_key(text) not in points}
        if unseen:
            note(
                f"Warning: column {quoted(self.column)} has a level not seen in fitting in "
                f"{count(sum(unseen.values()), 'row')}, counted as {quoted(self.if_missing)}: "
                f"{listing(map(quoted, unseen))}."
            )
        otherwise = points[label_key(self.if_missing)]
        return np.array([points.get(key, otherwise) for key in column.labels()])


class Rule(_Strict):
    """Recommend `treated` where the terms' points add up to more than the threshold."""

    treatment: str
    treated: str
    control: str
    threshold: float | Literal["treat_all", "treat_none"]
    numbers: list[NumberTerm]
    texts: list[TextTerm]
    fitted: dict[str, Any] = {}  # a record of the fit, which plays no part in a recommendation

    @property
    def terms(self) -> list[NumberTerm | TextTerm]:
        return [*self.numbers, *self.texts]

    @property
    def cutoff(self) -> float:
        return CONSTANT_THRESHOLDS[self.threshold] if isinstance(self.threshold, str) else self.threshold

    def scores(self, table: UserTable, note: Callable[[str], None]) -> Vector:
        """Each row's points minus the threshold."""
        total, gaps = np.zeros(table.length), {}
        for term in self.terms:
            column = table.column(term.column)
            total += term.points(column, note)
            if missing := table.length - column.counts.total():
                gaps[column.name] = missing
        if gaps:
            note(
                f"Imputed {count(sum(gaps.values()), 'missing value')} as in fitting: "
                f"{listing(f'{name} ({missing})' for name, missing in gaps.items())}."
            )
        return total - self.cutoff

    def label(self, treats: bool) -> str:
        return self.treated if treats else self.control

    def as_json(self) -> str:
        document = {"format": FORMAT, "version": VERSION, **self.model_dump(mode="json")}
        return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def load_rule(path: Path) -> Rule:
    text = decode(read_bytes(path, MAX_MEGABYTES), str(path))
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid JSON ({error.msg}), so it is no saved rule."
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is no saved rule ({error}).") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path}: this is no saved rule, since "format" is not "{FORMAT}".')
    if (version := document.get("version")) not in (VERSION, str(VERSION)):
        raise InputError(
            f"{path}: the rule is of version {version!r:.20}, but this smcal reads version {VERSION}. "
            "Upgrade smcal, or fit the rule again."
        )
    try:
        return Rule.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        place = printable(" > ".join(map(str, first["loc"])).removesuffix(" > float"))
        raise InputError(f"{path}, {place}: the rule is damaged. {first['msg']}.") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise ValueError(f"the key {quoted(key)} appears twice")
        members[key] = value
    return members
