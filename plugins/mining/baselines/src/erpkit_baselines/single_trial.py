"""The amplitude and latency of each trial's peaks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

import erpkit
from erpkit_baselines.citations import HU
from erpkit_baselines.image import erp_images
from erpkit_baselines.peaks import EXAMPLE, Peak, Peaks, check_windows, describe, samples_of
from erpkit_baselines.regression import Model, extremes, locate

_SUMMARIES = ("amplitude_mean", "amplitude_sd", "latency_mean", "latency_sd")
_IDENTITY = ("task", "run", "onset", "event")
# In µV, fT or nAm. Signals that cancel, as a reference's do, leave ripples below this.
_FLAT = 1e-9


class SingleTrial(erpkit.Feature):
    """Measure the amplitude and latency of peaks in every trial, by regression on the average."""

    name = "single-trial"
    citations = (HU,)
    example = {"channels": ["Pz"], "peaks": EXAMPLE}

    peaks: Peaks
    """The waves to measure: up to 50 tables with `polarity`, `window` and, if you like, `name`."""
    method: Literal["mlr", "mlrd"] = "mlr"
    """The regression. `mlr` lets a peak vary in size and latency, and `mlrd` in width too."""
    window: erpkit.Window | None = None
    """What to fit, in seconds. By default the whole epoch."""

    def measure_names(self) -> list[str]:
        """Name the four summaries of each peak."""
        return [f"{peak.name}_{summary}" for peak in self.peaks for summary in _SUMMARIES]

    def check(self, study: erpkit.Study) -> None:
        """Check also that the peaks lie in the fitted window."""
        super().check(study)
        check_windows(self.peaks, self.window, study.epochs.window)

    def measure(self, waveform: erpkit.Waveform) -> erpkit.Measured:
        """Give the summaries, and the tables ``trials`` and ``events``."""
        import pandas as pd

        epochs, selected = waveform.trials, waveform.selected
        numbers = np.flatnonzero(selected) + 1
        if not (signals := self.signals(epochs)):
            return erpkit.Measured([])
        rows: list[erpkit.Measurement] = []
        tables = []
        for signal in signals:
            fits = self._fit(signal, selected, epochs.info["sfreq"])
            for peak, (amplitude, latency, note) in zip(self.peaks, fits, strict=True):
                rows += _summarise(peak, signal, amplitude, latency, note)
                place = {"trial": numbers, "channel": signal.channel, "peak": peak.name}
                tables.append(pd.DataFrame({**place, "amplitude": amplitude, "latency": latency}))
        events = pd.DataFrame({"trial": numbers})
        for column in _IDENTITY:
            if epochs.metadata is not None and column in epochs.metadata:
                events[column] = epochs.metadata[column].to_numpy()[selected]
        shown = signals[0]
        image = {
            "image": shown.data[selected].astype(np.float32),
            "times": shown.times,
            "channel": shown.channel,
            "unit": shown.unit,
            "peaks": [peak.name for peak in self.peaks],
        }
        trials = pd.concat(tables, ignore_index=True)
        return erpkit.Measured(rows, image, {"trials": trials, "events": events})

    def _fit(
        self, signal: erpkit.Signal, selected: np.ndarray, sfreq: float
    ) -> Iterator[tuple[np.ndarray, np.ndarray, str]]:
        """Give, for each peak, the trials' amplitudes and latencies and what the user must know."""
        fitted, windows = samples_of(self.peaks, self.window, signal.times)
        trials, times = signal.data[selected, fitted], signal.times[fitted]
        average, nothing = trials.mean(axis=0), np.full(len(trials), np.nan)
        flat = 0 if signal.unit == "AU" else _FLAT
        if not np.isfinite(average).all():
            yield from [(nothing, nothing, "the signal has missing samples")] * len(self.peaks)
            return
        apexes = locate(average, [peak.sign for peak in self.peaks], windows)
        model = Model.of(average, apexes, sfreq, self.method == "mlrd")
        all_parts, _ = model.fit(trials)
        dead = np.ptp(trials, axis=1) <= flat
        for peak, window, apex, template, parts in zip(
            self.peaks, windows, apexes, model.templates, all_parts, strict=True
        ):
            if np.ptp(average[window]) <= flat:
                yield nothing, nothing, "the average is flat in the peak's window"
            elif peak.sign * average[apex] <= 0:
                yield nothing, nothing, f"the average is never {peak.polarity} in the peak's window"
            elif apexes.count(apex) > 1:
                yield nothing, nothing, "two peaks are the same point of the average"
            else:
                at, inverted = extremes(parts, template, peak.sign, window)
                edges = [window.start, window.stop - 1]
                counts = {
                    "are flat and left out": dead,
                    "fit with the opposite polarity": inverted & ~dead,
                    "peak on the window's edge": np.isin(at, edges) & ~dead,
                }
                notes = ["the average peaks on the window's edge"] if apex in edges else []
                notes += [
                    f"{mask.sum()} of {len(mask)} trials {what}"
                    for what, mask in counts.items()
                    if mask.any()
                ]
                amplitude = np.where(dead, np.nan, parts[np.arange(len(parts)), at])
                latency = np.where(dead, np.nan, np.round(times[at] * 1000, 9))
                yield amplitude, latency, "; ".join(notes)

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw ERP images of the first few subjects."""
        others = [v.labels for v in results.variants if v.study.features[name].name != self.name]
        return erp_images([item for item in results.saved(name) if item.variant not in others])

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias: the template comes from the same trials, and each fit's peak is taken."""
        return erpkit.UnderNoise(biased=True)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        where = ", ".join(self.channels) if self.channels else "the good channels"
        return (
            f"{describe(self.peaks, self.window, self.method == 'mlrd')} Single-trial amplitudes "
            f"and latencies {'on the mean of' if self.pool else 'at'} {where} were taken from the "
            "extreme of each fitted peak."
        )


def _summarise(
    peak: Peak, signal: erpkit.Signal, amplitude: np.ndarray, latency: np.ndarray, note: str
) -> Iterator[erpkit.Measurement]:
    """Give the mean and the SD over trials of a peak's amplitude and latency."""
    for what, column, unit in (("amplitude", amplitude, signal.unit), ("latency", latency, "ms")):
        values = column[np.isfinite(column)]
        mean = float(values.mean()) if len(values) else math.nan
        sd = float(values.std(ddof=1)) if len(values) > 1 else math.nan
        sd_note = "an SD needs two trials" if len(values) == 1 else note
        yield erpkit.Measurement(f"{peak.name}_{what}_mean", signal.channel, mean, unit, note)
        yield erpkit.Measurement(f"{peak.name}_{what}_sd", signal.channel, sd, unit, sd_note)
