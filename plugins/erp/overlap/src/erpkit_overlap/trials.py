"""Hold the trials that an estimator is given to the continuous signal that it fits instead."""

from __future__ import annotations

import mne
import numpy as np

import erpkit
from erpkit_overlap.timeline import Predictor

# As a share of the largest sample. Trials may be held in single precision.
_ROUNDING = 1e-5


def baseline_of(
    epochs: mne.BaseEpochs, recordings: list[erpkit.Continuous], condition: Predictor
) -> slice | None:
    """Return the samples whose mean was subtracted from the trials, if any.

    Raise ``erpkit.NotMeasurable`` unless the trials are the condition's own, but for that.
    """
    places = [
        (item.raw, sample)
        for item, samples in zip(recordings, condition.samples, strict=True)
        for sample in samples
    ]
    if len(places) != len(epochs):
        raise erpkit.NotMeasurable(
            f"regression fits all {len(places)} clean trials, and was given {len(epochs)}; "
            "drop trials in reject, and not in select or by pairing"
        )
    channels = erpkit.good_channels(epochs.info)
    trials = epochs.get_data(channels)
    sizes, offsets = np.zeros(len(channels)), np.zeros(len(channels))
    for trial, (raw, sample) in zip(trials, places, strict=True):
        cut = raw.get_data(channels, sample + condition.first, sample + condition.last + 1)
        sizes = np.maximum(sizes, np.abs(cut).max(axis=1))
        offsets = np.maximum(offsets, np.abs(cut - trial).max(axis=1))
        if np.ptp(cut - trial, axis=1).max() > 100 * _ROUNDING * sizes.max():
            raise erpkit.NotMeasurable(
                "regression needs trials that are plain cuts of the continuous signal, which "
                "those of mean_of or a non-linear reference are not"
            )
    if epochs.baseline is not None:
        start, stop = epochs.time_as_index(epochs.baseline, use_rounding=True)
        return slice(max(start, 0), stop + 1)
    if offsets.max() <= _ROUNDING * sizes.max():
        return None
    return _zero_window(trials, _ROUNDING * sizes.max())


def _zero_window(trials: np.ndarray, tolerance: float) -> slice:
    """Find the window over which every trial averages 0, as a study's epochs do not name it."""
    rows = trials.reshape(-1, trials.shape[-1])
    rows = rows[np.argsort(np.ptp(rows, axis=1))[-32:]]
    sums = np.pad(rows.cumsum(axis=1), ((0, 0), (1, 0)))
    least, window = np.inf, slice(0)
    for width in range(rows.shape[1], 0, -1):
        means = np.abs(sums[:, width:] - sums[:, :-width]).max(axis=0) / width
        if means.min() < least:
            start = int(means.argmin())
            least, window = means.min(), slice(start, start + width)
    if np.abs(trials[..., window].mean(axis=-1)).max() > tolerance:
        raise erpkit.NotMeasurable("regression found no baseline that all the trials share")
    return window
