"""Morlet wavelets: how far they reach, and the maps that they give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# In SD of a wavelet's envelope. 0.13% of the envelope's area lies beyond REACH on each side.
REACH = 3
# MNE cuts a wavelet off here, and refuses one that is longer than the signal.
HALF_LENGTH = 5


@dataclass(frozen=True)
class Wavelets:
    """One wavelet for each of `frequencies`, in Hz, with as many `cycles`."""

    frequencies: np.ndarray
    cycles: np.ndarray

    @property
    def spreads(self) -> np.ndarray:
        """The SD of each envelope, in seconds."""
        return self.cycles / (2 * np.pi * self.frequencies)

    def valid(self, times: np.ndarray, sfreq: float) -> np.ndarray:
        """Mark what the epoch's edges leave unspoiled, in shape (n_frequencies, n_times)."""
        to_edge = np.minimum(times - times[0], times[-1] - times)
        # The epoch and a window may each have been snapped by half a sample.
        return to_edge + 1.001 / sfreq >= REACH * self.spreads[:, None]

    def power_and_itc(self, trials: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
        """Return two maps (n_frequencies, n_times) of one channel's (n_trials, n_times)."""
        from mne.time_frequency import tfr_array_morlet

        # MNE pads with zeros, so an offset would become a step at each edge.
        centred = trials - trials.mean(axis=1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            both = tfr_array_morlet(
                centred[:, None],
                sfreq,
                self.frequencies,
                self.cycles,
                zero_mean=True,
                output="avg_power_itc",
                verbose="error",
            )[0]
        return both.real, both.imag


def decibels(power: np.ndarray, baseline: slice) -> np.ndarray:
    """Express each frequency's power against its mean over the baseline."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(power / power[:, baseline].mean(axis=1, keepdims=True))
