"""The ``time-frequency`` feature."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

import erpkit
from erpkit_oscillations.conditions import check_single_trials, conditions_of
from erpkit_oscillations.group_maps import group_figures
from erpkit_oscillations.wavelets import HALF_LENGTH, REACH, Wavelets, decibels

TALLON_BAUDRY = erpkit.Citation(
    "Tallon-Baudry, C. and Bertrand, O. and Delpuech, C. and Pernier, J.",
    1996,
    "Stimulus specificity of phase-locked and non-phase-locked 40 Hz visual responses in human",
    "Journal of Neuroscience",
    "10.1523/JNEUROSCI.16-13-04240.1996",
)
UNITS = {"power": "dB", "itc": "ITC"}
FEWEST_TRIALS = 2
# In the unit of the results, such as µV.
FLAT = 1e-9

Cycles = Annotated[float, Field(ge=1, le=100, strict=True)]


class TimeFrequency(erpkit.Feature):
    """Measure power and inter-trial coherence in bands, with Morlet wavelets."""

    name = "time-frequency"
    citations = (TALLON_BAUDRY,)
    example = {
        "channels": ["Cz", "Pz"],
        "frequencies": [16, 20, 25],
        "cycles": 3,
        "baseline": [-0.1, -0.05],
        "bands": {"beta": [16, 25]},
        "window": [0.2, 0.5],
    }

    window: erpkit.Window | None = None
    """When to measure, in seconds. By default all the times that every wavelet reaches."""
    frequencies: list[erpkit.Hertz] = Field(min_length=1, max_length=200)
    """Each wavelet's frequency in Hz, in rising order. Up to 200."""
    cycles: Cycles | list[Cycles] = 7
    """The wavelets' width, from 1 to 100: one number, or one for each frequency."""
    baseline: erpkit.Window
    """The times whose mean power is 0 dB, in seconds."""
    bands: dict[str, tuple[erpkit.Hertz, erpkit.Hertz]] = Field(min_length=1, max_length=50)
    """Up to 50 names, each with its lowest and highest frequency. Both edges are included."""
    subtract_average: bool = False
    """Subtract each condition's average from its trials, for induced power. ITC is unaffected."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.frequencies[0] < 0.1 or (np.diff(self.frequencies) <= 0).any():
            raise ValueError("List the frequencies in rising order, each once, from 0.1 Hz up.")
        if isinstance(self.cycles, list) and len(self.cycles) != len(self.frequencies):
            raise ValueError(
                f"There are {len(self.frequencies)} frequencies and {len(self.cycles)} cycles. "
                "Give one number of cycles, or one for each frequency."
            )
        for band, (low, high) in self.bands.items():
            if not self._rows(band).any():
                raise ValueError(
                    f"The band {band}, from {low:g} to {high:g} Hz, holds none of the frequencies. "
                    "Write it as [lowest, highest], and list each wavelet in frequencies."
                )
        return self

    def measure_names(self) -> list[str]:
        """Name each band's power and ITC."""
        return [f"{band}_{kind}" for band in self.bands for kind in UNITS]

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare ITC biased. Power is relative to a baseline that has the same noise."""
        return erpkit.UnderNoise(biased=measure == "itc" or measure.endswith("_itc"))

    def check(self, study: erpkit.Study) -> None:
        """Also check that the wavelets reach the window and the baseline, in single trials."""
        if study.epochs.window:
            self._check_reach(*study.epochs.window)
        super().check(study)
        for name in study.waveforms_of(self):
            check_single_trials(study, name)

    def measure(self, waveform: erpkit.Waveform) -> erpkit.Measured:
        """Give each band's means, and the maps of each channel or pool."""
        terms = conditions_of(waveform)
        times, sfreq = waveform.times, waveform.info["sfreq"]
        self._check_reach(times[0], times[-1], step=1 / sfreq)
        self._check_rate(sfreq)
        if waveform.estimator.name != "mean":
            erpkit.note("time-frequency works on the selected trials: estimator has no effect.")

        total: dict[str, np.ndarray] = {}
        for weight, term in terms:
            if (selected := term.selected).sum() < FEWEST_TRIALS:
                raise erpkit.NotMeasurable(f"{term.name} has fewer than {FEWEST_TRIALS} trials")
            for signal in self.signals(term.trials):
                maps = self._maps(signal.data[selected], times, sfreq)
                total[signal.channel] = total.get(signal.channel, 0) + weight * maps
        if not total:
            return erpkit.Measured([])

        valid = self._wavelets().valid(times, sfreq)
        window = erpkit.window_slice(times, self.window) if self.window else valid.all(axis=0)
        rows = []
        for channel, maps in total.items():
            for band in self.bands:
                for (kind, unit), whole in zip(UNITS.items(), maps, strict=True):
                    value = whole[self._rows(band)][:, window].mean()
                    note = "" if np.isfinite(value) else "the signal is flat or has missing samples"
                    rows.append(erpkit.Measurement(f"{band}_{kind}", channel, value, unit, note))
        power, itc = np.stack(list(total.values()), axis=1, dtype=np.float32)
        axes = {
            "times": times,
            "frequencies": np.array(self.frequencies, dtype=float),
            "channels": np.array(list(total)),
        }
        return erpkit.Measured(rows, {**axes, "power": power, "itc": itc, "valid": valid})

    def _maps(self, trials: np.ndarray, times: np.ndarray, sfreq: float) -> np.ndarray:
        """Return one channel's power in dB and its ITC, in shape (2, n_frequencies, n_times)."""
        wavelets = self._wavelets()
        baseline = erpkit.window_slice(times, self.baseline)
        # A sample more on each side, since one sample alone is always flat.
        around = trials[:, max(baseline.start - 1, 0) : baseline.stop + 1]
        is_flat = min(np.ptp(trials, axis=1).min(), np.ptp(around, axis=1).max()) <= FLAT
        if is_flat or not np.isfinite(trials).all():
            return np.full((2, len(self.frequencies), len(times)), np.nan)
        power, itc = wavelets.power_and_itc(trials, sfreq)
        if self.subtract_average:
            rest = trials - trials.mean(axis=0)
            power = wavelets.power_and_itc(rest, sfreq)[0]
            if np.ptp(rest, axis=1).max() <= FLAT:
                power[:] = np.nan
        return np.array([decibels(power, baseline), itc])

    def _wavelets(self) -> Wavelets:
        frequencies = np.array(self.frequencies, dtype=float)
        return Wavelets(frequencies, np.broadcast_to(self.cycles, frequencies.shape).astype(float))

    def _rows(self, band: str) -> np.ndarray:
        low, high = self.bands[band]
        frequencies = np.array(self.frequencies)
        return (frequencies >= low - 1e-9) & (frequencies <= high + 1e-9)

    def _check_reach(self, start: float, end: float, step: float = 0) -> None:
        """Refuse an epoch that is too short. `step` is a sample's length, once that is known."""
        spreads = self._wavelets().spreads
        widest = spreads.max()
        # The whole map needs its baseline, and only the bands need the window.
        needs = {"baseline": (self.baseline, REACH * widest)}
        if self.window:
            in_bands = np.any([self._rows(band) for band in self.bands], axis=0)
            needs["window"] = self.window, REACH * spreads[in_bands].max()
        slack = step / 2 + 1e-9
        faults = [
            f"its {key}, {first:g} to {last:g} s, needs {reach:.3g} s of signal on each side"
            for key, ((first, last), reach) in needs.items()
            if first - reach < start - slack or last + reach > end + slack
        ]
        length = 2 * HALF_LENGTH * widest
        if step:
            wavelet_samples = 2 * math.ceil(length / 2 / step) - 1
            too_long = wavelet_samples > round((end - start) / step) + 1
        else:
            too_long = length > end - start
        if too_long:
            faults.append(f"its longest wavelet lasts {length:.3g} s")
        if not faults:
            return
        earliest = min(start, *(span[0] - reach for span, reach in needs.values()))
        latest = max(end, *(span[1] + reach for span, reach in needs.values()))
        # 0.04 s leaves room for snapping to samples, at 50 Hz or more.
        latest = max(latest, earliest + length + 0.04)
        enough = math.floor(earliest * 100 + 1e-6) / 100, math.ceil(latest * 100 - 1e-6) / 100
        raise erpkit.StudyError(
            f"The epoch, {start:.6g} to {end:.6g} s, is too short for time-frequency: "
            f"{'; '.join(faults)}. The epoch must run from {enough[0]:g} to {enough[1]:g} s. Widen "
            "it, or use fewer cycles or higher frequencies."
        )

    def _check_rate(self, sfreq: float) -> None:
        wavelets = self._wavelets()
        # A wavelet's SD in frequency is frequency / cycles.
        aliased = wavelets.frequencies * (1 + 1 / wavelets.cycles) >= sfreq / 2
        if aliased.any():
            raise erpkit.StudyError(
                f"A sampling rate of {sfreq:g} Hz cannot carry the wavelet at "
                f"{wavelets.frequencies[aliased][0]:g} Hz. Use lower frequencies or a higher rate."
            )

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        fewest, most = np.min(self.cycles), np.max(self.cycles)
        cycles = f"{fewest:g}" if fewest == most else f"{fewest:g} to {most:g}"
        bands = ", ".join(f"{name} ({a:g} to {b:g} Hz)" for name, (a, b) in self.bands.items())
        where = ", ".join(self.channels) if self.channels else "each good channel"
        if self.pool:
            where = f"the mean of {where if self.channels else 'all good channels'}"
        when = "over the times that every wavelet reached"
        if self.window:
            when = f"from {self.window[0] * 1000:g} to {self.window[1] * 1000:g} ms"
        induced = ", after subtracting each condition's average," if self.subtract_average else ""
        return (
            f"At {where}, trials were transformed with Morlet wavelets of {cycles} cycles at "
            f"{len(self.frequencies)} frequencies from {self.frequencies[0]:g} to "
            f"{self.frequencies[-1]:g} Hz. Power{induced} was averaged over trials and expressed "
            f"in dB against its mean from {self.baseline[0] * 1000:g} to "
            f"{self.baseline[1] * 1000:g} ms. Power and inter-trial coherence were averaged {when} "
            f"in these bands: {bands}. A contrast was the weighted sum of its conditions' values."
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the group's mean maps."""
        return group_figures(results, name)
