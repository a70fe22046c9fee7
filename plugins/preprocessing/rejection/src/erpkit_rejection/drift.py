"""The ``drift`` selector."""

from __future__ import annotations

from collections.abc import Callable

import mne
import numpy as np

import erpkit
from erpkit_rejection import judging, wording
from erpkit_rejection.lines import rise


class Drift(erpkit.Selector):
    """Drop the trials in which any channel's fitted line rises or falls too far."""

    name = "drift"
    example = {"limit": 75}

    limit: erpkit.Microvolts
    """Drop a trial whose line changes by more than this many µV over the window."""
    channels: judging.Channels | None = None
    """The channels to judge, in place of all good EEG ones. Eye channels may be named."""
    window: erpkit.Window | None = None
    """The time over which the line is fitted, in seconds. If left out, the whole epoch."""

    def select(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return true for each trial whose lines stay within the limit."""
        names = judging.voltage_channels(epochs.info, self.channels, self.name)
        window = erpkit.window_slice(epochs.times, self.window)
        if window.stop - window.start < 2:
            raise erpkit.StudyError("A line needs two samples or more. Widen the window.")

        def passes(trials: Callable[[str], np.ndarray]) -> np.ndarray:
            changes = [rise(trials(name)[:, window]) for name in names]
            return np.abs(changes).max(axis=0) <= self.limit / 1e6

        return judging.judge(epochs, names, passes)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            f"Trials were rejected if{wording.when(self.window)} the least-squares line through "
            f"{wording.who(self.channels, 'any good EEG channel')} rose or fell by more than "
            f"{self.limit:g} µV."
        )
