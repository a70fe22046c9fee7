"""Turn events.tsv into annotations."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import mne

import erpkit

_STANDARD = {"duration", "sample", "trial_type", "response_time", "stim_file", "stim_type", "value"}
# MNE refuses these as names of extras.
_RESERVED = {name: f"event_{name}" for name in ("description", "ch_names", "hed_string")}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_BREAK = re.compile(r"((edge|bad)[ _])?boundary|edge|new segment(/.*)?", re.IGNORECASE)


class _Event(NamedTuple):
    onset: float
    duration: float
    label: str
    columns: dict[str, Any]


def apply_events(raw: mne.io.BaseRaw, table: Path, label: str | None = None) -> None:
    """Replace the events of `raw` by the table's, in place. Its breaks and BAD spans stay."""
    events = _read(table, label)
    if not events:
        erpkit.warn(f"{table.name} has no events, so those in the data file are used.")
        return
    sfreq, marks = raw.info["sfreq"], raw.annotations
    events = _within(events, sfreq, raw.n_times, table)
    stale, breaks = [], []
    for index, name in enumerate(map(str, marks.description)):
        mark = _Event(marks.onset[index] - raw.first_time, marks.duration[index], name, {})
        if _BREAK.fullmatch(name):
            breaks.append(mark.onset)
        elif not name.lower().startswith("bad") or any(_repeats(x, mark, sfreq) for x in events):
            stale.append(index)
    # A break that both files hold may be rounded in the table, and must not become two.
    events = [
        event
        for event in events
        if event.label != erpkit.BREAK or all(abs(event.onset - at) * sfreq > 1.01 for at in breaks)
    ]
    if stale:
        marks.delete(stale)
    if events:
        onsets, durations, labels, columns = map(list, zip(*events, strict=True))
        marks.append([raw.first_time + at for at in onsets], durations, labels, extras=columns)


def _repeats(event: _Event, mark: _Event, sfreq: float) -> bool:
    """Tell whether a row of the table says all that a BAD mark in the data file does."""
    if abs(event.onset - mark.onset) * sfreq > 1.01:
        return False
    if event.label == mark.label:
        return (mark.duration - event.duration) * sfreq < 1.01
    return event.columns.get("value") == mark.label and mark.duration * sfreq < 1.01


def _read(table: Path, label: str | None) -> list[_Event]:
    if not erpkit.read_text(table).strip():
        return []
    frame = erpkit.read_table(table, ["onset"])
    keys = {name: "_".join(name.lower().split()) for name in frame.columns}
    frame.columns = [k if k in _STANDARD and k not in keys else name for name, k in keys.items()]
    rows: list[Any] = frame.rename(columns=_RESERVED).to_dict("records")
    column = "stim_type" if "stim_type" in frame and "trial_type" not in frame else "trial_type"
    if label:
        spelled = {name.casefold(): _RESERVED.get(name, name) for name in frame.columns}
        if label.casefold() not in spelled:
            raise erpkit.DataError(
                f"{table.name} has no column {label!r}. {erpkit.suggest(label, frame.columns)}"
            )
        column = spelled[label.casefold()]
    timed = [row for row in rows if row["onset"]]
    if len(timed) < len(rows):
        erpkit.note(f"{table.name}: {len(rows) - len(timed)} rows have no onset and are left out.")
    events, unknown = [], 0
    for row, name in zip(timed, _labels(timed, column, chosen=bool(label)), strict=True):
        onset, duration = (_seconds(row.pop(key, ""), key, table) for key in ("onset", "duration"))
        unknown += duration is None
        # The duration of EEGLAB's boundary is that of the data that were cut out.
        length = 0.0 if name == erpkit.BREAK else max(duration or 0.0, 0.0)
        events.append(_Event(onset or 0.0, length, name, {k: _cell(v) for k, v in row.items()}))
    if unknown:
        erpkit.note(f"{table.name}: durations that are n/a count as zero.")
    labels = [event.label for event in events]
    _warn_of_near_twins(labels, table)
    if (values := [row.get("value", "") for row in timed]) != labels:
        _warn_of_near_twins(values, table)
    return events


def _warn_of_near_twins(names: list[str], table: Path) -> None:
    """Warn of a slip in typing, since a condition takes only the exact label if there is one."""
    first: dict[str, str] = {}
    for name in dict.fromkeys(names):
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        # Single letters are stimuli in their own right, as in a letter-case task.
        if len(key) > 1 and (twin := first.setdefault(key, name)) != name:
            erpkit.warn(
                f"{table.name} has both {twin!r} and {name!r}, which count as different events. "
                "If they are one, spell them alike or list both in the condition."
            )
            return


def _labels(rows: list[dict[str, str]], column: str, chosen: bool) -> list[str]:
    """Name each row by `column`, or by its value where that column tells nothing apart."""
    pairs = [(_name(row.get(column, "")), _name(row.get("value", ""))) for row in rows]
    marks = [_mark(row.get("trial_type", ""), row.get("value", "")) for row in rows]
    kinds = {pair for pair, mark in zip(pairs, marks, strict=True) if not mark and pair[0]}
    by_value = not chosen and len({kind for kind, _ in kinds}) == 1 < len(kinds)
    return [
        mark or (value if by_value else kind) or kind or value or "n/a"
        for (kind, value), mark in zip(pairs, marks, strict=True)
    ]


def _mark(*names: str) -> str:
    """Return the annotation for a row that is a break or a BAD span, or else ``""``."""
    if any(_BREAK.fullmatch(name) for name in names):
        return erpkit.BREAK
    return next((name for name in names if name.startswith(("BAD_", "BAD "))), "")


def _name(text: str) -> str:
    """Write a code that a spreadsheet saved as 2.0 as 2."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", text)


def _cell(text: str) -> str | int | float | None:
    if re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return int(text)
    if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
        return float(text)
    return text or None


def _seconds(text: str, column: str, table: Path) -> float | None:
    number = _cell(text.replace(",", "."))
    if isinstance(number, str):
        raise erpkit.DataError(f"{table.name} has the {column} {text!r}. Write seconds, or n/a.")
    return number


def _within(events: list[_Event], sfreq: float, n_times: int, table: Path) -> list[_Event]:
    """Keep the events that start in the recording and the BAD spans that reach into it."""
    end, half = n_times / sfreq, 0.5 / sfreq
    kept, outside = [], Counter[str]()
    for event in events:
        stop = event.onset + event.duration
        reaches_in = event.label.lower().startswith("bad") and event.onset < 0 < stop
        if reaches_in or -half <= event.onset < end - half:
            onset = max(event.onset, 0.0)
            length = event.duration if onset == event.onset else max(stop, 0.0)
            kept.append(event._replace(onset=onset, duration=min(length, end - onset)))
        elif event.label != erpkit.BREAK:
            outside[event.label] += 1
    if outside:
        counts = ", ".join(f"{name}: {count}" for name, count in outside.most_common(10))
        erpkit.warn(
            f"{table.name}: {outside.total()} of {len(events)} events lie outside the recording's "
            f"{end:g} s and are left out ({counts}). Check that the onsets are in seconds and that "
            "the data file is complete."
        )
    return kept
