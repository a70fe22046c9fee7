"""The ``first`` selector."""

from __future__ import annotations

from typing import Annotated

import mne
import numpy as np
from pydantic import AfterValidator, Field

import erpkit


def _share(value: float) -> float:
    if value > 1:
        hint = f": for {value:g}%, write {value / 100:g}" if value <= 100 else ""
        raise ValueError(f"fraction is at most 1{hint}. It is a share, not a number of trials.")
    return value


class First(erpkit.Selector):
    """Keep the earliest trials, as if the session had been shorter."""

    name = "first"
    example = {"fraction": 0.5}

    fraction: Annotated[float, Field(gt=0, strict=True), AfterValidator(_share)]
    """The share of the trials to keep, above 0 and at most 1."""

    def select(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return true for the earliest trials. They must be in recorded order."""
        count = len(epochs.events)
        # The small excess keeps a half a half, as in 0.35 * 90 = 31.499999999999996.
        return np.arange(count) < max(int(self.fraction * count + 0.5 + 1e-9), 1)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return f"The earliest {self.fraction * 100:g}% of the trials were kept."
