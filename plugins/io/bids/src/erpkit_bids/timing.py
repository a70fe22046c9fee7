"""Take the events' times from ``onset`` or ``sample``, and say where the two disagree."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import mne
import numpy as np

import erpkit

Timing = Literal["onset", "sample"]

# Samples may count from 1 or be rounded, and onsets are often rounded to the millisecond.
_SLACK_SAMPLES = 1.51
_SLACK_SECONDS = 5e-4


def event_times(
    onsets: np.ndarray, samples: np.ndarray, raw: mne.io.BaseRaw, timing: Timing | None, table: Path
) -> np.ndarray:
    """Return each row's time in seconds from the first sample. What is missing is NaN."""
    sfreq = raw.info["sfreq"]
    both = np.isfinite(onsets) & np.isfinite(samples)
    # A FIF file's samples may count from the start of the acquisition, before its first one.
    if raw.first_samp and both.any():
        offset = np.median(samples[both] - onsets[both] * sfreq)
        if abs(offset - raw.first_samp) < abs(offset):
            samples = samples - raw.first_samp
    if timing == "sample":
        if np.isnan(samples).all():
            raise erpkit.DataError(
                f'{table.name} has no numbers in a column sample. Remove timing = "sample".'
            )
        if lacking := np.count_nonzero(np.isnan(samples) & ~np.isnan(onsets)):
            erpkit.warn(f"{table.name}: {lacking} rows have no sample, so their onset is used.")
        return np.where(np.isnan(samples), onsets, samples / sfreq)
    if timing is None:
        _compare(onsets[both], samples[both], sfreq, table)
        if lost := np.count_nonzero(np.isnan(onsets) & ~np.isnan(samples)):
            erpkit.warn(
                f"{table.name}: {lost} rows have a sample but no onset, and are left out. To use "
                'the samples, give the bids reader timing = "sample".'
            )
    return onsets


def _compare(onsets: np.ndarray, samples: np.ndarray, sfreq: float, table: Path) -> None:
    gaps = np.abs(onsets - samples / sfreq)
    slack = _SLACK_SAMPLES / sfreq + _SLACK_SECONDS
    if not (count := np.count_nonzero(gaps > slack)):
        return
    erpkit.warn(
        f"{table.name}: the columns onset and sample disagree in {count} of {len(gaps)} rows, by "
        f"up to {1000 * gaps.max():.0f} ms, and onset is used. "
        f"{_cause(onsets, samples, sfreq, slack)}"
        'Give the bids reader timing = "sample" or timing = "onset" to say which is right.'
    )


def _cause(onsets: np.ndarray, samples: np.ndarray, sfreq: float, slack: float) -> str:
    for step in 1, 0.1, 0.01:
        on_grid = np.allclose(onsets / step, np.round(onsets / step), rtol=0, atol=1e-6)
        if on_grid and np.abs(onsets - samples / sfreq).max() <= step + slack:
            return f"The onsets look rounded to {step:g} s, which speaks for the samples. "
    if onsets.any() and (rate := samples @ onsets / (onsets @ onsets)) > 0:
        if np.abs(samples - onsets * rate).max() > _SLACK_SAMPLES + _SLACK_SECONDS * rate:
            return ""
        if abs(1000 * rate / sfreq - 1) < 0.01:
            return "The onsets look like milliseconds, which speaks for the samples. "
        return (
            f"The samples fit {rate:.5g} Hz and the data have {sfreq:g} Hz, as after resampling, "
            "which speaks for the onsets. "
        )
    return ""
