"""Read a recording a block at a time, so that it never has to be in memory whole."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np


@dataclass(frozen=True)
class Blocks:
    """A continuous recording whose signals are fetched on demand."""

    header: mne.io.BaseRaw
    """Its ``info``, annotations and times. Its own samples are all NaN."""
    read: Callable[[int, int], np.ndarray]
    """Returns a new array of shape (n_channels, stop - start), given the samples start and stop."""

    @classmethod
    def of(cls, raw: mne.io.BaseRaw) -> Blocks:
        """Read from any Raw, loaded or not."""
        return cls(without_signals(raw, raw.info), lambda a, b: raw.get_data(start=a, stop=b))


def without_signals(raw: mne.io.BaseRaw, info: mne.Info) -> mne.io.BaseRaw:
    """Return a Raw with these channels and the times and annotations of `raw`, in no memory."""
    nothing = np.broadcast_to(np.nan, (info["nchan"], raw.n_times))
    new = mne.io.RawArray(nothing, info, raw.first_samp, verbose="error")
    # MNE's own way would round the onsets to microseconds.
    new._annotations = raw.annotations
    return new


def own_annotations(raw: mne.io.BaseRaw) -> None:
    """Give a Raw a copy of the annotations that it shares, in a tenth of the time of MNE's way."""
    marks = copy.copy(raw.annotations)
    vars(marks).update({name: copy.copy(part) for name, part in vars(marks).items()})
    for index, extras in enumerate(raw.annotations.extras):
        marks.extras[index] = dict(extras)
    raw._annotations = marks


class Watched:
    """Reads combinations of a Raw's channels, and watches them for NaN and for flat signals.

    Row i of what it returns is ``matrix[i] @ signals``.
    """

    def __init__(self, raw: mne.io.BaseRaw, matrix: np.ndarray) -> None:
        self._raw, self._picks = raw, np.flatnonzero(matrix.any(axis=0))
        self._matrix = matrix[:, self._picks]
        self._only_picks = np.array_equal(self._matrix, np.eye(len(self._picks)))
        self._seen: list[tuple[int, int]] = []
        self._first: np.ndarray | None = None
        self.is_finite = True
        self.is_flat = np.ones(len(matrix), dtype=bool)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` up to `stop`, with zeros for any that are missing."""
        data = self._raw.get_data(self._picks, start, stop)
        if not self._only_picks:
            data = self._combined(data)
        with np.errstate(invalid="ignore", over="ignore"):
            if not np.isfinite(data @ np.ones(data.shape[1])).all():
                self.is_finite = False
                return np.zeros_like(data)
        if self._first is None:
            self._first = data[:, 0].copy()
        for row in np.flatnonzero(self.is_flat):
            self.is_flat[row] = (data[row] == self._first[row]).all()
        self._seen.append((start, stop))
        return data

    def read_the_rest(self, size: int = 2**16) -> None:
        """Look at whatever no one has asked for."""
        position = 0
        for start, stop in [*sorted(self._seen), (self._raw.n_times, self._raw.n_times)]:
            for first in range(position, start if self.is_finite else 0, size):
                self.read(first, min(first + size, start))
            position = max(position, stop)

    def _combined(self, data: np.ndarray) -> np.ndarray:
        combined = np.zeros((len(self._matrix), data.shape[1]))
        for row, column in zip(*np.nonzero(self._matrix), strict=True):
            weight = self._matrix[row, column]
            combined[row] += data[column] if weight == 1 else weight * data[column]
        return combined
