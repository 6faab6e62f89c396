"""Which tables answer the options of `smcal table`."""

from collections.abc import Sequence

import pandas as pd

from smcal_cli.errors import InputError, suggestion
from smcal_cli.files.wording import listing, quoted
from smcal_cli.report import escape
from smcal_cli.report.layout import Table
from smcal_cli.report.study.caveats import caveats
from smcal_cli.report.study.published import compare, comparison_table
from smcal_cli.report.study.tables import paired_table, summary_tables
from smcal_cli.study.results.loading import StudyResults
from smcal_cli.study.results.metrics import METRICS
from smcal_cli.study.results.summary import paired_differences, summarise

View = tuple[list[Table], list[str]]  # tables, and remarks that have no place in them


def choose_metrics(text: str | None) -> list[str]:
    names = [] if text is None else [name.strip().lower() for name in text.split(",")]
    for name in names:
        if name not in METRICS:
            raise InputError(
                f"--metrics: no metric is called {quoted(name)}.{suggestion(name, METRICS)} "
                f"The metrics are {', '.join(METRICS)}."
            )
    return list(dict.fromkeys(names))


def studies_with(label: str, studies: Sequence[StudyResults]) -> list[StudyResults]:
    """The studies that have a method of this label. It is an error if none has."""
    found = [each for each in studies if any(method.label == label for method in each.methods)]
    if not found:
        labels = dict.fromkeys(escape.plain(method.label) for each in studies for method in each.methods)
        raise InputError(
            f"--against: no method is labelled {quoted(label)}.{suggestion(label, labels)} "
            f"The labels are {listing(labels, 20)}."
        )
    return found


def view(
    studies: Sequence[StudyResults],
    metrics: Sequence[str],
    *,
    published: bool,
    against: str | None,
    csv: bool,
) -> View:
    if published:
        tables, remarks = _published(studies, metrics, csv)
    elif against is not None:
        tables, remarks = _paired(studies, against, metrics, csv)
    else:
        tables, remarks = _means(studies, metrics, csv), []
    if csv:
        remarks += [f"{each.name}: {caveat}" for each in studies for caveat in caveats(each)]
    return tables, [escape.plain(remark) for remark in remarks]


def _means(studies: Sequence[StudyResults], metrics: Sequence[str], csv: bool) -> list[Table]:
    if not csv:
        return [table for each in studies for table in summary_tables(each, metrics)]
    unwanted = [f"{name}{end}" for name in METRICS if metrics and name not in metrics for end in ("", "_se")]
    return [_stacked([summarise(each).drop(columns=unwanted) for each in studies])]


def _paired(studies: Sequence[StudyResults], against: str, metrics: Sequence[str], csv: bool) -> View:
    found = studies_with(against, studies)
    names = {each.name for each in found}
    remarks = [
        f"{each.name} is left out: it has no method labelled {quoted(against)}."
        for each in studies
        if each.name not in names
    ]
    if not csv:
        return [paired_table(each, against, metrics) for each in found], remarks
    frames = [paired_differences(each, against) for each in found]
    return [_stacked([frame[frame["metric"].isin(metrics or METRICS)] for frame in frames])], remarks


def _published(studies: Sequence[StudyResults], metrics: Sequence[str], csv: bool) -> View:
    comparisons = [(each, compare(each, metrics)) for each in studies]
    remarks = [
        f"{each.name}: {note}"
        for each, comparison in comparisons
        if csv or comparison.cells.empty
        for note in comparison.left_out
    ]
    if csv:
        return [_stacked([comparison.cells for _, comparison in comparisons])], remarks
    return [comparison_table(*pair) for pair in comparisons if len(pair[1].cells)], remarks


def _stacked(frames: Sequence[pd.DataFrame]) -> Table:
    rows = [row for frame in frames for row in frame.drop(columns="setting").itertuples(index=False)]
    return Table(list(frames[0].columns.drop("setting")), rows)
