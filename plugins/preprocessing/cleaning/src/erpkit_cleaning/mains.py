"""Remove narrow lines from the spectrum. Frequencies are in Hz."""

from __future__ import annotations

import numpy as np

from erpkit_cleaning.fir import HAMMING_WIDTH

TRANSITION = 0.5


def band_stop(lines: np.ndarray, widths: np.ndarray, sfreq: float) -> np.ndarray:
    """Return a Hamming-windowed sinc that stops a band around each of the ascending `lines`."""
    from scipy.signal import firwin, unit_impulse

    n_taps = round(HAMMING_WIDTH / TRANSITION * sfreq) | 1
    impulse = unit_impulse(n_taps, "mid")

    def low_pass(cutoff: float) -> np.ndarray:
        return firwin(n_taps, cutoff, fs=sfreq) if cutoff < sfreq / 2 else impulse

    taps, done = impulse, 0.0
    for line, reach in zip(lines, (widths + TRANSITION) / 2, strict=True):
        # Bands that overlap must not be subtracted twice.
        taps = taps - low_pass(line + reach) + low_pass(max(line - reach, done))
        done = line + reach
    return taps


def without_sinusoids(data: np.ndarray, lines: np.ndarray, sfreq: float) -> np.ndarray:
    """Subtract from each row of (n_rows, n_times) the sinusoids at `lines` that fit it best."""
    n_times = data.shape[-1]
    phases = 2 * np.pi * np.outer(lines, np.arange(n_times) / sfreq)
    waves = np.vstack([np.cos(phases), np.sin(phases)])
    # The trend and the Hann weights keep offsets and slow waves from leaking into the fit.
    design = np.vstack([waves, np.ones(n_times), np.linspace(-1, 1, n_times)])
    root = np.sqrt(np.hanning(n_times + 2)[1:-1])
    centred = data - data.mean(axis=-1, keepdims=True)
    amounts = np.linalg.lstsq((design * root).T, (centred * root).T, rcond=1e-6)[0]
    return data - amounts[: len(waves)].T @ waves
