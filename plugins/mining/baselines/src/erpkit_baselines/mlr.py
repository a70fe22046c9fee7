"""The regression estimators: the mean of the trials' fits."""

from __future__ import annotations

from typing import ClassVar

import mne

import erpkit
from erpkit_baselines.citations import HU
from erpkit_baselines.peaks import EXAMPLE, Peaks, check_windows, describe, samples_of
from erpkit_baselines.regression import Model, locate
from erpkit_baselines.trials import unpack


class Mlr(erpkit.Estimator):
    """Fit each trial with the average's peaks and their time derivatives, and average the fits."""

    name = "mlr"
    citations = (HU,)
    example = {"peaks": EXAMPLE}
    disperse: ClassVar[bool] = False

    peaks: Peaks
    """The waves to model: up to 50 tables with `polarity`, `window` and, if you like, `name`."""
    window: erpkit.Window | None = None
    """What to fit, in seconds. By default the whole epoch. Outside it, the plain mean is kept."""

    def check(self, study: erpkit.Study) -> None:
        """Check that the windows lie in the epoch."""
        check_windows(self.peaks, self.window, study.epochs.window)

    def estimate(self, epochs: mne.BaseEpochs) -> mne.Evoked:
        """Return the mean fit."""
        _, evoked, rows = unpack(epochs)
        fitted, windows = samples_of(self.peaks, self.window, evoked.times)
        signs = [peak.sign for peak in self.peaks]
        lacking = []
        for row in rows:
            average = evoked.data[row, fitted]
            apexes = locate(average, signs, windows)
            if any(average[apexes] * signs < 0):
                lacking.append(evoked.ch_names[row])
            model = Model.of(average, apexes, evoked.info["sfreq"], self.disperse)
            # Least squares is linear, so the mean of the fits is the fit of the mean.
            parts, constants = model.fit(average[None])
            evoked.data[row, fitted] = parts[:, 0].sum(axis=0) + constants[0]
        if lacking:
            erpkit.note(
                f"{self.name} fitted {', '.join(lacking)} too, although the average there never "
                "has a peak's polarity in that peak's window."
            )
        return evoked

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return f"{describe(self.peaks, self.window, self.disperse)} The ERP was the mean fit."


class Mlrd(Mlr):
    """Fit each trial with peaks that vary in size, latency and width, and average the fits."""

    name = "mlrd"
    disperse = True
