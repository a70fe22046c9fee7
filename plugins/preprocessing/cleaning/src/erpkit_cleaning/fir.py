"""Design and apply zero-phase FIR filters. Frequencies are in Hz."""

from __future__ import annotations

import numpy as np

HAMMING_WIDTH = 3.3
"""A Hamming-windowed sinc's transition band in Hz, times its length in seconds."""


def transition(edge: float, room: float) -> float:
    """Return MNE's default transition width, given the `room` left to 0 Hz or to Nyquist."""
    return min(max(edge / 4, 2.0), room)


def design(low: float | None, high: float | None, sfreq: float, length: float) -> np.ndarray:
    """Return a Hamming-windowed sinc of `length` seconds, with the cutoffs of MNE's default."""
    from scipy.signal import firwin, unit_impulse

    n_taps = max(round(length * sfreq) | 1, 3)
    taps = unit_impulse(n_taps, "mid")
    if high:
        taps = firwin(n_taps, high + transition(high, sfreq / 2 - high) / 2, fs=sfreq)
    if low:
        # Both low-passes sum to one, so their difference removes an offset however short it is.
        taps = taps - firwin(n_taps, low - transition(low, low) / 2, fs=sfreq)
    if low and high:
        taps /= gain(taps, (low + high) / 2, sfreq)
    return taps


def gain(taps: np.ndarray, frequency: float, sfreq: float) -> float:
    """Return a symmetric filter's amplitude response at one frequency."""
    lags = np.arange(len(taps)) - len(taps) // 2
    return float(taps @ np.cos(2 * np.pi * frequency * lags / sfreq))


def convolve(data: np.ndarray, taps: np.ndarray, continuous: bool) -> np.ndarray:
    """Filter along the last axis, without delay.

    As in MNE, `continuous` data is extended by point reflection and an epoch by its edge values,
    for at most the data's own length, and by zeros from there on.
    """
    from scipy.signal import oaconvolve

    half = len(taps) // 2
    reach = min(half, data.shape[-1] - 1)
    widths = [(0, 0)] * (data.ndim - 1) + [(reach, reach)]
    offset = 0.0
    if continuous:
        if reach < half:
            # Next to the zeros, an electrode's offset would be a step of many millivolts.
            offset = data.mean(axis=-1, keepdims=True)
        padded = np.pad(data - offset, widths, "reflect", reflect_type="odd")
    else:
        padded = np.pad(data, widths, "edge")
    # Taps further out than this meet only zeros.
    cut = max(half - reach - data.shape[-1], 0)
    kernel = taps[cut : len(taps) - cut].reshape((1,) * (data.ndim - 1) + (-1,))
    filtered = oaconvolve(padded, kernel, mode="same", axes=-1)
    return filtered[..., reach : reach + data.shape[-1]] + offset * taps.sum()
