"""Apply ``[events]`` to a recording: move some events, and give others new columns."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np
import pandas as pd

from erpkit.context import note, warn
from erpkit.data.columns import HAS_NAN, LOST, N_AVERAGED, SET_ASIDE
from erpkit.data.events import SLACK, Events
from erpkit.engine.logs import Rows
from erpkit.errors import StudyError
from erpkit.study.event_section import EventSection, Shift

Cells = dict[int, dict[str, Any]]
"""New cells for some events, by their index."""
# MNE keeps the first four for itself, and the others say what an event or an epoch is.
_RESERVED = ("onset", "duration", "description", "ch_names", "value", N_AVERAGED, HAS_NAN)


def change_events(inst: Any, section: EventSection, labels: list[str], rows: Rows | None) -> None:
    """Change a Raw or Epochs in place. `rows` are the log's, and `labels` are the named events."""
    for key in "shift", "intervals":
        if getattr(section, key) and not isinstance(inst, mne.io.BaseRaw):
            fix = "Use shift under [epochs]." if key == "shift" else "Remove it."
            raise StudyError(f"events.{key} needs a continuous recording. {fix}")
    # The log comes first, since its rows know the events by their order as recorded.
    if rows is not None:
        events = Events.of(inst, labels)
        _add(inst, events, _from_log(events, rows))
    if section.shift:
        _shift(inst, Events.of(inst, labels), section.shift)
    for name, interval in section.intervals.items():
        events = Events.of(inst, labels)
        if any(name in row for row in events.columns):
            note(f"The interval {name} takes the place of the events' own column of that name.")
            _remove(inst, name)
        _add(inst, events, _intervals(events, name, dict(interval), inst.info["sfreq"]))


def _from_log(events: Events, rows: Rows) -> Cells:
    """Name the log's columns apart from those that the events have."""
    taken = {str(name).casefold() for row in events.columns for name in row}
    names = {name: name for row in rows.values() for name in row or ()}
    for column in [name for name in names if name.casefold() in taken]:
        name = f"log_{column}"
        while name.casefold() in taken or name in names:
            name = f"log_{name}"
        names[column] = name
        note(f"The events have a column {column} already, so that of the log is called {name}.")
    return {
        index: {LOST: "log"} if row is None else {names[name]: cell for name, cell in row.items()}
        for index, row in rows.items()
    }


def _in_samples(events: Events, sfreq: float) -> np.ndarray:
    """Return the events' places, without the rounding that files give to onsets in seconds."""
    places = events.times * sfreq
    is_on_sample = np.abs(places - np.rint(places)) < min(SLACK * sfreq, 0.25)
    return np.where(is_on_sample, np.rint(places), places)


def _shift(raw: mne.io.BaseRaw, events: Events, shifts: list[Shift]) -> None:
    sfreq, marks = raw.info["sfreq"], raw.annotations
    places, moved = _in_samples(events, sfreq), np.zeros(len(events.labels), dtype=bool)
    for shift in shifts:
        own = events.match(shift.events)
        if (own & moved).any():
            label = events.labels[np.argmax(own & moved)]
            raise StudyError(f"events.shift names the event {label} twice. Give it one shift.")
        moved |= own
        steps = round(shift.by * sfreq)
        if own.any() and abs(steps / sfreq - shift.by) > 1e-6:
            note(
                f"A shift of {shift.by * 1000:g} ms was rounded to {steps} samples: "
                f"{steps / sfreq * 1000:.4g} ms."
            )
        between = places != np.rint(places)
        places[own] = np.where(between, np.rint(places + shift.by * sfreq), places + steps)[own]
    times, indices = places / sfreq, np.array(events.places, dtype=int)
    crossing = moved & (np.searchsorted(events.breaks, times + SLACK, "right") != events.stretches)
    outside = moved & ((places < 0) | (places >= raw.n_times))
    for reason, lost in ("break", crossing), ("edge", outside):
        _add(raw, events, {int(index): {LOST: reason} for index in np.flatnonzero(lost)})
    # MNE would drop an annotation outside the recording, and its trial would go uncounted.
    times = np.clip(times, 0, (raw.n_times - 1) / sfreq)
    marks.onset[indices[moved]] = raw.first_time + times[moved]
    marks._sort()


def _intervals(events: Events, name: str, ends: dict[str, Any], sfreq: float) -> Cells:
    """Time each ``from`` event to the first ``to`` event before the next, and give it to both."""
    is_start, is_end = events.match(ends["from"]), events.match(ends["to"])
    if (is_start & is_end).any():
        warn(
            f"Some events are in both from and to of the interval {name}. They have the interval "
            "that they start, and not the one that they end."
        )
    places, stretches = _in_samples(events, sfreq), events.stretches
    cells: Cells = {index: {name: None} for index in np.flatnonzero(is_start | is_end).tolist()}
    start = None
    for index in cells:
        if is_end[index] and start is not None:
            if stretches[index] == stretches[start]:
                seconds = float((places[index] - places[start]) / sfreq)
                cells[start][name] = seconds
                cells[index][name] = None if is_start[index] else seconds
            start = None
        if is_start[index]:
            start = index
    return cells


def _stored_as(name: str) -> str:
    return SET_ASIDE + name if name in _RESERVED else name


def _add(inst: Any, events: Events, cells: Cells) -> None:
    stored = {
        events.places[index]: {_stored_as(name): cell for name, cell in own.items()}
        for index, own in cells.items()
    }
    if isinstance(inst, mne.io.BaseRaw):
        for place, own in stored.items():
            inst.annotations.extras[place].update(own)
        return
    rows = [{LOST: "", **stored.get(place, {})} for place in range(len(inst.events))]
    inst.metadata = pd.concat([inst.metadata, pd.DataFrame(rows, inst.metadata.index)], axis=1)


def _remove(raw: mne.io.BaseRaw, name: str) -> None:
    for extras in raw.annotations.extras:
        extras.pop(_stored_as(name), None)
