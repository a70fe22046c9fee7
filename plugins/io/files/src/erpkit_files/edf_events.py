"""Place the annotations, pauses and triggers of an EDF or BDF file on its samples."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import mne
import numpy as np

import erpkit
from erpkit_files import triggers
from erpkit_files.clock import report_breaks
from erpkit_files.edf_file import EdfFile, Text
from erpkit_files.markers import marker_extras


@dataclass(frozen=True)
class Timeline:
    """Where each record starts, in seconds. The clock runs on in a pause, unlike the signal."""

    on_clock: np.ndarray
    in_signal: np.ndarray
    seconds: float
    """The length of a record."""
    half: float
    """Half the time between two samples."""

    @classmethod
    def of(cls, edf: EdfFile, starts: np.ndarray, rate: float) -> Timeline:
        """Take the records' `starts` from the annotations if they are all there and in order."""
        stored, half = np.arange(edf.records) * edf.seconds, 0.5 / rate
        ordered = np.isfinite(starts).all() and (np.diff(starts) > edf.seconds - half).all()
        if edf.discontinuous and not ordered:
            raise erpkit.DataError(
                "The file is marked as discontinuous, but its records' start times are missing or "
                "out of order, so its events cannot be placed. Export it again."
            )
        # Some writers mark a file with pauses as continuous, so the start times count if they can.
        if not ordered:
            starts = stored + np.nan_to_num(starts[0])
        return cls(starts, stored, edf.seconds, half)

    @property
    def resumed(self) -> np.ndarray:
        """The times in the signal at which a pause ends."""
        return self.in_signal[1:][np.diff(self.on_clock) > self.seconds + self.half]

    def place(self, marks: Iterable[Text], channels: list[str]) -> list[Text]:
        """Return a break for each pause, then the marks at their times in the signal."""
        placed, lost = [Text(onset, 0.0, erpkit.BREAK) for onset in self.resumed], 0
        for onset, duration, text in marks:
            start, recorded = self._locate(onset)
            stop, _ = self._locate(onset + duration)
            # MNE writes an annotation of some channels once for each, as text@@channel.
            label, _at, channel = text.rpartition("@@")
            mark = Text(start, stop - start, label if label and channel in channels else text)
            if not recorded and not (stop > start and text.lower().startswith("bad")):
                lost += 1
            elif mark.label == text or mark not in placed:
                placed.append(mark)
        if lost:
            erpkit.warn(f"{lost} annotations lie outside the recorded signal and were left out.")
        return placed

    def _locate(self, time: float) -> tuple[float, bool]:
        """Return a time of the clock in the signal, and whether it was recorded."""
        record = max(int(np.searchsorted(self.on_clock, time + self.half, side="right")) - 1, 0)
        since = time - self.on_clock[record]
        recorded = -self.half <= since < self.seconds - self.half
        return self.in_signal[record] + np.clip(since, 0, self.seconds), recorded


def add_texts(raw: mne.io.BaseRaw, edf: EdfFile) -> None:
    """Add the EDF+ annotations, moved from the clock's time to the signal's, and the pauses."""
    starts, marks = edf.annotations()
    rate = raw.info["sfreq"]
    timeline, half = Timeline.of(edf, starts, rate), 0.5 / rate
    report_breaks(np.rint(timeline.resumed * rate), rate)
    placed = timeline.place(marks, raw.ch_names)
    end = raw.n_times / rate
    # EDF+ fills the last record up, and this standard text tells where the real signal stops.
    stops = [start for start, _, label in placed if label.lower() == "recording ends"]
    if stops and end - edf.seconds <= max(stops) < end - 3 * half:
        placed.append(Text(max(stops) + 2 * half, end - max(stops) - 2 * half, "BAD_ACQ_SKIP"))
    # EEGLAB exports its breaks under this name.
    placed = [
        x._replace(label=erpkit.BREAK) if x.label.lower() == "boundary" else x for x in placed
    ]
    if placed:
        onsets, lengths, labels = map(list, zip(*placed, strict=True))
        extras = marker_extras(labels, [length > 3 * half for length in lengths])
        raw.annotations.append(onsets, lengths, labels, extras=extras)


def trigger_codes(edf: EdfFile, index: int) -> np.ndarray:
    """Return a channel's physical values if they are whole codes, and else its stored values."""
    signal, words = edf.signals[index], edf.words(index).ravel().astype(np.int64)
    physical = signal.gain * words + signal.offset
    whole = np.rint(physical)
    exact = np.abs(physical - whole).max() <= min(1.01 * abs(signal.gain), 0.25)
    if exact and np.array_equal(np.diff(whole) != 0, np.diff(words) != 0):
        return whole
    if np.ptp(words):
        erpkit.note(f"{signal.label} is not scaled to whole codes, so its stored values were used.")
    return words


def add_triggers(raw: mne.io.BaseRaw, codes: np.ndarray, mask: int | None) -> None:
    """Add an event for each step of a trigger channel, which may have a rate of its own."""
    rate = raw.info["sfreq"] * len(codes) / raw.n_times
    triggers.add_triggers(raw, triggers.Line("the trigger channel", codes, rate), mask)
