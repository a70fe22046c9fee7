"""``erpkit run --dry-run``."""

from pathlib import Path

import typer

from erpkit.context import Note, library_warnings, scope
from erpkit.engine.plan import Plan, cached
from erpkit.engine.rehearsal import rehearse
from erpkit.errors import DataError
from erpkit.study.file import load_study

MOST_VARIANTS = 50


def show_plan(file: Path, out: Path | None, cache: bool) -> None:
    """Check a study, and list its variants and each subject's cached work. Write nothing."""
    study = load_study(file)
    notes: list[Note] = []
    with scope(seed=study.seed, notes=notes), library_warnings():
        plan = Plan.of(study, out)
        plan.check_data(store := plan.store(cache, read_only=True))
        faults = [rehearse(subject) for subject in plan.subjects]
    if all(faults):
        raise DataError(f"No subject could run. Subject {plan.subjects[0].name}: {faults[0]}")
    for note in notes:
        typer.echo(f"{'Warning' if note.warning else 'Note'}: {note}", err=True)
    variants = study.variants()
    typer.echo(f"Variants: {len(variants):,}")
    for choice in study.choices:
        typer.echo(f"  The choice {choice}: {', '.join(study.compared[choice])}")
    for variant in variants[:MOST_VARIANTS]:
        labels = ", ".join(f"{stage} = {label}" for stage, label in variant.labels.items())
        primary = " (primary)" if study.choices and not variant.number else ""
        typer.echo(f"  {labels or variant.name}{primary}")
    if len(variants) > MOST_VARIANTS:
        typer.echo(f"  and {len(variants) - MOST_VARIANTS:,} more")
    typer.echo(f"Subjects: {len({subject.name for subject in plan.subjects})}")
    for subject, fault in zip(plan.subjects, faults, strict=True):
        held = cached(subject, store)
        state = "cached" if held.measures == len(variants) else "nothing cached"
        if held.measures < len(variants) and (held.trials or held.averages):
            state = (
                f"of {len(variants):,} variants, the cache has the trials of {held.trials:,}, the "
                f"averages of {held.averages:,} and the measures of {held.measures:,}"
            )
        name = subject.name + (f", session {subject.session}" if subject.session else "")
        files = ", ".join(source.recording.path.name for source in subject.sources)
        state = f"would fail: {fault}" if fault else held.problem or state
        typer.echo(f"  {name} ({files}): {state}")
    typer.echo(f"Results would go to {plan.folder.path}")
    if any(faults):
        raise typer.Exit(1)
