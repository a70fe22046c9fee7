"""The events of a recording, the names that match them, and the marks that are not events."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from erpkit.context import warn

BREAK = "EDGE boundary"
"""The annotation that marks the first sample after a break in a recording."""
CODE = "erpkit:code"
"""The annotation extra or metadata column that holds an event's code, whatever else is there."""
IS_EVENT = "erpkit:is_event"
"""The annotation extra that, if true, makes a label such as "bad" or "boundary" an event."""
GAP = "BAD_ACQ_SKIP"
_BREAKS = re.compile(r"((edge|bad)[ _])?boundary|edge|new segment(/.*)?", re.IGNORECASE)
_CODE = re.compile(r"(?:stimulus/)?\s*s?\s*(-?\d{1,18})(?:\.0*)?")
_RESPONSE = re.compile(r"(?:response/)?\s*r\s*(\d{1,18})")
RANGE = re.compile(r"\s*(\d{1,18})\s*\.\.\s*(\d{1,18})\s*")


@functools.lru_cache(maxsize=10_000)
def code_of(label: str) -> int | str | None:
    """Return 2 for ``"2"`` or ``"Stimulus/S  2"``, ``"R2"`` for that response, or else None."""
    text = label.strip().lower()
    if match := _CODE.fullmatch(text):
        return int(match[1])
    return f"R{int(match[1])}" if (match := _RESPONSE.fullmatch(text)) else None


@dataclass(frozen=True)
class Events:
    """Events in the order of presentation. `times` count from the recording's first sample."""

    labels: list[str]
    times: np.ndarray
    columns: list[dict[str, Any]]

    @classmethod
    def of(cls, inst: Any, named: Collection[int | str] = ()) -> Events:
        """Take the events of a Raw or Epochs. A `named` label counts even if it reads "bad"."""
        if isinstance(inst, mne.BaseEpochs):
            names = {code: label for label, code in inst.event_id.items()}
            rows = (
                [{}] * len(inst.events)
                if inst.metadata is None
                else inst.metadata.to_dict("records")
            )
            # MNE numbers labels alphabetically, so its codes lie about labels that are codes.
            if all(code_of(label) is None for label in names.values()):
                rows = [
                    {"value": int(c), **row} for c, row in zip(inst.events[:, 2], rows, strict=True)
                ]
            return cls(
                [names[code] for code in inst.events[:, 2]], np.full(len(rows), np.nan), rows
            )
        marks = inst.annotations
        labels = [str(label) for label in marks.description]
        kinds = {
            x
            for x in set(labels)
            if _is_named(x, named) or not (_is_bad(x) or _BREAKS.fullmatch(x))
        }
        keep = [index for index, label in enumerate(labels) if label in kinds]
        extras = marks.extras
        times = marks.onset[keep] - inst.first_time
        return cls([labels[i] for i in keep], times, [dict(extras[i]) for i in keep])

    @functools.cached_property
    def values(self) -> list[str]:
        """Each event's code as text: its ``value`` column if it has one, or else its label."""
        values = [row.get("value") for row in self.columns]
        return [x if v in (None, "") else str(v) for x, v in zip(self.labels, values, strict=True)]

    def counts(self) -> dict[str, int]:
        """Count the events of each label."""
        return dict(sorted(Counter(self.labels).items(), key=lambda item: natural_key(item[0])))

    def described(self) -> Counter[str]:
        """Count the events by label and, where it says more, by value."""
        pairs = zip(self.labels, self.values, strict=True)
        return Counter(x if x == value else f"{x} (value {value})" for x, value in pairs)

    def readings(self, named: Iterable[int | str]) -> set[tuple[str, str]]:
        """Pair each name that is no code with every label that it means here."""
        texts = [name for name in named if isinstance(name, str) and code_of(name) is None]
        return {
            (name, self.labels[index])
            for name in texts
            if not RANGE.fullmatch(name)
            for index in np.flatnonzero(self.match([name]))
        }

    def match(self, wanted: Iterable[int | str]) -> np.ndarray:
        """Return a mask of the events that any of these codes, ranges or labels means."""
        types = [str(row.get("trial_type") or "") for row in self.columns]
        readings = [list(zip(names, self.values, strict=True)) for names in (self.labels, types)]
        mask = np.zeros(len(self.labels), dtype=bool)
        for event in wanted:
            for pairs in readings:
                if chosen := _meant(event, set(pairs)):
                    mask |= [pair in chosen for pair in pairs]
                    break
        return mask


