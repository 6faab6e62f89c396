"""What the report of a simulation study holds, section by section."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from smcal_cli.files.wording import count, listing
from smcal_cli.report import figures
from smcal_cli.report.layout import Table
from smcal_cli.report.page import Block, Chart, Listing, Section
from smcal_cli.report.study import charts
from smcal_cli.report.study.charts import Colours
from smcal_cli.report.study.labels import metric_title, setting_title
from smcal_cli.report.study.published import compare, comparison_table
from smcal_cli.report.study.tables import paired_table, settings_by_zeros, summary_tables
from smcal_cli.study.results.loading import StudyResults
from smcal_cli.study.results.metrics import METRICS
from smcal_cli.study.results.summary import paired_differences, summarise

_SETTINGS_IN_A_FIGURE = 6
_REASONS_SHOWN = 20


def study_sections(studies: Sequence[StudyResults], against: str | None) -> list[Section]:
    """A section for each study, loaded with its details. Without `against`, its first method stands in."""
    palette = charts.method_colours(studies)
    with figures.style():
        return [_study(results, against, palette) for results in studies]


def save_figures(sections: Sequence[Section], folder: Path, suffix: str) -> int:
    """Write each chart to a file named after its study and itself, and say how many there were."""
    names: set[str] = set()
    for study in sections:
        for chart in _charts(study):
            stem = name = re.sub(r"[^a-z0-9_]+", "-", f"{study.title}-{chart.name}".lower()).strip("-")[:120]
            copies = 1
            while name in names:
                copies += 1
                name = f"{stem}-{copies}"
            names.add(name)
            figures.save(chart.figure, folder / f"{name}.{suffix}")
    return len(names)


def _charts(block: Block) -> Iterator[Chart]:
    if isinstance(block, Chart):
        yield block
    elif isinstance(block, Section):
        for part in block.blocks:
            yield from _charts(part)


def _study(results: StudyResults, against: str | None, palette: Colours) -> Section:
    labels = [method.label for method in results.methods]
    fits = results.fits[results.fits["status"] == "ok"]
    parts: dict[str, Sequence[Block]] = {
        "Means": summary_tables(results),
        "Distributions": _explained(
            "Over replicates: the median (circle), the middle half (bar), 5% to 95% (line) and the range.",
            [chart for metric in METRICS for chart in _distributions(results, fits, metric, palette)],
        ),
        "Learning curves": _explained(
            "Means, with two Monte Carlo standard errors either side.", list(_curves(results, palette))
        ),
        "Paired differences": _paired(results, against if against in labels else labels[0], palette),
        "Covariates chosen": _explained(
            "The share of fits with a nonzero coefficient. The true covariates come first, shaded.",
            list(_selections(results, fits, palette)),
        ),
        "Fit times": _explained(
            "Tuning included, on the machine that ran the study, drawn like the distributions above.",
            list(_distributions(results, fits, "seconds", palette)),
        ),
        "Failures": list(_failures(results)),
        "Beside the paper": _published(results),
        "Study file and versions": _provenance(results),
    }
    return Section(results.name, [Section(title, blocks) for title, blocks in parts.items() if blocks])


def _explained(text: str, drawn: list[Chart]) -> list[Block]:
    return [text, *drawn] if drawn else []


def _in_figures(results: StudyResults, frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Share out the rows among figures, each with a few settings that belong on one axis."""
    for settings in settings_by_zeros(results).values():
        for start in range(0, len(settings), _SETTINGS_IN_A_FIGURE):
            rows = frame[frame["setting"].isin(settings[start : start + _SETTINGS_IN_A_FIGURE])]
            if len(rows):
                yield rows


def _distributions(
    results: StudyResults, fits: pd.DataFrame, column: str, palette: Colours
) -> Iterator[Chart]:
    for rows in _in_figures(results, fits.dropna(subset=column)):
        title = "Fit time" if column == "seconds" else metric_title(column)
        yield Chart(charts.distribution(results, rows, column, palette), name=f"distribution-{title}")


def _curves(results: StudyResults, palette: Colours) -> Iterator[Chart]:
    summary = summarise(results)
    for title, settings in charts.sample_size_series(results):
        rows = summary[summary["setting"].isin(settings)]
        for metric in ("pcd", "regret", "l2"):
            if rows[metric].notna().any():
                figure = charts.learning_curve(results, rows, metric, title, palette)
                yield Chart(figure, name=f"curve-{metric}-{title}")


def _paired(results: StudyResults, against: str, palette: Colours) -> list[Block]:
    paired = paired_differences(results, against).dropna(subset="diff")
    drawn = [
        Chart(charts.differences(results, rows, palette), name=f"paired-{metric}")
        for metric in ("pcd", "regret", "mse")
        for rows in _in_figures(results, paired[paired["metric"] == metric])
    ]
    return [paired_table(results, against), *drawn] if drawn else []


def _selections(results: StudyResults, fits: pd.DataFrame, palette: Colours) -> Iterator[Chart]:
    for position, rows in fits.dropna(subset="selected").groupby("setting"):
        setting = results.settings[position]
        caption = f"True: {listing(setting.beta, 20) or 'none'}."
        yield Chart(charts.selection(results, position, rows, palette), caption, f"chosen-{setting.title}")


def _failures(results: StudyResults) -> Iterator[Block]:
    failed = results.fits[results.fits["status"] == "failed"]
    if failed.empty:
        yield f"None among {count(len(results.fits), 'stored fit')}."
        return
    reasons = failed.groupby(["setting", "method", "error"], sort=False)
    yield f"{count(len(failed), 'fit')} failed. Open an entry for a traceback and a replay command."
    for (setting, method, error), fits in sorted(reasons, key=lambda each: -len(each[1]))[:_REASONS_SHOWN]:
        where = f"{method} on {setting_title(results.settings[setting])}"
        first = fits.iloc[0]
        yield Listing(
            f"{where}, {count(len(fits), 'fit')}: {error[:300]}", f"{first['replay']}\n\n{first['traceback']}"
        )
    if reasons.ngroups > _REASONS_SHOWN:
        yield f"`smcal export` lists the {count(reasons.ngroups - _REASONS_SHOWN, 'other reason')}."


def _published(results: StudyResults) -> list[Block]:
    comparison = compare(results)
    return [] if comparison.cells.empty else [comparison_table(results, comparison)]


def _provenance(results: StudyResults) -> list[Block]:
    # Options on the command line override the file's seed and replicates, so those in force are listed.
    fewest, most = min(results.planned), max(results.planned)
    facts = {
        "Seed": str(results.seed),
        "Replicates": f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}",
        "Test subjects": f"{results.test_size:,}",
        **{package: ", ".join(versions) for package, versions in results.versions.items()},
    }
    return [
        Table(["Run with", ""], list(facts.items())),
        Listing(f"Study file: {Path(results.path).name}", results.text),
    ]
