"""A user's file into a trial, with a note of every step that changes or leaves out data."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from smcal_cli.arrays import Mask, Vector
from smcal_cli.errors import InputError
from smcal_cli.files.cells import folded, is_missing, number
from smcal_cli.files.column import Column
from smcal_cli.files.grid import MAX_CELLS
from smcal_cli.files.tabular import UserTable, read_table
from smcal_cli.files.wording import count, listing, printable, quoted
from smcal_cli.trial.arms import Arms, choose_arms
from smcal_cli.trial.covariates import determines, read_covariate, reason_to_leave_out
from smcal_cli.trial.data import Labels, Trial
from smcal_cli.trial.features import Covariate, Encoding

MIN_ARM = 5
MAX_ROWS = 200_000
MAX_FEATURES = 10_000

Note = Callable[[str], None]


@dataclass(frozen=True)
class TrialOptions:
    outcome: str
    treatment: str
    treated: str | None = None
    control: str | None = None
    minimize: bool = False
    covariates: Sequence[str] = ()
    ignore: Sequence[str] = ()
    categorical: Sequence[str] = ()
    propensity: str = "estimate"
    sheet: str | None = None
    decimal: str | None = None


def read_trial(path: Path, options: TrialOptions, note: Note) -> Trial:
    wanted = [options.outcome, options.treatment, *options.covariates]
    table = read_table(path, wanted, sheet=options.sheet, decimal=options.decimal)
    for sentence in table.notes:
        note(sentence)
    outcome, treatment = table.column(options.outcome), table.column(options.treatment)
    propensity = _given_propensity(table, options.propensity)
    if outcome is treatment:
        raise InputError(f"{table.place}: {quoted(outcome.name)} cannot be both outcome and treatment.")
    arms = choose_arms(treatment, options.treated, options.control)
    spellings = treatment.spellings()
    labels = Labels(outcome.name, treatment.name, spellings[arms.treated], spellings[arms.control])
    usable = _usable_rows(outcome, treatment, arms, note)
    is_treated = treatment.take(usable).labels() == arms.treated
    _check_arms(is_treated, labels, table.place, note)
    trial = Trial(
        covariates=[],
        outcome=_outcomes(outcome.take(usable)),
        treatment=is_treated.astype(float),
        propensity=_propensities(propensity, usable),
        minimize=options.minimize,
        labels=labels,
        place=table.place,
    )
    if arms.is_arbitrary and trial.propensity is not None and (trial.propensity != 0.5).any():
        raise InputError(
            f"{table.place}: --propensity is the chance of the treated arm, so say with --treated "
            f"whether that is {quoted(labels.control)} or {quoted(labels.treated)}."
        )
    columns = _candidates(table, options, outcome, treatment, propensity)
    categorical = {table.column(name).name for name in options.categorical}
    covariates = _covariates([column.take(usable) for column in columns], categorical, options, note)
    _check_covariates(covariates, trial)
    used = _informative(covariates, table.place, note)
    if not options.covariates:
        note(f"Using {count(len(used), 'covariate')}: {listing((each.name for each in used), 30)}.")
        note("Any that was measured after treatment began must be left out, with --ignore.")
    return replace(trial, covariates=used)


def _usable_rows(outcome: Column, treatment: Column, arms: Arms, note: Note) -> Mask:
    keys = treatment.labels()
    in_arms = (keys == arms.treated) | (keys == arms.control)
    other_arm = ~in_arms & (keys != "")
    no_outcome = in_arms & np.array([is_missing(cell) for cell in outcome.cells])
    others = listing(printable(label) for _, label in sorted(treatment.take(other_arm).spellings().items()))
    for rows, why in (
        (keys == "", "with no treatment"),
        (other_arm, f"in other arms ({others})"),
        (no_outcome, "with no outcome"),
    ):
        if rows.any():
            note(f"Left out {count(rows.sum(), 'row')} {why}.")
    return in_arms & ~no_outcome


def _check_arms(is_treated: Mask, labels: Labels, place: str, note: Note) -> None:
    sizes = {labels.treated: int(is_treated.sum()), labels.control: int((~is_treated).sum())}
    for label, size in sizes.items():
        if size < MIN_ARM:
            raise InputError(
                f"{place}: arm {quoted(label)} has {count(size, 'row')} with an outcome, which is too few. "
                f"Each arm needs at least {MIN_ARM}."
            )
    if len(is_treated) > MAX_ROWS:
        raise InputError(f"{place}: the arms have {len(is_treated):,} rows, and the limit is {MAX_ROWS:,}.")
    treated, control = (f"{quoted(label)} ({count(size, 'row')})" for label, size in sizes.items())
    note(f"The treated arm is {treated} and the control arm is {control}.")


def _outcomes(column: Column) -> Vector:
    keys = column.labels()
    if set(keys) <= {"yes", "no"}:
        values = (keys == "yes").astype(float)
    else:
        values = column.numbers(" Write a binary outcome as 0 and 1." if len(set(keys)) == 2 else "")
    if np.ptp(values) == 0:
        raise InputError(f"{column.place}: the outcome {quoted(column.name)} is the same in every row.")
    return values


def _given_propensity(table: UserTable, option: str) -> Column | float | None:
    if folded(option) == "estimate":
        return None
    top, is_fraction, bottom = option.partition("/")
    value, divisor = number(top), number(bottom) if is_fraction else 1
    if value is None or not divisor:
        return table.column(option)
    if not 0 < value / divisor < 1:
        raise InputError(f"--propensity must lie strictly between 0 and 1, and {option} does not.")
    return value / divisor


def _propensities(given: Column | float | None, usable: Mask) -> Vector | None:
    if not isinstance(given, Column):
        return None if given is None else np.full(usable.sum(), given)
    column = given.take(usable)
    values = column.numbers()
    for text in column.cells[~((values > 0) & (values < 1))]:
        raise column.error(text, "is no propensity: each must lie strictly between 0 and 1.")
    return values


def _candidates(
    table: UserTable, options: TrialOptions, outcome: Column, treatment: Column, propensity: object
) -> list[Column]:
    """The columns that were asked for, or else all that have no other role."""
    ignored = {column for name in options.ignore for column in table.matches(name)}
    if not options.covariates:
        ignored |= {column for column in table.columns if column in (outcome, treatment, propensity)}
        rest = [column for column in table.columns if column not in ignored]
        for name, times in Counter(column.name for column in rest).items():
            if times > 1:
                table.column(name)  # refuses columns that share a name and differ
        return rest
    named = dict.fromkeys(table.column(name) for name in options.covariates)
    for column, role in ((outcome, "outcome"), (treatment, "treatment")):
        if column in named:
            raise InputError(f"{table.place}: {quoted(column.name)} is the {role}, so it is no covariate.")
    return [column for column in named if column not in ignored]


def _covariates(
    columns: list[Column], categorical: set[str], options: TrialOptions, note: Note
) -> list[Covariate]:
    covariates, left_out = [], defaultdict(list)
    for column in columns:
        is_named = options.covariates or column.name in categorical
        if reason := None if is_named else reason_to_leave_out(column):
            left_out[reason].append(column.name)
        else:
            covariates.append(read_covariate(column, column.name in categorical))
    for reason, names in left_out.items():
        note(f"Left out {_columns(reason, names)}. --covariates overrides this guess.")
    return covariates


def _check_covariates(covariates: list[Covariate], trial: Trial) -> None:
    for covariate in covariates:
        place = f"{trial.place}: column {quoted(covariate.name)}"
        if determines(covariate, trial.treatment):
            raise InputError(
                f"{place} determines the treatment, so the arms cannot be compared at any value of it. "
                "Leave it out with --ignore."
            )
        if np.array_equal(covariate.values, trial.outcome) and not covariate.levels:
            raise InputError(f"{place} is a copy of the outcome. Leave it out with --ignore.")
    width = sum(max(len(covariate.levels) - 1, 1) for covariate in covariates)
    if width > MAX_FEATURES or width * len(trial) > MAX_CELLS:
        raise InputError(
            f"{trial.place}: there are {width:,} covariates, indicators included, in {len(trial):,} rows. "
            f"The limits are {MAX_FEATURES:,} covariates and {MAX_CELLS:,} cells."
        )


def _informative(covariates: list[Covariate], place: str, note: Note) -> list[Covariate]:
    """Keep the covariates that add something, and say what preprocessing will do to them."""
    encoding = Encoding.learn(covariates)
    used = [covariates[source] for source in dict.fromkeys(feature.source for feature in encoding.features)]
    if encoding.constant:
        note(f"Left out {_columns('constant or empty', encoding.constant)}.")
    if encoding.duplicates:
        copies = (f"{name} (same as {first})" for name, first in encoding.duplicates.items())
        note(f"Left out {_columns('duplicate', copies)}.")
    if not used:
        raise InputError(f"{place}: no covariate is left to build a rule from.")
    if texts := [covariate.name for covariate in used if covariate.levels]:
        indicators = sum(feature.level is not None for feature in encoding.features)
        note(f"Made {count(indicators, 'indicator')} from {_columns('text', texts)}.")
    if lone := [f"{each.name} = {level[:30]}" for each in used for level in _lone_levels(each)]:
        note(f"Check the spelling of {count(len(lone), 'level')} found in one row only: {listing(lone)}.")
    if gaps := {each.name: missing for each in used if (missing := int(np.isnan(each.values).sum()))}:
        note(
            f"Imputed {count(sum(gaps.values()), 'missing value')} by the median or the commonest level: "
            f"{listing(f'{name} ({missing})' for name, missing in gaps.items())}."
        )
    return used


def _lone_levels(covariate: Covariate) -> list[str]:
    return [level for code, level in enumerate(covariate.levels) if (covariate.values == code).sum() == 1]


def _columns(kind: str, names: Iterable[str]) -> str:
    names = list(names)
    return f"{count(len(names), f'{kind} column')}: {listing(names)}"
