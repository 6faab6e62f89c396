"""`smcal init`"""

import shlex
from pathlib import Path

import click

from smcal_cli.study.define.bundled import copy_configs


@click.command()
@click.argument("directory", metavar="[DIR]", type=click.Path(file_okay=False, path_type=Path), default=".")
def init(directory: Path) -> None:
    """Write the bundled study files into DIR/configs, overwriting nothing.

    \b
    Example:
      smcal init
      smcal simulate configs/high_dim.yaml
    """
    for path, is_new in copy_configs(directory):
        click.echo(f"Wrote {path}" if is_new else f"Kept {path}, which was there already")
    click.echo(f"Next: smcal simulate {shlex.quote(str(directory / 'configs' / 'high_dim.yaml'))}", err=True)
