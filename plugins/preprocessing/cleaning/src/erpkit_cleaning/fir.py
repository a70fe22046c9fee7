"""Design and apply zero-phase FIR filters. Frequencies are in Hz."""

from __future__ import annotations

import functools
import math

import numpy as np

HAMMING_WIDTH = 3.3
"""A Hamming-windowed sinc's transition band in Hz, times its length in seconds."""


def transition(edge: float, room: float) -> float:
    """Return MNE's default transition width, given the `room` left to 0 Hz or to Nyquist."""
    return min(max(edge / 4, 2.0), room)


def _low_pass(cutoff: float, sfreq: float, n_taps: int) -> np.ndarray:
    """Return a Hamming-windowed sinc. Importing SciPy's takes longer than filtering a subject."""
    taps = np.sinc(2 * cutoff / sfreq * (np.arange(n_taps) - n_taps // 2)) * np.hamming(n_taps)
    return taps / taps.sum()


def default_design(low: float | None, high: float | None, sfreq: float) -> np.ndarray:
    """Return MNE's default filter: a low-pass for each edge, as long as its transition needs."""

    def edge(cutoff: float, width: float) -> np.ndarray:
        return _low_pass(cutoff, sfreq, round(HAMMING_WIDTH * sfreq / width) | 1)

    upper, lower = np.ones(1), np.zeros(1)
    if high:
        width = transition(high, sfreq / 2 - high)
        upper = edge(high + width / 2, width)
    if low:
        width = transition(low, low)
        lower = edge(low - width / 2, width)
    size = max(len(upper), len(lower))
    return np.pad(upper, (size - len(upper)) // 2) - np.pad(lower, (size - len(lower)) // 2)


def design(low: float | None, high: float | None, sfreq: float, length: float) -> np.ndarray:
    """Return a Hamming-windowed sinc of `length` seconds, with the cutoffs of MNE's default."""
    n_taps = max(round(length * sfreq) | 1, 3)
    taps = np.pad([1.0], n_taps // 2)
    if high:
        taps = _low_pass(high + transition(high, sfreq / 2 - high) / 2, sfreq, n_taps)
    if low:
        # Both low-passes sum to one, so their difference removes an offset however short it is.
        taps = taps - _low_pass(low - transition(low, low) / 2, sfreq, n_taps)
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
    n_times, half = data.shape[-1], len(taps) // 2
    reach = min(half, n_times - 1)
    offset = 0.0
    if continuous and reach < half:
        # Next to the zeros, an electrode's offset would be a step of many millivolts.
        offset = data.mean(axis=-1, keepdims=True)
        data = data - offset
    # Taps further out than this meet only zeros.
    used = min(half, reach + n_times)
    size, spectrum = _spectrum(taps[half - used : half + used + 1].tobytes(), n_times)
    step = size - 2 * used
    padded = np.zeros((*data.shape[:-1], math.ceil(n_times / step) * step + 2 * used))
    padded[..., used : used + n_times] = data
    before, after = data[..., :1], data[..., -1:]
    if continuous:
        before = 2 * before - data[..., 1 : reach + 1][..., ::-1]
        after = 2 * after - data[..., n_times - 1 - reach : -1][..., ::-1]
    padded[..., used - reach : used] = before
    padded[..., used + n_times : used + n_times + reach] = after
    # Overlap-save: the start of each block's circular convolution has wrapped round, and goes.
    blocks = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, size, -1)[..., ::step, :])
    blocks *= spectrum
    filtered = np.fft.irfft(blocks, size)[..., 2 * used :].reshape(*data.shape[:-1], -1)
    if np.any(offset):
        filtered += offset * taps.sum()
    return filtered[..., :n_times]


@functools.lru_cache(maxsize=8)
def _spectrum(taps: bytes, n_times: int) -> tuple[int, np.ndarray]:
    """Return the cheapest block size for signals of this length, and the taps' spectrum at it."""
    kernel = np.frombuffer(taps)
    sizes = [factor << power for factor in (1, 3, 5, 15) for power in range(4, 32)]

    def cost(size: int) -> float:
        return math.ceil(n_times / (size - len(kernel) + 1)) * size * math.log(size)

    size = min((size for size in sizes if size >= len(kernel)), key=cost)
    return size, np.fft.rfft(kernel, size)
