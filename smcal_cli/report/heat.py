"""A table with `heat` as a picture, and the colours that it shares with the page."""

import math

from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from smcal_cli.report.figures import GREY, inches, label
from smcal_cli.report.layout import Heading, Table, show

_CELL_WIDTH, _CELL_HEIGHT, _LINE = 0.42, 0.2, 0.16  # inches


def shades(heat: float) -> tuple[str, str]:
    """A cell's colour and its text's: pale at 0, and darkest from 1 on. Small values are spread out."""
    depth = math.sqrt(min(max(heat, 0), 1))
    return to_hex(colormaps["YlOrBr"](0.9 * depth)), "#ffffff" if depth > 0.73 else "#1a1a1a"


def heat_map(table: Table) -> Figure:
    """Call this inside `figures.style()`."""
    names = [label(row.text if isinstance(row, Heading) else show(row[0]), 40) for row in table.rows]
    heads = [label(text, 24) for text in table.header[1:]]
    left = (
        inches(name for name, row in zip(names, table.rows, strict=True) if not isinstance(row, Heading))
        + 0.25
    )
    width = max(left + _CELL_WIDTH * len(heads) + 0.1, 5.0)
    title, *notes = (label(text, int(13 * width), lines=6) for text in (table.title, *table.notes))
    top = 0.35 + _LINE * title.count("\n") + inches(heads)
    bottom = top + _CELL_HEIGHT * len(names)
    height = bottom + 0.25 + _LINE * len("\n".join(notes).splitlines())
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    axes.text(0.08, 0.08, title, va="top", weight="bold")
    axes.text(0.08, bottom + 0.12, "\n".join(notes), va="top", color="#4a4a4a")
    middles = [left + _CELL_WIDTH * (column + 0.5) for column in range(len(heads))]
    for x, head in zip(middles, heads, strict=True):
        axes.text(x, top - 0.05, head, rotation=90, ha="center", va="bottom")
    boxes, grounds = [], []
    for at, (name, row) in enumerate(zip(names, table.rows, strict=True)):
        y = top + _CELL_HEIGHT * (at + 0.5)
        axes.text(
            0.08, y, name, va="center_baseline", weight="bold" if isinstance(row, Heading) else "normal"
        )
        for column, (x, cell) in enumerate(
            () if isinstance(row, Heading) else zip(middles, row[1:], strict=True), 1
        ):
            ground, ink = shades(table.heat[at, column]) if (at, column) in table.heat else ("#ffffff", GREY)
            corners = ((-1, -1), (1, -1), (1, 1), (-1, 1))
            boxes.append([(x + i * _CELL_WIDTH / 2, y + j * _CELL_HEIGHT / 2) for i, j in corners])
            grounds.append(ground)
            weight = "bold" if (at, column) in table.bold else "normal"
            axes.text(x, y, show(cell), ha="center", va="center_baseline", color=ink, weight=weight, size=8)
    axes.add_collection(PolyCollection(boxes, facecolors=grounds, edgecolors="white", linewidths=0.6))
    return figure
