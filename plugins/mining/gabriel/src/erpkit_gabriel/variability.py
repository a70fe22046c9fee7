"""The ``graph-variability`` feature."""

from __future__ import annotations

from collections.abc import Iterator

import mne
import numpy as np

import erpkit
from erpkit_gabriel.citations import DIMITRIADIS
from erpkit_gabriel.distance import correlation_distances, embed
from erpkit_gabriel.scores import global_efficiency, snr
from erpkit_gabriel.series import comparable

_REUSED = "some recorded trials enter twice, which makes this too high"


class GraphVariability(erpkit.Feature):
    """Measure the spread and the signal-to-noise ratio of the trials that the selector kept."""

    name = "graph-variability"
    measures = ("global_efficiency", "n_hubs", "hub_snr", "all_snr")
    citations = (DIMITRIADIS,)
    example = {"channels": ["Pz"]}

    def measure(self, waveform: erpkit.Waveform) -> Iterator[erpkit.Measurement]:
        """Give the four measures for each channel or pool."""
        trials, hubs, reused = waveform.trials, waveform.selected, waveform.reuses_trials
        remark = "every trial was kept, so all count as hubs" if hubs.all() else ""
        for signal in self.signals(trials):
            values = dict.fromkeys(self.measures, np.nan) | {"n_hubs": hubs.sum()}
            reason = "it needs at least two trials that differ"
            try:
                series = comparable(signal.data[:, signal.window], self._sizes(trials, signal))
            except erpkit.NotMeasurable as error:
                reason = str(error)
            else:
                points = embed(correlation_distances(series))
                values["global_efficiency"] = global_efficiency(points[hubs])
                values["hub_snr"], values["all_snr"] = snr(series[hubs]), snr(series)
            for measure, value in values.items():
                note = reason if np.isnan(value) else "" if measure == "all_snr" else remark
                if reused and measure.endswith("_snr") and not np.isnan(value):
                    note = "; ".join(filter(None, [note, _REUSED]))
                unit = "trials" if measure == "n_hubs" else "ratio"
                yield erpkit.Measurement(measure, signal.channel, value, unit, note)

    def _sizes(self, trials: mne.BaseEpochs, signal: erpkit.Signal) -> np.ndarray:
        """Return each trial's largest range on the channels behind a signal, in its unit."""
        if not self.pool:
            return np.ptp(signal.data[:, signal.window], axis=1)
        units = {n: erpkit.unit_of(trials.info, n) for n in self.usable_channels(trials.info)}
        names = [name for name, (unit, _) in units.items() if unit == signal.unit]
        data = trials.get_data(picks=names)[..., signal.window]
        return np.ptp(data, axis=2).max(axis=1) * units[names[0]][1]

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias: trials of noise have hubs too, which are chosen for being alike."""
        return erpkit.UnderNoise(biased=True)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        where = ", ".join(self.channels) if self.channels else "all good channels"
        when = "over the whole epoch"
        if self.window:
            when = f"from {self.window[0] * 1000:g} to {self.window[1] * 1000:g} ms"
        return (
            f"At {'the mean of ' if self.pool else ''}{where} {when}, trials were embedded in two "
            "dimensions by their distance correlations, and the global efficiency and "
            "signal-to-noise ratio of the selected ones were measured."
        )
