"""The global field power of each sensor type."""

from __future__ import annotations

import functools

import mne
import numpy as np

import erpkit

# Potentials have an arbitrary reference, which the standard deviation removes.
_REFERENCED = ("eeg", "seeg", "ecog", "dbs")


@functools.cache
def _gradiometer_coils() -> set[int]:
    constants = mne.io.constants.FIFF.items()
    return {int(code) for name, code in constants if "_COIL_" in name and "GRAD" in name}


def by_type(info: mne.Info, names: list[str]) -> dict[str, list[str]]:
    """Sort channels by MNE's type. Axial gradiometers are its "mag", but "axial" beside those."""
    groups: dict[str, list[str]] = {}
    types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    for name in names:
        groups.setdefault(types[name], []).append(name)
    axial = {c["ch_name"] for c in info["chs"] if c["coil_type"] in _gradiometer_coils()}
    mag = groups.get("mag", [])
    if set(mag) & axial and set(mag) - axial:
        groups["mag"] = [name for name in mag if name not in axial]
        groups["axial"] = [name for name in mag if name in axial]
    return groups


def sensors(info: mne.Info) -> dict[str, list[str]]:
    """Return the good sensors by type. Source channels are no sensors."""
    groups = by_type(info, erpkit.good_channels(info))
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
