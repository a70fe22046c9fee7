"""What a method must beat: random trials, plain peak picking and uncorrected tests."""

from __future__ import annotations

from collections.abc import Iterator

import mne
import numpy as np

import erpkit
from erpkit_benchmark.bench.trials import PEAKS


def checked_mask(selector: erpkit.Selector, epochs: mne.BaseEpochs) -> np.ndarray:
    """Return a selector's choice, or say what is wrong with it."""
    count, mask = len(epochs), np.asarray(selector.select(epochs))
    if mask.dtype != bool or mask.shape != (count,):
        raise erpkit.DataError("It must return one boolean for each trial.")
    if not mask.any():
        raise erpkit.NotMeasurable("it kept no trial")
    return mask


class SameSize(erpkit.Selector):
    """Keep as many trials as another selector does, at random."""

    name = "same-size"
    match: erpkit.Selector
    """The selector to control for."""

    def select(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return true for trials drawn without replacement."""
        mask = checked_mask(self.match, epochs)
        return self.rng().permutation(len(mask)) < np.count_nonzero(mask)


class PeakPicking(erpkit.Feature):
    """Take each trial's largest sample as its P3."""

    name = "peak-picking"

    def measure(self, waveform: erpkit.Waveform) -> erpkit.Measured:
        """Give the table ``trials``, as the feature ``single-trial`` does."""
        import pandas as pd

        data = 1e6 * waveform.trials.get_data(["Pz"])[:, 0]
        window = erpkit.window_slice(waveform.times, PEAKS["P3"].window)
        columns = {
            "trial": 1 + np.arange(len(data)),
            "channel": "Pz",
            "peak": "P3",
            "amplitude": data[:, window].max(axis=1),
            "latency": 1e3 * waveform.times[window][data[:, window].argmax(axis=1)],
        }
        return erpkit.Measured([], tables={"trials": pd.DataFrame(columns)})


class Uncorrected(erpkit.Feature):
    """Take the smallest p of Welch's t-tests at every sample, with no correction."""

    name = "uncorrected"
    measures = ("p_value",)

    def measure(self, waveform: erpkit.Waveform) -> Iterator[erpkit.Measurement]:
        """Give ``p_value`` for each channel."""
        from scipy.stats import ttest_ind

        for a, b in zip(*(self.signals(side.trials) for side in waveform.sides), strict=True):
            p = ttest_ind(a.data[:, a.window], b.data[:, b.window], equal_var=False).pvalue
            yield erpkit.Measurement("p_value", a.channel, p.min(), "")
