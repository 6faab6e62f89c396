"""The --format option of the commands that print a table."""

import click

from smcal_cli.report.layout import FORMATS

format_option = click.option(
    "--format",
    "style",
    type=click.Choice(list(FORMATS)),
    default="text",
    show_default=True,
    help="LaTeX needs the booktabs package. CSV is unrounded.",
)
