"""Turn an EEGLAB dataset's events into annotations, or into the labels of its epochs.

Latencies count samples from 1, may be fractional, and run on through the epochs laid end to end.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_files.matlab import Scalar

UNLABELLED = "unlabelled"
# ERPLAB, and EEGLAB where types are numbers, write a boundary as -99.
_BOUNDARIES = ("boundary", "-99")
_NOT_COLUMNS = ("type", "latency", "duration")
_RESERVED = ("onset", "description", "ch_names", "hed_string")


@dataclass(frozen=True)
class _Event:
    label: str
    sample: float
    length: float
    columns: dict[str, Scalar]

    @property
    def is_boundary(self) -> bool:
        return self.label.lower() in _BOUNDARIES


def annotate(raw: mne.io.BaseRaw, table: list[dict[str, Scalar]]) -> mne.io.BaseRaw:
    """Add the events to a continuous recording, in place, and return it."""
    sfreq, events = raw.info["sfreq"], _events(table)
    # A boundary lies halfway between two samples. Its duration is that of data which are gone.
    resumed = {math.ceil(event.sample - 0.25) for event in events if event.is_boundary}
    events = [event for event in events if not event.is_boundary]
    inside = [event for event in events if -0.5 <= event.sample < raw.n_times - 0.5]
    if len(inside) < len(events):
        erpkit.warn(f"{len(events) - len(inside)} events lie outside the signal and were left out.")
    marks = [_Event(erpkit.BREAK, at, 0, {}) for at in resumed if 0 < at < raw.n_times] + inside
    if marks:
        raw.annotations.append(
            [max(mark.sample, 0) / sfreq for mark in marks],
            [min(mark.length, raw.n_times - mark.sample) / sfreq for mark in marks],
            [mark.label for mark in marks],
            extras=[mark.columns for mark in marks],
        )
    return raw


def label_epochs(
    signal: np.ndarray, info: mne.Info, start: float, table: list[dict[str, Scalar]], marks: Any
) -> mne.EpochsArray:
    """Make Epochs from shape (n_epochs, n_channels, n_times) in volts, beginning at `start` s.

    `marks` is EEGLAB's ``reject.rejmanual``, which flags epochs without removing them.
    """
    import pandas as pd

    trials = _time_locked(_events(table), len(signal), signal.shape[2], -start * info["sfreq"])
    if not trials:
        raise erpkit.DataError("Every epoch spans a boundary. Cut the epochs again in EEGLAB.")
    indices, events = (list(column) for column in zip(*trials, strict=True))
    # Without a value, the codes that are made up below would pass for the recording's own.
    columns = [{"value": event.label, **event.columns} for event in events]
    if np.size(marks) == len(signal) and np.any(marks):
        erpkit.warn(
            f"{np.count_nonzero(marks)} epochs are marked for rejection, and were read like the "
            "others. To leave them out, add where = { rejmanual = 0 } to each condition."
        )
    if marks is not None:
        flags = np.ravel(marks) if np.size(marks) == len(signal) else np.zeros(len(signal))
        for row, index in zip(columns, indices, strict=True):
            row["rejmanual"] = int(bool(flags[index]))
    codes = {label: code for code, label in enumerate(sorted({e.label for e in events}), 1)}
    return mne.EpochsArray(
        signal if indices == list(range(len(signal))) else signal[indices],
        info,
        np.array([[n * signal.shape[2], 0, codes[e.label]] for n, e in enumerate(events)]),
        tmin=start,
        event_id=codes,
        metadata=pd.DataFrame(columns, dtype=object),
    )


def _events(table: list[dict[str, Scalar]]) -> list[_Event]:
    events = []
    for row in table:
        latency, length = row["latency"], row.get("duration")
        if not isinstance(latency, int | float):
            continue
        label = UNLABELLED if row.get("type") is None else str(row["type"])
        # A column named value is taken for the code, so it gives way to a type that is a code.
        taken = (*_RESERVED, "value") if re.fullmatch(r"[SsRr]?\s*\d+", label) else _RESERVED
        columns: dict[str, Scalar] = {
            f"eeglab_{name}" if name in taken else name: value
            for name, value in row.items()
            if name not in _NOT_COLUMNS and value is not None
        }
        span = max(length, 0) if isinstance(length, int | float) else 0
        events.append(_Event(label, latency - 1, span, columns))
    if len(events) < len(table):
        erpkit.warn(f"{len(table) - len(events)} events have no latency and were left out.")
    return events


def _time_locked(
    events: list[_Event], n_epochs: int, n_times: int, zero: float
) -> list[tuple[int, _Event]]:
    """Pair the index of each epoch with the events at its time 0, which is its sample `zero`."""
    within: dict[int, list[_Event]] = {}
    for event in events:
        number = event.columns.get("epoch")
        index = number - 1 if isinstance(number, int) else int((event.sample + 0.5) // n_times)
        within.setdefault(index, []).append(event)
    trials: list[tuple[int, _Event]] = []
    broken = shifted = unlabelled = shared = 0
    for index in range(n_epochs):
        first, own = index * n_times, within.get(index, [])
        if any(event.is_boundary and 0.25 < event.sample - first <= n_times - 1 for event in own):
            broken += 1
            continue
        own = [event for event in own if not event.is_boundary]
        offsets = [abs(event.sample - first - zero) for event in own]
        # Cutting and resampling leave the time-locking event up to a sample away from 0.
        limit = min(min(offsets, default=0) + 0.5, 1.001)
        locked = {e.label: e for e, offset in zip(own, offsets, strict=True) if offset < limit}
        chosen = list(locked.values())
        if not chosen and len(own) == 1:
            chosen, shifted = own, shifted + 1
        elif not chosen:
            chosen, unlabelled = [_Event(UNLABELLED, 0, 0, {"epoch": index + 1})], unlabelled + 1
        shared += len(chosen) > 1
        trials += [(index, event) for event in chosen]
    for count, text in (
        (broken, "span a boundary, and were left out"),
        (shifted, "have no event at time 0, and took the label of their only event"),
        (unlabelled, f"have no event at time 0, and got the label {UNLABELLED!r}"),
        (shared, "have several events at time 0, and count as one trial of each"),
    ):
        if count:
            erpkit.warn(f"{count} of {n_epochs} epochs {text}.")
    return trials
