"""The data frames in an .rds or .rda file. Reading one runs no R code."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from smcal_cli.files.stored import StoredColumn

Attributes = Mapping[str, Any]


def r_frames(data: bytes, encoding: str | None) -> dict[str, list[StoredColumn]]:
    from rdata import conversion, parser

    classes: Any = {
        "data.frame": _frame,
        "factor": _factor,
        "haven_labelled": _labelled,
        "integer64": _big_integers,
        "Date": partial(_dates, "D"),
        "POSIXct": partial(_dates, "s"),
    }
    parsed = parser.parse_data(data)
    encoding = encoding or parsed.extra.encoding or "utf-8"
    convert = conversion.SimpleConverter(classes, default_encoding=encoding).convert
    link: Any = parsed.object
    objects = {} if link.info.type is parser.RObjectType.LIST else {"": link}
    while link.info.type is parser.RObjectType.LIST:  # a workspace, as a chain of named objects
        objects[str(convert(link.tag))], link = link.value
    # Only data frames are converted, as rdata fails on some functions and fitted models.
    return {
        name: convert(each)
        for name, each in objects.items()
        if each.info.type is parser.RObjectType.VEC
        and "data.frame" in list(conversion.convert_attrs(each, convert).get("class", []))
    }


def _frame(columns: Mapping[str, Any], attributes: Attributes) -> list[StoredColumn]:
    frame = []
    for name, values in columns.items():
        if isinstance(values, StoredColumn):
            frame.append(replace(values, name=str(name)))
        elif isinstance(values, list):  # a list column
            frame.append(StoredColumn(str(name), list(map(str, values))))
        elif np.ndim(values) == 1:
            frame.append(StoredColumn(str(name), _vector(values)))
        elif np.ndim(values) == 2:  # a matrix, as scale() returns
            parts = np.asanyarray(values).T
            suffixes = [""] if len(parts) == 1 else [f".{k + 1}" for k in range(len(parts))]
            frame += [StoredColumn(f"{name}{end}", part) for end, part in zip(suffixes, parts, strict=True)]
    return frame


def _vector(values: Any) -> Any:
    """Without the names that a vector may have."""
    return np.asanyarray(values)


def _factor(codes: Any, attributes: Attributes) -> StoredColumn:
    levels = dict(enumerate(_vector(attributes["levels"]).tolist(), 1))
    return StoredColumn("", [levels.get(code) for code in _vector(codes).tolist()])


def _labelled(values: Any, attributes: Attributes) -> StoredColumn:
    """A column that haven read from Stata or SPSS, with its value labels and declared missing codes."""
    values, labels = _vector(values), attributes.get("labels")
    missing = np.isin(values, attributes.get("na_values", []))
    if "na_range" in attributes:
        low, high = attributes["na_range"]
        missing |= (values >= low) & (values <= high)
    names = [] if labels is None else labels.coords[labels.dims[0]].to_numpy().tolist()
    codes = [] if labels is None else _vector(labels).tolist()
    return StoredColumn("", np.ma.masked_where(missing, values), dict(zip(codes, names, strict=True)))


def _big_integers(values: Any, attributes: Attributes) -> StoredColumn:
    """bit64 keeps an integer in the bits of a double, and the least one stands for NA."""
    whole = np.array(values, dtype=np.float64).view(np.int64)
    return StoredColumn("", np.ma.masked_equal(whole, np.iinfo(np.int64).min))


def _dates(unit: str, values: Any, attributes: Attributes) -> StoredColumn:
    counts = np.ma.filled(_vector(values).astype(float), np.nan)
    return StoredColumn("", counts.astype(f"datetime64[{unit}]"), is_date=True)
