"""A study's means and paired differences, laid out for reading."""

import math
from collections.abc import Sequence

import pandas as pd

from smcal_cli.files.wording import count
from smcal_cli.report.layout import Cell, Heading, Row, Table
from smcal_cli.report.study.caveats import caveats
from smcal_cli.report.study.labels import (
    estimate,
    footnotes,
    marked,
    metric_title,
    number_format,
    setting_title,
)
from smcal_cli.study.results.loading import StudyResults
from smcal_cli.study.results.summary import paired_differences, summarise

_UNPAIRED = ("l2", "incorr0", "corr0", "value")  # the difference in value is minus that in regret


def usual_metrics(results: StudyResults) -> list[str]:
    """The paper's columns say enough about models like its own, with two arms and a true beta."""
    settings = results.settings
    discretised = any(
        isinstance(source := setting.definition.get("covariates"), dict) and source.get("levels")
        for setting in settings
    )
    like_the_papers = all(each.beta and each.arms == 2 and each.kind == "numeric" for each in settings)
    hidden = ["rank_agreement"] * (not discretised) + ["relative_regret", "effect_mse"] * like_the_papers
    return [metric for metric in results.metrics if metric not in hidden]


def settings_by_zeros(results: StudyResults) -> dict[int | None, list[int]]:
    """Group the settings by how many of their true coefficients are zero; None where they have no beta."""
    groups: dict[int | None, list[int]] = {}
    for position, setting in enumerate(results.settings):
        groups.setdefault(setting.d - len(setting.beta) if setting.beta else None, []).append(position)
    return groups


def summary_tables(results: StudyResults, metrics: Sequence[str] = ()) -> list[Table]:
    """A table for each number of true zeros, since the header Corr0(497) must hold for all rows beneath."""
    summary = summarise(results, inapplicable=True)
    metrics = [name for name in metrics or usual_metrics(results) if name in results.metrics]
    groups = settings_by_zeros(results)
    notes = [*_footnotes(results), *caveats(results)]
    return [
        _summary_table(
            results,
            summary[summary["setting"].isin(settings)],
            {metric: _header(metric, zeros) for metric in metrics},
            notes if zeros == list(groups)[-1] else [],
        )
        for zeros, settings in groups.items()
    ]


def _header(metric: str, zeros: int | None) -> str:
    ideal = {"incorr0": "(0)", "corr0": f"({zeros})"}
    return metric_title(metric) + ideal.get(metric, "")


def _summary_table(
    results: StudyResults, summary: pd.DataFrame, headers: dict[str, str], notes: list[str]
) -> Table:
    columns: dict[str, list[Cell]] = {}
    applies = summary["not_applicable"] == ""
    run = summary[applies]
    if run["planned"].nunique() == 1 and run["replicates"].equals(run["planned"]):
        extent = count(run["planned"].iloc[0], "replicate")
    else:
        extent = "the fits that succeeded"
        columns["Fits"] = [f"{row.replicates}/{row.planned}" for row in summary.itertuples()]
    if summary["failed"].any():
        columns["Failed"] = summary["failed"].tolist()
    for metric, header in headers.items():
        means, errors = summary[metric], summary[f"{metric}_se"]
        if means.notna().any():
            spec = number_format(metric, means, errors)
            columns[header] = [estimate(*pair, spec) for pair in zip(means, errors, strict=True)]
    for place, cells in enumerate(columns.values()):
        cells[:] = [cell if ran else "" if place else "n/a" for cell, ran in zip(cells, applies, strict=True)]
    title = f"{results.name}: means over {extent} (Monte Carlo standard errors), seed {results.seed}"
    return Table(["Method", *columns], under_headings(results, summary, columns), title, notes)


def paired_table(results: StudyResults, against: str, metrics: Sequence[str] = ()) -> Table:
    differences = paired_differences(results, against)
    rows = differences[differences["metric"] == "pcd"]  # which every rule has
    columns: dict[str, list[Cell]] = {"Pairs": rows["pairs"].tolist()}
    for metric in metrics or [metric for metric in usual_metrics(results) if metric not in _UNPAIRED]:
        own = differences[differences["metric"] == metric]
        if own["diff"].notna().any():
            spec = "+z" + number_format(metric, own["diff"], own["diff_se"])
            columns[metric_title(metric)] = [
                _interval(row.diff, row.diff_low, row.diff_high, spec) for row in own.itertuples()
            ]
    reference = [use for method in results.methods if method.label == against for use in method.uses.values()]
    return Table(
        ["Method", *columns],
        under_headings(results, rows, columns),
        f"{results.name}: each method minus {marked(against, *reference)} on the same data [95% interval]",
        [
            "The intervals are paired t intervals, not adjusted for the number of comparisons.",
            *_footnotes(results),
            *caveats(results),
        ],
    )


def _interval(middle: float, low: float, high: float, spec: str) -> str:
    if math.isnan(middle):
        return ""
    return f"{middle:{spec}}" + ("" if math.isnan(low) else f" [{low:{spec}}, {high:{spec}}]")


def under_headings(
    results: StudyResults, frame: pd.DataFrame, columns: dict[str, list[Cell]]
) -> list[Row | Heading]:
    """Start each row with the `method` of that row of `frame`, and head each run of one `setting`."""
    rows: list[Row | Heading] = []
    previous = None
    for setting, method, *cells in zip(frame["setting"], frame["method"], *columns.values(), strict=True):
        if setting != previous:
            rows.append(Heading(setting_title(results.settings[setting])))
        use = results.uses(setting).get(method)
        rows.append([marked(method, use) if use else method, *cells])
        previous = setting
    return rows


def _footnotes(results: StudyResults) -> list[str]:
    return footnotes(use for method in results.methods for use in method.uses.values())
