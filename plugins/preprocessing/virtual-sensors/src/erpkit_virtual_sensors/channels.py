"""Take epochs or an average in, and hand the same kind of object back with the two sources."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

import erpkit

SIDES = ("left", "right")


def as_epochs(inst: Any) -> mne.BaseEpochs:
    """Return loaded epochs. An average becomes one epoch that knows its number of trials."""
    import pandas as pd

    if isinstance(inst, mne.BaseEpochs):
        epochs = inst if inst.preload else inst.copy().load_data()
        if not len(epochs):
            raise erpkit.DataError("There are no trials to fit the dipoles to.")
        return epochs
    if not isinstance(inst, mne.Evoked):
        raise erpkit.StudyError("Virtual sensors need epochs or an average. Cut the recording.")
    return mne.EpochsArray(
        inst.data[None], inst.info, tmin=inst.times[0], event_id={inst.comment or "unnamed": 1},
        metadata=pd.DataFrame({"n_averaged": [max(inst.nave, 1)]}), proj=False, verbose="error",
    ).shift_time(inst.times[0], relative=False)  # fmt: skip


def with_sources(inst: Any, epochs: mne.BaseEpochs, sources: np.ndarray, keep: bool) -> Any:
    """Return `sources`, of shape (n_trials, 2, n_times), after the channels of `inst` or alone."""
    info = mne.create_info(list(SIDES), inst.info["sfreq"], "dipole")
    # MNE has no public way to say how data was filtered.
    with info._unlock():
        info.update({key: inst.info[key] for key in ("highpass", "lowpass")})
    start = inst.times[0]
    if isinstance(inst, mne.Evoked):
        out = mne.EvokedArray(sources[0], info, start, inst.comment, inst.nave, verbose="error")
    else:
        out = mne.EpochsArray(
            sources, info, epochs.events, start, epochs.event_id, metadata=epochs.metadata,
            selection=epochs.selection, drop_log=epochs.drop_log, on_missing="ignore",
            verbose="error",
        )  # fmt: skip
    out.shift_time(start, relative=False)
    out.baseline = inst.baseline
    if not keep:
        return out
    if taken := [name for name in inst.ch_names if erpkit.channel_key(name) in SIDES]:
        raise erpkit.DataError(f"There is a channel {taken[0]!r} already. Rename or drop it.")
    whole = inst if isinstance(inst, mne.Evoked) else epochs
    return whole.copy().add_channels([out], force_update_info=True)
