"""`smcal methods`"""

import click

from smcal_cli.cli.formats import format_option
from smcal_cli.methods.registry import METHODS, Takes
from smcal_cli.report.layout import Row, Table, render


@click.command()
@format_option
def methods(style: str) -> None:
    """List the methods, what each can take, and the extra that it needs.

    \b
    Example:
      smcal methods
    """
    rows: list[Row] = [
        [name, *_takes(method.takes), "peers" if method.library else "", method.summary]
        for name, method in METHODS.items()
    ]
    rows.append(["oracle", "yes", "yes", "", "", "", "in a study, the truly best arm"])
    header = ["method", "several_arms", "censored", "weights", "limit", "extra", "description"]
    notes = [
        "Every method takes two arms with a numeric or binary outcome.",
        'To install the extra, run this in the clone: pip install ".[peers]"',
    ]
    click.echo(render(Table(header, rows, notes=notes, labels=len(header)), style), nl=False)


def _takes(takes: Takes) -> list[str]:
    limits = {"n": takes.most_rows, "d": takes.most_covariates}
    return [
        *("yes" if can else "no" for can in (takes.several_arms, takes.censored, takes.weights)),
        ", ".join(f"{name} <= {most}" for name, most in limits.items() if most),
    ]
