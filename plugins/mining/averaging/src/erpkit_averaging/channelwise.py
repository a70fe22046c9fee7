"""The estimators that resist artefacts, one channel at a time."""

from __future__ import annotations

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_averaging.trials import unpack
from erpkit_averaging.weights import dropouts, inverse_variance_mean, median, robust_mean

_FILTER_ORDER = 5
# Values averaged at once: enough to spread the cost of a pass, and few enough to stay in cache.
_BLOCK = 200_000


class Robust(erpkit.Estimator):
    """Average with less weight on outlying values at each channel and time, as SPM does."""

    name = "robust"
    citations = (
        erpkit.Citation(
            "Litvak, V. and Mattout, J. and Kiebel, S. and others",
            2011,
            "EEG and MEG data analysis in SPM8",
            "Computational Intelligence and Neuroscience",
            "10.1155/2011/852961",
        ),
        erpkit.Citation(
            "Wager, T. D. and Keller, M. C. and Lacey, S. C. and Jonides, J.",
            2005,
            "Increased sensitivity in neuroimaging analyses using robust regression",
            "NeuroImage",
        ),
    )

    lowpass: erpkit.Hertz | None = Field(default=None, ge=0.001)
    """Low-pass the average at this frequency, in Hz and from 0.001, since weights that change
    from sample to sample add fast noise. Use the recording's own low-pass cut-off."""
    offset: float = Field(default=3, ge=1)
    """Values within this many median absolute deviations of the estimate have full weight. The
    weight falls to nothing over one more."""

    def estimate(self, epochs: mne.BaseEpochs) -> mne.Evoked:
        """Return the robust average."""
        data, evoked, rows = unpack(epochs)
        sfreq = evoked.info["sfreq"]
        if self.lowpass and self.lowpass >= sfreq / 2:
            raise erpkit.StudyError(
                f"lowpass = {self.lowpass:g} Hz must be below half the sampling rate, which is "
                f"{sfreq / 2:g} Hz. Lower it or leave it out."
            )
        step = max(_BLOCK // data[:, 0].size, 1)
        for start in range(0, len(rows), step):
            block = rows[start : start + step]
            average = robust_mean(data[:, block].reshape(len(data), -1), self.offset)
            evoked.data[block] = average.reshape(len(block), -1)
        if self.lowpass and rows:
            from scipy.signal import butter, sosfiltfilt

            sections = butter(_FILTER_ORDER, self.lowpass, fs=sfreq, output="sos")
            padding = len(evoked.times) - 1
            evoked.data[rows] = sosfiltfilt(sections, evoked.data[rows], padlen=padding)
        return evoked

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        text = (
            "Trials were combined by robust averaging, which at each channel and time down-weights "
            f"values more than {self.offset:g} median absolute deviations from the estimate."
        )
        if self.lowpass:
            text += (
                f" The average was then low-pass filtered at {self.lowpass:g} Hz (Butterworth, "
                f"order {_FILTER_ORDER}, forward and backward)."
            )
        return text


class Median(erpkit.Estimator):
    """Take the median of the trials at each channel and time."""

    name = "median"

    def estimate(self, epochs: mne.BaseEpochs) -> mne.Evoked:
        """Return the median."""
        data, evoked, rows = unpack(epochs)
        for row in rows:
            evoked.data[row] = median(data[:, row])
        return evoked

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return "The ERP was the median of the trials at each channel and time."


class InverseVariance(erpkit.Estimator):
    """Average with each trial weighted, at each channel, by the inverse of its noise variance."""

    name = "inverse-variance"

    def estimate(self, epochs: mne.BaseEpochs) -> mne.Evoked:
        """Return the weighted average."""
        data, evoked, rows = unpack(epochs)
        affected = []
        for row in rows:
            # A dead stretch has next to no residual, and would outweigh all the real trials.
            dead = dropouts(data[:, row])
            evoked.data[row] = inverse_variance_mean(data[~dead, row])
            if np.any(dead):
                affected.append(evoked.ch_names[row])
        if affected:
            erpkit.warn(
                f"inverse-variance gave no weight to trials that are flat at {', '.join(affected)}."
                ' Add "flat" to the steps of reject to drop them, or mark the channels bad.'
            )
        return evoked

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            "At each channel, trials were averaged with weights inverse to the variance of their "
            "residual from the plain average."
        )
