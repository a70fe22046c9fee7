"""``erpkit init``."""

import os
from pathlib import Path
from typing import Annotated

import typer

import erpkit


def init(
    path: Annotated[str, typer.Argument(help="A recording, a folder or a pattern in quotes.")],
    recipe: Annotated[str | None, typer.Option(help="Use this recipe's settings.")] = None,
) -> None:
    """Write a commented study.toml in the current folder, from the data at PATH."""
    from erpkit_tools.survey.draft import draft

    file = Path("study.toml")
    if os.path.lexists(file):
        raise erpkit.StudyError(
            "There is a study.toml here already. Move it, or use another folder."
        )
    chosen = erpkit.find_method(recipe, "recipe")() if recipe else None
    text, remarks = draft(path, chosen)
    content = text.encode("utf-8")
    with file.open("xb") as stream:
        stream.write(content)
    try:
        study = erpkit.load_study(file)
    except BaseException:
        file.unlink()
        raise
    for remark in remarks:
        typer.echo(f"Warning: {remark}", err=True)
    typer.echo(f"Wrote study.toml for {study.data.path}\nWaveforms: {', '.join(study.waveforms)}")
    typer.echo('Check the lines marked "Guess", and then: erpkit run study.toml')
