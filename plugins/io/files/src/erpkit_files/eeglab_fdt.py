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
        stored = np.memmap(self.filenames[fi], "<f4", "r", shape=extras["shape"])
        block = stored[start:stop, idx].T
        data[:] = block if mult is None else mult @ block
        data *= extras["unit"] * (cals if mult is None else 1)
