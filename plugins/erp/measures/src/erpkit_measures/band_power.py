"""The average's power in frequency bands."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

import erpkit
from erpkit_measures.signal_feature import SignalFeature
from erpkit_measures.spectra import band_powers
from erpkit_measures.waves import has_gap
from erpkit_measures.wording import GAP, ONE_SAMPLE, joined, when_and_where

Bands = dict[str, tuple[float, float]]


class BandPower(SignalFeature):
    """Measure the average's power in each frequency band."""

    name = "band-power"
    example = {"channels": ["Cz"], "window": [0, 0.8]}

    bands: Bands = Field(
        default={
            "delta": (0.5, 4),
            "theta": (4, 8),
            "alpha1": (8, 10),
            "alpha2": (10, 13),
            "beta1": (13, 20),
            "beta2": (20, 30),
            "gamma": (30, 45),
        },
        min_length=1,
    )
    """Each band's name, which is also its measure's, and its edges in Hz."""
    taper: Literal["hann", "none"] = "hann"
    """A hann taper keeps strong bands from leaking into weak ones, and stresses the window's
    middle. With none, every sample counts alike."""

    @field_validator("bands")
    @classmethod
    def _rising(cls, bands: Bands) -> Bands:
        for name, (low, high) in bands.items():
            if not name or not 0 <= low < high:
                raise ValueError(
                    f"The band {name!r} needs a name and rising edges in Hz, as in theta = [4, 8]."
                )
        return bands

    def measure_names(self) -> list[str]:
        """Name the bands."""
        return list(self.bands)

    def measure_signal(
        self, signal: erpkit.Signal, waveform: erpkit.Waveform
    ) -> Iterator[erpkit.Measurement]:
        """Give each band's power, or NaN with the reason."""
        info, wave = waveform.info, signal.data[signal.window]
        sfreq, edges = info["sfreq"], np.array(list(self.bands.values()))
        unit = f"({signal.unit})2" if "/" in signal.unit else f"{signal.unit}2"
        obstacle = GAP if has_gap(signal.data, signal.window) else ONE_SAMPLE * (len(wave) == 1)
        powers = np.full(len(edges), math.nan)
        if not obstacle:
            powers = band_powers(wave, edges / sfreq, self.taper == "hann")
        resolution = sfreq / len(wave)
        for (name, (low, high)), power in zip(self.bands.items(), powers, strict=True):
            notes = []
            if low < resolution:
                notes.append(f"the window is shorter than one cycle of {low:g} Hz")
            elif high - low < resolution:
                notes.append(f"the band is narrower than the resolution of {resolution:.3g} Hz")
            if low < info["highpass"] - 1e-4 or high > info["lowpass"] + 1e-4:
                notes.append("the data was filtered within this band")
            if high > sfreq / 2:
                power, notes = math.nan, [f"the band passes half the rate of {sfreq:g} Hz"]
            yield erpkit.Measurement(name, signal.channel, power, unit, obstacle or joined(*notes))

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias: noise has power in every band."""
        return erpkit.UnderNoise(biased=True)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        bands = ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in self.bands.items())
        taper = "Hann-tapered" if self.taper == "hann" else "untapered"
        return (
            f"The average's {taper} periodogram {when_and_where(self)} was integrated over each "
            f"band ({bands} Hz)."
        )
