"""``erpkit check-plugin``."""

from __future__ import annotations

from collections import Counter
from importlib import metadata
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
    from erpkit_tools.checks.log_formats import log_format_verdicts
    from erpkit_tools.checks.probes import PROBES

    methods = [
        entry.method
        for entry in erpkit.installed()
        if name.lower() in (entry.method.name.lower(), entry.distribution)
    ]
    formats = _log_formats(name)
    if not methods and not formats:
        if _plugin_packages(name):
            raise erpkit.StudyError(
                f"{name} is installed, but offers no method to check. If it should, see whether "
                "`erpkit plugins` says that it was skipped."
            )
        if Path(name).is_dir() and ("/" in name or "\\" in name or name == "."):
            raise erpkit.StudyError(
                f"{name} is a folder. Install it, and give the name of its method or distribution."
            )
        methods = [erpkit.find_method(name, *PROBES)]
    if file and not any(method.kind == "reader" for method in methods):
        raise erpkit.StudyError(f"--file is for readers, and {name} is not one. Leave it out.")
    if file and not file.exists():
        raise erpkit.StudyError(f"There is no file {file}. Check the path.")
    counts: Counter[str] = Counter()
    for method in [*methods, *formats]:
        typer.echo(f"{method.kind} {method.name}")
        found = log_format_verdicts(method) if method in formats else verdicts(method, file, debug)
        for verdict in found:
            counts[verdict.status] += 1
            status = "FAILED" if verdict.status == "failed" else verdict.status
            typer.echo(f"  {status:8} {verdict.check}: {verdict.detail}".removesuffix(": "))
    typer.echo(", ".join(f"{counts[word]} {word}" for word in ("passed", "failed", "skipped")))
    if counts["failed"]:
        raise typer.Exit(1)


def _plugin_packages(distribution: str) -> set[str]:
    """Return the packages that hold a distribution's erpkit plugins."""
    found = metadata.distributions(name=distribution) if distribution else []
    points = [point for one in found for point in one.entry_points.select(group="erpkit")]
    return {point.module.partition(".")[0] for point in points}


def _log_formats(name: str) -> list[type[erpkit.LogFormat]]:
    """Return the log format with this name, or those of the distribution."""
    packages = _plugin_packages(name)
    return [
        cls
        for cls in erpkit.collect("erpkit_log_formats")
        if cls.name.lower() == name.lower() or cls.__module__.partition(".")[0] in packages
    ]
