"""The ``flat`` selector."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_rejection import judging, wording
from erpkit_rejection.lines import least_scatter

FEWEST_SAMPLES = 5


class Flat(erpkit.Selector, erpkit.Recounts):
    """Drop the trials in which any channel is stuck or saturated for a while."""

    name = "flat"
    example = {"duration": 0.2}

    duration: Annotated[erpkit.Seconds, Field(gt=0)] = 0.2
    """Drop a trial in which a channel is flat for this many seconds."""
    tolerance: erpkit.Microvolts = 0.1
    """A stretch is flat if its RMS about a straight line is at most this many µV (for MEG, fT or
    fT/cm)."""
    channels: judging.Channels | None = None
    """The channels to judge, in place of all good EEG and MEG ones. Eye channels may be named."""
    window: erpkit.Window | None = None
    """The time to judge, in seconds. If left out, the whole epoch."""

    def select(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return true for each trial with no flat stretch."""
        units = judging.good_units(epochs.info, self.channels, self.name)
        if unscaled := [name for name, (unit, _) in units.items() if unit == "AU"]:
            raise erpkit.DataError(
                f"tolerance does not apply to {unscaled[0]}, which has no unit. If it is an eye "
                "channel, list it as [channels] eog, or else take it out of channels."
            )
        window, sfreq = erpkit.window_slice(epochs.times, self.window), epochs.info["sfreq"]
        width = judging.run_length("duration", self.duration, sfreq, window.stop - window.start)
        if width < FEWEST_SAMPLES:
            raise erpkit.StudyError(
                f"duration = {self.duration:g} s is {width} samples, and so few lie on a line by "
                f"chance. Set it to {(FEWEST_SAMPLES - 1) / sfreq:.3g} s or more."
            )

        def passes(trials: Callable[[str], np.ndarray]) -> np.ndarray:
            names = judging.with_signal(units, trials, self.name)
            scatter = [least_scatter(trials(n)[:, window], width) * units[n][1] for n in names]
            return np.min(scatter, axis=0) > self.tolerance

        keep = judging.judge(epochs, list(units), passes)
        if _mixed(epochs, list(units)):
            erpkit.warn(
                "Flat rejection may miss a stuck electrode: the EEG channels have been mixed, by a "
                "new reference, interpolation or ICA, which fills it with the others' signal. Look "
                "for it under the recorded reference, and list it as bad or mark bad_spans."
            )
        return keep

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            f"Trials were rejected if{wording.when(self.window)} "
            f"{wording.who(self.channels, 'any good channel')} stayed flat for "
            f"{self.duration * 1000:g} ms (at most {self.tolerance:g} µV RMS about a line)."
        )

    def sentence_after(self, run: erpkit.Hindsight) -> str:
        """Give the tolerance in the units of MEG too, if the results hold any."""
        rows = run.results.waveforms
        files = rows["file"][rows["file"] != ""]
        if len(files):
            info = mne.io.read_info(run.results.folder / files.iloc[0], verbose="error")
            if {"mag", "grad"} & set(info.get_channel_types()):
                return self.sentence().replace(" µV RMS", " µV, fT or fT/cm RMS")
        return self.sentence()


def _mixed(epochs: mne.BaseEpochs, judged: list[str]) -> bool:
    """Tell whether judged EEG is re-referenced, or linearly dependent as mixing leaves it."""
    eeg = mne.pick_types(epochs.info, eeg=True)
    if not len(epochs.events) or not {epochs.ch_names[index] for index in eeg} & set(judged):
        return False
    # A reference to one electrode, or to some outside the subset, leaves no dependence to find.
    if epochs.info["custom_ref_applied"]:
        return True
    some = epochs[:: len(epochs.events) // 20 + 1].get_data(eeg, verbose="error")
    steps = np.diff(some).transpose(1, 0, 2).reshape(len(eeg), -1)
    steps = steps[:, np.isfinite(steps).all(axis=0)]
    steps = steps[np.abs(steps).max(axis=1, initial=0) * 1e6 > judging.ROUNDING]
    if len(steps) < 2 or steps.shape[1] < 20 * len(steps):
        return False
    powers = np.linalg.eigvalsh(steps @ steps.T)
    return bool(powers[0] < 1e-11 * powers[-1])
