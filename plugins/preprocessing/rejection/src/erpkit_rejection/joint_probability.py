"""The ``joint-probability`` selector."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_rejection import judging, wording
from erpkit_rejection.histogram import improbability, z_scores


class JointProbability(erpkit.Selector):
    """Drop the trials whose values are improbable, given those of all trials."""

    name = "joint-probability"
    example = {"limit": 3}
    citations = (
        erpkit.Citation(
            "Delorme, A. and Sejnowski, T. and Makeig, S.",
            2007,
            "Enhanced detection of artifacts in EEG data using higher-order statistics and "
            "independent component analysis",
            "NeuroImage",
            "10.1016/j.neuroimage.2006.11.004",
        ),
    )

    limit: Annotated[float, Field(gt=0, strict=True)] = 2.5
    """Drop a trial whose score is more than this many standard deviations from the mean."""
    channels: judging.Channels | None = None
    """The channels to judge, in place of all good EEG and MEG ones. Eye channels may be named."""
    window: erpkit.Window | None = None
    """The time to judge, in seconds. If left out, the whole epoch."""

    def select(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return true for each trial that is ordinary on every channel."""
        units = judging.good_units(epochs.info, self.channels, self.name)
        window = erpkit.window_slice(epochs.times, self.window)

        def passes(trials: Callable[[str], np.ndarray]) -> np.ndarray:
            names = judging.with_signal(units, trials, self.name)
            z = np.array([z_scores(improbability(trials(name)[:, window])) for name in names])
            count = z.shape[1]
            # Samuelson's inequality bounds the z-scores of a sample.
            if (count - 1) / np.sqrt(count) <= self.limit:
                erpkit.warn(
                    f"Joint probability can reject nothing: among {count} trials, no z-score can "
                    f"pass {self.limit:g}. Use amplitude instead: a lower limit would drop "
                    "ordinary trials."
                )
            return np.abs(z).max(axis=0) <= self.limit

        return judging.judge(epochs, list(units), passes)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            f"Trials were rejected if{wording.when(self.window)} the joint log probability of "
            f"their values on {wording.who(self.channels, 'any good channel')} was more than "
            f"{self.limit:g} standard deviations from the mean across trials."
        )
