"""Choose and filter the samples that ICA learns from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_cleaning.containers import samples

SHORTEST_PIECE = 1.0
"""In seconds. A shorter stretch of a recording cannot be high-passed at 1 Hz."""


@dataclass(frozen=True)
class Training:
    """The usable pieces of a recording: views of shape (n_trials, n_channels, n_times)."""

    pieces: list[np.ndarray]
    sfreq: float

    @classmethod
    def of(cls, inst: Any, rows: list[int]) -> Training:
        """Leave out gaps, BAD spans and whatever is not a number on `rows` of a loaded object."""
        data, sfreq = samples(inst), inst.info["sfreq"]
        finite = np.ones(data[..., 0, :].shape, dtype=bool)
        for row in rows:
            finite &= np.isfinite(data[..., row, :])
        if not isinstance(inst, mne.io.BaseRaw):
            usable = np.asarray(finite.all(axis=1))
            if inst.metadata is not None and "has_nan" in inst.metadata:
                usable &= ~inst.metadata["has_nan"].to_numpy(dtype=bool)
            return cls([data[start:stop] for start, stop in _runs(usable)], sfreq)
        marks = inst.annotations
        starts = (marks.onset - inst.first_time) * sfreq
        stops = starts + np.nan_to_num(marks.duration) * sfreq
        spans = zip(marks.description, marks.extras, starts, stops, strict=True)
        for label, extras, start, stop in spans:
            if label.lower().startswith("bad") and not extras.get(erpkit.IS_EVENT):
                finite[max(round(start), 0) : max(round(stop), round(start) + 1, 0)] = False
        pieces = [
            data[None, :, first + start : first + stop]
            for first, last in erpkit.segments(inst)
            for start, stop in _runs(finite[first:last])
            if stop - start >= SHORTEST_PIECE * sfreq
        ]
        return cls(pieces, sfreq)

    @property
    def size(self) -> int:
        """The number of usable samples."""
        return sum(piece[:, 0].size for piece in self.pieces)

    def band(
        self, rows: list[int], chosen: np.ndarray, low: float, high: float | None = None
    ) -> np.ndarray:
        """Filter each piece, and return the `chosen` samples of `rows`, less their mean."""
        from scipy.signal import butter, sosfiltfilt

        if high and high < self.sfreq / 2:
            sos = butter(2, [low, high], "bandpass", fs=self.sfreq, output="sos")
        else:
            sos = butter(4, low, "highpass", fs=self.sfreq, output="sos")
        out, done = np.empty((len(rows), len(chosen))), 0
        for piece in self.pieces:
            first, last = np.searchsorted(chosen, [done, done + piece[:, 0].size])
            padding = min(round(self.sfreq / low), piece.shape[-1] - 1)
            # All channels at once is quicker for a short piece, and too large for a long one.
            step = max(2**21 // piece[:, 0].size, 1)
            for start in range(0, len(rows), step):
                block = piece[:, rows[start : start + step]].transpose(1, 0, 2)
                block = sosfiltfilt(sos, block - block[..., :1], padtype="even", padlen=padding)
                block = block.reshape(len(block), -1)
                out[start : start + step, first:last] = block[:, chosen[first:last] - done]
            done += piece[:, 0].size
        out -= out.mean(axis=1, keepdims=True)
        return out

    def seconds(self, rows: list[int], most: int = 200) -> np.ndarray:
        """Return evenly spread blocks of a second, or an epoch if shorter: (n, n_rows, n_times)."""
        width = min(round(self.sfreq), self.pieces[0].shape[-1])
        blocks = [
            trial[:, start : start + width]
            for piece in self.pieces
            for trial in piece
            for start in range(0, trial.shape[-1] - width + 1, width)
        ]
        return np.array([block[rows] for block in blocks[:: len(blocks) // most + 1]])

    def around(self, sample: int, duration: float) -> np.ndarray:
        """Return up to `duration` seconds of all channels, around one of the usable samples."""
        for piece in self.pieces:
            if sample < piece[:, 0].size:
                break
            sample -= piece[:, 0].size
        trial, time = divmod(sample, piece.shape[-1])
        half = round(duration * self.sfreq / 2)
        return piece[trial, :, max(time - half, 0) : time + half].copy()


def _runs(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
