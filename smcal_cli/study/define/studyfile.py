"""A study file, checked and turned into models."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from smcal_cli.errors import InputError, suggestion
from smcal_cli.files.wording import listing
from smcal_cli.models.covariates import Rows
from smcal_cli.models.model import Model
from smcal_cli.models.schema import MAX_SETTINGS, expand
from smcal_cli.models.validation import EntryError, Keys, Number, Section, Whole, under
from smcal_cli.study.define.document import Document, as_yaml, plain
from smcal_cli.study.results.metrics import METRICS
from smcal_cli.study.results.outline import Setting

FORMAT = 1
MAX_REPLICATES = 1_000_000

_Count = Annotated[Whole, Field(ge=1, le=MAX_REPLICATES)]


class TargetSection(Section):
    metric: str = "pcd"
    se: Annotated[Number, Field(gt=0)]
    max_replicates: _Count
    batch: _Count = 50

    @field_validator("metric")
    @classmethod
    def _known_metric(cls, metric: str) -> str:
        if metric.lower() not in METRICS:
            raise ValueError(f"must be one of {', '.join(METRICS)}.{suggestion(metric, METRICS)}")
        return metric.lower()


class StudySection(Section):
    format: Whole = FORMAT
    name: str | None = None
    seed: Annotated[Whole, Field(ge=0)] = 1
    replicates: _Count | None = None
    test_size: Annotated[Whole, Field(ge=2)] = 10_000
    target: TargetSection | None = None
    defaults: dict[str, Any] | None = None
    models: dict[str, dict[str, Any] | None]
    methods: Any = None
    metrics: dict[str, Any] = Field(default_factory=dict)  # "file.py:function", or from Python a callable


class StudyFile:
    """Everything in a study file but its methods, which `plan` checks, since that runs their code."""

    def __init__(self, source: Path | str | Mapping[str, Any]) -> None:
        """`source` is a path, or a dict of a study file's shape whose methods and metrics may be objects."""
        self.path = None if isinstance(source, Mapping) else Path(source)
        self.folder = self.path.parent if self.path else Path()  # where its paths start
        self.document = Document(self.path) if self.path else None
        self.settings: list[Setting] = []
        self.models: list[Model] = []  # one for each setting
        self._tables: dict[str, Rows] = {}
        with self.placing_errors():
            self._data = self.document.data if self.document else plain(source)
            self.text = self.document.text if self.document else as_yaml(self._data)
            self.section = _section(self._data)
            stem = self.path.stem if self.path else "study"
            self.name = _folder_name(stem if self.section.name is None else self.section.name)
            for label in self.section.models:
                with under("models", label):
                    self._add(label)

    @property
    def place(self) -> str:
        """What a message calls this study."""
        return str(self.path or "the study")

    @property
    def notes(self) -> list[str]:
        return [note for table in self._tables.values() for note in table.notes]

    @property
    def inputs(self) -> list[Path]:
        """This file, and the data files that it names."""
        names = {model.definition["covariates"].get("file") for model in self.models}
        return [path for path in (self.path, *(self.folder / name for name in names if name)) if path]

    @contextmanager
    def placing_errors(self) -> Iterator[None]:
        """Give a fault in an entry the file's name and the line."""
        try:
            yield
        except EntryError as error:
            line = f", line {self.document.line(self._written_at(error.keys))}" if self.document else ""
            separator = ", " if any(isinstance(key, str) for key in error.keys) else ": "
            raise InputError(f"{self.place}{line}{separator}{error}") from error

    def find(self, name: str) -> list[int]:
        """The settings with this title, or else with this label."""
        found = [at for at, setting in enumerate(self.settings) if setting.title == name] or [
            at for at, setting in enumerate(self.settings) if setting.label == name
        ]
        if not found:
            labels = list(self.section.models)
            raise InputError(
                f'{self.place}: has no model "{name}".{suggestion(name, labels)} '
                f"Its models are {listing(labels)}."
            )
        return found

    def _add(self, label: str) -> None:
        check_label(label)
        defaults, own = self.section.defaults or {}, self.section.models[label] or {}
        _refuse_silent_change(defaults, own)
        if isinstance(own.get("covariates"), dict) and "file" in own["covariates"]:
            defaults = {key: value for key, value in defaults.items() if key != "d"}
        models = expand(defaults | own, self.folder, self._tables)
        if len(self.models) + len(models) > MAX_SETTINGS:
            raise InputError(f"this takes the study past {MAX_SETTINGS:,} settings, which is the limit.")
        varied = [
            key for key in ("n", "d", "rho", "sd") if len({getattr(model, key) for model in models}) > 1
        ]
        for model in models:
            model.check()
            self.models.append(model)
            self.settings.append(_setting(label, model, varied))

    def _written_at(self, keys: Keys) -> Keys:
        """A model's entry may have been written under `defaults`."""
        if len(keys) > 2 and keys[0] == "models":
            data = self._data
            if keys[2] not in (data["models"][keys[1]] or {}) and keys[2] in (data.get("defaults") or {}):
                return ("defaults", *keys[2:])
        return keys


def check_label(label: str) -> None:
    if not label.strip() or not label.isprintable() or len(label) > 200:
        raise InputError("a label must be 1 to 200 printable characters on one line.")


def _section(data: Any) -> StudySection:
    if not isinstance(data, dict):
        raise EntryError(
            (), "a study file needs the keys `models:` and `methods:`. `smcal init` writes examples."
        )
    if isinstance(version := data.get("format"), int | float) and version != FORMAT:
        raise EntryError(
            ("format",), f"this smcal reads study files of format {FORMAT}, not {version}. Upgrade it."
        )
    section = StudySection.checked(data)
    if not section.models:
        raise EntryError(("models",), "names no model.")
    return section


def _folder_name(name: str) -> str:
    if not name.isprintable() or re.search(r'[/\\:*?"<>|]|^[. ]|[. ]$|^$', name) or len(name.encode()) > 200:
        raise EntryError(
            ("name",),
            f'"{name[:80]}" cannot name a folder inside the results folder. Give one of at most 200 bytes, '
            'without / \\ : * ? " < > | and with no dot at either end.',
        )
    return name


def _refuse_silent_change(defaults: dict[str, Any], own: dict[str, Any]) -> None:
    """A model's key replaces the default's whole, which would quietly bring back the normal distribution."""
    for key in ("covariates", "noise"):
        default, given = defaults.get(key), own.get(key)
        if isinstance(default, dict):
            default = default.get("file") or default.get("distribution")
        if (
            isinstance(given, dict)
            and not {"distribution", "file"} & set(given)
            and default not in (None, "normal")
        ):
            raise EntryError(
                (key,), f"this replaces all of the default ({default}), so name the distribution too."
            )


def _setting(label: str, model: Model, varied: list[str]) -> Setting:
    return Setting(
        label=label,
        n=model.n,
        d=model.d,
        rho=model.rho,
        sd=model.sd,
        varied=varied,
        definition=model.definition,
        digest=model.digest,
        beta={model.names[position]: coefficient for position, coefficient in model.beta.items()},
        columns=list(model.names.columns) or None,
    )
