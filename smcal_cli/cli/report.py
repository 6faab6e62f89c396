"""`smcal report`."""

from pathlib import Path

import click

from smcal_cli.errors import InputError
from smcal_cli.files.output import refuse_overwrite, whole_file


@click.command()
@click.argument("path", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE.html",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The page to write.",
)
@click.option(
    "--against", metavar="LABEL", help="The reference for paired differences.  [default: the first method]"
)
@click.option(
    "--figures",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Also save each figure as a file in this folder.",
)
@click.option("--figure-format", type=click.Choice(["pdf", "svg"]), help="For --figures.  [default: pdf]")
def report(
    path: Path, output: Path, against: str | None, figures: Path | None, figure_format: str | None
) -> None:
    """Write one HTML page: who leads, the league, and the detail folded away.

    PATH is one study's folder, or a folder of studies. The page opens offline, and no method is run.

    \b
    Example:
      smcal report results/ -o report.html
      smcal report results/high_dim -o report.html --against SCAL --figures figures
    """
    if figure_format and not figures:
        raise click.UsageError("--figure-format needs --figures DIR, the folder to save them in.")

    from smcal_cli.report.page import render_page
    from smcal_cli.report.study.sections import save_figures, study_sections
    from smcal_cli.report.study.views import studies_with
    from smcal_cli.study.results.loading import load_studies
    from smcal_cli.study.results.store import store_files

    studies = load_studies(path, details=True)
    if against is not None:
        studies_with(against, studies)
    refuse_overwrite(
        output, [file for each in studies for file in (Path(each.path), *store_files(each.folder))]
    )
    if figures:
        try:
            figures.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{figures}: cannot be created ({error.strerror}).") from error
    with whole_file(output) as draft, draft.open("w", encoding="utf-8") as page:
        click.echo("Drawing the figures…", err=True)
        sections = study_sections(studies, against)
        page.write(render_page("Simulation report", sections))
    click.echo(f"Wrote {output}.", err=True)
    if figures:
        saved = save_figures(sections, figures, figure_format or "pdf")
        click.echo(f"Saved {saved} figures in {figures}.", err=True)
