"""The mean amplitude in a window."""

from __future__ import annotations

from collections.abc import Iterator

import erpkit
from erpkit_measures.citations import ERPLAB
from erpkit_measures.signal_feature import SignalFeature
from erpkit_measures.waves import has_gap, window_mean
from erpkit_measures.wording import GAP, when_and_where


class MeanAmplitude(SignalFeature):
    """Measure the mean amplitude in a window."""

    name = "mean-amplitude"
    measures = ("mean_amplitude",)
    citations = (ERPLAB,)
    example = {"channels": ["Pz"], "window": [0.3, 0.5]}

    def measure_signal(
        self, signal: erpkit.Signal, waveform: erpkit.Waveform
    ) -> Iterator[erpkit.Measurement]:
        """Give the mean, or NaN with the reason."""
        mean = float(window_mean(signal.data, signal.window))
        note = GAP if has_gap(signal.data, signal.window) else ""
        yield erpkit.Measurement("mean_amplitude", signal.channel, mean, signal.unit, note)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return f"Mean amplitude was measured {when_and_where(self)}."
