"""The extremes of re-referenced trials over their electrodes, without re-referencing them."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import mne
import numpy as np

from erpkit.data.names import eeg_names
from erpkit.data.trials import Trials
from erpkit.data.windows import window_slice

# Trials whose extremes are found at once: few enough to stay in the CPU's cache.
_BLOCK = 8
_MOST_REFERENCES = 4


@dataclass(frozen=True)
class Envelope:
    """The lowest and highest value over the good EEG channels, at each time of each trial."""

    _trials: Trials
    _columns: np.ndarray
    _weights: np.ndarray

    @classmethod
    def of(cls, trials: Trials) -> Envelope | None:
        """Return the envelope, or None unless the reference takes one signal from all channels."""
        info = trials.info
        good = [info.ch_names.index(name) for name in eeg_names(info) if name not in info["bads"]]
        if not good or trials.weights.tolist() != [1]:
            return None
        identity = np.eye(trials.stored.shape[1])
        rows = (identity if trials.matrix is None else trials.matrix)[good]
        # What all rows share cancels in their differences, which leaves each row's own channel.
        columns = (rows - rows[0]).argmax(axis=1)
        columns[0] = (rows[0] - rows[1]).argmax() if len(rows) > 1 else rows[0].argmax()
        weights = identity[columns[0]] - rows[0]
        shared = np.abs(identity[columns] - weights - rows).max() < 1e-14
        return cls(trials, columns, weights) if shared else None

    @classmethod
    def from_mne(cls, epochs: mne.BaseEpochs) -> Envelope | None:
        """Return the envelope of your own epochs, or None if they have no good EEG."""
        return cls.of(Trials.from_mne(epochs))

    @property
    def info(self) -> mne.Info:
        """All of the trials' channels. Do not change it."""
        return self._trials.info

    @property
    def times(self) -> np.ndarray:
        """The epoch's times, in seconds."""
        return self._trials.times

    @functools.cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest values, each of shape (n_trials, n_times), in volts."""
        kept = self._trials.members[:, 0]
        low, high = self._of_all_stored()
        return low[kept].astype(float, copy=False), high[kept].astype(float, copy=False)

    def largest(self, window: tuple[float, float] | None = None) -> np.ndarray:
        """Return each trial's largest absolute value in a window, in volts."""
        known = self._trials.extremes
        key = self._columns.tobytes() + self._weights.tobytes() + repr(window).encode()
        if key not in known:
            low, high = (x[:, window_slice(self.times, window)] for x in self._of_all_stored())
            known[key] = low.min(axis=1), high.max(axis=1)
        lowest, highest = known[key]
        return np.maximum(-lowest, highest)[self._trials.members[:, 0]].astype(float)

    def _of_all_stored(self) -> tuple[np.ndarray, np.ndarray]:
        known, key = self._trials.extremes, self._columns.tobytes() + self._weights.tobytes()
        if key not in known:
            low, high = self._before_reference()
            reference = self._reference()
            known[key] = low - reference, high - reference
        return known[key]

    def _before_reference(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the extremes of every stored trial, and forget those of other references."""
        stored, offsets, known = self._trials.stored, self._trials.offsets, self._trials.extremes
        key = self._columns.tobytes()
        found = known.get(key)
        known.clear()
        if found is None:
            found = low, high = tuple(np.empty((2, len(stored), len(self.times)), stored.dtype))
            own = np.unique(self._columns)
            # A slice is read in place, whereas a list of channels is copied first.
            columns = slice(own[0], own[-1] + 1) if np.ptp(own) == len(own) - 1 else own
            baselines = None if offsets is None else offsets[:, own, None].astype(stored.dtype)
            for start in range(0, len(stored), _BLOCK):
                rows = slice(start, start + _BLOCK)
                block = stored[rows, columns]
                if baselines is not None:
                    block = block - baselines[rows]
                block.min(axis=1, out=low[rows])
                block.max(axis=1, out=high[rows])
        known[key] = found
        return found

    def _reference(self) -> np.ndarray:
        """Return the signal that the reference takes from each stored trial."""
        stored, offsets, sums = self._trials.stored, self._trials.offsets, self._trials.sums
        key = self._weights.tobytes()
        if key not in sums:
            # Compared baselines share these. Each is as large as a channel, so only a few stay.
            for old in [other for other in sums if isinstance(other, bytes)][:-_MOST_REFERENCES]:
                del sums[old]
            used = np.flatnonzero(self._weights)
            span = slice(used[0], used[-1] + 1) if len(used) else slice(0)
            sums[key] = self._weights[span].astype(stored.dtype) @ stored[:, span]
        if offsets is None:
            return sums[key]
        return sums[key] - (offsets @ self._weights)[:, None].astype(stored.dtype)
