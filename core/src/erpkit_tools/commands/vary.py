"""``erpkit vary``."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

import erpkit


def vary(
    study: Annotated[Path, typer.Argument(help="An ordinary study file.")],
    out: Annotated[
        Path | None,
        typer.Option(help="The file to write. By default study-multiverse.toml, beside STUDY."),
    ] = None,
) -> None:
    """Write a second study file, which tests whether the result survives other choices."""
    from erpkit_tools.varying.proposal import propose

    original = erpkit.load_study(study)
    file = out or study.with_name("study-multiverse.toml")
    if os.path.lexists(file):
        raise erpkit.StudyError(f"{file} exists already. Move it, or name a new file with --out.")
    typer.echo("Trying the alternatives on the recordings...", err=True)
    with erpkit.scope(notes=[]), erpkit.library_warnings():
        proposal = propose(original, file)
        content = proposal.text.encode("utf-8")
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as stream:
            stream.write(content)
        try:
            written = erpkit.load_study(file)
            if _recordings(written) != _recordings(original):
                raise erpkit.StudyError(
                    f"From {file.parent}, data.path would find other recordings. Leave out --out."
                )
        except BaseException:
            file.unlink()
            raise
    typer.echo(
        f"Wrote {file}, with {len(written.variants()):,} variants. Yours has each first value."
    )
    for name, labels in written.compared.items():
        typer.echo(f"  {name}: {', '.join(labels)}")
    for name, reason in proposal.refused.items():
        typer.echo(f"Not offered for {name}: {reason}")
    for warning in proposal.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    # The command prompt of Windows knows only double quotes.
    quoted = f'"{file}"' if os.name == "nt" else shlex.quote(str(file))
    command = f"erpkit run {quoted}"
    typer.echo(f"Remove any alternative that you could not defend, and then: {command}")


def _recordings(study: erpkit.Study) -> list[tuple[str, Path]]:
    recordings = [own.source.recording for own in erpkit.study_recordings(study)]
    return [(recording.subject, recording.path.resolve()) for recording in recordings]
