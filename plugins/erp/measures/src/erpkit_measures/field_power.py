"""The global field power of each sensor type."""

from __future__ import annotations

import mne
import numpy as np

import erpkit

# Potentials have an arbitrary reference, which the standard deviation removes.
_REFERENCED = ("eeg", "seeg", "ecog", "dbs")


def sensors(info: mne.Info) -> dict[str, list[str]]:
    """Return the good sensors by type. Source channels are no sensors."""
    groups = erpkit.channels_by_type(info, erpkit.good_channels(info))
    return {kind: names for kind, names in groups.items() if kind != "dipole"}


def field_power(
    evoked: mne.Evoked, kind: str, names: list[str], window: tuple[float, float] | None
) -> erpkit.Signal:
    """Return the power over channels of one type, in their unit of the results."""
    if len(names) < 2:
        raise erpkit.NotMeasurable(f"global field power needs at least two good {kind} channels")
    unit, scale = erpkit.unit_of(evoked.info, names[0])
    data = evoked.data[[evoked.ch_names.index(name) for name in names]] * scale
    power = data.std(axis=0) if kind in _REFERENCED else np.sqrt(np.mean(data**2, axis=0))
    return erpkit.Signal(kind, power, evoked.times, erpkit.window_slice(evoked.times, window), unit)
