"""A metric's row: methods down the side, and a panel for each setting. Call these in `figures.style()`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from smcal_cli.arrays import Matrix
from smcal_cli.report.figures import inches, label
from smcal_cli.report.study.charts import Colours
from smcal_cli.report.study.labels import marked, metric_title, setting_title
from smcal_cli.study.results.loading import StudyResults

PANELS = 6  # in a figure, which then fills a laptop's page
_STEP, _PANEL, _ROW, _TOP, _BOTTOM = 1.65, 1.35, 0.165, 0.55, 0.5  # inches
_UNITLESS = ("mse", "l2", "pcd", "rank_agreement", "relative_regret", "seconds")  # so panels share a scale


def distributions(
    results: StudyResults, fits: pd.DataFrame, column: str, palette: Colours
) -> Iterator[Figure]:
    """A box for each setting and method: range, 5% to 95%, quartiles and median."""
    fits = fits[fits[column] > 0] if column == "seconds" else fits.dropna(subset=column)
    if len(fits):
        spread = (
            fits.groupby(["setting", "method"])[column]
            .quantile([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1])
            .unstack()
        )
        name = "Seconds for one fit" if column == "seconds" else metric_title(column)
        yield from _figures(results, spread, column, name, palette)


def differences(results: StudyResults, paired: pd.DataFrame, palette: Colours) -> Iterator[Figure]:
    """The rows of `paired_differences` for one metric, with their intervals."""
    if len(paired):
        spread = paired.set_index(["setting", "method"])[["diff_low", "diff", "diff_high"]]
        metric, against = paired.iloc[0][["metric", "against"]]
        yield from _figures(
            results, spread, metric, f"{metric_title(metric)} minus that of {against}", palette
        )


def _figures(
    results: StudyResults, spread: pd.DataFrame, metric: str, name: str, palette: Colours
) -> Iterator[Figure]:
    """`spread` has a row for each setting and method: the ends of nested bars, with a point in the middle."""
    if is_log := metric == "seconds":
        spread = np.log10(spread.clip(lower=1e-4))
    present = set(spread.index.get_level_values("method"))
    methods = {
        each.label: marked(label(each.label, 16), *each.uses.values())
        for each in results.methods
        if each.label in present
    }
    settings = sorted(set(spread.index.get_level_values("setting")))
    left = min(inches(methods.values()), 2) + 0.3
    bottom = _TOP + _ROW * len(methods)
    is_difference = spread.shape[1] == 3
    for start in range(0, len(settings), PANELS):
        shown = settings[start : start + PANELS]
        width = max(left + _STEP * len(shown), 3.5)
        # One set of axes, measured in inches: one for each panel would take five times as long.
        figure = Figure(figsize=(width, bottom + _BOTTOM))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(bottom + _BOTTOM, 0))
        axes.set_axis_off()
        heights = {method: _TOP + _ROW * (row + 0.5) for row, method in enumerate(methods)}
        for method, height in heights.items():
            axes.text(left - 0.15, height, methods[method], ha="right", va="center_baseline")
        axes.text(0.05, bottom + 0.4, label(name, 42))
        stripes = list(heights.values())[::2]
        axes.hlines(stripes, 0, width, color="#F3F3F3", linewidth=72 * _ROW, zorder=0)
        for place, setting in enumerate(shown):
            own, edge = spread.loc[setting], left + _STEP * place
            low, high = _limits((spread if metric in _UNITLESS else own).to_numpy(), is_difference, is_log)
            scale = _PANEL / (high - low)
            axes.text(
                edge + _PANEL / 2,
                _TOP - 0.07,
                label(setting_title(results.settings[setting]), 21, 3),
                ha="center",
                size=8,
            )
            locator = MaxNLocator(3, steps=[1, 2, 5, 10], integer=is_log)
            ticks = np.array([tick for tick in locator.tick_values(low, high) if low <= tick <= high])
            inks = ["black" if is_difference and not tick else "#D8D8D8" for tick in ticks]
            axes.vlines(
                edge + scale * (ticks - low), _TOP, bottom + 0.03, colors=inks, linewidth=0.7, zorder=1
            )
            axes.hlines(bottom, edge, edge + _PANEL, color="black", linewidth=0.7)
            for tick in ticks:
                text = f"{10**tick if is_log else round(tick, 12):z.6g}"
                axes.text(edge + scale * (tick - low), bottom + 0.17, text, ha="center", size=8)
            x, y = edge + scale * (own.to_numpy().T - low), [heights[method] for method in own.index]
            shades = [palette[method] for method in own.index]
            for inset, thickness in enumerate([1.6] if is_difference else [0.5, 1.8, 7]):
                axes.hlines(y, x[inset], x[-1 - inset], colors=shades, linewidth=thickness)
            axes.scatter(
                x[len(x) // 2], y, s=14, facecolor="white", edgecolor=shades, linewidth=0.9, zorder=3
            )
        yield figure


def _limits(values: Matrix, with_zero: bool, whole: bool) -> tuple[float, float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if with_zero:
        low, high = min(low, 0), max(high, 0)
    if whole:
        low, high = np.floor(low), np.ceil(high)
    room = 0.04 * (high - low) if high - low > 1e-9 * abs(high) else 0.1 * abs(high) or 1
    return low - room, high + room
