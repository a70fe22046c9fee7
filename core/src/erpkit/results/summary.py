"""Describe a run's results in a few lines, for a console or a notebook."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

from erpkit.errors import listing

if TYPE_CHECKING:
    from erpkit.results.results import Results

MOST_NAMES = 8
MOST_CHARACTERS = 200


def as_text(results: Results) -> str:
    """Return a heading, and a line for each fact."""
    lines = [f"  {name + ':':<12}{text}" for name, text in _facts(results).items()]
    return "\n".join([_heading(results), *lines])


def as_html(results: Results) -> str:
    """Return the same as a table."""
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{name}</th><td {left}>{html.escape(text)}</td></tr>"
        for name, text in _facts(results).items()
    )
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption {left}>{html.escape(_heading(results))}</caption>{rows}</table>"
    )


def _heading(results: Results) -> str:
    title = f": {_short(results.study.title)}" if results.study.title else ""
    return f"erpkit results{title}" + (" (simulated data)" if results.study.simulated else "")


def _facts(results: Results) -> dict[str, str]:
    study = results.study
    n_warnings = sum(note.warning for note in results.notes)
    facts = {
        "Subjects": _counted(list(results.waveforms["subject"].unique())),
        "Sessions": listing(filter(None, results.sessions), MOST_NAMES),
        "Waveforms": listing(study.waveforms, MOST_NAMES),
        "Variants": "",
        "Features": listing(study.features, MOST_NAMES),
        "Statistics": listing(results.outcomes, MOST_NAMES),
        "Failures": _counted([str(failure) for failure in results.failures]),
        "Warnings": f"{n_warnings:,}, in .notes" if n_warnings else "",
    }
    if study.compared:
        facts["Variants"] = f"{len(results.variants):,} ({' × '.join(study.compared)})"
    shown = {name: _short(text) for name, text in facts.items() if text}
    return shown | {"Folder": str(results.folder)}


def _counted(names: list[str]) -> str:
    return f"{len(names):,} ({listing(names, MOST_NAMES)})" if names else ""


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= MOST_CHARACTERS else f"{text[:MOST_CHARACTERS]}…"
