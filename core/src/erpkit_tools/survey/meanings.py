"""Group event codes by what a data set says of them, in a column or in BIDS's ``events.json``."""

from __future__ import annotations

import json
import re

import erpkit
from erpkit_tools.survey.findings import Finding, Pair

_OPPOSITES = (
    {"standard": "standard", "deviant": "deviant"},
    {"nontarget": "non[- ]?target", "target": "target"},
    {"frequent": "frequent", "rare": "rare|infrequent"},
    {"related": "related", "unrelated": "unrelated"},
    {"congruent": "congruent", "incongruent": "incongruent"},
    {"left": "left (?:visual |hemi)field", "right": "right (?:visual |hemi)field"},
)
_ROLES = {"prime": "prime", "cue": "cue", "target": "target"}


def names_from_column(findings: list[Finding], pairs: list[Pair], most: int) -> dict[Pair, str]:
    """Name each code by the first column of text that sorts them all into 2 to `most` groups."""
    cells: dict[str, dict[Pair, set[str]]] = {}
    for finding in findings:
        for (column, pair), texts in finding.cells.items():
            cells.setdefault(column, {}).setdefault(pair, set()).update(texts)
    for by_pair in cells.values():
        if all(len(by_pair.get(pair, ())) == 1 for pair in pairs):
            names = {pair: min(by_pair[pair]) for pair in pairs}
            if 1 < len(set(names.values())) <= most:
                return names
    return {}


def names_from_descriptions(findings: list[Finding], pairs: list[Pair]) -> dict[Pair, str]:
    """Name codes by the first two opposite words that split them all, but for primes and cues."""
    levels = _levels(findings[0].source)
    texts = {pair: str(levels.get(pair[1], "")) for pair in pairs}
    texts = {p: text for p, text in texts.items() if _first(_ROLES, text) not in ("prime", "cue")}
    for words in _OPPOSITES:
        names = {pair: _first(words, text) for pair, text in texts.items()}
        if set(names.values()) == set(words):
            return names
    return {}


def _first(words: dict[str, str], text: str) -> str:
    """Return the name of the word that comes first in `text`, or ``""``."""
    choices = "|".join(f"(?P<{name}>{pattern})" for name, pattern in words.items())
    match = re.search(rf"\b(?:{choices})\b", text, re.IGNORECASE)
    return (match and match.lastgroup) or ""


def _levels(source: erpkit.Source) -> dict[str, object]:
    """Return the description of each code. A sidecar nearer to the recording overrides others."""
    files = source.reader.files(source.recording.path) if source.reader else []
    levels: dict[str, object] = {}
    for file in sorted(files, key=lambda file: (len(file.parts), len(file.name))):
        if file.name.endswith("events.json"):
            try:
                levels = dict(json.loads(erpkit.read_text(file))["value"]["Levels"])
            except (OSError, ValueError, KeyError, TypeError, erpkit.DataError, erpkit.StudyError):
                continue  # Descriptions are optional, and the reader warns of a damaged file.
    return levels
