"""Turn events.tsv into annotations."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

import erpkit
from erpkit_bids import slips
from erpkit_bids.marks import (
    BREAK_LABEL,
    Names,
    Role,
    artefact_labels,
    certain_marks,
    reads_as_mark,
)
from erpkit_bids.timing import Timing, event_times

_STANDARD = {"duration", "sample", "trial_type", "response_time", "stim_file", "stim_type", "value"}
# MNE refuses the first three as names of extras, and erpkit gives the others a meaning.
_RESERVED = ("description", "ch_names", "hed_string", erpkit.CODE, erpkit.IS_EVENT)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


class _Event(NamedTuple):
    onset: float
    duration: float
    label: str
    columns: dict[str, Any]

    @property
    def is_span(self) -> bool:
        """Tell whether this is a BAD span."""
        return self.label.lower().startswith("bad") and erpkit.IS_EVENT not in self.columns

    @property
    def is_break(self) -> bool:
        """Tell whether this is a break in the recording."""
        return self.label == erpkit.BREAK and erpkit.IS_EVENT not in self.columns


def apply_events(
    raw: mne.io.BaseRaw,
    table: Path,
    label: str | None = None,
    timing: Timing | None = None,
    roles: Mapping[str, Role] | None = None,
) -> None:
    """Replace the events of `raw` by the table's, in place. Its breaks and BAD spans stay."""
    events = _read(raw, table, label, timing, roles or {})
    if not events:
        erpkit.warn(f"{table.name} has no events, so those in the data file are used.")
        return
    sfreq, marks = raw.info["sfreq"], raw.annotations
    events = _within(events, sfreq, raw.n_times, table)
    # The data file may hold the table's events too, under labels that read like marks.
    claimed = {event.label for event in events if erpkit.IS_EVENT in event.columns}
    stale, breaks = [], []
    for index, name in enumerate(map(str, marks.description)):
        onset = marks.onset[index] - raw.first_time
        mark = _Event(onset, marks.duration[index], name, dict(marks.extras[index]))
        if erpkit.IS_EVENT in mark.columns or (
            name in claimed and any(_repeats(x, mark, sfreq) for x in events)
        ):
            stale.append(index)
        elif BREAK_LABEL.fullmatch(name):
            breaks.append(mark.onset)
        elif not mark.is_span or any(_repeats(x, mark, sfreq) for x in events):
            stale.append(index)
    # A break that both files hold may be rounded in the table, and must not become two.
    events = [
        event
        for event in events
        if not event.is_break or all(abs(event.onset - at) * sfreq > 1.01 for at in breaks)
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


def _read(
    raw: mne.io.BaseRaw,
    table: Path,
    label: str | None,
    timing: Timing | None,
    roles: Mapping[str, Role],
) -> list[_Event]:
    rows, column = _rows(table, label)
    if not rows:
        return []
    onsets = np.array([_seconds(row.pop("onset"), "onset", table) for row in rows], float)
    cells = [_cell(row.get("sample", "")) for row in rows]
    samples = np.array([None if isinstance(cell, str) else cell for cell in cells], float)
    times = event_times(onsets, samples, raw, timing, table)
    if untimed := np.count_nonzero(np.isnan(times)):
        erpkit.note(f"{table.name}: {untimed} rows have no onset and are left out.")
    rows = [row for row, time in zip(rows, times, strict=True) if not np.isnan(time)]
    times = times[~np.isnan(times)]

    names = [
        Names(*(_name(row.get(x, "")) for x in (column, "trial_type", "value"))) for row in rows
    ]
    marks = certain_marks(names, roles, len(erpkit.segments(raw)) > 1, table)
    labels = _labels(names, marks, chosen=bool(label))
    undecided = [
        not mark and not roles.keys() & set(own) for own, mark in zip(names, marks, strict=True)
    ]
    spans = artefact_labels(set(itertools.compress(labels, undecided)), table)
    _check_levels(rows, labels, column, table)

    events, unknown = [], 0
    for row, time, name, mark in zip(rows, times, labels, marks, strict=True):
        duration = _seconds(row.pop("duration", ""), "duration", table)
        unknown += duration is None
        # The duration of EEGLAB's boundary is that of the data that were cut out.
        length = 0.0 if mark == erpkit.BREAK else max(duration or 0.0, 0.0)
        columns: dict[str, Any] = {key: _cell(cell) for key, cell in row.items()}
        if not mark and name not in spans and reads_as_mark(name):
            columns[erpkit.IS_EVENT] = True
        events.append(_Event(float(time), length, name, columns))
    if unknown:
        erpkit.note(f"{table.name}: durations that are n/a count as zero.")
    if any(
        x.is_span and (x.columns.get("channel") or x.columns.get("event_ch_names")) for x in events
    ):
        erpkit.note(f"{table.name}: a BAD span counts for all channels, though it names some.")
    return events


def _rows(table: Path, label: str | None) -> tuple[list[Any], str]:
    """Return the rows as text, and the name of the column that names the events."""
    if not erpkit.read_text(table).strip():
        return [], ""
    frame = erpkit.read_table(table, ["onset"])
    standard = {erpkit.level_key(name): name for name in _STANDARD}
    names = {name: name for name in frame.columns}
    for name in frame.columns:
        wanted = standard.get(erpkit.level_key(name), name)
        if name in _RESERVED:
            while wanted in names.values():
                wanted = f"event_{wanted}"
        if wanted not in names.values():
            names[name] = wanted
    frame = frame.rename(columns=names)
    slips.check_header(list(frame.columns), ["trial_type", "duration"], table)
    column = "stim_type" if "stim_type" in frame and "trial_type" not in frame else "trial_type"
    if label:
        spelled = {x.casefold(): new for old, new in names.items() for x in (new, old)}
        if label.casefold() not in spelled:
            raise erpkit.DataError(
                f"{table.name} has no column {label!r}. {erpkit.suggest(label, names)}"
            )
        column = spelled[label.casefold()]
    return frame.to_dict("records"), column


def _check_levels(rows: list[dict[str, str]], labels: list[str], column: str, table: Path) -> None:
    slips.check_labels(labels, table)
    for name in rows[0] if rows else ():
        cells = [row[name] for row in rows]
        if name in (column, "trial_type", "value"):
            if cells != labels:
                slips.check_labels(cells, table)
        elif any(isinstance(_cell(cell), str) for cell in set(cells)):
            slips.check_column(name, cells, table)


def _labels(rows: list[Names], marks: list[str], chosen: bool) -> list[str]:
    """Name each row by its label, or by its value where the labels tell nothing apart."""
    events = [row for row, mark in zip(rows, marks, strict=True) if not mark and row.label]
    pairs = {(row.label, row.value) for row in events}
    by_value = not chosen and len({row.label for row in events}) == 1 < len(pairs)
    return [
        mark or (row.value if by_value else row.label) or row.label or row.value or "n/a"
        for row, mark in zip(rows, marks, strict=True)
    ]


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
        reaches_in = event.is_span and event.onset < 0 < stop
        if reaches_in or -half <= event.onset < end - half:
            onset = max(event.onset, 0.0)
            length = event.duration if onset == event.onset else max(stop, 0.0)
            kept.append(event._replace(onset=onset, duration=min(length, end - onset)))
        elif not event.is_break:
            outside[event.label] += 1
    if outside:
        counts = ", ".join(f"{name}: {count}" for name, count in outside.most_common(10))
        erpkit.warn(
            f"{table.name}: {outside.total()} of {len(events)} events lie outside the recording's "
            f"{end:g} s and are left out ({counts}). Check that the onsets are in seconds and that "
            "the data file is complete."
        )
    return kept
