"""Place the annotations, pauses and triggers of an EDF file on its samples."""

from __future__ import annotations

import mne
import numpy as np

import erpkit
from erpkit_files.clock import report_breaks
from erpkit_files.edf_file import EdfFile
from erpkit_files.markers import marker_extras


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
    end = raw.n_times / rate
    # EDF+ fills the last record up, and this standard text tells where the real signal stops.
    stops = [start for start, _, label in placed if label.lower() == "recording ends"]
    if stops and end - edf.seconds <= max(stops) < end - 3 * half:
        placed.append((max(stops) + 2 * half, end - max(stops) - 2 * half, "BAD_ACQ_SKIP"))
    # EEGLAB exports its breaks under this name.
    placed = [(*x[:2], erpkit.BREAK if x[2].lower() == "boundary" else x[2]) for x in placed]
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
