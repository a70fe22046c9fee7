"""Tell the rows of events.tsv that mark breaks and artefacts from those that are events."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple

import erpkit

Role = Literal["event", "bad", "break"]

BREAK_LABEL = re.compile(r"((edge|bad)[ _])?boundary|edge|new segment(/.*)?", re.IGNORECASE)
"""What erpkit takes for a break, unless the annotation says that it is an event."""
_CERTAIN_BREAK = re.compile(r"(edge|bad)[ _]boundary|new segment(/.*)?", re.IGNORECASE)
_ARTEFACT = r"art[ei]fact|blink|muscle|movement|saccade|segment|interval|span|epoch|chan|acq.skip"
_BAD_ARTEFACT = re.compile(rf"bad.*({_ARTEFACT}).*|bad_\d+", re.IGNORECASE)
_NOT_A_BOUNDARY = re.compile(r"(no|non|not)[\W_]*boundary|within|middle", re.IGNORECASE)
# More boundaries than this, each with a code, may be a condition of the experiment.
_FEW_BOUNDARIES = 5


class Names(NamedTuple):
    """A row's cell in the column that names events, in ``trial_type`` and in ``value``."""

    label: str
    trial_type: str
    value: str


def certain_marks(
    rows: list[Names], roles: Mapping[str, Role], file_has_breaks: bool, table: Path
) -> list[str]:
    """Return for each row the annotation of its break or BAD span, or else ``""``."""
    present = {name for row in rows for name in row}
    is_condition = any(map(_NOT_A_BOUNDARY.fullmatch, present))
    marks, boundaries = [], Counter[str]()
    coded = 0
    for row in rows:
        if given := next((name for name in row if name in roles), None):
            span = given if given.startswith("BAD_") else f"BAD_{given}"
            span += "_span" if BREAK_LABEL.fullmatch(span) else ""
            marks.append({"event": "", "bad": span, "break": erpkit.BREAK}[roles[given]])
        elif any(map(_CERTAIN_BREAK.fullmatch, row)):
            marks.append(erpkit.BREAK)
        elif (boundary := _boundary(row)) and not is_condition:
            marks.append(erpkit.BREAK)
            boundaries[boundary] += 1
            coded += row.value.isdecimal()
        else:
            marks.append(next((name for name in row if name.startswith(("BAD_", "BAD "))), ""))
    for name, count in boundaries.items():
        say = erpkit.warn if coded > _FEW_BOUNDARIES and not file_has_breaks else erpkit.note
        say(
            f"{table.name}: {count} rows called {name} are taken as breaks in the recording. "
            f"{_advice(name, 'event', 'break')}"
        )
    return marks


def _boundary(row: Names) -> str:
    """Return EEGLAB's word for a break if the row has it, and not just as a word that was shown."""
    names = row if row.trial_type in ("", row.label) else (row.trial_type, row.value)
    return next((name for name in names if name.lower() == "boundary"), "")


def artefact_labels(labels: set[str], table: Path) -> set[str]:
    """Return those of the other labels that are BAD spans, as MNE's ``bad_blink`` is."""
    lower = {label.lower() for label in labels}
    spans = set()
    for label in sorted(labels):
        text = label.lower()
        if not text.startswith("bad"):
            if re.fullmatch(r"(art[ei]facts?|reject(ed)?)([\W_].*)?", text):
                erpkit.note(
                    f"{table.name}: rows called {label} are events, and drop no trial. "
                    f"{_advice(label, 'bad', 'event')}"
                )
        elif f"good{text[3:]}" in lower:
            continue
        elif _BAD_ARTEFACT.fullmatch(text):
            spans.add(label)
            erpkit.note(f"{table.name}: rows called {label} are taken as BAD spans.")
        elif text == "bad" and label != "BAD":
            erpkit.warn(
                f"{table.name}: rows called {label} are events, and drop no trial. "
                f"{_advice(label, 'bad', 'event')}"
            )
        elif not text[3:4].isalpha():
            spans.add(label)
            erpkit.warn(
                f"{table.name}: rows called {label} are taken as BAD spans, unless a condition "
                f"names that label. {_advice(label, 'event', 'bad')}"
            )
    return spans


def _advice(label: str, other: Role, taken: Role) -> str:
    what = {"event": "are events", "bad": "mark artefacts", "break": "are breaks"}[other]
    return (
        f'If they {what}, give the bids reader marks = {{ "{label}" = "{other}" }}, and if not, '
        f'"{taken}".'
    )


def reads_as_mark(label: str) -> bool:
    """Tell whether erpkit takes a label for a mark, unless told that it is an event."""
    return label.lower().startswith("bad") or bool(BREAK_LABEL.fullmatch(label))
