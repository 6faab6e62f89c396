"""`smcal evaluate`."""

from pathlib import Path
from typing import Any

import click

from smcal_cli.cli.trial_options import DEFAULT_METHOD, FILE, MethodName, check_output, note, trial_options
from smcal_cli.files.output import write_text
from smcal_cli.methods.registry import METHODS
from smcal_cli.report.layout import FORMATS, render


@click.command()
@trial_options
@click.option(
    "--method",
    "methods",
    type=MethodName(),
    multiple=True,
    default=[DEFAULT_METHOD],
    show_default=True,
    help=f"{', '.join(METHODS)}. Repeat it to compare several.",
)
@click.option(
    "--reference",
    type=MethodName(),
    default="treat_all",
    show_default=True,
    metavar="REGIME",
    help="The regime that is subtracted from each of the others.",
)
@click.option(
    "--protocol",
    type=click.Choice(["honest", "paper"]),
    default="honest",
    show_default=True,
    help="honest: cross-fitted and doubly robust. paper: in-sample, which flatters.",
)
@click.option("--format", "style", type=click.Choice(list(FORMATS)), default="text", show_default=True)
@click.option("--report", type=FILE, metavar="FILE.html", help="Also write a page with figures.")
def evaluate(
    data: Path,
    methods: tuple[str, ...],
    reference: str,
    protocol: str,
    style: str,
    report: Path | None,
    published: bool,
    seed: int,
    **options: Any,
) -> None:
    """Estimate the mean outcome under each method's rule, and under treating everyone or no one.

    DATA is delimited text, or an Excel, Parquet, Stata or SAS file.

    \b
    Example:
      smcal evaluate trial.csv --outcome score --treatment arm --method smcal_plus --method pal
    """
    from smcal_cli.trial.reading import TrialOptions, read_trial

    notes: list[str] = []

    def record(*sentences: str) -> None:
        notes.extend(sentences)
        for sentence in sentences:
            note(sentence)

    check_output(report, data)
    trial = read_trial(data, TrialOptions(**options), record)

    # Imported only now, so that a mistake in the file is reported without the wait for scikit-learn.
    from smcal_cli.report.trial.tables import value_records, value_table
    from smcal_cli.trial.evaluation import CONSTANT_REGIMES, evaluate_as_paper, evaluate_honestly
    from smcal_cli.trial.fitting import Learner

    names = [name for name in dict.fromkeys([*methods, reference]) if name not in CONSTANT_REGIMES]
    learners = [Learner(name, seed, published) for name in names]
    evaluation = (evaluate_honestly if protocol == "honest" else evaluate_as_paper)(trial, learners, seed)
    record(*evaluation.notes())
    table = (value_records if style == "csv" else value_table)(evaluation, reference)
    click.echo(render(table, style), nl=False)
    if report:
        from smcal_cli.report.trial.sections import trial_page

        fits = [evaluation.fit_to_all_rows(name) for name in names]
        write_text(report, trial_page(data.name, evaluation, reference, fits, notes, seed))
