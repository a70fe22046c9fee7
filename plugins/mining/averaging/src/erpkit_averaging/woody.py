"""The average of trials whose latencies have been aligned."""

from __future__ import annotations

import math

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_averaging.alignment import MOST_PASSES, find_lags, shifted_mean
from erpkit_averaging.trials import unpack


class Woody(erpkit.Estimator, erpkit.Recounts):
    """Shift each trial to match the average best, average again, and repeat."""

    name = "woody"
    citations = (
        erpkit.Citation(
            "Woody, C. D.",
            1967,
            "Characterization of an adaptive filter for the analysis of variable latency "
            "neuroelectric signals",
            "Medical and Biological Engineering",
            "10.1007/BF02474247",
        ),
    )

    channels: erpkit.Names | None = Field(default=None, min_length=1)
    """Where to match trials with the average. By default every good channel. A trial's shift
    applies to all of its channels."""
    window: erpkit.Window | None = None
    """The part of the average to match, in seconds. By default the whole epoch."""
    max_shift: erpkit.Seconds = Field(default=0.05, gt=0)
    """How far to search in each direction, in seconds."""

    def check(self, study: erpkit.Study) -> None:
        """Check that the window and the shifts fit in the epoch."""
        if not (epoch := study.epochs.window):
            return
        self._check_length(epoch[1] - epoch[0])
        # The sampling rate is not known yet: this allows half a sample at 25 Hz.
        if self.window and (self.window[0] < epoch[0] - 0.02 or self.window[1] > epoch[1] + 0.02):
            raise erpkit.StudyError("The window lies outside the epoch. Narrow it.")

    def _check_length(self, length: float) -> None:
        if 2 * self.max_shift >= length:
            raise erpkit.StudyError(
                f"max_shift = {self.max_shift:g} must be less than half the epoch, which lasts "
                f"{length:g} s. Times are in seconds."
            )

    def estimate(self, epochs: mne.BaseEpochs) -> mne.Evoked:
        """Return the average of the aligned trials, at their mean latency."""
        data, evoked, rows = unpack(epochs)
        sfreq = evoked.info["sfreq"]
        self._check_length(evoked.times[-1] - evoked.times[0])
        if not (reach := math.floor(self.max_shift * sfreq + 1e-4)):
            raise erpkit.StudyError(
                f"max_shift = {self.max_shift:g} is less than one sample ({1 / sfreq:g} s). "
                "Raise it."
            )
        window = erpkit.window_slice(evoked.times, self.window)
        lags, settled = find_lags(self._guides(data, evoked.info), window, reach)
        if not settled:
            erpkit.warn(f"woody's shifts still changed after {MOST_PASSES} passes.")
        if at_limit := int(np.sum(np.abs(lags) == reach)):
            erpkit.note(f"woody shifted {at_limit} of {len(lags)} trials as far as max_shift.")
        # Alignment fixes only the differences between lags, so the whole could drift in time.
        lags = lags - round(lags.mean())
        self.keep(shifts=lags / sfreq)
        evoked.data[rows] = shifted_mean(data, lags)[rows]
        return evoked

    def _guides(self, data: np.ndarray, info: mne.Info) -> np.ndarray:
        """Return the trials on the channels to match, with every channel type on one scale."""
        names = erpkit.good_channels(info)
        if self.channels:
            named = erpkit.find_channels(info.ch_names, self.channels)
            names = [name for name in named if name not in info["bads"]]
            if names and (bad := [name for name in named if name not in names]):
                erpkit.warn(f"woody aligned the trials without {', '.join(bad)}, marked bad.")
        if not names:
            raise erpkit.NotMeasurable("woody has no good channel to align the trials on")
        guides = data[:, [info.ch_names.index(name) for name in names]]
        kinds = np.array(info.get_channel_types(names))
        variances = guides.var(axis=2).mean(axis=0)
        scales = np.sqrt([variances[kinds == kind].mean() for kind in kinds])
        # In µV, fT or nAm. Signals that cancel, as a reference's do, leave ripples below this.
        if all(
            scale * erpkit.unit_of(info, name)[1] <= 1e-9
            for scale, name in zip(scales, names, strict=True)
        ):
            raise erpkit.NotMeasurable(f"woody cannot align on {', '.join(names)}: flat signal")
        scaled: np.ndarray = guides / np.where(scales > 0, scales, 1)[:, None]
        return scaled

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        where = ", ".join(self.channels) if self.channels else "all good channels"
        if self.window:
            where += f" from {self.window[0] * 1000:g} to {self.window[1] * 1000:g} ms"
        return (
            "Before averaging, trials were aligned iteratively to their average by "
            f"cross-correlation at {where}, within ±{self.max_shift * 1000:g} ms (Woody filter)."
        )

    def sentence_after(self, run: erpkit.Hindsight) -> str:
        """Add in how many subjects the alignment lacked a channel or did not settle."""
        text, total = self.sentence(), len(run.subjects)
        if self.channels and (fewer := run.noted("woody aligned the trials without")):
            text += f" In {len(fewer)} of {total} subjects, a bad channel was left out of these."
        if unsettled := run.noted("woody's shifts still changed"):
            text += (
                f" In {len(unsettled)} of {total} subjects, some shifts had not settled after "
                f"{MOST_PASSES} passes."
            )
        return text
