"""MMR_TF as Gilley et al. (2017) word it, transforming every trial. It is a peer and an oracle."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np


def rebuilt(trials: np.ndarray) -> np.ndarray:
    """Centre the trials, and drop the principal components with under 0.01% of the variance."""
    u, s, vt = np.linalg.svd(trials - trials.mean(axis=1, keepdims=True), full_matrices=False)
    strong = s**2 / np.sum(s**2) >= 1e-4
    return u[:, strong] * s[strong] @ vt[strong]


def transform(
    trials: np.ndarray, frequencies: np.ndarray, sfreq: float, cycles: float = 6
) -> Iterator[np.ndarray]:
    """Yield each frequency's coefficients, of shape (n_trials, n_times), by convolution."""
    from scipy.signal import fftconvolve

    for frequency in frequencies:
        width = cycles / (2 * np.pi * frequency)
        # Samples further apart than the epoch is long never meet.
        half = min(int(7.5 * width * sfreq) + 1, trials.shape[1])
        t = np.arange(-half, half + 1) / sfreq
        wavelet = np.exp(2j * np.pi * frequency * t - t**2 / (2 * width**2))
        wavelet /= np.sqrt(np.sqrt(np.pi) * width * sfreq)
        yield fftconvolve(trials, wavelet[None], mode="same", axes=1)


def literal_maps(
    trials: np.ndarray,
    deviant: np.ndarray,
    frequencies: np.ndarray,
    sfreq: float,
    window: slice,
    baseline: slice | None,
    rng: np.random.Generator,
    draws: int = 1001,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return M, E, the probability map and the mask of kept trials."""
    from erpkit_mmr_tf.density import cumulative

    tensor = np.empty((len(trials), len(frequencies), window.stop - window.start), dtype=complex)
    for k, row in enumerate(transform(rebuilt(trials), frequencies, sfreq)):
        tensor[:, k] = row[:, window] - (row[:, baseline].mean(1, keepdims=True) if baseline else 0)
    energy = np.array([np.sum(np.abs(trial) ** 2) for trial in tensor])
    kept = np.abs(energy - energy.mean()) <= 2.5 * energy.std(ddof=1)

    def bootstrap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        picks = [rng.choice(np.flatnonzero(among), draws) for among in (first, second)]
        return np.abs(sum(tensor[a] - tensor[b] for a, b in zip(*picks, strict=True)) / draws) ** 2

    m, e = bootstrap(kept & deviant, kept & ~deviant), bootstrap(kept, kept)  # eqs. 2, 3
    norm = np.sqrt(np.sum(m**2, axis=1) + np.sum(e**2, axis=1))[:, None]
    return m, e, cumulative(np.r_[m / norm, e / norm], m / norm), kept  # eqs. 4 to 7
