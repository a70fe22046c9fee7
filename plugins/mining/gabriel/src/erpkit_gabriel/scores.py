"""The signal-to-noise ratio of a set of trials, and the global efficiency of a set of hubs."""

from __future__ import annotations

import numpy as np


def snr(trials: np.ndarray) -> float:
    """Return signal power over one trial's noise power, or NaN if the trials do not vary.

    `trials` has shape (n_trials, n_times). Signal power is unbiased, so it can be negative.
    """
    if len(trials) < 2 or (trials == trials[0]).all():
        return np.nan
    noise = trials.var(axis=0, ddof=1).mean()
    signal = np.mean(trials.mean(axis=0) ** 2) - noise / len(trials)
    return float(signal / noise)
