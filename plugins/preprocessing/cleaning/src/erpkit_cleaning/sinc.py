"""Read a sampled signal at evenly spaced new times, by band-limited interpolation.

Positions count old samples, and are exact fractions, so that no error builds up along a recording.
"""

from __future__ import annotations

import functools
import math
from fractions import Fraction

import numpy as np

HALF_WIDTH = 32
"""The kernel's reach on each side, in samples of the lower rate."""
BETA = 10.0
PASSBAND = 0.8
"""The share of the new Nyquist frequency that downsampling leaves untouched."""


def interpolate(data: np.ndarray, first: Fraction, step: Fraction, out: np.ndarray) -> None:
    """Fill ``out[..., k]`` with the signal at position ``first + k * step``.

    Both arrays have shape (..., n_channels, n_times). A new sample is NaN if the kernel reaches
    a missing one.
    """
    # A whole number of the ratio's periods gives every block the same weights.
    period = step.denominator
    size = period * max(48 // period, 1) if period <= 256 else 32
    reach = math.ceil(HALF_WIDTH * max(float(step), 1))
    weights_at = functools.lru_cache(maxsize=1)(_weights)
    for done in range(0, out.shape[-1], size):
        count = min(size, out.shape[-1] - done)
        whole, phase = divmod(first + done * step, 1)
        weights = weights_at(float(phase) + reach, float(step), count, reach)
        for trial in np.ndindex(data.shape[:-2]):
            with np.errstate(invalid="ignore"):
                piece = _extended(data[trial], whole - reach, whole - reach + len(weights))
                block = piece @ weights
            if not np.isfinite(block).all():
                missing = ~np.isfinite(piece)
                block = np.where(missing, 0, piece) @ weights
                block[missing @ np.abs(weights) > 0] = np.nan
            out[trial][:, done : done + count] = block


def _weights(first: float, step: float, count: int, reach: int) -> np.ndarray:
    """Return shape (n_old, count), the share of each old sample in each new one."""
    positions = first + step * np.arange(count)
    lags = np.arange(math.ceil(positions[-1]) + reach + 1) - positions[:, None]
    table = _kernel((1 + PASSBAND) / 2 if step > 1 else 1.0)
    weights = np.interp(lags / max(step, 1), *table, left=0, right=0)
    # With an exact sum of one, an offset passes with no ripple, whatever its size.
    return (weights / weights.sum(axis=1, keepdims=True)).T


@functools.cache
def _kernel(cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the Kaiser-windowed sinc. `cutoff` is a share of the lower Nyquist frequency."""
    lags = np.linspace(-HALF_WIDTH, HALF_WIDTH, 2 * HALF_WIDTH * 1024 + 1)
    return lags, np.sinc(cutoff * lags) * np.kaiser(len(lags), BETA)


def _extended(data: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return ``data[:, start:stop]``, continued past the ends by point reflection."""
    n_times = data.shape[1]
    before, after = max(-start, 0), max(stop - n_times, 0)
    if not before and not after:
        return data[:, start:stop]
    low, high = max(min(start, n_times - 1 - after), 0), max(stop, before + 1)
    padded = np.pad(data[:, low:high], [(0, 0), (before, after)], "reflect", reflect_type="odd")
    return padded[:, start - low + before : stop - low + before]


def hold(values: np.ndarray, first: Fraction, step: Fraction, count: int) -> tuple[np.ndarray, int]:
    """Resample one row of codes, with each onset on its nearest new sample.

    Returns the `count` new values, and the number of onsets that no longer show.
    """
    positions = float(first) + float(step) * np.arange(count)
    held = values[np.clip(np.floor(positions + 1e-6).astype(int), 0, len(values) - 1)]
    onsets = _onsets(values)
    nearest = np.rint((onsets - float(first)) / float(step)).astype(int)
    held[np.clip(nearest, 0, count - 1)] = values[onsets]
    return held, max(len(onsets) - len(_onsets(held)), 0)


def _onsets(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero((np.diff(values, prepend=0) != 0) & (values != 0))
