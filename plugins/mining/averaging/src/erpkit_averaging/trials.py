"""Take from MNE's epochs what an estimator works on."""

from __future__ import annotations

import mne
import numpy as np

import erpkit


def unpack(epochs: mne.BaseEpochs) -> tuple[np.ndarray, mne.Evoked, list[int]]:
    """Return the trials, their plain mean, and the rows of that mean which an estimator replaces.

    The trials have shape (n_trials, n_channels, n_times), and must not be changed. Bad channels
    and trigger channels keep the plain mean.
    """
    if not isinstance(epochs, mne.BaseEpochs):
        raise erpkit.DataError("This estimator needs trials. Give it mne.Epochs, not an average.")
    if not epochs.preload:
        epochs = epochs.copy().load_data()
    if not len(epochs):
        raise erpkit.NotMeasurable("there is no trial")
    evoked = epochs.average(picks="all")
    kinds = evoked.get_channel_types()
    rows = []
    for row, name in enumerate(evoked.ch_names):
        if kinds[row] == "stim" or name in evoked.info["bads"]:
            continue
        if not np.isfinite(evoked.data[row]).all():
            raise erpkit.DataError(f"{name} has missing samples. Drop those trials or mark it bad.")
        rows.append(row)
    return epochs.get_data(copy=False), evoked, rows
