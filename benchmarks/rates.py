"""Set the stored studies rates_n, rates_alpha and rates_bias against the paper's theorems.

Usage: python benchmarks/rates.py RESULTS OUT. `make rates` runs the studies and then this.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from smcal_cli.arrays import Matrix, Vector
from smcal_cli.errors import InputError
from smcal_cli.files.output import write_text
from smcal_cli.report import figures
from smcal_cli.report.layout import Heading, Row, Table, render
from smcal_cli.report.study.caveats import caveats
from smcal_cli.study.results.loading import StudyResults, load_studies

RESAMPLES = 2000


@dataclass(frozen=True)
class Curve:
    x: Vector
    errors: Matrix  # replicates by x

    @property
    def means(self) -> Vector:
        return np.nanmean(self.errors, axis=0)

    @property
    def ses(self) -> Vector:
        return pd.DataFrame(self.errors).sem().to_numpy()

    def slope(self) -> tuple[float, float, float]:
        """The least-squares slope of ln(mean error) on ln x, and its 95% bootstrap interval.

        Whole replicates are resampled, since every alpha sees the same data.
        """
        rows = np.random.default_rng(0).integers(len(self.errors), size=(RESAMPLES, len(self.errors)))
        means = np.vstack([self.means, np.nanmean(self.errors[rows], axis=1)])
        slopes = np.polyfit(np.log(self.x), np.log(means).T, 1)[0]
        low, high = np.quantile(slopes[1:], [0.025, 0.975])
        return slopes[0], low, high

    def slope_text(self) -> str:
        return "{:.2f} [{:.2f}, {:.2f}]".format(*self.slope())


def curves(fits: pd.DataFrame, name: str, x: str) -> dict[str, Curve]:
    wide = {
        key: rows.pivot(index="replicate", columns=x, values="l2")
        for key, rows in fits.groupby(name, sort=False)
    }
    return {key: Curve(rows.columns.to_numpy(float), rows.to_numpy()) for key, rows in wide.items()}


def draw(axes: Axes, lines: dict[str, Curve], x_name: str) -> None:
    for (name, curve), colour, marker in zip(lines.items(), figures.PALETTE, "os", strict=False):
        text = f"{name}: slope {curve.slope_text()}"
        axes.errorbar(curve.x, curve.means, 2 * curve.ses, color=colour, marker=marker, label=text)
    axes.set(xscale="log", yscale="log", xlabel=x_name, ylabel="Mean L2 error")
    axes.set_xticks(curve.x, [f"{x:g}" for x in curve.x])
    axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_minor_locator(NullLocator())
    axes.grid()


def rate_figure(lines: dict[str, Curve], x_name: str, bound: float) -> Figure:
    figure, axes = figures.new_axes(3.4, 4.2)
    draw(axes, lines, x_name)
    x, start = next(iter(lines.values())).x, max(curve.means[0] for curve in lines.values())
    axes.plot(x, start * (x / x[0]) ** bound, "--", color=figures.GREY, label=f"The bound's slope, {bound:g}")
    figure.legend(loc="outside lower center")
    return figure


def rate_table(results: StudyResults, lines: dict[str, Curve], x_name: str, bound: float) -> Table:
    cells = {
        name: [f"{m:.4f}({se:.4f})" for m, se in zip(c.means, c.ses, strict=True)]
        for name, c in lines.items()
    }
    sizes = [f"{x:g}" for x in next(iter(lines.values())).x]
    return Table(
        [x_name, *lines],
        [
            *zip(sizes, *cells.values(), strict=True),
            ["Slope", *(curve.slope_text() for curve in lines.values())],
        ],
        f"SMCAL's mean L2 error against {x_name} (standard errors), {results.replicates} replicates",
        [
            f"The paper's bound has slope {bound:g}. Ours is by least squares on log scales, with a 95% "
            "bootstrap interval over replicates, which does not allow for curvature.",
            *caveats(results),
        ],
    )


def bias(coefficients: Matrix, beta: Vector) -> tuple[float, float]:
    """The distance from the mean estimated direction to the true one, and its size by chance alone."""
    directions = coefficients / np.linalg.norm(coefficients, axis=1, keepdims=True)
    distance = np.linalg.norm(directions.mean(axis=0) - beta / np.linalg.norm(beta))
    return float(distance), float(np.sqrt(directions.var(axis=0, ddof=1).sum() / len(directions)))


def bias_table(results: StudyResults, fits: pd.DataFrame) -> Table:
    rows: list[Row | Heading] = []
    for position, own in fits[fits["n"] == fits["n"].max()].groupby("setting"):
        setting = results.settings[position]
        beta = np.array([setting.beta.get(name, 0.0) for name in setting.covariate_names])
        slopes = curves(fits[fits["model"] == setting.label], "method", "n")
        rows.append(Heading(setting.label))
        for method, each in own.groupby("method", sort=False):
            coefficients = pd.DataFrame(list(each["coefficients"]), columns=setting.covariate_names).fillna(0)
            sizes = (f"{size:.4f}" for size in bias(coefficients.to_numpy(), beta))
            error = f"{each['l2'].mean():.4f}({each['l2'].sem():.4f})"
            rows.append([method, error, *sizes, slopes[method].slope_text()])
    return Table(
        ["Method", "L2", "Bias", "By chance", "Slope of L2 in n"],
        rows,
        f"Bias without a penalty at n = {fits['n'].max():,}, {results.replicates} replicates",
        [
            "Bias is the distance from the mean unit-length estimate to the true direction. By chance "
            "is its root mean square for an unbiased estimator with the same spread.",
            *caveats(results),
        ],
    )


def bias_figure(fits: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7, 5.2), layout="constrained")
    panels = figure.subplots(2, 2, sharey=True).flat
    for axes, (model, rows) in zip(panels, fits.groupby("model", sort=False), strict=True):
        draw(axes, curves(rows, "method", "n"), "n")
        axes.set_title(model)
        axes.legend(loc="lower left")
    return figure


def load(folder: Path) -> tuple[StudyResults, pd.DataFrame]:
    (results,) = load_studies(folder, details=True)
    if results.missing:
        raise InputError(f"{folder}: the study is unfinished. Run `make rates`.")
    return results, results.fits[results.fits["status"] == "ok"]


def main(stored: Path, out: Path) -> None:
    by_n, fits = load(stored / "rates_n")
    n_lines = curves(fits.assign(model=fits["model"].str.partition(" at ")[0]), "model", "n")
    by_alpha, fits = load(stored / "rates_alpha")
    alpha_lines = curves(fits.assign(alpha=[each["alpha"] for each in fits["tuning"]]), "model", "alpha")
    by_loss, fits = load(stored / "rates_bias")
    tables = [
        rate_table(by_n, n_lines, "n", -0.25),
        rate_table(by_alpha, alpha_lines, "α", -1),
        bias_table(by_loss, fits),
    ]
    with figures.style():
        drawn = {
            "rates-n.svg": rate_figure(n_lines, "n", -0.25),
            "rates-alpha.svg": rate_figure(alpha_lines, "α", -1),
            "rates-bias.svg": bias_figure(fits),
        }
    out.mkdir(parents=True, exist_ok=True)
    for name, figure in drawn.items():
        figures.save(figure, out / name)
    parts = [
        f"{render(table, 'markdown')}\n![{table.title}]({name})\n"
        for table, name in zip(tables, drawn, strict=True)
    ]
    write_text(out / "rates.md", "\n".join(parts))
    print(render(tables), end="")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(*map(Path, sys.argv[1:]))
    except InputError as error:
        sys.exit(f"Error: {error}")
