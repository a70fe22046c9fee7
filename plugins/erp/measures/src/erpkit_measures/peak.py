"""A peak's amplitude and latency, and the mean around it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

import erpkit
from erpkit_measures.citations import ERPLAB
from erpkit_measures.signal_feature import SignalFeature, milliseconds, tolerance
from erpkit_measures.waves import NO_PEAK, find_peak, has_gap, is_flat, mean_around
from erpkit_measures.wording import FALLBACK, GAP, ONE_SAMPLE, when_and_where

# In samples. It keeps a tie a tie when the rate was stored in single precision.
_ROUNDING = 1e-4
SIGNS = {"positive": 1, "negative": -1}


class Peak(SignalFeature):
    """Measure the amplitude and latency of the most positive or most negative point."""

    name = "peak"
    measures = ("peak_amplitude", "peak_latency")
    citations = (ERPLAB,)
    example = {"channels": ["Pz"], "window": [0.25, 0.5], "polarity": "positive"}

    polarity: Literal["positive", "negative"]
    """Whether the peak is the most positive or the most negative point."""
    neighbours: int = Field(default=0, ge=0, le=1000)
    """Take only a local peak: one that beats both adjacent samples and the mean of this many
    samples on each side, at most 1,000. 0 takes the plain extreme."""
    fallback: bool = False
    """With `neighbours`, take the plain extreme where there is no local peak."""
    mean_width: erpkit.Seconds | None = Field(default=None, gt=0)
    """Also measure the mean over this whole width, in seconds, centred on the peak."""

    def measure_names(self) -> list[str]:
        """Name the measures that `measure` gives with these parameters."""
        return [*self.measures, *(["peak_mean_amplitude"] if self.mean_width else [])]

    def check(self, study: erpkit.Study) -> None:
        """Check also that `mean_width` fits in the epoch."""
        super().check(study)
        epoch = study.epochs.window
        if self.mean_width and epoch and self.mean_width > epoch[1] - epoch[0]:
            raise erpkit.StudyError(
                f"mean_width = {self.mean_width:g} is longer than the epoch. Times are in seconds: "
                f"for {self.mean_width:g} ms, write {self.mean_width / 1000:g}."
            )

    def measure_signal(
        self, signal: erpkit.Signal, waveform: erpkit.Waveform
    ) -> Iterator[erpkit.Measurement]:
        """Give the peak's measures, or NaN with the reason."""
        index, note = locate_peak(signal, self.polarity, self.neighbours, self.fallback)
        amplitude = latency = mean = math.nan
        mean_note = note
        if index != NO_PEAK:
            amplitude = float(signal.data[index])
            latency = milliseconds(signal.times[index])
            if self.mean_width:
                mean, why = _mean(signal, index, self.mean_width, waveform.info["sfreq"])
                mean_note = why or note
        yield erpkit.Measurement("peak_amplitude", signal.channel, amplitude, signal.unit, note)
        yield erpkit.Measurement("peak_latency", signal.channel, latency, "ms", note)
        if self.mean_width:
            yield erpkit.Measurement(
                "peak_mean_amplitude", signal.channel, mean, signal.unit, mean_note
            )

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias: noise has peaks, and larger ones with fewer trials."""
        return erpkit.UnderNoise(biased=True)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        point = "local peak" if self.neighbours else "point"
        text = (
            f"Peak amplitude and latency were taken from the most {self.polarity} {point} "
            f"{when_and_where(self)}."
        )
        if self.neighbours:
            text += (
                " A local peak exceeded both adjacent samples and the mean of "
                f"{self.neighbours} on each side."
            )
            text += FALLBACK if self.fallback else ""
        if self.mean_width:
            text += (
                f" Mean amplitude was measured over {self.mean_width * 1000:g} ms centred on the "
                "peak."
            )
        return text


def locate_peak(
    signal: erpkit.Signal, polarity: str, neighbours: int = 0, fallback: bool = False
) -> tuple[int, str]:
    """Return the peak's sample or `NO_PEAK`, and what the user should know about it."""
    data, window, n = signal.data, signal.window, neighbours
    index = int(find_peak(data, window, SIGNS[polarity], n, tolerance(signal)))
    notes = []
    if index == NO_PEAK:
        if has_gap(data, window, n):
            return index, GAP
        if window.stop - window.start == 1:
            return index, ONE_SAMPLE
        if is_flat(data, window, tolerance(signal)):
            return index, "the signal is flat in the window"
        notes.append(f"there is no local {polarity} peak in the window")
        if fallback:
            index = int(find_peak(data, window, SIGNS[polarity], 0, tolerance(signal)))
            notes.append("the plain extreme was taken")
    if index in (window.start, window.stop - 1):
        notes.append("the peak lies on the window's edge")
    if window.start < n or window.stop + n > len(data):
        notes.append(f"samples without {n} neighbours inside the epoch were not searched")
    return index, "; ".join(notes)


def _mean(signal: erpkit.Signal, index: int, width: float, sfreq: float) -> tuple[float, str]:
    """Return the mean over `width` seconds around a sample, or NaN and the reason."""
    # As for any window, the edges snap to the nearest sample, outward on a tie.
    reach = math.floor(width / 2 * sfreq + 0.5 + _ROUNDING)
    if not reach <= index < len(signal.data) - reach:
        return math.nan, f"the {width * 1000:g} ms around the peak pass the epoch's edge"
    mean = float(mean_around(signal.data, np.array(index), reach))
    return mean, "" if math.isfinite(mean) else GAP
