"""`smcal schema`"""

import json

import click


@click.command()
def schema() -> None:
    """Print the JSON Schema of a study file, for an editor's completion and checks.

    \b
    Example:
      smcal schema > study.schema.json
    Then begin the study file with this line:
      # yaml-language-server: $schema=study.schema.json
    """
    from smcal_cli.study.define.json_schema import study_schema

    click.echo(json.dumps(study_schema(), indent=1))
