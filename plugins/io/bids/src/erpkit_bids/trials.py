"""Mark the joins in a recording that was stored as trials, one after the other."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

import erpkit


def mark_joins(raw: mne.io.BaseRaw, path: Path, sidecar: dict[str, Any]) -> None:
    """Add a break at each join that the format or the sidecar tells of, in place."""
    kind = str(sidecar.get("RecordingType", "")).strip().lower()
    if path.suffix.lower() == ".ds":
        # MNE reads a CTF data set in blocks of one trial.
        length = round(raw.buffer_size_sec * raw.info["sfreq"])
        _add_breaks(raw, _ctf_joins(raw, length, kind))
        _mark_bad_ctf_trials(raw, path, length)
    elif kind in ("epoched", "discontinuous") and len(erpkit.segments(raw)) == 1:
        seconds = sidecar.get("EpochLength") if kind == "epoched" else None
        length = _epoch_samples(raw, seconds)
        if length:
            _add_breaks(raw, np.arange(length, raw.n_times, length))
        else:
            erpkit.warn(
                f"The sidecar's RecordingType is {kind}, but nothing tells where the pieces join, "
                "so filters and trials run across the joins. Add a row with the trial_type "
                "boundary to events.tsv for each, or correct RecordingType or EpochLength."
            )


def _epoch_samples(raw: mne.io.BaseRaw, seconds: object) -> int:
    """Return the samples in one epoch, or 0 if epochs of that length do not fill the recording."""
    if not isinstance(seconds, int | float) or not 0 < seconds <= raw.n_times / raw.info["sfreq"]:
        return 0
    stated = round(seconds * raw.info["sfreq"])
    # The length may be that from the first sample to the last, which is one sample short.
    return next((n for n in (stated, stated + 1) if n > 1 and raw.n_times % n == 0), 0)


def _ctf_joins(raw: mne.io.BaseRaw, length: int, kind: str) -> np.ndarray:
    """Return the joins with a gap. CTF stores continuous recordings as trials too, with none."""
    joins = np.arange(length, raw.n_times, length)
    clocks = [name for name in raw.ch_names if name.startswith("SCLK")]
    if len(joins) and clocks:
        steps = np.diff(raw.get_data(clocks[:1])[0])
        tick = np.median(steps)
        jumps = joins[np.abs(steps[joins - 1] - tick) > tick / 2]
        if tick > 0 and (len(jumps) or kind != "epoched"):
            return jumps
    if len(joins) and kind == "continuous":
        erpkit.warn(
            f"The data are stored as {len(joins) + 1} CTF trials with no clock, and are taken as "
            "one stretch because the sidecar says continuous. If the trials were triggered, set "
            'its RecordingType to "epoched".'
        )
        return joins[:0]
    return joins


def _add_breaks(raw: mne.io.BaseRaw, samples: np.ndarray) -> None:
    known = {start for start, _ in erpkit.segments(raw)}
    if new := [sample for sample in samples if sample not in known]:
        onsets = raw.first_time + np.array(new) / raw.info["sfreq"]
        raw.annotations.append(onsets, np.zeros(len(new)), [erpkit.BREAK] * len(new))
        erpkit.note(f"The data were stored as trials, and {len(new)} joins count as breaks.")


def _mark_bad_ctf_trials(raw: mne.io.BaseRaw, folder: Path, length: int) -> None:
    """Make a BAD span of each trial in a class whose name starts with BAD. Trials count from 0."""
    seconds = length / raw.info["sfreq"]
    if (folder / "bad.segments").is_file() and raw.n_times > length:
        lines = erpkit.read_text(folder / "bad.segments").splitlines()
        if any(line.split()[0] not in ("0", "1") for line in lines if line.strip()):
            erpkit.warn(
                "bad.segments names later trials, but MNE places all its spans in the first one. "
                "List them in events.tsv with the trial_type BAD_segment."
            )
    if not (classes := folder / "ClassFile.cls").is_file():
        return
    for block in re.split(r"(?m)^NAME:\s*", erpkit.read_text(classes))[1:]:
        listed = re.search(r"TRIAL NUMBER((?:\s+\+?\d{1,9})*)", block)
        if block.upper().startswith("BAD") and listed:
            starts = [int(trial) * seconds for trial in listed[1].split()]
            starts = [start for start in starts if start * raw.info["sfreq"] < raw.n_times]
            for start in starts:
                raw.annotations.append(raw.first_time + start, seconds, "BAD_trial")
            if starts:
                erpkit.note(f"{len(starts)} trials that ClassFile.cls calls bad are BAD spans.")
