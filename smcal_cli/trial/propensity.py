"""The chance of the treated arm: given or estimated, and how well the arms overlap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smcal_cli.arrays import Vector
from smcal_cli.files.wording import count, quoted
from smcal_cli.methods.parts.nuisance import PROPENSITY_LIMITS, propensity_model
from smcal_cli.trial.data import Trial

_THIN = 0.05  # a chance of either arm below this leaves little to compare with


@dataclass(frozen=True)
class Propensity:
    values: Vector
    clipped: int = 0
    is_constant: bool = False  # whether an estimate fell back to the share treated


def propensity_for(rows: Trial, training: Trial, seed: int) -> Propensity:
    """The propensities of `rows`: as given, or else as learnt from `training`."""
    if rows.propensity is not None:
        return Propensity(rows.propensity)
    model = propensity_model(training.X, training.treatment, seed)
    if model.is_constant:
        return Propensity(np.full(len(rows), training.treatment.mean()), is_constant=True)
    raw = model.predict(training.encoding.matrix(rows.covariates))
    values = np.clip(raw, *PROPENSITY_LIMITS)
    return Propensity(values, int((values != raw).sum()))


def overlap_notes(trial: Trial, parts: Sequence[Propensity]) -> list[str]:
    """Describe propensities that were found in one part, or in one for each fold."""
    values = np.concatenate([part.values for part in parts])
    low, high = f"{values.min():.3g}", f"{values.max():.3g}"
    if trial.propensity is not None:
        source = "as given"
    elif all(part.is_constant for part in parts):
        source = "the share treated, as no covariate predicts the arm"
    else:
        source = "estimated from the covariates"
    span = low if low == high else f"{low} to {high}"
    notes = [f"Overlap: the propensity of {quoted(trial.labels.treated)} is {span} ({source})."]
    if clipped := sum(part.clipped for part in parts):
        notes.append(f"Clipped {count(clipped, 'estimate')} to the range %g to %g." % PROPENSITY_LIMITS)
    if thin := int((np.minimum(values, 1 - values) < _THIN).sum()):
        notes.append(
            f"Warning: the overlap is poor. In {count(thin, 'row')} one arm has a chance below {_THIN}."
        )
    if abs(trial.treatment.sum() - values.sum()) > 4 * np.sqrt(values @ (1 - values)):
        notes.append(
            f"Warning: the propensity averages {values.mean():.0%}, but {trial.treatment.mean():.0%} of the "
            "rows are treated. It must be the chance of the treated arm within these two arms."
        )
    return notes
