"""From a study file to the fits that it asks for, each with the key that it is stored under."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from smcal_cli.errors import InputError, suggestion
from smcal_cli.hashing import digest
from smcal_cli.models.model import Model
from smcal_cli.models.validation import EntryError, Keys, shown, under
from smcal_cli.study.define.contender import Contender, MethodEntry
from smcal_cli.study.define.studyfile import StudyFile, check_label
from smcal_cli.study.results.outline import LabelledMethod, Outline, Target, Use

# Raise this whenever a change alters the simulated data or a metric, so that old fits are not reused.
SIMULATION_REVISION = 1
MAX_FITS = 10_000_000
_DEFAULT_REPLICATES = 100


@dataclass(frozen=True)
class Cell:
    """One method on one model: with a replicate's number, all that a worker needs for a fit."""

    model: Model
    contender: Contender
    seed: int
    test_size: int

    @property
    def key(self) -> str:
        return digest(
            SIMULATION_REVISION, self.model.digest, self.contender.identity, self.seed, self.test_size
        )


@dataclass(frozen=True)
class Plan:
    outline: Outline
    cells: dict[str, Cell]  # by key; equal definitions under several labels share one


def make_plan(study: StudyFile, *, seed: int | None = None, replicates: int | None = None) -> Plan:
    """`seed` replaces the file's. `replicates` replaces both its count and its target."""
    seed = study.section.seed if seed is None else seed
    cells: dict[str, Cell] = {}
    methods: dict[str, dict[int, Use]] = {}
    with study.placing_errors():
        for label, keys, entries in _entries(study.section.methods):
            uses = methods.setdefault(label, {})
            with under("methods", *keys):
                check_label(label)
                entry = MethodEntry(entries, study.path.parent)
                for at in _settings(study, entry.section.models):
                    if at in uses:
                        raise InputError(f'two entries of this label run on "{study.settings[at].label}".')
                    cell = Cell(study.models[at], entry.on(study.models[at]), seed, study.section.test_size)
                    cells[cell.key] = cell
                    uses[at] = Use(entry.section.method, entry.written, cell.contender.given, cell.key)
        for at, setting in enumerate(study.settings):
            if not any(at in uses for uses in methods.values()):
                raise EntryError(("models", setting.label), "no method runs on this model.")
        count, target = (replicates, None) if replicates else _replicates(study)
        if (fits := len(cells) * (target.max_replicates if target else count)) > MAX_FITS:
            raise EntryError(("replicates",), f"the study has {fits:,} fits; the limit is {MAX_FITS:,}.")
    outline = Outline(
        name=study.name,
        path=str(study.path),
        text=study.document.text,
        seed=seed,
        test_size=study.section.test_size,
        replicates=count,
        target=target,
        settings=study.settings,
        methods=[LabelledMethod(label, uses) for label, uses in methods.items()],
    )
    return Plan(outline, cells)


def _entries(methods: Any) -> Iterator[tuple[str, Keys, dict[str, Any]]]:
    """Each entry in its long form, with its label and its place under `methods`."""
    if not methods or not isinstance(methods, list | dict):
        raise EntryError(("methods",), "must be a list such as [smcal, scal], or `label: options` pairs.")
    if isinstance(methods, list):
        for at, name in enumerate(methods):
            if not isinstance(name, str):
                raise EntryError(
                    ("methods", at), "a list holds only names. For options, write `label: options`."
                )
            if name in methods[:at]:
                raise EntryError(("methods", at), f"{name} is listed twice.")
            yield name, (at,), {"method": name}
        return
    for label, value in methods.items():
        for at, entry in enumerate(value if value and isinstance(value, list) else [value]):
            if not isinstance(entry, dict | str | None):
                raise EntryError(
                    ("methods", label, at), f"must be a method's name or options, not {shown(entry)}."
                )
            yield label, (label, at), entry if isinstance(entry, dict) else {"method": entry or label}


def _settings(study: StudyFile, labels: list[str] | None) -> list[int]:
    for label in labels or []:
        if label not in study.section.models:
            raise EntryError(
                ("models",), f'there is no model "{label}".{suggestion(label, study.section.models)}'
            )
    return [at for at, setting in enumerate(study.settings) if labels is None or setting.label in labels]


def _replicates(study: StudyFile) -> tuple[int, Target | None]:
    count, target = study.section.replicates, study.section.target
    if target is None:
        return count or _DEFAULT_REPLICATES, None
    count = count or min(target.batch, target.max_replicates)
    if count > target.max_replicates:
        raise EntryError(("target", "max_replicates"), f"must be at least `replicates`, which is {count}.")
    return count, Target(**target.model_dump())
