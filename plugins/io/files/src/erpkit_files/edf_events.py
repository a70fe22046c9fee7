"""Place the annotations, pauses and triggers of an EDF file on its samples."""

from __future__ import annotations

import mne
import numpy as np

import erpkit
from erpkit_files.clock import report_breaks
from erpkit_files.edf_file import EdfFile


def add_texts(raw: mne.io.BaseRaw, edf: EdfFile) -> None:
    """Add the EDF+ annotations, moved from the clock's time to the signal's, and the pauses."""
    starts, marks = edf.annotations()
    rate = raw.info["sfreq"]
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
    resumed = stored[1:][np.diff(starts) > edf.seconds + half]
    report_breaks(np.rint(resumed * rate), rate)

    def in_signal(time: float) -> tuple[float, bool]:
        record = max(int(np.searchsorted(starts, time + half, side="right")) - 1, 0)
        since = time - starts[record]
        return stored[record] + np.clip(since, 0, edf.seconds), -half <= since < edf.seconds - half

    placed, lost = [(onset, 0.0, erpkit.BREAK) for onset in resumed], 0
    for onset, duration, text in marks:
        (start, recorded), (stop, _) = in_signal(onset), in_signal(onset + duration)
        # MNE writes an annotation of some channels once for each, as text@@channel.
        label, _, channel = text.rpartition("@@")
        mark = (start, stop - start, label if label and channel in raw.ch_names else text)
        if not recorded and not (stop > start and text.lower().startswith("bad")):
            lost += 1
        elif mark[2] == text or mark not in placed:
            placed.append(mark)
    if lost:
        erpkit.warn(f"{lost} annotations lie outside the recorded signal and were left out.")
    if placed:
        raw.annotations.append(*map(list, zip(*placed, strict=True)))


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
    if len(codes) == raw.n_times:
        erpkit.annotate_triggers(raw, codes, mask)
        return
    # Resampling the channel would lose short pulses, so its steps are found at its own rate.
    rate = raw.info["sfreq"] * len(codes) / raw.n_times
    alone = mne.io.RawArray(codes[None], mne.create_info(1, rate, "stim"))
    alone.annotations.append(
        raw.annotations.onset, raw.annotations.duration, list(raw.annotations.description)
    )
    erpkit.annotate_triggers(alone, codes, mask)
    raw.set_annotations(None)
    marks = alone.annotations
    raw.annotations.append(marks.onset, marks.duration, list(marks.description))
