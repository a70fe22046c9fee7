"""The ``step`` selector."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_rejection import judging, wording

ERPLAB = erpkit.Citation(
    "Lopez-Calderon, J. and Luck, S. J.",
    2014,
    "ERPLAB: an open-source toolbox for the analysis of event-related potentials",
    "Frontiers in Human Neuroscience",
    "10.3389/fnhum.2014.00213",
)


class Step(erpkit.Selector):
    """Drop the trials in which any channel steps to a new level, as in an eye movement."""

    name = "step"
    citations = (ERPLAB,)
    example = {"limit": 64, "width": 0.1}

    limit: erpkit.Microvolts
    """Drop a trial in which the means of a sliding window's halves differ by more µV than this."""
    width: Annotated[erpkit.Seconds, Field(gt=0)] = 0.2
    """The whole width of the sliding window, in seconds."""
    channels: judging.Channels | None = None
    """The channels to judge, in place of all good EEG ones. Eye channels may be named."""
    window: erpkit.Window | None = None
    """The time to judge, in seconds. If left out, the whole epoch."""

    def select(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return true for each trial whose steps stay within the limit."""
        names = judging.voltage_channels(epochs.info, self.channels, self.name)
        window = erpkit.window_slice(epochs.times, self.window)
        n_times = window.stop - window.start
        half = judging.run_length("width", self.width, epochs.info["sfreq"], n_times) // 2
        if not half:
            raise erpkit.StudyError("A step needs two samples or more. Widen the window.")

        def passes(trials: Callable[[str], np.ndarray]) -> np.ndarray:
            steps = [largest_step(trials(name)[:, window], half) for name in names]
            return np.max(steps, axis=0) <= self.limit / 1e6

        return judging.judge(epochs, names, passes)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            f"Trials were rejected if{wording.when(self.window)} the means of the two halves of "
            f"any {self.width * 1000:g} ms differed by more than {self.limit:g} µV in "
            f"{wording.who(self.channels, 'any good EEG channel')}."
        )


def largest_step(trials: np.ndarray, half: int) -> np.ndarray:
    """Return each trial's largest difference between the means of adjacent runs of `half`."""
    sums = np.pad(trials.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    means = (sums[:, half:] - sums[:, :-half]) / half
    return np.abs(means[:, half:] - means[:, :-half]).max(axis=1)
