"""Multiply a recording's channels while it stays on disk."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np


class ScaledRaw(mne.io.BaseRaw):
    """Another Raw, each of whose channels is multiplied by its factor as it is read.

    Changing that Raw's calibration would not do, since a reader is free to ignore it.
    """

    def __init__(self, raw: mne.io.BaseRaw, factors: np.ndarray) -> None:
        super().__init__(
            raw.info.copy(),
            first_samps=[raw.first_samp],
            last_samps=[raw.last_samp],
            filenames=raw.filenames[:1],
            raw_extras=[{"raw": raw, "factors": factors}],
            dtype=raw._dtype,
        )
        # The other Raw calibrates, and set_annotations would round the onsets to microseconds.
        self._cals = np.ones(len(factors))
        self._annotations = raw.annotations

    def _read_segment_file(
        self, data: np.ndarray, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        raw, factors = self._raw_extras[fi]["raw"], self._raw_extras[fi]["factors"]
        picks = np.arange(len(factors))[idx]
        # About a million values at a time, so that loading takes no second copy.
        size = max(2**20 // len(picks), 1)
        for first in range(0, stop - start, size):
            begin = start - raw.first_samp + first
            block = raw.get_data(picks, begin, min(begin + size, stop - raw.first_samp))
            block = block * factors[picks, None]
            data[:, first : first + size] = block * cals if mult is None else mult @ block
