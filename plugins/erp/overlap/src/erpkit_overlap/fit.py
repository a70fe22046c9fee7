"""Solve the regression on MNE's design matrix, and say how well the timing determines it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_overlap.timeline import Predictor, Timeline

# Beyond this inflation of the variance, only rounding keeps the design from being singular.
_SINGULAR = 1e8
_INSEPARABLE = (
    "the events' timing cannot separate their responses; that needs intervals that vary from "
    "trial to trial, so model fewer events, or shorten the windows"
)


@dataclass(frozen=True)
class Fit:
    """The response to the first predictor, of shape (n_channels, n_lags)."""

    response: np.ndarray
    noise_gain: float
    """The most by which overlap multiplies the SD of a window's mean, in white noise."""


def fit(timeline: Timeline, predictors: list[Predictor], width: int) -> Fit:
    """Fit all predictors at once. `width` is the window of `Fit.noise_gain`, in samples."""
    gains = []

    def solver(design: Any, signals: np.ndarray) -> np.ndarray:
        usable = signals[:, -1] > 0
        weights, gain = _solve(design[usable], signals[usable], predictors[0].n_lags, width)
        gains.append(gain)
        return weights.T

    # MNE cannot leave out given samples, so a last channel tells the solver which to use.
    # At 1 Hz its windows are in samples.
    data = np.vstack([timeline.data, timeline.usable])
    raw = mne.io.RawArray(data, mne.create_info(len(data), 1.0, "eeg"), verbose="error")
    # As covariates that count the events, two kinds may share a sample.
    samples = np.unique(np.concatenate(timeline.onsets))
    counts = {
        str(number): np.bincount(np.searchsorted(samples, own), minlength=len(samples))
        for number, own in enumerate(timeline.onsets)
        if len(own)
    }
    responses = mne.stats.linear_regression_raw(
        raw,
        np.column_stack([samples, np.zeros_like(samples), np.ones_like(samples)]),
        event_id={},
        tmin={key: predictors[int(key)].first for key in counts},
        tmax={key: predictors[int(key)].last for key in counts},
        covariates=counts,
        solver=solver,
    )
    return Fit(responses["0"].data[:-1], gains[0])


def _solve(design: Any, signals: np.ndarray, n_lags: int, width: int) -> tuple[np.ndarray, float]:
    """Return b of X'X b = X'y, and the noise gain of the first `n_lags` unknowns."""
    from scipy import linalg

    gram = (design.T @ design).toarray()
    counts = gram.diagonal().copy()
    if not counts[:n_lags].all():
        raise erpkit.NotMeasurable("rejected trials' spans cover part of every one of its trials")
    # Another event's lag that no sample shows touches nothing, and so may be 0.
    np.fill_diagonal(gram, np.maximum(counts, 1))
    try:
        factor = linalg.cho_factor(gram)
    except linalg.LinAlgError:
        raise erpkit.NotMeasurable(_INSEPARABLE) from None
    # Slow waves are the hardest to tell apart, so windows are judged and not single samples.
    width = min(width, n_lags)
    starts = np.unique([*range(0, n_lags - width, max(width // 2, 1)), n_lags - width])
    lags = np.arange(len(gram))[:, None]
    windows = ((lags >= starts) & (lags < starts + width)).astype(float)
    variance = np.sum(windows * linalg.cho_solve(factor, windows), axis=0)
    inflation = variance / (windows.T @ (1 / gram.diagonal()))
    if not inflation.max() < _SINGULAR:
        raise erpkit.NotMeasurable(_INSEPARABLE)
    return linalg.cho_solve(factor, design.T @ signals), float(np.sqrt(inflation.max()))
