"""A recording's Fourier transform in overlapping blocks, from which any high-pass is one step.

This is overlap-save convolution. Each stretch is continued past its ends by point reflection, as
MNE's filter does.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import mne
import numpy as np

from erpkit.data.blocks import Blocks
from erpkit.data.events import segments
from erpkit.data.names import VOLTAGE_TYPES

SINGLE_FROM = 5_000_000
"""A recording of this many values is held in single precision, where its signals allow that."""
LARGEST_SINGLE = 5e-3
"""In volts, beside a block's offset and drift. Single precision rounds a sample by up to 3e-7 of
the largest filtered value near it: 3e-5 µV beside 100 µV."""
# Channels that are transformed at once: few enough to stay in the processor's cache.
_ROWS = 8


@dataclass(frozen=True)
class _Block:
    """The spectrum of `size` samples, which give the filtered ones from `start` up to `stop`."""

    start: int
    stop: int
    size: int
    spectrum: np.ndarray


@dataclass(frozen=True)
class Spectra:
    """A recording that is ready for any kernel of up to `margin` samples on each side."""

    header: mne.io.BaseRaw
    margin: int
    blocks: list[_Block]

    @staticmethod
    def suits(header: mne.io.BaseRaw, margin: int) -> bool:
        """Tell whether every channel holds a signal, and every stretch can be reflected."""
        codes = {"stim", "syst", "ias", "exci", "chpi"} & set(header.get_channel_types())
        lengths = [stop - start for start, stop in segments(header)]
        return not codes and bool(lengths) and min(lengths) > margin

    @classmethod
    def of(cls, recording: Blocks, margin: int) -> Spectra:
        """Transform a recording that it `suits`."""
        header, blocks = recording.header, []
        is_voltage = np.isin(header.get_channel_types(), VOLTAGE_TYPES)
        # A MEG sensor can jump by a million times its signal.
        has_meg = bool({"mag", "grad", "ref_meg"} & set(header.get_channel_types()))
        may_be_single = header.info["nchan"] * header.n_times >= SINGLE_FROM and not has_meg
        for stretch in segments(header):
            size = _block_size(stretch[1] - stretch[0], margin)
            for start in range(*stretch, size - 2 * margin):
                stop = min(start + size - 2 * margin, stretch[1])
                data = _extended(recording, stretch, start - margin, stop + margin)
                spectrum = _transformed(data, size, is_voltage if may_be_single else None)
                blocks.append(_Block(start, stop, size, spectrum))
        return cls(header, margin, blocks)

    def takes(self, taps: np.ndarray) -> bool:
        """Tell whether a kernel is short enough, symmetric, and blind to offset and drift."""
        fits = len(taps) % 2 == 1 and len(taps) // 2 <= self.margin
        return fits and abs(taps.sum()) < 1e-12 and np.allclose(taps, taps[::-1], 0, 1e-15)

    def pieces(self, taps: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
        """Filter without delay by a kernel that it `takes`, and return pieces of the result.

        They have `length` samples from each of `starts`: shape (n_pieces, n_channels, length).
        """
        is_single = all(block.spectrum.dtype == np.complex64 for block in self.blocks)
        precision, n_channels = np.float32 if is_single else np.float64, self.header.info["nchan"]
        pieces = np.zeros((len(starts), n_channels, length), precision)
        gain, filtered = np.zeros(0), np.zeros((n_channels, 0))
        for block in self.blocks:
            touching = np.flatnonzero((starts < block.stop) & (starts + length > block.start))
            if not len(touching):
                continue
            if filtered.shape[1] != block.size:
                centred = np.roll(np.pad(taps, (0, block.size - len(taps))), -(len(taps) // 2))
                gain = np.fft.rfft(centred).real.astype(precision)
                filtered = np.empty((n_channels, block.size), precision)
            for rows in _groups(n_channels):
                np.fft.irfft(block.spectrum[rows] * gain, block.size, out=filtered[rows])
            origin = block.start - self.margin
            for number, start in zip(touching.tolist(), starts[touching].tolist(), strict=True):
                first, stop = max(start, block.start), min(start + length, block.stop)
                part = filtered[:, first - origin : stop - origin]
                pieces[number, :, first - start : stop - start] = part
        return pieces


def _block_size(length: int, margin: int) -> int:
    """Return the size, quick to transform, that covers a stretch with the least work."""
    sizes = [factor << power for factor in (1, 3, 5) for power in range(4, 28)]
    # Larger blocks leave the processor's cache, and take memory for little gain.
    largest = max(3 << 14, 6 * margin)

    def cost(size: int) -> float:
        return math.ceil(length / (size - 2 * margin)) * size * math.log(size)

    return min((size for size in sizes if 3 * margin < size <= largest), key=cost)


def _extended(recording: Blocks, stretch: tuple[int, int], start: int, stop: int) -> np.ndarray:
    """Return the samples from `start` up to `stop`, reflected where they pass the stretch."""
    before, after = max(stretch[0] - start, 0), max(stop - stretch[1], 0)
    data = recording.read(start + before, stop - after)
    if not before and not after:
        return data
    return np.pad(data, [(0, 0), (before, after)], "reflect", reflect_type="odd")


def _transformed(data: np.ndarray, size: int, is_voltage: np.ndarray | None) -> np.ndarray:
    """Return the spectrum, less the line that joins each signal's ends, which no kernel passes.

    It is in single precision if `is_voltage` is given, and those channels are small enough.
    """
    ramp = np.linspace([1, 0], [0, 1], data.shape[1], axis=1)
    is_single = is_voltage is not None
    for rows in _groups(len(data)):
        data[rows] -= data[rows][:, [0, -1]] @ ramp
        if is_voltage is not None:
            peaks = np.maximum(data[rows].max(axis=1), -data[rows].min(axis=1))
            is_single &= not (peaks[is_voltage[rows]] > LARGEST_SINGLE).any()
    spectrum = np.empty((len(data), size // 2 + 1), np.complex64 if is_single else np.complex128)
    for rows in _groups(len(data)):
        # In double precision, since slow drift would leave its rounding at every frequency.
        spectrum[rows] = np.fft.rfft(data[rows], size)
    return spectrum


def _groups(count: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS) for start in range(0, count, _ROWS))
