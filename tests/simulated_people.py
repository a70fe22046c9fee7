"""Simulated people for `detect`: trials cut from continuous, autocorrelated noise."""

from __future__ import annotations

import mne
import numpy as np

import erpkit

SFREQ = 125
TIMES = np.arange(-12, 63) / SFREQ
WINDOW = (0.096, 0.4)
TESTED = slice(24, 63)
RESPONSE = -np.exp(-0.5 * ((TIMES - 0.2) / 0.04) ** 2)
INFO = mne.create_info(["Fz"], SFREQ, "eeg")


def noise(rng, n_trials):
    """Return back-to-back trials in µV: 1/f noise and alpha, 0.1 to 30 Hz, with an SD of 10."""
    length = n_trials * len(TIMES)
    hertz = np.maximum(np.fft.rfftfreq(length, 1 / SFREQ), 1e-6)
    power = 1 / hertz + 0.4 * np.exp(-0.5 * (hertz - 10) ** 2)
    power /= (1 + (0.1 / hertz) ** 4) * (1 + (hertz / 30) ** 8)
    series = np.fft.irfft(np.fft.rfft(rng.normal(size=length)) * np.sqrt(power), length)
    trials = (10 * series / series.std()).reshape(n_trials, -1)
    return trials - trials[:, TIMES <= 0].mean(axis=1, keepdims=True)


def oddball(rng, n_trials=200, share=0.15, amplitude=0.0, blinks=0.0, louder=1.0):
    """Return the trials and a mask of the deviants, each of which follows a standard.

    All trials share a response, and deviants add `amplitude` µV. `blinks` is the share of trials
    with a one-sided artefact, and `louder` scales the deviants' noise.
    """
    deviant = np.zeros(n_trials, dtype=bool)
    deviant[2 * rng.choice(n_trials // 2, round(share * n_trials), replace=False) + 1] = True
    trials = noise(rng, n_trials) * np.where(deviant, louder, 1)[:, None]
    hit = rng.random(n_trials) < blinks
    centres = rng.uniform(0.1, 0.5, (hit.sum(), 1))
    trials[hit] += 80 * np.exp(-0.5 * ((TIMES - centres) / 0.05) ** 2)
    trials += 3 * np.exp(-0.5 * ((TIMES - 0.12) / 0.03) ** 2)
    return trials + amplitude * np.outer(deviant, RESPONSE), deviant


def waveform(trials, **settings):
    """Wrap trials in µV as a waveform at Fz."""
    epochs = mne.EpochsArray(trials[:, None] * 1e-6, INFO, tmin=TIMES[0], verbose="error")
    return erpkit.Waveform.from_mne(epochs, **{"baseline": (TIMES[0], 0), **settings})


def contrast(first, second, **settings):
    """Return the waveform ``first - second``."""
    parts = [
        (1, waveform(first, name="a", **settings)),
        (-1, waveform(second, name="b", **settings)),
    ]
    return erpkit.Waveform.combine("difference", parts)
