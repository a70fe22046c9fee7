"""Multiple linear regression of single trials on their average's peaks (Hu et al. 2011)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

_SMOOTHING = 2  # the Gaussian's σ, in samples
_SHIFTS = np.linspace(-0.025, 0.025, 11)  # in seconds
_COMPRESSIONS = np.linspace(1, 2, 6)
_N_COMPONENTS = 3


@dataclass(frozen=True)
class Model:
    """Each peak's template (n_peaks, n_times) and regressors (n_peaks, n_each, n_times)."""

    templates: np.ndarray
    regressors: np.ndarray

    @classmethod
    def of(cls, average: np.ndarray, apexes: Sequence[int], sfreq: float, disperse: bool) -> Model:
        """Build MLR's model, or with `disperse` MLRd's, for the peaks at the samples `apexes`."""
        from scipy.ndimage import gaussian_filter1d

        templates = gaussian_filter1d(split(average, apexes), _SMOOTHING, mode="nearest")
        if disperse:
            pairs = zip(templates, apexes, strict=True)
            return cls(templates, np.array([_variations(t, apex, sfreq) for t, apex in pairs]))
        return cls(templates, np.stack([templates, np.gradient(templates, axis=1)], axis=1))

    def fit(self, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the fitted parts (n_peaks, n_trials, n_times) and the constants (n_trials,)."""
        n_peaks, n_each, n_times = self.regressors.shape
        design = np.vstack([self.regressors.reshape(-1, n_times), np.ones(n_times)])
        # Beside a constant of 1, regressors in tesla would pass for rounding error.
        norms = np.linalg.norm(design, axis=1, keepdims=True)
        design /= np.where(norms > 0, norms, 1)
        betas = np.linalg.lstsq(design.T, trials.T, rcond=1e-10)[0]
        own = betas[:-1].reshape(n_peaks, n_each, -1).transpose(0, 2, 1)
        return own @ design[:-1].reshape(self.regressors.shape), betas[-1] * design[-1, 0]


def locate(average: np.ndarray, signs: Sequence[int], windows: Sequence[slice]) -> list[int]:
    """Return the sample of each peak: the average's extreme of that sign in that window."""
    pairs = zip(signs, windows, strict=True)
    return [window.start + int(np.argmax(sign * average[window])) for sign, window in pairs]


def split(average: np.ndarray, apexes: Sequence[int]) -> np.ndarray:
    """Cut the average into one piece for each peak. The pieces add up to it."""
    order = np.argsort(apexes, kind="stable")
    cuts = [_boundary(average, apexes[a], apexes[b]) for a, b in pairwise(order)]
    pieces = np.zeros((len(apexes), len(average)))
    for peak, (start, stop) in zip(order, pairwise([0, *cuts, len(average)]), strict=True):
        pieces[peak, start:stop] = average[start:stop]
    return pieces


def _boundary(average: np.ndarray, first: int, second: int) -> int:
    """Return the sample after the zero crossing nearest the middle, or else the one nearest 0."""
    between = average[first : second + 1]
    crossings = first + 1 + np.flatnonzero(np.diff(np.sign(between)))
    if len(crossings):
        return int(crossings[np.argmin(np.abs(crossings - (first + second + 1) / 2))])
    return first + 1 + int(np.argmin(np.abs(between[1:]))) if second > first else second


def _variations(template: np.ndarray, apex: int, sfreq: float) -> np.ndarray:
    """Return the leading principal components of a template, shifted and compressed."""
    samples = np.arange(len(template))
    sources = apex + (samples - apex - sfreq * _SHIFTS[:, None]) * _COMPRESSIONS[:, None, None]
    variants = np.interp(sources.reshape(-1, len(samples)), samples, template)
    centred = variants - variants.mean(axis=1, keepdims=True)
    loadings = np.linalg.eigh(centred @ centred.T)[1][:, -_N_COMPONENTS:]
    # With their means, so that a fitted peak rises from zero and not from an offset.
    components: np.ndarray = loadings.T @ variants
    return components


def extremes(
    parts: np.ndarray, template: np.ndarray, sign: int, window: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sample of each trial's peak in its fitted part, and whether it is inverted.

    A trial that fits the template upside down gives the opposite extreme. Otherwise noise could
    only ever add to the amplitudes.
    """
    inverted = parts[:, window] @ template[window] < 0
    signs = np.where(inverted, -sign, sign)
    return window.start + np.argmax(signs[:, None] * parts[:, window], axis=1), inverted
