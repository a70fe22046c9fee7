"""The Morlet transform of zero-padded trials, computed from their spectra."""

from __future__ import annotations

import functools

import numpy as np

# In standard deviations. Beyond it, a Gaussian is under 3e-11 of its peak.
REACH = 7


def highest_frequency(sfreq: float, cycles: float) -> float:
    """Return the frequency whose wavelet has 3 SD of its spectrum below the Nyquist frequency."""
    return sfreq / 2 / (1 + 3 / cycles)


class Morlet:
    """Wavelets ``exp(2πift) exp(-t² / 2s²)``, with ``s = cycles / 2πf`` and unit energy.

    Trials have `n_times` samples at `sfreq` Hz and are zero outside. Results cover the samples of
    `window`. "Corrected" coefficients have had their mean over `baseline` subtracted.
    """

    def __init__(
        self,
        frequencies: np.ndarray,
        cycles: float,
        sfreq: float,
        n_times: int,
        window: slice,
        baseline: slice | None,
    ) -> None:
        from scipy.fft import next_fast_len

        self.frequencies, self.sfreq, self.n_times = frequencies, sfreq, n_times
        self.window, self.baseline = window, baseline
        self.widths = cycles / (2 * np.pi * frequencies) * sfreq
        """Each wavelet's SD, in samples."""
        # Padded so that no wavelet, centred on a sample in use, wraps round into the trial.
        furthest = max(max(span.stop, n_times - span.start) for span in (window, baseline) if span)
        padded = furthest + int(REACH * self.widths.max()) + 1
        self.size = next_fast_len(max(padded, n_times), real=True)
        centres, spreads = frequencies / sfreq, 1 / (2 * np.pi * self.widths)
        first = int(np.floor((centres - REACH * spreads).min() * self.size))
        last = int(np.ceil((centres + REACH * spreads).max() * self.size))
        self.bins = np.arange(first, min(last + 1, first + self.size))
        """The Fourier bins that any wavelet passes."""
        # A sampled wavelet's spectrum repeats at the sampling rate.
        offsets = self.bins / self.size - centres[:, None]
        # The cap keeps subnormal numbers, which are slow, out of the far tails.
        squares = [np.minimum(((offsets + n) / spreads[:, None]) ** 2, 200) for n in (-1, 0, 1)]
        heights = np.sqrt(2 * np.sqrt(np.pi) * self.widths[:, None])
        self.gains = heights * sum(np.exp(-square / 2) for square in squares)

    def spectra(self, trials: np.ndarray) -> np.ndarray:
        """Turn shape (n_trials, n_times) into (n_trials, n_bins)."""
        from scipy.fft import rfft

        bins = self.bins % self.size
        mirrored = bins > self.size // 2
        bins[mirrored] = self.size - bins[mirrored]
        blocks = (trials[start : start + 16] for start in range(0, len(trials), 16))
        spectra = np.concatenate([rfft(block, self.size).take(bins, axis=1) for block in blocks])
        spectra.imag *= np.where(mirrored, -1, 1)
        return spectra

    def transform(self, spectrum: np.ndarray, corrected: bool = True) -> np.ndarray:
        """Return one signal's complex coefficients, of shape (n_frequencies, n_window)."""
        from scipy.fft import ifft

        full = np.zeros((len(self.gains), self.size), dtype=complex)
        full[:, self.bins] = self.gains * spectrum
        full = ifft(full, overwrite_x=True)
        if corrected and self.baseline is not None:
            return full[:, self.window] - full[:, self.baseline].mean(axis=1, keepdims=True)
        return full[:, self.window].copy()

    def energies(self, spectra: np.ndarray) -> np.ndarray:
        """Return each trial's sum of squared corrected coefficients, without computing them."""
        from scipy.linalg.blas import ztrmm

        # Q is Hermitian, so one triangle gives half of the sum.
        product = ztrmm(2, self._energy_form.T, spectra.T, lower=True).T
        return np.einsum("ia,ia->i", product.view(float), spectra.view(float))

    @functools.cached_property
    def _energy_form(self) -> np.ndarray:
        """Q of ``energy = x Q x*``, with half its diagonal.

        Each element is a sum over frequencies times a sum over the window.
        """
        from scipy.linalg import toeplitz

        window = self._sum_of_phasors(self.window)
        form = toeplitz(window[: len(self.bins)])
        if self.baseline is not None:
            base = self._sum_of_phasors(self.baseline)
            sums, means = window[self.bins], base[self.bins] / base[0]
            form -= np.c_[sums, means] @ np.array([means, sums - window[0] * means]).conj()
        gains = self.gains / self.size
        form *= gains.T @ gains
        np.fill_diagonal(form, form.diagonal() / 2)
        return form

    def _sum_of_phasors(self, samples: slice) -> np.ndarray:
        """Return the sum of ``exp(2πi bin t / size)`` over these samples, for every bin."""
        inside = np.zeros(self.size)
        inside[samples] = 1
        return np.fft.ifft(inside) * self.size

    def power(self, spectra: np.ndarray) -> np.ndarray:
        """Return the squared uncorrected coefficients, summed over trials, without computing them.

        Each pair of bins adds a sinusoid at their difference, so pairs are summed by that lag.
        """
        from scipy.fft import ifft

        products = spectra.T @ spectra.conj()
        sums = np.zeros((len(self.gains), self.size), dtype=complex)
        # Far from the diagonal only the highest wavelets, whose spectra are wide, pass both bins.
        reaches = np.array([band.stop - band.start for band in self._bands])
        for lag in range(reaches.max()):
            first = int(np.argmax(reaches > lag))
            gains = self.gains[first:, lag:] * self.gains[first:, : len(self.bins) - lag]
            pairs = products.diagonal(-lag).copy().view(float).reshape(-1, 2)
            sums[first:, lag] = (gains @ pairs).view(complex)[:, 0]
        sums[:, 0] /= 2  # Negative lags are the conjugates, and lag 0 has none.
        return 2 * ifft(sums, overwrite_x=True)[:, self.window].real / self.size

    def cone(self) -> np.ndarray:
        """Mark the points within √2 SD of the epoch's edges (Torrence and Compo 1998)."""
        samples = np.arange(self.n_times)[self.window]
        margin = np.minimum(samples, self.n_times - 1 - samples)
        return margin < np.sqrt(2) * self.widths[:, None]

    def thinned(self, spectra: np.ndarray) -> np.ndarray:
        """Return uncorrected coefficients about half an SD apart, of shape (n_trials, n_points)."""
        return np.hstack([spectra[:, band] @ kernel for band, kernel in self._thinned_kernels])

    @functools.cached_property
    def thinned_grid(self) -> list[tuple[int, np.ndarray]]:
        """The index of each frequency of `thinned`, with its samples in the epoch."""
        cycles = 2 * np.pi * self.widths[0] * self.frequencies[0] / self.sfreq
        count = int(np.ceil(2 * cycles * np.log(self.frequencies[-1] / self.frequencies[0]))) + 1
        first, last = self.window.start, self.window.stop - 1
        return [
            (row, _spread(first, last, int(np.ceil(2 * (last - first) / self.widths[row])) + 1))
            for row in _spread(0, len(self.frequencies) - 1, count)
        ]

    @functools.cached_property
    def _thinned_kernels(self) -> list[tuple[slice, np.ndarray]]:
        phasors = np.exp(2j * np.pi * np.arange(self.size) / self.size) / self.size
        kernels = []
        for row, samples in self.thinned_grid:
            band = self._bands[row]
            phases = np.outer(self.bins[band], samples) % self.size
            kernels.append((band, self.gains[row, band, None] * phasors[phases]))
        return kernels

    @functools.cached_property
    def _bands(self) -> list[slice]:
        """The part of `bins` that each wavelet passes."""
        passed = [np.flatnonzero(gains > 1e-12 * gains.max()) for gains in self.gains]
        return [slice(bins[0], bins[-1] + 1) for bins in passed]


def _spread(first: int, last: int, count: int) -> np.ndarray:
    return np.unique(np.linspace(first, last, count).round().astype(int))
