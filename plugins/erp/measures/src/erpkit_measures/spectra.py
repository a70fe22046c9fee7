"""The power of a short wave within a band."""

from __future__ import annotations

import numpy as np


def band_powers(wave: np.ndarray, bands: np.ndarray, hann: bool) -> np.ndarray:
    """Integrate the periodogram over `bands`, of shape (n_bands, 2) and in cycles per sample.

    The periodogram is the Fourier transform of the autocorrelation, so its integral over a band is
    a sum of sincs. That is exact, whereas a short wave's FFT may have no bin in a narrow band.
    """
    n = len(wave)
    taper = np.hanning(n + 1)[:-1] if hann else np.ones(n)
    tapered = (wave - wave.mean()) * taper
    autocorrelation = np.correlate(tapered, tapered, "full") / np.sum(taper**2)
    edges = 2 * bands[..., None]
    below = (edges * np.sinc(edges * np.arange(1 - n, n))) @ autocorrelation
    return np.maximum(below[:, 1] - below[:, 0], 0)
