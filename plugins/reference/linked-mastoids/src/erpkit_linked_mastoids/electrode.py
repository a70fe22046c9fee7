"""A reference made of named electrodes."""

from __future__ import annotations

import mne
import numpy as np
from pydantic import Field

import erpkit


class Electrode(erpkit.LinearReference):
    """Subtract one electrode, or the mean of several."""

    name = "electrode"
    example = {"channels": ["Cz"]}

    channels: erpkit.Names = Field(min_length=1)
    """The reference electrode, or several to average. They may lie outside the subset."""

    def matrix(self, info: mne.Info, electrodes: list[str]) -> np.ndarray:
        """Return shape (len(electrodes), info["nchan"]); `info` holds every EEG channel."""
        return subtract_mean(info, electrodes, self.channels)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        *others, last = self.channels
        reference = f"the mean of {', '.join(others)} and {last}" if others else last
        return f"The EEG was re-referenced to {reference}."


def subtract_mean(info: mne.Info, electrodes: list[str], channels: list[str]) -> np.ndarray:
    """Return the matrix that takes the mean of `channels` from each of `electrodes`."""
    names = erpkit.find_channels(info.ch_names, channels)
    if len(set(names)) < len(names):
        raise erpkit.StudyError(f"{', '.join(channels)} name one electrode twice. Name each once.")
    # Going on with the others would give this subject a different reference from the rest.
    if bad := [name for name in names if name in info["bads"]]:
        raise erpkit.DataError(
            f"The reference needs {' and '.join(bad)}, marked bad. Interpolate in preprocess, "
            "exclude the subject, or choose another reference for every subject."
        )
    identity = np.eye(info["nchan"])
    reference = identity[[info.ch_names.index(name) for name in names]].mean(axis=0)
    return identity[[info.ch_names.index(name) for name in electrodes]] - reference
