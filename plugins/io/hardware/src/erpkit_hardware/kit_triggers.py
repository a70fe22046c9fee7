"""Turn the trigger lines of a KIT recording into events."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import mne
import numpy as np

import erpkit
from erpkit_hardware import lines
from erpkit_hardware.marks import Mark, event

if TYPE_CHECKING:
    from erpkit_hardware.kit import Kit

SETTLE_SECONDS = 0.002


def trigger_marks(raw: mne.io.BaseRaw, settings: Kit) -> list[Mark]:
    """Find the lines or take those in `settings`, say what they are, and return their events."""
    named = [_index(raw, line) for line in settings.triggers]
    if len(set(named)) < len(named):
        raise erpkit.StudyError("triggers lists a line twice. Remove one of the two.")
    picks = named or _swinging(raw, settings.threshold)
    states, found, other = {}, [], []
    for index, signal in zip(picks, _signals(raw, picks), strict=True):
        name = f"{raw.ch_names[index]} (channel {index})"
        line = lines.fit_line(signal, settings.polarity, settings.threshold)
        if line is None or not (named or lines.is_digital(signal)):
            other.append(name)
            continue
        states[index] = line.active(signal)
        count = len(lines.onsets(states[index]))
        found.append(
            f"{name}, active {line.polarity} at {line.threshold:.2g} V, "
            f"{count} pulse{'s' * (count != 1)}"
        )
        if settings.threshold is None and (low := lines.lower_pulses(signal, line)):
            erpkit.warn(
                f"{name} has pulses that do not reach {line.threshold:.2g} V, and give no events: "
                f"{low}. To count them too, set the reader's threshold nearer to the line's "
                f"resting level of {line.rest:.1f} V."
            )
        if not line.clear:
            erpkit.warn(
                f"{name} spends about as long high as low. From its first sample it was taken as "
                f'active {line.polarity}. Set the reader\'s polarity to "high" or "low".'
            )
    if found:
        erpkit.note(f"Trigger lines: {'; '.join(found)}.")
    else:
        erpkit.warn("No trigger line has a pulse. Check the reader's triggers and threshold.")
    if other and named:
        erpkit.note(f"These trigger lines never switch: {', '.join(other)}.")
    elif other:
        erpkit.note(
            f"These inputs do not keep to two levels, so they give no events: {', '.join(other)}. "
            "To use one, list it in the reader's triggers."
        )
    settle = max(round(SETTLE_SECONDS * raw.info["sfreq"]), 1)
    if settings.coding == "binary":
        bits = [states.get(index, np.zeros(raw.n_times, bool)) for index in named]
        return [Mark(sample, str(code)) for sample, code in lines.binary_events(bits, settle)]
    marks = [
        event(int(sample), raw.ch_names[index], code=index)
        for index, active in states.items()
        for sample in lines.onsets(active)
    ]
    if (np.diff(sorted(mark.sample for mark in marks)) <= settle).any():
        erpkit.note(
            "Some lines pulse together, and each gives its own event. If they are the bits of one "
            'code, list them in the reader\'s triggers, lowest first, and set coding = "binary".'
        )
    return marks


def _inputs(raw: mne.io.BaseRaw) -> list[int]:
    return [int(x) for x in mne.pick_types(raw.info, misc=True, stim=True, exclude=[])]


def _index(raw: mne.io.BaseRaw, line: int | str) -> int:
    inputs = _inputs(raw)
    for index in inputs:
        if str(line).casefold() in (str(index), raw.ch_names[index].casefold()):
            return index
    ends = " to ".join(f"{raw.ch_names[i]} (channel {i})" for i in inputs[:1] + inputs[-1:])
    raise erpkit.DataError(
        f"triggers names {line!r}, which is not one of this recording's inputs: {ends or 'none'}."
    )


def _swinging(raw: mne.io.BaseRaw, threshold: float | None) -> list[int]:
    """Return the inputs whose range could hold a pulse, reading a piece at a time."""
    if not (inputs := _inputs(raw)):
        return []
    low, high = np.full(len(inputs), np.inf), np.full(len(inputs), -np.inf)
    for piece in _pieces(raw, inputs):
        low, high = np.minimum(low, piece.min(axis=1)), np.maximum(high, piece.max(axis=1))
    wide = high - low >= lines.SMALLEST_SWING
    if threshold is not None:
        wide &= (low < threshold) & (threshold < high)
    return [index for index, keep in zip(inputs, wide, strict=True) if keep]


def _signals(raw: mne.io.BaseRaw, picks: list[int]) -> np.ndarray:
    if not picks:
        return np.empty((0, raw.n_times))
    return np.hstack([piece.astype(np.float32) for piece in _pieces(raw, picks)])


def _pieces(raw: mne.io.BaseRaw, picks: list[int]) -> Iterator[np.ndarray]:
    for start in range(0, raw.n_times, 50_000):
        yield raw.get_data(picks, start, min(start + 50_000, raw.n_times))
