"""The area under a waveform, and the latency that divides it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

import erpkit
from erpkit_measures.citations import ERPLAB
from erpkit_measures.signal_feature import SignalFeature, milliseconds, tolerance
from erpkit_measures.waves import has_gap, running_area
from erpkit_measures.wording import GAP, ONE_SAMPLE, when_and_where

Part = Literal["integral", "total", "positive", "negative"]
_WORDS = {
    "integral": "signed area",
    "total": "rectified area",
    "positive": "positive area",
    "negative": "negative area",
}


class Area(SignalFeature):
    """Measure the area between the waveform and zero."""

    name = "area"
    measures = ("area",)
    citations = (ERPLAB,)
    example = {"channels": ["Pz"], "window": [0.3, 0.5], "part": "positive"}

    part: Part = "integral"
    """What counts: the positive area, the negative area, their sum (total) or their difference
    (integral)."""

    def measure_signal(
        self, signal: erpkit.Signal, waveform: erpkit.Waveform
    ) -> Iterator[erpkit.Measurement]:
        """Give the area, or NaN with the reason."""
        area = math.nan
        if not (note := _obstacle(signal)):
            area = running_area(signal.data, signal.window, self.part)[-1] / waveform.info["sfreq"]
        yield erpkit.Measurement("area", signal.channel, area, f"{signal.unit}*s", note)

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias unless the positive and negative parts can cancel."""
        return erpkit.UnderNoise(biased=self.part != "integral")

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return f"The {_WORDS[self.part]} was measured by trapezoids {when_and_where(self)}."


class FractionalAreaLatency(SignalFeature):
    """Measure when the running area reaches a fraction of the window's."""

    name = "fractional-area-latency"
    measures = ("area_latency",)
    citations = (ERPLAB,)
    example = {"channels": ["Pz"], "window": [0.25, 0.6], "part": "positive"}

    part: Part = "total"
    """What counts: the positive area, the negative area, their sum (total) or their difference
    (integral)."""
    fraction: float = Field(default=0.5, gt=0, lt=1)
    """The share of the area that lies before the latency."""

    def measure_signal(
        self, signal: erpkit.Signal, waveform: erpkit.Waveform
    ) -> Iterator[erpkit.Measurement]:
        """Give the latency, or NaN with the reason."""
        latency, note = self._latency(signal)
        yield erpkit.Measurement("area_latency", signal.channel, latency, "ms", note)

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias: noise draws the latency to a fixed place in the window."""
        return erpkit.UnderNoise(biased=True)

    def _latency(self, signal: erpkit.Signal) -> tuple[float, str]:
        if obstacle := _obstacle(signal):
            return math.nan, obstacle
        running = running_area(signal.data, signal.window, self.part)
        if abs(running[-1]) <= tolerance(signal) * len(running):
            return math.nan, f"there is no {_WORDS[self.part]} in the window"
        share = running / running[-1]
        reached = share >= self.fraction
        after = int(reached.argmax())
        pair = slice(after - 1, after + 1)
        time = np.interp(self.fraction, share[pair], signal.times[signal.window][pair])
        again = "the signed area reaches the fraction more than once, and this is the first time"
        return milliseconds(time), "" if reached[after:].all() else again

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            f"Latency was the time that had {self.fraction * 100:g}% of the {_WORDS[self.part]} "
            f"before it, {when_and_where(self)}."
        )


def _obstacle(signal: erpkit.Signal) -> str:
    """Return why a signal has no area, or ``""``."""
    if has_gap(signal.data, signal.window):
        return GAP
    return ONE_SAMPLE if signal.window.stop - signal.window.start == 1 else ""
