"""Write a contest's scores, provenance, figures and report."""

from __future__ import annotations

import json
import platform
import shlex
from dataclasses import astuple, fields
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd

import erpkit
from erpkit_benchmark.bench import figures, report
from erpkit_benchmark.bench.contest import repeats
from erpkit_benchmark.bench.entrants import reason
from erpkit_benchmark.bench.suite import Contest, Entrant, Options, Row, Suite

FILES = "scores.tsv", "provenance.json", "report.html", "figures"


def write(name: str, suite: Suite, contest: Contest, folder: Path) -> None:
    """Write `FILES` into an empty folder."""
    columns = [column.name for column in fields(Row)]
    erpkit.write_table(pd.DataFrame(map(astuple, contest.rows), columns=columns), folder / FILES[0])
    saved: list[tuple[erpkit.Figure, str, bytes]] = []
    with mpl.rc_context(figures.STYLE):
        for draw in figures.metric_figures, suite.figures:
            try:
                for figure in draw(contest):
                    stem = f"figures/{len(saved) + 1:02}-{erpkit.file_name(figure.title)}"
                    svg = figures.save(figure, suite.data_label(), folder / stem)
                    saved.append((figure, f"{stem}.svg", svg))
            except Exception as error:  # The scores took long, and are worth having without it.
                contest.notes.append(f"A figure could not be drawn: {reason(error)}")
    record = _provenance(name, suite, contest)
    (folder / FILES[1]).write_text(json.dumps(record, indent=2, default=str) + "\n", "utf-8")
    html = report.page(name, suite, contest, saved, record["command"])
    (folder / FILES[2]).write_text(html, "utf-8", errors="backslashreplace")


def _provenance(name: str, suite: Suite, contest: Contest) -> dict[str, Any]:
    packages = {entry.distribution: entry.version for entry in erpkit.installed()}
    packages |= {library: metadata.version(library) for library in ("mne", "numpy", "scipy")}
    return {
        "suite": name,
        "data": suite.data_label(),
        "about_data": suite.about_data(),
        "command": _command(name, suite.options),
        "seed": suite.options.seed,
        "quick": suite.options.quick,
        "baseline": contest.baseline,
        "methods": {entrant.label: _method(entrant) for entrant in contest.entrants},
        "scenarios": {
            s.name: {"description": s.description, "repeats": repeats(s, suite.options)}
            for s in contest.scenarios
        },
        "warnings": contest.notes,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "python": platform.python_version(),
        "platform": platform.platform(),
        "versions": dict(sorted(packages.items())),
        **suite.provenance(),
    }


def _method(entrant: Entrant) -> dict[str, Any]:
    method = entrant.method
    if entrant.problem:
        return {"problem": entrant.problem}
    settings = method.settings() if hasattr(method, "settings") else None
    return {"class": f"{type(method).__module__}.{type(method).__name__}", "settings": settings}


def _command(name: str, options: Options) -> str:
    """Return the command that gives these scores again."""
    words = ["erpkit", "bench", name, "--seed", str(options.seed), *["--quick"] * options.quick]
    for option, values in {
        "--repeats": [options.repeats],
        "--study": [options.study],
        "--method": options.methods,
        "--add": options.added,
        "--baseline": [options.baseline],
        "--scenario": options.scenarios,
    }.items():
        words += [word for value in values if value for word in (option, str(value))]  # type: ignore[attr-defined]
    return shlex.join(words)
