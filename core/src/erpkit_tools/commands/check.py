"""``erpkit check-plugin``."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

import erpkit


def check_plugin(
    name: Annotated[str, typer.Argument(help="A method, or a distribution for all its methods.")],
    file: Annotated[Path | None, typer.Option(help="A recording for a reader to read.")] = None,
    debug: bool = False,
) -> None:
    """Check that an installed method keeps the rules, on simulated data."""
    from erpkit_tools.checks.contract import verdicts
    from erpkit_tools.checks.probes import PROBES

    methods = [
        entry.method
        for entry in erpkit.installed()
        if name.lower() in (entry.method.name.lower(), entry.distribution)
    ] or [erpkit.find_method(name, *PROBES)]
    if file and not any(method.kind == "reader" for method in methods):
        raise erpkit.StudyError(f"--file is for readers, and {name} is not one. Leave it out.")
    if file and not file.exists():
        raise erpkit.StudyError(f"There is no file {file}. Check the path.")
    counts: Counter[str] = Counter()
    for method in methods:
        typer.echo(f"{method.kind} {method.name}")
        for verdict in verdicts(method, file, debug):
            counts[verdict.status] += 1
            status = "FAILED" if verdict.status == "failed" else verdict.status
            typer.echo(f"  {status:8} {verdict.check}: {verdict.detail}".removesuffix(": "))
    typer.echo(", ".join(f"{counts[word]} {word}" for word in ("passed", "failed", "skipped")))
    if counts["failed"]:
        raise typer.Exit(1)
