"""The feature ``decode``, which tells a contrast's two sides apart from single trials."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

import erpkit
from erpkit_decoding import sliding

if TYPE_CHECKING:
    import mne

CHANCE = 0.5
FEWEST_TRIALS = 4
"""With two folds, this leaves two of each side from which to estimate a covariance."""


class Decode(erpkit.Feature):
    """Classify a contrast's two sides from all channels together, at each sample."""

    name = "decode"
    measures = ("auc", "peak_auc", "peak_latency")
    example = {"channels": ["Cz", "Pz"], "window": [0.3, 0.5], "folds": 2}

    folds: int = Field(default=5, ge=2, le=20)
    """The number of cross-validation folds. Each side needs this many trials, and at least 4."""
    random_state: int | None = Field(default=None, ge=0, lt=2**32)
    """Deal the folds as scikit-learn does with this seed. By default the study's seed decides."""

    def measure(self, waveform: erpkit.Waveform) -> erpkit.Measured:
        """Decode at every sample of the epoch, measure the window, and save the curve."""
        times = waveform.times
        window = erpkit.window_slice(times, self.window)
        sides = self._sides(waveform)
        if not self.usable_channels(waveform.info):
            return erpkit.Measured([])
        trials = np.concatenate([self._patterns(side) for side in sides])
        if not np.isfinite(trials).all():
            raise erpkit.NotMeasurable("a sample of a trial is missing")
        if not np.ptp(trials[..., window], axis=0).any():
            raise erpkit.NotMeasurable("the trials do not vary in the window")
        labels = np.arange(len(trials)) < len(sides[0])
        seed = int(self.rng().integers(2**32)) if self.random_state is None else self.random_state
        if waveform.paired:
            folds = sliding.paired_folds(len(sides[0]), self.folds, seed)
        else:
            recorded = np.argsort(np.concatenate([x.events[:, 0] for x in sides]), kind="stable")
            trials, labels = trials[recorded], labels[recorded]
            folds = sliding.stratified_folds(labels, self.folds, seed)
        curve = sliding.auc_curve(trials, labels, folds)
        [channel] = self.channel_labels(waveform.info)
        rows = _measurements(channel, times[window], curve[window])
        return erpkit.Measured(rows, {"times": times, "auc": curve})

    def _sides(self, waveform: erpkit.Waveform) -> list[mne.BaseEpochs]:
        """Return the trials of ``a`` and ``b``, or say why they cannot be decoded."""
        sides = waveform.sides
        if not all(side.has_trials for side in sides):
            raise erpkit.NotMeasurable(
                f"decoding needs single trials on both sides of {waveform.name}, and a side is a "
                "ready average or a sum of averages; contrast two conditions that have trials"
            )
        if waveform.reuses_trials:
            raise erpkit.NotMeasurable(
                f"a recorded trial enters {waveform.name} more than once, so it could be both "
                "trained and tested on; use conditions that do not overlap, without mean_of"
            )
        epochs = [side.trials for side in sides]
        if min(map(len, epochs)) < (fewest := max(self.folds, FEWEST_TRIALS)):
            raise erpkit.NotMeasurable(
                f"too few trials ({len(epochs[0])} and {len(epochs[1])}): with {self.folds} folds "
                f"each side needs {fewest}"
            )
        return epochs

    def _patterns(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return (n_trials, n_channels, n_times), in the unit of the results."""
        return np.stack([signal.data for signal in self.signals(epochs)], axis=1)

    def channel_labels(self, info: mne.Info) -> list[str]:
        """Return one label, since the channels are used together."""
        return ["+".join(self.channels or ["all"])]

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare chance as the AUC under no effect, and that noise has peaks."""
        if measure == "peak_latency":
            return erpkit.UnderNoise(biased=True)
        return erpkit.UnderNoise(biased=measure == "peak_auc", value=CHANCE)

    def figures(self, results: erpkit.Results, name: str) -> Iterable[erpkit.Figure]:
        """Draw the group's curve with its interval."""
        from erpkit_decoding.curves import curve_figures

        return curve_figures(results.saved(name), name, self.window, CHANCE)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        where = "the mean of " * self.pool + ", ".join(self.channels or ["all good channels"])
        when = "over the whole epoch"
        if self.window:
            when = f"from {self.window[0] * 1000:g} to {self.window[1] * 1000:g} ms"
        return (
            f"The two conditions were decoded from single trials at each sample, from {where}, by "
            "linear discriminant analysis with Ledoit-Wolf shrinkage. The area under the ROC curve "
            f"was averaged over {self.folds} stratified cross-validation folds and measured {when}."
        )


def _measurements(channel: str, times: np.ndarray, curve: np.ndarray) -> list[erpkit.Measurement]:
    """Measure the part of the curve that lies in the window."""
    # AUCs are ratios of counts, so samples can tie but for rounding.
    peaks = np.flatnonzero(curve >= curve.max() - 1e-12)
    remark = ""
    if len(peaks) > 1:
        remark = f"{len(peaks)} samples share the highest AUC, and this is the first"
    elif peaks[0] in (0, len(curve) - 1):
        remark = "the highest AUC is at the window's edge"
    return [
        erpkit.Measurement("auc", channel, float(curve.mean()), ""),
        erpkit.Measurement("peak_auc", channel, float(curve.max()), ""),
        erpkit.Measurement("peak_latency", channel, float(times[peaks[0]] * 1000), "ms", remark),
    ]
