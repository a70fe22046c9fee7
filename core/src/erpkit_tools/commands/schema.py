"""``erpkit schema``."""

import json

import typer


def schema() -> None:
    """Print the study file's JSON Schema, with every installed method, for editors."""
    from erpkit_tools.schema import study_schema

    typer.echo(json.dumps(study_schema(), indent=2))
