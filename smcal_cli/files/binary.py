"""Excel, Parquet, Stata, SAS, SPSS and R files, each through its library."""

import codecs
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from smcal_cli.errors import InputError
from smcal_cli.files.grid import MAX_CELLS, Grid, GridRow, filled_rows, refuse_too_many
from smcal_cli.files.rfile import r_frames
from smcal_cli.files.stored import StoredColumn, frame_columns, stored_text

_MAX_UNPACKED_MEGABYTES = 500
# Display formats of Stata, SAS and SPSS. pyreadstat turns only the commonest into dates.
_DATE_FORMAT = re.compile(
    r"%-?[td].*|([AEJS]?DATE|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|[BE]8601D|IS8601D|WEEKDAT|WORDDAT"
    r"|JULIAN|MOYR|QYR|WKYR|NLDAT|EURDF).*"
)

Sheets = dict[str, Grid | list[StoredColumn]]


def read_binary(data: bytes, suffix: str, place: str, encoding: str | None) -> Sheets | None:
    """Each sheet or data frame, by name. None if the file is in none of these formats."""
    by_content = (each for each in _FORMATS if data.startswith(each[1]))
    by_name = (each for each in _FORMATS if suffix in each[2])
    for kind, _, _, reader in (*by_content, *by_name):
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and other things not read
                return reader(data, place, encoding)
        except InputError:
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            raise InputError(f"{place}: cannot be read as {kind} ({error}).") from error
    return None


def _xlsx(data: bytes, place: str, encoding: str | None) -> Sheets:
    from openpyxl import load_workbook

    file = io.BytesIO(data)
    if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > _MAX_UNPACKED_MEGABYTES * 2**20:
        raise InputError(f"{place}: unpacked, it is larger than the limit of {_MAX_UNPACKED_MEGABYTES} MB.")
    sheets: Sheets = {}
    for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # the stated size is often wrong
        sheets[sheet.title] = _sheet(sheet.values, place, sheet.title)
    return sheets


def _xls(data: bytes, place: str, encoding: str | None) -> Sheets:
    import pandas as pd

    frames = pd.read_excel(
        io.BytesIO(data), sheet_name=None, header=None, dtype=object, na_filter=False, engine="xlrd"
    )
    return {name: _sheet(frame.to_numpy(), place, name) for name, frame in frames.items()}


def _sheet(values: Iterable[Iterable[Any]], place: str, name: str) -> Grid:
    place = f'{place}, sheet "{name}"'
    rows = (GridRow(at, [stored_text(value, place) for value in row]) for at, row in enumerate(values, 1))
    return Grid(place, filled_rows(rows, place))


def _parquet(data: bytes, place: str, encoding: str | None) -> Sheets:
    from pyarrow.parquet import ParquetFile

    parquet = ParquetFile(io.BytesIO(data))
    refuse_too_many(parquet.metadata.num_rows * parquet.metadata.num_columns, place)
    return {"": frame_columns(parquet.read().to_pandas(integer_object_nulls=True))}


def _readstat(reader: str, data: bytes, place: str, encoding: str | None) -> Sheets:
    """The codes that a file declares to be missing arrive as missing."""
    import pyreadstat

    def read(**options: Any) -> Any:
        name = encoding and codecs.lookup(encoding).name.replace("_", "-")  # as iconv spells it
        return getattr(pyreadstat, reader)(io.BytesIO(data), encoding=name, output_format="dict", **options)

    try:
        width = read(metadataonly=True)[1].number_columns
        columns, about = read(row_limit=MAX_CELLS // max(width, 1) + 1)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeDecodeError) and "encoding" not in str(error):
            raise
        if encoding is None:  # a transport file does not state its own
            return _readstat(reader, data, place, "cp1252")
        raise InputError(f"{place}: its text is not in {encoding}. Name its own with --encoding.") from error
    labels, formats = about.variable_value_labels, about.original_variable_types
    return {
        "": [
            StoredColumn(name, cells, labels.get(name, {}), bool(_DATE_FORMAT.fullmatch(formats[name] or "")))
            for name, cells in columns.items()
        ]
    }


def _r(data: bytes, place: str, encoding: str | None) -> Sheets:
    if not (frames := r_frames(data, encoding)):
        raise InputError(f"{place}: there is no data frame in it. Save one with saveRDS().")
    return dict(frames)


_R_STARTS = (b"RDX2\n", b"RDX3\n", b"RDA2\nA", b"RDA3\nA", b"X\n\0\0\0")
_SAS_START = bytes(12) + b"\xc2\xea\x81\x60"

# What a format is called, how its files begin, the extensions that settle it, and its reader.
_FORMATS: tuple[
    tuple[str, tuple[bytes, ...], tuple[str, ...], Callable[[bytes, str, str | None], Sheets]], ...
] = (
    ("an Excel workbook", (b"PK\x03\x04",), (".xlsx",), _xlsx),
    ("an Excel workbook", (b"\xd0\xcf\x11\xe0",), (), _xls),  # many a .xls file is delimited text
    ("a Parquet file", (b"PAR1\x15",), (".parquet",), _parquet),
    ("a Stata file", (b"<stata_dta>",), (".dta",), partial(_readstat, "read_dta")),
    ("a SAS file", (_SAS_START,), (".sas7bdat",), partial(_readstat, "read_sas7bdat")),
    ("a SAS transport file", (b"HEADER RECORD*",), (".xpt",), partial(_readstat, "read_xport")),
    ("an SPSS file", (b"$FL2", b"$FL3"), (".sav", ".zsav"), partial(_readstat, "read_sav")),
    ("an R file", _R_STARTS, (".rds", ".rda", ".rdata"), _r),
)
