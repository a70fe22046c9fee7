"""Read a trigger line, and compare its events with the markers that the file has beside it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

import mne
import numpy as np

import erpkit
from erpkit_files.markers import is_event, listed

NEAR = 0.1
"""Seconds within which a marker and a trigger can be two records of one event."""
_CODE = re.compile(r"(?:stimulus/)?\s*s?\s*(\d{1,18})(?:\.0*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Line:
    """A trigger channel's name, its value at each of its samples, and its sampling rate."""

    name: str
    values: np.ndarray
    rate: float

    @classmethod
    def of(cls, raw: mne.io.BaseRaw, name: str, unit: float = 1) -> Line:
        """Take a channel in which a code of 1 is stored as `unit`."""
        values = raw.get_data([raw.ch_names.index(name)])[0]
        return cls(name, values if unit == 1 else np.round(values / unit, 6), raw.info["sfreq"])

    def events(self, mask: int | None = None) -> tuple[np.ndarray, list[str]]:
        """Return the sample and label of each event that `erpkit.annotate_triggers` finds."""
        info = mne.create_info([self.name], self.rate, "stim")
        alone = mne.io.RawArray(np.array(self.values[None], float), info, verbose="error")
        erpkit.annotate_triggers(alone, self.name, mask)
        samples = np.rint(alone.annotations.onset * self.rate).astype(int)
        return samples, [str(label) for label in alone.annotations.description]

    def events_as_written(self) -> tuple[np.ndarray, list[str]]:
        """Do the same for a line whose codes may be negative or fractions, and keep those."""
        values = np.nan_to_num(self.values)
        odd = (values < 0) | (values >= 2**31) | (values != np.rint(values))
        before, after = np.append(0, values[:-1]), np.append(values[1:], 0)
        steady = (values == before) | (values == after) | ((before == 0) & (after == 0))
        if odd.any() and steady[odd].mean() < 0.5:
            return self.events()
        if not odd.any():
            # On a line that never rests, codes such as 301 and 302 would pass for stuck bits.
            never_rests = int(values.min()) & 0xFF != 0
            padded = np.append(values, 0) if never_rests else values
            return Line(self.name, padded, self.rate).events()
        levels = np.unique(values[values != 0])
        ranks = np.where(values != 0, np.searchsorted(levels, values) + 1, 0)
        samples, _ = Line(self.name, ranks, self.rate).events()
        return samples, [f"{value:.15g}" for value in _settled(values, samples)]


def _settled(values: np.ndarray, samples: np.ndarray) -> list[float]:
    """Return the commonest value other than 0 from each event to the next."""
    found = []
    for stretch in np.split(values, samples)[1:]:
        levels, counts = np.unique(stretch[stretch != 0], return_counts=True)
        found.append(float(levels[counts.argmax()]) if len(levels) else 0.0)
    return found


def named_channel(name: str, channels: list[str]) -> str:
    """Return the channel that the parameter stim_channel names."""
    if name in channels:
        return name
    if found := [x for x in channels if erpkit.channel_key(x) == erpkit.channel_key(name)]:
        return found[0]
    raise erpkit.DataError(
        f"stim_channel is {name!r}, but there is no such channel. {erpkit.suggest(name, channels)}"
    )


def event_rows(raw: mne.io.BaseRaw) -> np.ndarray:
    """Return the indices of the annotations that are events."""
    marks = zip(raw.annotations.description, raw.annotations.extras, strict=True)
    return np.flatnonzero([is_event(str(label), dict(extras)) for label, extras in marks])


def retire_lines(raw: mne.io.BaseRaw) -> None:
    """Make the stim channels of a recording with no events misc, so that erpkit leaves them."""
    if not len(event_rows(raw)):
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        stim = {name: "misc" for name, kind in kinds if kind == "stim"}
        raw.set_channel_types(stim, on_unit_change="ignore")


def settle_triggers(
    raw: mne.io.BaseRaw,
    lines: list[str],
    stim_channel: str | Literal[False] | None,
    mask: int | None,
    markers: bool,
    unit: float = 1,
) -> None:
    """Apply a reader's parameters to a recording whose trigger channels are `lines`.

    By default, triggers are read only if no annotation is an event. `unit` is as in `Line.of`.
    """
    check_sources(stim_channel, markers)
    if stim_channel is False:
        retire_lines(raw)
    elif stim_channel is not None:
        line = Line.of(raw, named_channel(stim_channel, raw.ch_names), unit)
        add_triggers(raw, line, mask, markers)
    elif mask is None and markers and len(event_rows(raw)):
        for name in lines:
            report_unread(raw, Line.of(raw, name, unit))
    elif len(lines) == 1:
        add_triggers(raw, Line.of(raw, lines[0], unit), mask, markers)
    elif mask or not markers:
        setting = "mask" if mask else "markers = false"
        raise erpkit.DataError(
            f"{setting} needs one trigger channel, and the file has {listed(lines) or 'none'}. "
            f"Name it with the reader's stim_channel, or remove {setting}."
        )
    elif lines:
        erpkit.note(
            f"The file has no markers, and several trigger channels: {listed(lines)}. Name one "
            "with the reader's stim_channel."
        )


