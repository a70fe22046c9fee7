"""Time courses, and recordings made of them."""

from __future__ import annotations

import mne
import numpy as np
from numpy.typing import ArrayLike


def bump(times: np.ndarray, latency: float, width: float) -> np.ndarray:
    """Return a Gaussian of height 1, whose full width at half height is `width`."""
    return 0.5 ** ((2 * (times - latency) / width) ** 2)


def add_responses(
    data: np.ndarray, response: np.ndarray, starts: np.ndarray, gains: ArrayLike = 1
) -> None:
    """Add `response`, shape (n_channels, n_times), from each of the samples `starts`, in place."""
    for start, gain in zip(starts, np.broadcast_to(gains, len(starts)), strict=True):
        data[:, start : start + response.shape[1]] += gain * response


def as_raw(data: np.ndarray, info: mne.Info, samples: np.ndarray, labels: ArrayLike) -> mne.io.Raw:
    """Return a recording with a labelled event at each of `samples`."""
    raw = mne.io.RawArray(data, info, verbose="error")
    return raw.set_annotations(mne.Annotations(samples / info["sfreq"], 0, labels))
