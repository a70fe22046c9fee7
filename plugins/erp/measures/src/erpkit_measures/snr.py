"""The signal-to-noise ratio of an average, as Yau et al. (2017) define it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import erpkit
from erpkit_measures.citations import YAU
from erpkit_measures.signal_feature import SignalFeature, tolerance
from erpkit_measures.waves import has_gap, is_flat, root_mean_square
from erpkit_measures.wording import GAP, span, when_and_where


class Snr(SignalFeature):
    """Measure the root mean square in a window over that in the baseline."""

    name = "snr"
    measures = ("snr",)
    citations = (YAU,)
    example = {"channels": ["Pz"], "window": [0, 0.4]}

    window: erpkit.Window | None = None
    """The response, in seconds. By default from 0 to the epoch's end."""
    baseline: erpkit.Window | None = None
    """The noise, in seconds. By default the epochs' baseline, or else everything up to 0."""

    def check(self, study: erpkit.Study) -> None:
        """Check also that `baseline` lies in the epoch."""
        super().check(study)
        erpkit.Feature.check(self.model_copy(update={"window": self.baseline}), study)

    def measure_signal(
        self, signal: erpkit.Signal, waveform: erpkit.Waveform
    ) -> Iterator[erpkit.Measurement]:
        """Give the ratio, or NaN with the reason."""
        ratio, note = self._ratio(signal, waveform.baseline)
        yield erpkit.Measurement("snr", signal.channel, ratio, "ratio", note)

    def _ratio(
        self, signal: erpkit.Signal, subtracted: tuple[float, float] | None
    ) -> tuple[float, str]:
        data, times = signal.data, signal.times
        # MNE remembers a baseline that was cropped away.
        start, end = subtracted or (times[0], 0)
        baseline = self.baseline or (max(start, times[0]), min(end, times[-1]))
        if baseline[0] >= baseline[1]:
            return math.nan, "the epoch has no baseline; set baseline = [start, end]"
        if not self.window and times[-1] <= 0:
            return math.nan, "the epoch ends by time 0; set window = [start, end]"
        noise = erpkit.window_slice(times, baseline)
        response = erpkit.window_slice(times, self.window or (max(0, times[0]), times[-1]))
        if has_gap(data, noise) or has_gap(data, response):
            return math.nan, GAP
        if is_flat(data, noise, tolerance(signal)):
            return math.nan, "the baseline is flat or a single sample"
        shared = min(noise.stop, response.stop) - max(noise.start, response.start)
        ratio = float(root_mean_square(data, response) / root_mean_square(data, noise))
        return ratio, "the window overlaps the baseline" if shared > 1 else ""

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias: noise has a ratio too, which depends on its spectrum."""
        return erpkit.UnderNoise(biased=True)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            "The signal-to-noise ratio was the average's root mean square "
            f"{when_and_where(self, 'from time 0 on')}, divided by that "
            f"{span(self.baseline) if self.baseline else 'in the baseline'}."
        )
