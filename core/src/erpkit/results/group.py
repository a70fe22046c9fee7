"""One waveform of many subjects, on shared channels and times."""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np

from erpkit.data.trials import joined_info, on_times
from erpkit.errors import NotMeasurable


@dataclass(frozen=True)
class Group:
    """`data` has shape (n_subjects, n_channels, n_times), in SI units.

    It is NaN where a subject's channel is bad or absent. `notes` say what had to be done to bring
    the subjects together, and belong beside any figure of them.
    """

    subjects: list[str]
    info: mne.Info
    times: np.ndarray
    data: np.ndarray
    notes: list[str]

    @classmethod
    def of(cls, averages: dict[str, mne.Evoked]) -> Group:
        """Match channels by name, and times to the lowest rate and the span that all share."""
        if not averages:
            raise NotMeasurable("no subject has this waveform")
        every, notes = list(averages.values()), []
        slowest = min(every, key=lambda average: average.info["sfreq"])
        infos = {id(average.info): average.info for average in (slowest, *every)}
        info = joined_info(list(infos.values()))
        row_of = {name: row for row, name in enumerate(info.ch_names)}
        start, end = max(a.times[0] for a in every), min(a.times[-1] for a in every)
        times = slowest.times[(slowest.times > start - 1e-6) & (slowest.times < end + 1e-6)]
        if not len(times):
            raise NotMeasurable("the subjects' epochs share no time")
        data = np.full((len(every), info["nchan"], len(times)), np.nan)
        for rows, average in zip(data, every, strict=True):
            signals = average.data
            if average.times.shape != times.shape or not np.allclose(
                average.times, times, atol=1e-6
            ):
                signals = np.array([np.interp(times, average.times, signal) for signal in signals])
                notes = [
                    "Subjects differ in rate or epoch, so they were interpolated to "
                    f"{info['sfreq']:g} Hz over the times that all share."
                ]
            rows[[row_of[name] for name in average.ch_names]] = signals
            rows[[row_of[name] for name in average.info["bads"]]] = np.nan
        present = np.isfinite(data[:, :, 0]).sum(axis=0)
        info["bads"] = [name for name, n in zip(info.ch_names, present, strict=True) if not n]
        if partly := int(np.sum((present > 0) & (present < len(every)))):
            notes.append(
                f"{partly} of the channels are bad or absent in some subjects, and are averaged "
                "over the others."
            )
        return cls(list(averages), info, times, data, notes)

    def mean(self) -> mne.Evoked:
        """Return the grand average, in which each subject who has a channel counts once."""
        count = np.isfinite(self.data).sum(axis=0)
        mean = np.nansum(self.data, axis=0) / np.where(count, count, np.nan)
        evoked = mne.EvokedArray(
            mean, self.info, self.times[0], nave=len(self.subjects), verbose="error"
        )
        return on_times(evoked, self.times)
