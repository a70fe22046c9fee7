"""A peak's onset and offset."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

import erpkit
from erpkit_measures.citations import ERPLAB
from erpkit_measures.peak import SIGNS, locate_peak
from erpkit_measures.signal_feature import SignalFeature, milliseconds
from erpkit_measures.waves import NO_PEAK
from erpkit_measures.wording import FALLBACK, joined, when_and_where


class FractionalPeakLatency(SignalFeature):
    """Measure when the waveform is at a fraction of its peak, before and after the peak."""

    name = "fractional-peak-latency"
    measures = ("onset_latency", "offset_latency")
    citations = (ERPLAB,)
    example = {"channels": ["Pz"], "window": [0.1, 0.7], "polarity": "positive"}

    polarity: Literal["positive", "negative"]
    """Whether the peak is the most positive or the most negative point."""
    fraction: float = Field(default=0.5, ge=0, lt=1)
    """The share of the peak's amplitude that marks onset and offset."""
    neighbours: int = Field(default=0, ge=0, le=1000)
    """Take only a local peak: one that beats both adjacent samples and the mean of this many
    samples on each side, at most 1,000. 0 takes the plain extreme."""
    fallback: bool = False
    """With `neighbours`, take the plain extreme where there is no local peak."""

    def measure_signal(
        self, signal: erpkit.Signal, waveform: erpkit.Waveform
    ) -> Iterator[erpkit.Measurement]:
        """Give the onset and the offset, or NaN with the reason."""
        peak, note = locate_peak(signal, self.polarity, self.neighbours, self.fallback)
        walks = np.arange(peak, signal.window.start - 1, -1), np.arange(peak, signal.window.stop)
        for measure, walk in zip(self.measures, walks, strict=True):
            latency, why = (math.nan, "") if peak == NO_PEAK else self._first_low(signal, walk)
            yield erpkit.Measurement(measure, signal.channel, latency, "ms", joined(why, note))

    def _first_low(self, signal: erpkit.Signal, walk: np.ndarray) -> tuple[float, str]:
        """Return the latency along samples that lead out from the peak, and a note."""
        upright = SIGNS[self.polarity] * signal.data[walk]
        low = upright <= self.fraction * upright[0]
        if not low.any():
            return math.nan, f"the window ends before {self.fraction * 100:g}% of the peak"
        note = f"the peak is not {self.polarity}, so this is only the peak's own latency"
        return milliseconds(signal.times[walk[low.argmax()]]), note if low[0] else ""

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias: noise has peaks, with onsets and offsets."""
        return erpkit.UnderNoise(biased=True)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        point = (
            f"local peak (over {self.neighbours} samples a side)" if self.neighbours else "point"
        )
        return (
            f"Onset and offset were the nearest samples at or below {self.fraction * 100:g}% of "
            f"the most {self.polarity} {point} {when_and_where(self)}."
        ) + (FALLBACK if self.fallback and self.neighbours else "")
