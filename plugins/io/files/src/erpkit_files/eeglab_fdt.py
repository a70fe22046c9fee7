"""A Raw whose signal stays in an .fdt file until it is needed."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import mne
import numpy as np


class RawFdt(mne.io.BaseRaw):
    """Little-endian 32-bit floats, all the channels of one sample together, in units of `unit`."""

    def __init__(self, path: Path, info: mne.Info, n_times: int, unit: float) -> None:
        extras = {"shape": (n_times, info["nchan"]), "unit": unit}
        super().__init__(
            info,
            last_samps=[n_times - 1],
            filenames=[path.absolute()],
            raw_extras=[extras],
            orig_format="single",
        )

    def _read_segment_file(
        self, data: np.ndarray, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        extras = self._raw_extras[fi]
        channels = extras["shape"][1]
        # Not a memory map, whose pages would count as memory in use once they had been touched.
        size = max(2**18 // channels, 1)
        for first in range(start, stop, size):
            count = min(size, stop - first)
            stored = np.fromfile(
                self.filenames[fi], "<f4", count * channels, offset=4 * first * channels
            )
            block = stored.reshape(count, channels)[:, idx].T
            data[:, first - start : first - start + count] = block if mult is None else mult @ block
        data *= extras["unit"] * (cals if mult is None else 1)
