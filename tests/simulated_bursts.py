"""Simulated trials for MMR_TF."""

import mne
import numpy as np

import erpkit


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
