"""``erpkit init``."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

import erpkit

_USUAL = "study.toml"


def init(
    path: Annotated[str, typer.Argument(help="A recording, a folder or a pattern in quotes.")],
    recipe: Annotated[str | None, typer.Option(help="Use this recipe's settings.")] = None,
    bins: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Take the conditions from an ERPLAB bin descriptor file."
        ),
    ] = None,
) -> None:
    """Write a commented study.toml here from the data at PATH, or a file for each task."""
    if recipe and bins:
        raise erpkit.StudyError("--recipe and --bins both set the conditions. Leave one out.")
    chosen = erpkit.find_method(recipe, "recipe")() if recipe else None
    if chosen is None or type(chosen).study_files is erpkit.Recipe.study_files:
        _refuse_existing([_USUAL])  # The name is known, so the data need not be read first.
    texts, remarks = _drafts(path, chosen, bins)
    _refuse_existing(texts)
    studies = _write(texts)
    for remark in remarks:
        typer.echo(f"Warning: {remark}", err=True)
    for name, study in studies.items():
        typer.echo(f"Wrote {name} for {study.data.path}\nWaveforms: {', '.join(study.waveforms)}")
    typer.echo(f'Check the lines marked "Guess", and then: erpkit run {next(iter(studies))}')


def _drafts(
    path: str, recipe: erpkit.Recipe | None, bins: Path | None
) -> tuple[dict[str, str], list[str]]:
    from erpkit_tools.survey.draft import draft_by_task, draft_with_recipe

    if recipe:
        return draft_with_recipe(path, recipe)
    if not bins:
        return draft_by_task(path)
    from erpkit_tools.survey.bins import draft_with_bins

    text, remarks = draft_with_bins(path, bins)
    return {_USUAL: text}, remarks


def _refuse_existing(names: Iterable[str]) -> None:
    for name in filter(os.path.lexists, names):
        raise erpkit.StudyError(f"There is a {name} here already. Move it, or use another folder.")


def _write(texts: dict[str, str]) -> dict[str, erpkit.Study]:
    """Write and load every file, or leave none."""
    written = []
    try:
        for name, text in texts.items():
            with Path(name).open("xb") as stream:
                written.append(Path(name))
                stream.write(text.encode("utf-8"))
        return {file.name: erpkit.load_study(file) for file in written}
    except BaseException:
        for file in written:
            file.unlink()
        raise