def check_sources(stim_channel: str | Literal[False] | None, markers: bool) -> None:
    """Refuse parameters that leave no source of events."""
    if stim_channel is False and not markers:
        raise erpkit.StudyError(
            "The reader's stim_channel and markers are both false, which leaves no events. Remove "
            "one of them."
        )


def add_triggers(raw: mne.io.BaseRaw, line: Line, mask: int | None, markers: bool = True) -> None:
    """Add a line's events to the markers, or put them in their place if `markers` is false.

    An event that both record counts once.
    """
    if not markers:
        raw.annotations.delete(event_rows(raw))
    samples, labels = line.events(mask)
    times, codes = samples / line.rate, np.array([_code(label) for label in labels], int)
    marked, marked_codes = _markers(raw)
    slack = 1.01 / min(line.rate, raw.info["sfreq"])
    new, twin = np.ones(len(times), bool), np.zeros(len(marked), bool)
    shifts = []
    for code in np.intersect1d(codes, marked_codes[marked_codes >= 0]):
        own, theirs = np.flatnonzero(codes == code), np.flatnonzero(marked_codes == code)
        for trigger, marker in _pairs(times[own], marked[theirs]):
            new[own[trigger]], twin[theirs[marker]] = False, True
            if abs(shift := times[own[trigger]] - marked[theirs[marker]]) > slack:
                shifts.append(abs(shift))
    choice = (
        "To use only the markers, set the reader's stim_channel = false. To use only the triggers, "
        "set its markers = false."
    )
    if shifts:
        erpkit.warn(
            f"{len(shifts)} markers lie up to {1000 * max(shifts):.3g} ms from their triggers on "
            f"{line.name}. Each event counts once, at its marker's time. {choice}"
        )
    lone = ~twin & (marked_codes >= 0)
    clash = np.isin(marked_codes[lone], codes[new]) | (_distance(marked[lone], times[new]) <= slack)
    if clash.any():
        erpkit.warn(
            f"{clash.sum()} markers disagree with the triggers on {line.name} in time or code. "
            f"Both were kept, so an event may count twice. {choice}"
        )
    if new.any():
        added = [label for label, keep in zip(labels, new, strict=True) if keep]
        raw.annotations.append(raw.first_time + times[new], np.zeros(len(added)), added)
    retire_lines(raw)


def report_unread(raw: mne.io.BaseRaw, line: Line, advice: str | None = None) -> None:
    """Say that a line's triggers were not read. It is a warning if the markers contradict them."""
    advice = advice or (
        f'To read them too, set the reader\'s stim_channel = "{line.name}". To use only the '
        "markers, set stim_channel = false."
    )
    values = np.nan_to_num(line.values)
    if not np.ptp(values):
        return
    if np.abs(values - np.rint(values)).max() > 0.01 or np.mean(np.diff(values) != 0) > 0.5:
        erpkit.note(f"{line.name} may hold triggers, which were not read. {advice}")
        return
    # What is odd about a line that is not used is no concern of the user's. Nor are system bits.
    with erpkit.scope(notes=[]):
        samples, labels = line.events(0xFFFF)
    times, codes = samples / line.rate, np.array([_code(label) for label in labels], int)
    marked, marked_codes = _markers(raw)
    unmarked = _distance(times, marked) > NEAR
    lacking = np.zeros(len(times), bool)
    for code in np.intersect1d(codes, marked_codes):
        own = codes == code
        lacking[own] = _distance(times[own], marked[marked_codes == code]) > NEAR
    text = f"{line.name} holds {len(times)} triggers, which were not read"
    if lacking.any() or 2 * unmarked.sum() > max(len(times), 2):
        count = np.count_nonzero(unmarked | lacking)
        erpkit.warn(f"{text}, and {count} of them match none of the file's markers. {advice}")
    elif not np.isin(codes, marked_codes).all():
        erpkit.note(f"{text}, since the file has markers. {advice}")


def _code(label: str) -> int:
    return int(match[1]) if (match := _CODE.fullmatch(label.strip())) else -1


def _markers(raw: mne.io.BaseRaw) -> tuple[np.ndarray, np.ndarray]:
    """Return each event's time, and its code or else -1."""
    rows, marks = event_rows(raw), raw.annotations
    codes = np.array([_code(str(label)) for label in marks.description[rows]], int)
    return marks.onset[rows] - raw.first_time, codes


def _nearest(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the index of the nearest of `others`, which are in order, to each time."""
    return np.searchsorted((others[1:] + others[:-1]) / 2, times)


def _distance(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    if not len(others):
        return np.full(len(times), np.inf)
    return np.abs(others[_nearest(times, others)] - times)


def _pairs(first: np.ndarray, second: np.ndarray) -> list[tuple[int, int]]:
    """Pair the indices of times that are each other's nearest, and no more than `NEAR` apart."""
    forward, back = _nearest(first, second), _nearest(second, first)
    return [
        (index, int(other))
        for index, other in enumerate(forward)
        if back[other] == index and abs(first[index] - second[other]) <= NEAR
    ]
