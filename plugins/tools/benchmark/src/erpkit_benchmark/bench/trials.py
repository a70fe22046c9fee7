"""Single trials with a known response, after the simulation of Dimitriadis et al. (2018)."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

import erpkit
from erpkit_recipes.simulation.signals import bump

SFREQ = 125
TIMES = np.arange(-25, 101) / SFREQ
"""From -0.2 to 0.8 s, as methods' example parameters assume."""
BASELINE = TIMES <= 0
SITES = ("Fz", "Cz", "Pz")
NOISE = 8e-6
"""The simulated noise's root mean square in volts, before the baseline is subtracted."""

# Cz and Pz are equal, so that no method gains by the channel that its example names.
_PATTERN, _ELSEWHERE = {"Cz": 1.0, "Pz": 1.0}, 0.6
# The AR(5) process's poles as (radius, Hz): slow activity, an alpha rhythm and a broad beta band.
_POLES = ((0.9, 0), (0.85, 10), (0.85, -10), (0.6, 35), (0.6, -35))
_SHARED, _RUN_IN = 0.6, 100
_FWHM = 2 * np.sqrt(2 * np.log(2))


class Peak(NamedTuple):
    """A Gaussian wave. `height` is relative to the P3's, and the rest is in seconds."""

    height: float
    latency: float
    width: float
    window: tuple[float, float]


PEAKS = {"N2": Peak(-0.7, 0.176, 0.06, (0.1, 0.25)), "P3": Peak(1, 0.368, 0.12, (0.25, 0.5))}


@dataclass(frozen=True)
class Response:
    """A response and its variation from trial to trial."""

    size: float
    """The P3's mean height at Pz, in volts."""
    gain_sd: float = 1.2
    """The SD of the lognormal gain, whose mean is 1."""
    jitter: float = 0.02
    """The SD of the normal latency shift, in seconds."""
    together: bool = True
    """Whether a trial's peaks share one gain and one shift."""
    absent: float = 0
    """The share of the trials that have no response."""

    def draw(self, rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return trials at Pz, and their peaks' heights and latencies, shape (n, n_peaks)."""
        heights, latencies, widths = np.array([peak[:3] for peak in PEAKS.values()]).T
        shape, variance = (n, 1 if self.together else len(PEAKS)), np.log1p(self.gain_sd**2)
        heights = self.size * heights * rng.lognormal(-variance / 2, np.sqrt(variance), shape)
        heights[rng.permutation(n) < round(self.absent * n)] = 0
        latencies = latencies + rng.normal(0, self.jitter, shape)
        waves = heights[..., None] * bump(TIMES - latencies[..., None], 0, widths[:, None])
        return waves.sum(axis=1), heights, np.where(heights == 0, np.nan, latencies)

    def expected(self) -> np.ndarray:
        """Return the mean at Pz of endlessly many responding trials."""
        return self.size * template(self.jitter)


def template(jitter: float = 0) -> np.ndarray:
    """Return the response of size 1. Normal jitter widens each Gaussian and keeps its area."""
    wave = np.zeros(len(TIMES))
    for peak in PEAKS.values():
        width = float(np.hypot(peak.width, _FWHM * jitter))
        wave += peak.height * peak.width / width * bump(TIMES, peak.latency, width)
    return wave


def size_at(snr: float) -> float:
    """Return the size at which the template's power from 0 to 0.5 s is `snr` times the noise's."""
    return NOISE * float(np.sqrt(snr / np.mean(template()[(TIMES >= 0) & (TIMES <= 0.5)] ** 2)))


def pattern(sites: Sequence[str]) -> np.ndarray:
    """Return the response's size at each site relative to Pz, as a column."""
    return np.array([[_PATTERN.get(site, _ELSEWHERE)] for site in sites])


def ar_noise(rng: np.random.Generator, n: int, n_sites: int) -> np.ndarray:
    """Return stationary AR(5) noise, correlated between sites, shape (n, n_sites, n_times)."""
    from scipy.signal import lfilter

    poles = np.poly([radius * np.exp(2j * np.pi * hz / SFREQ) for radius, hz in _POLES]).real
    gain = np.linalg.norm(lfilter([1], poles, np.eye(1, 1000)))
    white = rng.standard_normal((1 + n_sites, n, _RUN_IN + len(TIMES)))
    mixed = np.sqrt(_SHARED) * white[0] + np.sqrt(1 - _SHARED) * white[1:]
    return lfilter([NOISE / gain], poles, mixed)[..., _RUN_IN:].swapaxes(0, 1)


def artefacts(rng: np.random.Generator, n: int, n_sites: int, share: float) -> np.ndarray:
    """Return a slow deflection of 50 to 200 µV, of either sign, in `share` of the trials."""
    heights = rng.uniform(50e-6, 200e-6, n) * rng.choice([-1, 1], n)
    heights *= rng.permutation(n) < round(share * n)
    waves = heights[:, None] * bump(TIMES - rng.uniform(0, 0.8, (n, 1)), 0, 0.15)
    return waves[:, None] * np.ones((n_sites, 1))


def less_baseline(data: np.ndarray) -> np.ndarray:
    """Subtract each trial's mean up to time 0."""
    return data - data[..., BASELINE].mean(axis=-1, keepdims=True)


@functools.cache
def _info(sites: tuple[str, ...]) -> mne.Info:
    info = mne.create_info(list(sites), SFREQ, "eeg")
    places = erpkit.montage_positions("standard_1005")
    return info.set_montage(
        mne.channels.make_dig_montage({site: places[site] for site in sites}, coord_frame="head"),
        verbose="error",
    )


def as_epochs(data: np.ndarray, sites: Sequence[str]) -> mne.EpochsArray:
    """Return epochs of data with shape (n_trials, len(sites), len(TIMES))."""
    return mne.EpochsArray(data, _info(tuple(sites)), tmin=TIMES[0], verbose="error")
