"""Tell an experiment's markers from the marks of artefacts and breaks, by their labels."""

from __future__ import annotations

import re
from collections.abc import Sequence

import erpkit

# erpkit, like MNE, takes these for artefacts or breaks unless it is told otherwise.
_RESERVED = re.compile(r"bad.*|(edge[ _])?boundary|edge|new segment(/.*)?", re.I | re.S)
# These are written by analysis programs, and not by experiments.
_MARKS = re.compile(r"bad_.*|(bad|edge)[ _]boundary|new segment(/.*)?", re.I | re.S)
_BAD_WORD = re.compile(r"bad(\b.*|interval.*)", re.I | re.S)


def is_event(label: str, extras: dict[str, object]) -> bool:
    """Tell whether erpkit counts an annotation as an event."""
    return bool(extras.get(erpkit.IS_EVENT)) or not _RESERVED.fullmatch(label)


def marker_extras(labels: Sequence[str], lasting: Sequence[bool] = ()) -> list[dict[str, bool]]:
    """Return each marker's annotation extras, which make a label such as "badger" an event.

    `lasting` tells which markers cover a span of time. By default, none does.
    """
    spans = {label for label, lasts in zip(labels, lasting, strict=False) if lasts}
    doubtful = {x for x in labels if _RESERVED.fullmatch(x) and not _MARKS.fullmatch(x)}
    artefacts = {x for x in doubtful & spans if _BAD_WORD.fullmatch(x)}
    if any(not _RESERVED.fullmatch(x) for x in spans):
        # Where the stimuli have durations too, a duration does not make "bad" an artefact.
        artefacts -= {x for x in artefacts if x.split("/")[0] in ("bad", "Bad")}
    if artefacts:
        erpkit.note(
            f"These markers cover spans of time, and count as artefacts unless a condition names "
            f"them: {listed(sorted(artefacts))}."
        )
    if events := doubtful - artefacts:
        erpkit.note(
            f"These markers count as events: {listed(sorted(events))}. To mark an artefact, start "
            "its label with BAD_."
        )
    return [{erpkit.IS_EVENT: True} if label in events else {} for label in labels]


def listed(names: Sequence[str]) -> str:
    """Join up to 20 names, and count the rest."""
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
