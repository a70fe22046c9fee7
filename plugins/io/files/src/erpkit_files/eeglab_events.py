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
from erpkit_files.markers import listed, marker_extras
from erpkit_files.matlab import Scalar, flags

UNLABELLED = "unlabelled"
MARKED = "marked-bad"
"""The column that is 1 for a trial with any mark of rejection. No MATLAB field has such a name."""
_ADVICE = f"To leave them out, add where = {{ {MARKED} = 0 }} to each condition."
_CODE = re.compile(r"[SsRr]?\s*(-?\d{1,18})|B[\d,]+\([Ss]?(\d{1,18})\)")
# The fields of EEG.reject that hold a flag for each epoch, found in the signal or its components.
_REJECT_FIELDS = [
    f"{source}rej{test}"
    for source in ("", "ica")
    for test in ("manual", "thresh", "const", "jp", "kurt", "freq", "global")
]
# ERPLAB, and EEGLAB where types are numbers, write a boundary as -99.
_BOUNDARIES = ("boundary", "-99")
_NOT_COLUMNS = ("type", "latency", "duration")
_RESERVED = ("onset", "description", "ch_names", "hed_string", "rejmanual")


@dataclass(frozen=True)
class _Event:
    label: str
    sample: float
    length: float
    columns: dict[str, Scalar]

    @property
    def is_boundary(self) -> bool:
        return self.label.lower() in _BOUNDARIES

    @property
    def is_from_erplab(self) -> bool:
        return "enable" in self.columns and "flag" in self.columns

    @property
    def is_flagged(self) -> bool:
        """Whether ERPLAB disabled the event, or set one of its eight artefact flags."""
        flag = self.columns.get("flag")
        artefact = isinstance(flag, int) and flag & 0xFF != 0
        return self.is_from_erplab and (artefact or self.columns["enable"] in (0, -1))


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
    extras = marker_extras([mark.label for mark in marks], [mark.length > 1.5 for mark in marks])
    columns = [{**mark.columns, **extra} for mark, extra in zip(marks, extras, strict=True)]
    if any(event.is_from_erplab for event in inside):
        for row, mark in zip(columns, marks, strict=True):
            row[MARKED] = int(mark.is_flagged)
    if count := sum(event.is_flagged for event in inside):
        erpkit.warn(
            f"ERPLAB flagged or disabled {count} events, which were read like the others. {_ADVICE}"
        )
    if marks:
        raw.annotations.append(
            [max(mark.sample, 0) / sfreq for mark in marks],
            [min(mark.length, raw.n_times - mark.sample) / sfreq for mark in marks],
            [mark.label for mark in marks],
            extras=columns,
        )
    return raw


def label_epochs(
    signal: np.ndarray,
    info: mne.Info,
    start: float,
    table: list[dict[str, Scalar]],
    reject: dict[str, Any],
) -> mne.EpochsArray:
    """Make Epochs from shape (n_epochs, n_channels, n_times) in volts, beginning at `start` s.

    `reject` is ``EEG.reject``, which flags epochs without removing them.
    """
    import pandas as pd

    trials = _time_locked(_events(table), len(signal), signal.shape[2], -start * info["sfreq"])
    if not trials:
        raise erpkit.DataError("Every epoch spans a boundary. Cut the epochs again in EEGLAB.")
    indices, events = (list(column) for column in zip(*trials, strict=True))
    # Without a code, the numbers that are made up below would pass for the recording's own.
    columns = [{erpkit.CODE: event.label, **event.columns} for event in events]
    marks = {name: flags(reject.get(name)) for name in _REJECT_FIELDS}
    marks = {name: x for name, x in marks.items() if len(x) == len(signal) and x.any()}
    marked = set()
    for row, (index, event) in zip(columns, trials, strict=True):
        row["rejmanual"] = int("rejmanual" in marks and marks["rejmanual"][index])
        row[MARKED] = int(event.is_flagged or any(x[index] for x in marks.values()))
        if row[MARKED]:
            marked.add(index)
    if marked:
        sources = [*marks, *(["ERPLAB's flags"] if any(e.is_flagged for e in events) else [])]
        erpkit.warn(
            f"{len(marked)} epochs are marked for rejection (in {listed(sources)}), and were read "
            f"like the others. {_ADVICE}"
        )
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
    values_are_codes = _values_are_codes(table)
    for row in table:
        latency, length = row["latency"], row.get("duration")
        if not isinstance(latency, int | float):
            continue
        label = UNLABELLED if row.get("type") is None else str(row["type"])
        columns: dict[str, Scalar] = {
            f"eeglab_{name}" if name in _RESERVED else name: value
            for name, value in row.items()
            if name not in _NOT_COLUMNS and value is not None
        }
        if "value" in columns:
            coded = _CODE.fullmatch(label)
            columns[erpkit.CODE] = columns["value"] if values_are_codes and not coded else label
            if coded:
                columns["eeglab_value"] = columns["value"]
        span = max(length, 0) if isinstance(length, int | float) else 0
        events.append(_Event(label, latency - 1, span, columns))
    if len(events) < len(table):
        erpkit.warn(f"{len(table) - len(events)} events have no latency and were left out.")
    return events


def _values_are_codes(table: list[dict[str, Scalar]]) -> bool:
    """Tell whether the field value is the code of events whose type is a name, as in BIDS."""
    codes, values = set(), set()
    for row in table:
        if coded := _CODE.fullmatch(str(row.get("type"))):
            codes.add(int(coded[1] or coded[2]))
        elif coded := _CODE.fullmatch(str(row.get("value"))):
            values.add(int(coded[1] or coded[2]))
    if codes & values:
        erpkit.note(
            "The events' field value holds numbers that are also types, and a code means the type. "
            "To choose events by that field, use where."
        )
    return not codes & values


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
