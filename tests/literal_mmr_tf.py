"""MMR_TF as Gilley et al. (2017) word it, transforming every trial, and simulated trials for it."""

from __future__ import annotations

import mne
import numpy as np
from scipy.signal import fftconvolve

import erpkit
from erpkit_mmr_tf.density import cumulative


def transform(trials, frequencies, sfreq, cycles=6):
    """Yield each frequency's coefficients, of shape (n_trials, n_times), by convolution."""
    for frequency in frequencies:
        width = cycles / (2 * np.pi * frequency)
        # Samples further apart than the epoch is long never meet.
        half = min(int(7.5 * width * sfreq) + 1, trials.shape[1])
        t = np.arange(-half, half + 1) / sfreq
        wavelet = np.exp(2j * np.pi * frequency * t - t**2 / (2 * width**2))
        wavelet /= np.sqrt(np.sqrt(np.pi) * width * sfreq)
        yield fftconvolve(trials, wavelet[None], mode="same", axes=1)


def literal_maps(trials, deviant, frequencies, sfreq, window, baseline, rng, draws=1001):
    """Return M, E, the probability map and the mask of kept trials. Windows are slices."""
    u, s, vt = np.linalg.svd(trials - trials.mean(axis=1, keepdims=True), full_matrices=False)
    strong = s**2 / np.sum(s**2) >= 1e-4
    trials = u[:, strong] * s[strong] @ vt[strong]
    tensor = np.empty((len(trials), len(frequencies), window.stop - window.start), dtype=complex)
    for k, row in enumerate(transform(trials, frequencies, sfreq)):
        tensor[:, k] = row[:, window] - (row[:, baseline].mean(1, keepdims=True) if baseline else 0)
    energy = np.array([np.sum(np.abs(trial) ** 2) for trial in tensor])
    kept = np.abs(energy - energy.mean()) <= 2.5 * energy.std(ddof=1)

    def bootstrap(first, second):
        picks = [rng.choice(np.flatnonzero(among), draws) for among in (first, second)]
        return np.abs(sum(tensor[a] - tensor[b] for a, b in zip(*picks, strict=True)) / draws) ** 2

    m, e = bootstrap(kept & deviant, kept & ~deviant), bootstrap(kept, kept)  # eqs. 2, 3
    norm = np.sqrt(np.sum(m**2, axis=1) + np.sum(e**2, axis=1))[:, None]
    return m, e, cumulative(np.r_[m / norm, e / norm], m / norm), kept  # eqs. 4 to 7


def noise(rng, n_trials, times, exponent=1.0):
    """Return simulated trials of 10 µV RMS, with power falling as 1 / f**exponent from 1 Hz."""
    size = 2 * len(times)
    gains = np.maximum(np.fft.rfftfreq(size, times[1] - times[0]), 1) ** (-exponent / 2)
    trials = np.fft.irfft(np.fft.rfft(rng.normal(size=(n_trials, size))) * gains)[:, : len(times)]
    return trials * 10 / trials.std()


def burst(times, frequency, latency, amplitude):
    """Return a cosine under a Gaussian whose SD is half a cycle."""
    cycles = (times - latency) * frequency
    return amplitude * np.cos(2 * np.pi * cycles) * np.exp(-2 * cycles**2)


def contrast(trials, deviant, times, channels=("Cz",), bads=()):
    """Wrap trials in µV, of shape (n_trials, [n_channels,] n_times), as deviant - standard."""
    info = mne.create_info(list(channels), round(1 / (times[1] - times[0]), 6), "eeg")
    info["bads"] = list(bads)
    data = trials.reshape(len(trials), len(channels), -1) * 1e-6
    a, b = (
        erpkit.Waveform.from_mne(mne.EpochsArray(data[side], info, tmin=times[0], verbose="error"))
        for side in (deviant, ~deviant)
    )
    return erpkit.Waveform.combine("mmr", [(1, a), (-1, b)])
