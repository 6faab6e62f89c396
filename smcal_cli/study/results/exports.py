"""Stored fits as a table to export."""

import json
import sys
from pathlib import Path

import pandas as pd

from smcal_cli.files.output import inert, whole_file
from smcal_cli.study.results.loading import EXPORT_COLUMNS, StudyResults

_DETAILS = ["threshold", "coefficients", "tuning", "traceback", "replay"]


def fits_table(studies: list[StudyResults], *, details: bool) -> pd.DataFrame:
    table = pd.concat([study.fits[EXPORT_COLUMNS + (_DETAILS if details else [])] for study in studies])
    for column in ("coefficients", "tuning") if details else ():
        table[column] = [
            "" if value is None else json.dumps(value, ensure_ascii=False) for value in table[column]
        ]
    for column in ("study", "model", "method", "error", *(["traceback"] if details else [])):
        table[column] = table[column].map({text: inert(text) for text in table[column].unique()})
    return table


def write_csv(table: pd.DataFrame, output: Path | None) -> None:
    """Write numbers at full precision, to a file or else to standard output."""
    if output is None:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    with whole_file(output) as draft:
        table.to_csv(draft, index=False, lineterminator="\n")
