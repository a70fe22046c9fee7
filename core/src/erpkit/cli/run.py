"""``erpkit run``."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from erpkit.context import Note
from erpkit.errors import StudyError, listing
from erpkit.methods.discovery import discover

if TYPE_CHECKING:
    from erpkit.results.results import Results

MOST_WARNINGS = 10
MOST_VERDICTS, LONGEST_VERDICT = 4, 400


def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    out: Annotated[
        Path | None,
        typer.Option(help="The results folder. By default, the study's out, or results."),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1, help="Subjects to run side by side. By default, what suits the machine."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the subjects on this Dask cluster.")
    ] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html.")] = False,
    no_cache: Annotated[
        bool, typer.Option("--no-cache", help="Neither read nor write the cache.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the subjects, variants and what is cached.")
    ] = False,
    debug: bool = False,
) -> None:
    """Run a study, and write its measures, statistics and report."""
    if jobs and scheduler:
        raise StudyError("The cluster's workers set how many subjects run at once. Remove --jobs.")
    if dry_run:
        from erpkit.cli.dry_run import show_plan

        return show_plan(study, out, cache=not no_cache)

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    from erpkit.engine.runner import run as run_study
    from erpkit.results import bids

    console = Console(stderr=True)
    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Reading the study", total=None)

        def show(step: str, done: int, total: int) -> None:
            bar.update(task, description=step, completed=done, total=total)

        results = run_study(
            study,
            out,
            report=not no_report,
            cache=not no_cache,
            jobs=jobs,
            scheduler=scheduler,
            progress=show,
            debug=debug,
        )
    warned = _once_each(
        [note for note in results.notes if note.warning and note.text not in discover().problems]
    )
    if not results.trials["kept"].any():
        warned = [line for line in warned if "no trial is left" not in line]
    for line in warned[:MOST_WARNINGS]:
        typer.echo(f"Warning: {line}", err=True)
    if len(warned) > MOST_WARNINGS:
        typer.echo(
            f"There are {len(warned) - MOST_WARNINGS} more warnings in erpkit.log.", err=True
        )
    if advice := bids.advice(results.folder, results.study.file):
        typer.echo(f"Note: {advice}", err=True)
    for line in _once_each(results.failures):
        typer.echo(f"Failed: {line}", err=True)
    count, variants = results.waveforms["subject"].nunique(), len(results.variants)
    kind = "simulated subject" if results.study.simulated else "subject"
    typer.echo(
        f"Ran {count} {kind}{'s' * (count != 1)} and {variants} variant{'s' * (variants != 1)}."
    )
    typer.echo(f"Results: {results.folder}")
    if not no_report and (results.folder / "report.html").exists():
        typer.echo(f"Report: {results.folder / 'report.html'}")
    verdicts = _verdicts(results)
    for line in verdicts[:MOST_VERDICTS]:
        typer.echo(line)
    if (more := len(verdicts) - MOST_VERDICTS) > 0:
        typer.echo(f"The tables in {results.folder / 'statistics'} have {more:,} more.")
    if results.failures:
        raise typer.Exit(1)


def _once_each(notes: list[Note]) -> list[str]:
    """Write one line for the subjects' notes that differ only in a file's name or in numbers."""
    alike: dict[str, list[Note]] = {}
    for note in notes:
        shape = re.sub(r"^[^:]*\.\w{2,5}: |(?<![\w.])\d[\d.,e+-]*", "", note.text)
        alike.setdefault(shape if note.subject else note.text, []).append(note)
    lines: list[str] = []
    for own in alike.values():
        subjects = list(dict.fromkeys(note.subject for note in own))
        if len(subjects) == 1:
            lines += dict.fromkeys(map(str, own))
        elif len({note.text for note in own}) == 1:
            lines.append(f"subject {listing(subjects, 6)}: {own[0].text}")
        else:
            lines.append(f"{own[0]} The like holds for subject {listing(subjects[1:], 6)}.")
    return lines


def _verdicts(results: "Results") -> list[str]:
    """Write a line for each text in a ``verdict`` column, with the labels that tell it apart."""
    lines = []
    for name, outcome in results.outcomes.items():
        for table in (outcome.table, *outcome.more.values()):
            if "verdict" not in table:
                continue
            keys = [
                *results.keys,
                *results.participants,
                "feature",
                "measure",
                "waveform",
                "channel",
            ]
            differing = [key for key in table if key in keys and table[key].nunique() > 1]
            naming = [key for key in table if key in differing or key == "waveform"]
            for row in table.to_dict("records"):
                if isinstance(row["verdict"], str) and row["verdict"]:
                    scope = ", ".join(filter(None, [name, *(str(row[key]) for key in naming)]))
                    lines.append(_one_line(f"Verdict of {scope}: {row['verdict']}"))
    return lines


def _one_line(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= LONGEST_VERDICT else f"{text[: LONGEST_VERDICT - 1]}…"


def run_command(study: Path, out: Path | None = None, *, debug: bool = False) -> None:
    """End a plugin's command as ``erpkit run`` does: with its progress, summary and exit status."""
    run(study, out, debug=debug)
