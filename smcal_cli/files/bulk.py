"""Long delimited text, split by pyarrow.

It takes only a body that it reads exactly as `delimited` does, and leaves any other to that.
"""

import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from smcal_cli.arrays import Vector
from smcal_cli.files.cells import MISSING, is_missing, number
from smcal_cli.files.column import LARGEST, Texts

_GAPS = ["".join(letters) for word in MISSING for letters in product(*({c, c.upper()} for c in word))]


class BulkColumn(NamedTuple):
    spell: Callable[[], Texts]
    parsed: Vector | None


def split_body(
    data: bytes, start: int, stop: int, delimiter: str, sample: Sequence[Sequence[str]]
) -> tuple[int, list[BulkColumn]] | None:
    """The length and columns of UTF-8 `data[start:stop]`, of which `sample` holds each column's first cells.

    None unless each line is a row of that many fields, and none is empty.
    """
    import pyarrow as pa
    from pyarrow import csv

    letters = np.frombuffer(data, np.uint8)[start:stop]
    if b'"' in data and not _quotes_are_regular(letters, delimiter):
        return None
    if b"\r" in data and (letters[np.flatnonzero(letters[:-1] == ord("\r")) + 1] != ord("\n")).any():
        return None

    def parse(numeric: set[int]) -> Any:
        types = {str(k): pa.float64() if k in numeric else pa.string() for k in range(len(sample))}
        return csv.read_csv(
            pa.BufferReader(pa.py_buffer(letters)),
            csv.ReadOptions(column_names=list(types), use_threads=False),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=types, null_values=_GAPS, check_utf8=False),
        )

    numeric = {k for k, cells in enumerate(sample) if all(map(_is_plain, cells))}
    for _ in range(4):
        try:
            table = parse(numeric)
            break
        except pa.ArrowInvalid as error:
            if not (stray := re.match(r"In CSV column #(\d+)", str(error))):  # a late word among numbers
                return None
            numeric.discard(int(stray[1]))
    else:
        return None
    if table.num_rows != np.count_nonzero(letters == ord("\n")) + 1:
        return None
    as_text = cache(lambda: parse(set()))

    def spell(k: int) -> Texts:
        cells = (as_text() if k in numeric else table).column(k)
        return np.array([text.strip() for text in cells.to_pylist()], dtype=object)

    columns = [
        BulkColumn(partial(spell, k), _numbers(table.column(k)) if k in numeric else None)
        for k in range(len(sample))
    ]
    return None if _has_empty_row(columns, table.num_rows) else (table.num_rows, columns)


def _is_plain(text: str) -> bool:
    return is_missing(text) or (not text.isalpha() and "," not in text and number(text) is not None)


def _quotes_are_regular(letters: Any, delimiter: str) -> bool:
    """Whether every quotation mark opens a field, closes one, or is doubled inside one."""
    marks = np.flatnonzero(letters == ord('"'))
    opening, closing = marks[::2], marks[1::2]
    beside = letters[np.concatenate([opening[opening > 0] - 1, closing[closing < len(letters) - 1] + 1])]
    return len(marks) % 2 == 0 and bool(np.isin(beside, list(f'{delimiter}"\r\n'.encode())).all())


def _numbers(cells: Any) -> Vector | None:
    """Read from the buffers, since `to_numpy` would import pandas."""
    cells = cells.combine_chunks()
    present, stored = cells.buffers()
    values = np.frombuffer(stored, np.float64, len(cells)).copy()
    if cells.null_count:
        bits = np.unpackbits(np.frombuffer(present, np.uint8), count=len(cells), bitorder="little")
        values[bits == 0] = np.nan
    return values if np.count_nonzero(np.abs(values) <= LARGEST) + cells.null_count == len(cells) else None


def _has_empty_row(columns: list[BulkColumn], length: int) -> bool:
    suspects = np.ones(length, bool)
    for column in columns:
        if column.parsed is not None:
            suspects &= np.isnan(column.parsed)
    for column in columns:
        if suspects.any():
            suspects &= column.spell() == ""
    return bool(suspects.any())
