"""The figures of a study's report. Call these inside `figures.style()`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import blended_transform_factory

from smcal_cli.arrays import Vector
from smcal_cli.report.figures import GREY, colours, fixed_axes, inches, label, new_axes
from smcal_cli.report.study.labels import marked, metric_title, setting_title
from smcal_cli.study.results.loading import StudyResults

Colours = dict[str, str]

_REFERENCE_RULES = ("oracle", "treat_all", "treat_none")
_ROW = 0.155  # inches
_MOST_NAMED = 10  # of the true covariates, and of the others


def method_colours(studies: Sequence[StudyResults]) -> Colours:
    """One colour for each label across all studies. The reference rules are grey."""
    uses = [(each.label, use) for study in studies for each in study.methods for use in each.uses.values()]
    fitted = colours(name for name, use in uses if use.method not in _REFERENCE_RULES)
    return {name: fitted.get(name, GREY) for name, _ in uses}


def distribution(results: StudyResults, fits: pd.DataFrame, column: str, palette: Colours) -> Figure:
    """Draw a box for each setting and method of `fits`: range, 5% to 95%, quartiles and median."""
    groups = fits.dropna(subset=column).groupby(["setting", "method"], sort=False)[column]
    spread = np.array([np.quantile(values, [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1]) for _, values in groups]).T
    rows = [row for row, _ in groups]
    figure, axes, heights = _row_axes(results, rows)
    shades = [palette[method] for _, method in rows]
    for inset, width in enumerate([0.5, 1.8, 7]):
        axes.hlines(heights, spread[inset], spread[-1 - inset], colors=shades, linewidth=width)
    axes.scatter(spread[3], heights, s=14, facecolor="white", edgecolor=shades, linewidth=0.9, zorder=3)
    if column == "seconds":
        axes.set(xscale="log", xlabel="Seconds for one fit")
        axes.xaxis.set(major_locator=LogLocator(numticks=4), major_formatter="{x:g}")
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.set_xlabel(metric_title(column))
    return figure


def differences(results: StudyResults, paired: pd.DataFrame, palette: Colours) -> Figure:
    """Draw the rows of `paired_differences` for one metric, with their intervals."""
    figure, axes, heights = _row_axes(results, list(zip(paired["setting"], paired["method"], strict=True)))
    shades = [palette[method] for method in paired["method"]]
    axes.axvline(0, color="black", linewidth=0.7, zorder=1)
    axes.hlines(heights, paired["diff_low"], paired["diff_high"], colors=shades, linewidth=1.6)
    axes.scatter(paired["diff"], heights, s=12, color=shades, zorder=3)
    first = paired.iloc[0]
    axes.set_xlabel(f"{metric_title(first['metric'])} minus that of\n{label(first['against'], 16)}")
    return figure


def _row_axes(results: StudyResults, rows: list[tuple[int, str]]) -> tuple[Figure, Axes, Vector]:
    """Make axes with a labelled row for each (setting, method), under a heading for each setting."""
    heights, headings, height = [], {}, 0.0
    for setting, _ in rows:
        if setting not in headings:
            text = label(setting_title(results.settings[setting]), 40, lines=2)
            height += 1.5 + text.count("\n")
            headings[setting] = height, text
        height += 1
        heights.append(height)
    names = [marked(label(method, 16), results.uses(setting)[method]) for setting, method in rows]
    left = min(inches(names), 2) + 0.15
    figure, axes = fixed_axes(_ROW * height, left=left, bottom=0.55, top=0.05)
    # Texts in place of ticks, which take five times as long to make.
    margin = blended_transform_factory(figure.dpi_scale_trans, axes.transData)
    for at, text in headings.values():
        ground = {"facecolor": "white", "linewidth": 0, "pad": 1}
        axes.text(0.02, at + 0.35, text, transform=margin, va="bottom", weight="bold", bbox=ground)
    for at, name in zip(heights, names, strict=True):
        axes.text(left - 0.06, at, name, transform=margin, ha="right", va="center_baseline")
    axes.set(ylim=(height + 0.8, 0), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.grid(axis="x")
    return figure, axes, np.array(heights)


def sample_size_series(results: StudyResults) -> Iterator[tuple[str, list[int]]]:
    """Yield the title and the settings of each model that is run at several n, all else being equal."""
    series: dict[str, list[int]] = {}
    for position, setting in enumerate(results.settings):
        if "n" in setting.varied:
            others = [f"{name}={getattr(setting, name):.12g}" for name in setting.varied if name != "n"]
            series.setdefault(", ".join([setting.label, *others]), []).append(position)
    yield from series.items()


def learning_curve(
    results: StudyResults, summary: pd.DataFrame, metric: str, title: str, palette: Colours
) -> Figure:
    """Draw each method's mean against n, with two standard errors either side."""
    curves = summary.dropna(subset=metric).groupby("method", sort=False)
    figure, axes = new_axes(2.5 + 0.09 * curves.ngroups)
    markers = dict(zip(palette, cycle("osD^vPX")))
    handles, names = [], []
    for method, rows in curves:
        rows = rows.sort_values("n")
        shade = palette[method]
        look = markers[method] + ("--" if shade == GREY else "-")
        handles += axes.plot(rows["n"], rows[metric], look, color=shade)
        margin = 2 * rows[f"{metric}_se"]
        axes.vlines(rows["n"], rows[metric] - margin, rows[metric] + margin, color=shade, linewidth=1)
        names.append(marked(label(method, 16), results.uses(rows["setting"].iloc[0])[method]))
    axes.set(xscale="log", xlabel="n", ylabel=metric_title(metric), title=label(title, 30, lines=2))
    sizes = sorted(summary["n"].unique())
    ticks = sizes[:: (len(sizes) + 4) // 5]
    axes.set_xticks(ticks, [f"{size:,}" for size in ticks])
    axes.xaxis.set(minor_locator=NullLocator())
    axes.grid(axis="y")
    figure.legend(handles, names, loc="outside lower center", ncols=2 if max(map(len, names)) > 9 else 3)
    return figure


def selection(results: StudyResults, position: int, fits: pd.DataFrame, palette: Colours) -> Figure:
    """Draw how often each method chose each covariate: the true ones first, shaded, and then the rest."""
    setting = results.settings[position]
    true = [name for name in setting.covariate_names if name in setting.beta]
    others = [name for name in setting.covariate_names if name not in setting.beta]
    split = min(0.08 * len(true), 0.5)
    places = {
        **{name: split * (at + 0.5) / len(true) for at, name in enumerate(true)},
        **{name: split + 0.02 + (0.98 - split) * (at + 0.5) / len(others) for at, name in enumerate(others)},
    }
    methods = fits.groupby("method", sort=False)["selected"]
    landmarks = others if len(others) <= _MOST_NAMED else [others[len(others) // 2], others[-1]]
    named = (true if len(true) <= _MOST_NAMED else []) + landmarks
    ticks, title = [label(name, 12) for name in named], label(setting_title(setting), 32, lines=2)
    figure, axes = fixed_axes(
        0.55 * methods.ngroups, left=0.45, bottom=inches(ticks) + 0.2, top=0.3 + 0.16 * title.count("\n")
    )
    floors = -1.5 * np.arange(methods.ngroups)
    for floor, (method, selected) in zip(floors, methods, strict=True):
        times = Counter(name for names in selected for name in names)
        for names, room in (true, split), (others, 1 - split):
            bars = [(places[name], floor + times[name] / len(selected)) for name in names if times[name]]
            # One broken line, not a bar each, keeps the page small when there are thousands of covariates.
            path = np.array([[(x, floor), (x, top), (np.nan, np.nan)] for x, top in bars]).reshape(-1, 2)
            width = np.clip(140 * room / max(len(names), 1), 0.5, 10)
            axes.plot(*path.T, color=palette[method], linewidth=width, solid_capstyle="butt")
        name = marked(label(method, 24), results.uses(position)[method])
        axes.text(1, floor + 1.04, name, ha="right", va="bottom")
    axes.axvspan(0, split, color="#F0E442", alpha=0.3, linewidth=0, zorder=0)
    axes.set_xticks([places[name] for name in named], ticks, rotation=90)
    axes.set_yticks(np.r_[floors, floors + 1], ["0"] * len(floors) + ["1"] * len(floors))
    axes.set(xlim=(0, 1), ylim=(floors[-1], 1.45), ylabel="Share of fits")
    axes.set_title(title, y=1)
    axes.grid(axis="y")
    return figure
