"""The average reference (Offner 1950)."""

from __future__ import annotations

import mne
import numpy as np

import erpkit


class Average(erpkit.LinearReference):
    """Subtract the mean of the good electrodes in use."""

    name = "average"
    citations = (
        erpkit.Citation(
            "Offner, F. F.",
            1950,
            "The EEG as potential mapping: the value of the average monopolar reference",
            "Electroencephalography and Clinical Neurophysiology",
            "10.1016/0013-4694(50)90040-X",
        ),
    )

    def matrix(self, info: mne.Info, electrodes: list[str]) -> np.ndarray:
        """Return shape (len(electrodes), info["nchan"]). Only the good `electrodes` feed it."""
        picked = np.eye(info["nchan"])[[info.ch_names.index(name) for name in electrodes]]
        good = picked[[name not in info["bads"] for name in electrodes]]
        if len(good) < 2:
            raise erpkit.DataError(
                f"The average reference needs at least 2 good electrodes and has {len(good)}. Use "
                "more electrodes or another reference."
            )
        return picked - good.mean(axis=0)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return "The EEG was re-referenced to the average of the good electrodes (Offner, 1950)."
