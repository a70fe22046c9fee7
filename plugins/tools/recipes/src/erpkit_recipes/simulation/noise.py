"""Background activity and blinks."""

from __future__ import annotations

import numpy as np

from erpkit_recipes.simulation.signals import add_responses

# The spectrum is flat below this many Hz, so that a longer recording is no noisier.
_KNEE = 0.5
_BLINK_SECONDS = 0.3


def pink(
    rng: np.random.Generator, n_signals: int, n_samples: int, sfreq: float, exponent: float = 1
) -> np.ndarray:
    """Return independent signals of variance 1 whose power falls as 1 / f ** exponent."""
    from scipy import fft

    length = fft.next_fast_len(n_samples, real=True)
    gain = np.maximum(fft.rfftfreq(length, 1 / sfreq), _KNEE) ** (-exponent / 2)
    gain *= length / (2 * np.linalg.norm(gain))
    spectrum = rng.standard_normal((n_signals, 2 * len(gain)), np.float32).view(np.complex64)
    return fft.irfft(spectrum * gain.astype(np.float32), length)[:, :n_samples]


def background(
    rng: np.random.Generator,
    field: np.ndarray,
    n_samples: int,
    sfreq: float,
    rms: float,
    own: float = 0.03,
) -> np.ndarray:
    """Return 1/f noise from independent sources, shape (n_channels, n_samples).

    `field` is any lead field, EEG or MEG, with shape (n_channels, n_sources). `rms` is over all
    channels, and `own` is the share of the variance that no two channels have in common.
    """
    covariance = field @ field.T
    covariance *= (1 - own) / covariance.diagonal().mean()
    # The factor gives the sources' covariance from one signal a channel, however many they are.
    mixing = rms * np.linalg.cholesky(covariance + max(own, 1e-9) * np.eye(len(field)))
    return (mixing.astype(np.float32) @ pink(rng, len(field), n_samples, sfreq)).astype(float)


def add_blinks(
    rng: np.random.Generator,
    data: np.ndarray,
    pattern: np.ndarray,
    sfreq: float,
    per_minute: float = 4,
    height: float = 200e-6,
) -> np.ndarray:
    """Add blinks of about `height` times `pattern` in place, and return their peaks' samples."""
    shape = np.hanning(2 * round(_BLINK_SECONDS * sfreq / 2) + 1)
    count = round(per_minute * data.shape[1] / sfreq / 60)
    starts = np.sort(rng.integers(0, data.shape[1] - len(shape), count))
    add_responses(data, np.outer(pattern, shape), starts, height * rng.uniform(0.8, 1.2, count))
    return starts + len(shape) // 2
