"""`smcal fit`."""

import textwrap
from pathlib import Path
from typing import Any

import click

from smcal_cli.cli.trial_options import DEFAULT_METHOD, FILE, MethodName, check_output, note, trial_options
from smcal_cli.files.output import write_text
from smcal_cli.files.wording import printable
from smcal_cli.methods.registry import METHODS


@click.command()
@trial_options
@click.option(
    "--method", type=MethodName(), default=DEFAULT_METHOD, show_default=True, help=f"{', '.join(METHODS)}."
)
@click.option(
    "--resamples",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="Refit N times, and show how often each covariate is chosen.",
)
@click.option("-o", "--output", type=FILE, metavar="RULE.json", help="Save the rule, for `smcal predict`.")
def fit(
    data: Path,
    method: str,
    resamples: int | None,
    output: Path | None,
    published: bool,
    seed: int,
    **options: Any,
) -> None:
    """Fit a treatment rule to a trial, print it and save it.

    DATA is delimited text, or an Excel, Parquet, Stata or SAS file. Whether the rule is any better than one
    treatment for all is a question for `smcal evaluate`.

    \b
    Example:
      smcal fit trial.csv --outcome score --treatment arm --treated drug -o rule.json
    """
    from smcal_cli.trial.reading import TrialOptions, read_trial

    check_output(output, data)
    trial = read_trial(data, TrialOptions(**options), note)

    # Imported only now, so that a mistake in the file is reported without the wait for scikit-learn.
    from smcal_cli.report.layout import WIDTH, render
    from smcal_cli.report.trial.tables import agreement_table, rule_table, selection_table
    from smcal_cli.trial.fitting import Learner, selection_shares
    from smcal_cli.trial.propensity import overlap_notes, propensity_for

    for sentence in overlap_notes(trial, [propensity_for(trial, trial, seed)]):
        note(sentence)
    learner = Learner(method, seed, published)
    fitted = learner.fit(trial)
    if not fitted.estimator.converged_:
        note(f"Warning: the solver of {method} stopped before it converged.")
    if output:
        write_text(output, fitted.rule().as_json())
    rule = rule_table(fitted)
    click.echo(textwrap.fill(printable(rule), WIDTH) + "\n" if isinstance(rule, str) else render(rule))
    click.echo(render(agreement_table(fitted)), nl=False)
    if resamples:
        shares = selection_shares(trial, learner, resamples)
        click.echo("\n" + render(selection_table(shares, fitted, resamples)), nl=False)