def _meant(event: int | str, kinds: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """Return the (label, value) pairs that one name means, trying the strictest reading first."""
    if isinstance(event, str) and (exact := {kind for kind in kinds if kind[0] == event}):
        return exact
    text = str(event)
    codes: Any = [code_of(text)]
    if span := RANGE.fullmatch(text):
        codes = range(int(span[1]), int(span[2]) + 1)
    if codes != [None]:
        coded = {kind: code_of(kind[1]) for kind in kinds}
        found = {k for k, code in coded.items() if type(code) is type(codes[0]) and code in codes}
        for label, value in sorted(found):
            if isinstance(code_of(label), int) and code_of(label) != code_of(value):
                warn(f"Event {text} was matched by value, but {value} has the label {label!r}.")
        if isinstance(codes[0], str):
            found |= {kind for kind in kinds if code_of(kind[0]) == codes[0]}
        return found
    tags = set(text.split("/"))
    for fold in str, lambda name: " ".join(unicodedata.normalize("NFC", name).casefold().split()):
        for found in (
            {kind for kind in kinds if fold(kind[0]) == fold(text)},
            {kind for kind in kinds if set(map(fold, tags)) <= set(map(fold, kind[0].split("/")))},
            {kind for kind in kinds if fold(kind[1]) == fold(text)},
        ):
            if found:
                return found
    return set()


def natural_key(text: str) -> list[tuple[int, str]]:
    """Sort "run2" before "run10"."""
    parts = re.findall(r"[0-9]{1,18}|[^0-9]+", text)
    return [(int(part), part) if part[0] in "0123456789" else (10**18, part) for part in parts]


def _is_named(label: str, named: Collection[int | str]) -> bool:
    return any(set(str(name).split("/")) <= set(label.split("/")) for name in named)


def _is_bad(label: str) -> bool:
    return label.lower().startswith("bad") and not _BREAKS.fullmatch(label)


def bad_spans(raw: mne.io.BaseRaw, named: Collection[int | str] = ()) -> list[tuple[int, int]]:
    """Return the first and last sample of each BAD annotation."""
    return [
        (start, max(start, stop - 1))
        for x, start, stop in _marks(raw)
        if _is_bad(x) and not _is_named(x, named)
    ]


def segments(raw: mne.io.BaseRaw) -> list[tuple[int, int]]:
    """Return the start and stop sample of each stretch that was recorded without a break."""
    marks = _marks(raw)
    gaps = [(start, stop) for label, start, stop in marks if label.upper() == GAP]
    breaks = [(start, start) for label, start, _ in marks if _BREAKS.fullmatch(label)]
    stretches, position = [], 0
    for start, stop in sorted([*gaps, *breaks, (raw.n_times, raw.n_times)]):
        if position < min(start, raw.n_times):
            stretches.append((position, min(start, int(raw.n_times))))
        position = max(position, stop)
    return stretches


def _marks(raw: mne.io.BaseRaw) -> list[tuple[str, int, int]]:
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    starts = (marks.onset - raw.first_time) * sfreq
    stops = starts + np.nan_to_num(marks.duration) * sfreq
    # EEGLAB puts a boundary halfway between two samples, and it belongs to the later one.
    return [
        (str(label), math.ceil(start - 0.25), math.ceil(stop - 0.25))
        for label, start, stop in zip(marks.description, starts, stops, strict=True)
    ]
