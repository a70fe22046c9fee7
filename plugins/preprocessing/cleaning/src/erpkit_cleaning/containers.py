"""Copy MNE objects without wasting memory. All use of MNE's private attributes is here."""

from __future__ import annotations

import copy
from typing import Any

import mne
import numpy as np


def loaded_copy(inst: Any, data: np.ndarray | None = None) -> Any:
    """Return a writable copy in memory. A loaded `inst` may be given other `data`."""
    # A RawArray keeps the array that it was made from, which would be copied as well.
    arguments = getattr(inst, "_init_kwargs", None)
    ready: dict[int, Any] = {id(arguments): arguments}
    if data is not None:
        ready[id(inst._data)] = data
    out = copy.deepcopy(inst, ready)
    return out if out.preload else out.load_data()


def samples(inst: Any) -> np.ndarray:
    """Return a loaded object's own array, with channels and times as its last two axes."""
    return inst._data


def set_info(info: mne.Info, **values: float) -> None:
    """Set entries that MNE reserves for its own methods, such as ``sfreq``."""
    with info._unlock():
        info.update(values)


def set_times(inst: Any, times: np.ndarray) -> None:
    """Give Epochs or an Evoked a new time axis."""
    inst._set_times(times)
    inst._raw_times = inst.times
    inst._update_first_last()
