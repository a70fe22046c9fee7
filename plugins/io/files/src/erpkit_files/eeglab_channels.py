"""The names, types and positions of an EEGLAB dataset's channels."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_files.channel_types import declared_type, is_trigger_name, is_unstated
from erpkit_files.markers import listed
from erpkit_files.matlab import Scalar, rows, scalar
from erpkit_files.units import volts

_MNE_TYPES = ("seeg", "ecog", "dbs", "bio")
_NOSE = {"+X": (1, 0, 0), "-X": (-1, 0, 0), "+Y": (0, 1, 0), "-Y": (0, -1, 0)}


def channel_info(eeg: dict[str, Any]) -> mne.Info:
    """Describe the channels, with positions in metres in MNE's head frame."""
    count = int(eeg["nbchan"])
    channels = rows(eeg["chanlocs"], "labels") or [{}] * count
    if len(channels) != count:
        raise erpkit.DataError(
            f"The dataset has {count} channels but {len(channels)} channel labels. Correct its "
            "channel locations in EEGLAB and save it again."
        )
    names = [str(row.get("labels") or f"EEG {index:03}") for index, row in enumerate(channels)]
    types = _types(channels, names)
    info = mne.create_info(names, float(eeg["srate"]), types)
    if flagged := [
        name
        for name, row in zip(names, channels, strict=True)
        if str(row.get("status")).lower() == "bad" or row.get("badchan") == 1
    ]:
        erpkit.warn(
            f"The dataset flags {listed(flagged)} as bad, which was not used. Unless they have "
            "been repaired, list them as bad under [channels]."
        )
    details = eeg.get("chaninfo")
    nose = scalar(details.get("nosedir")) if isinstance(details, dict) else None
    points = _head_frame(channels, str(nose).upper())
    placed = {
        name: point
        for name, kind, point in zip(info.ch_names, types, points, strict=True)
        if kind in ("eeg", "seeg", "ecog", "dbs") and np.isfinite(point).all()
    }
    if placed:
        montage = mne.channels.make_dig_montage(placed, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info


def trigger_channels(eeg: dict[str, Any], names: list[str]) -> list[str]:
    """Pick the trigger lines from the channels' `names`."""
    channels = zip(names, rows(eeg["chanlocs"], "labels"), strict=False)
    return [name for name, row in channels if _type(row, name) == "stim"]


def _type(row: dict[str, Scalar], name: str) -> str | None:
    """Return a channel's type, or None if it declares an unknown one."""
    if is_trigger_name(name):
        return "stim"
    word = stated.lower() if isinstance(stated := row.get("type"), str) else "eeg"
    return word if word in _MNE_TYPES else declared_type(word)


def _types(channels: list[dict[str, Scalar]], names: list[str]) -> list[str]:
    types = [_type(row, name) for row, name in zip(channels, names, strict=True)]
    units = [str(row.get("unit") or row.get("units") or "") for row in channels]
    if any(map(volts, units)):
        types = [
            kind if volts(unit) or is_unstated(unit) else "misc"
            for kind, unit in zip(types, units, strict=True)
        ]
    if others := sorted({unit for unit in units if volts(unit) not in (None, 1e-6)}):
        erpkit.note(
            f"The dataset states the unit {listed(others)}, but was read in µV, as EEGLAB reads "
            "it. The reader's scale changes that."
        )
    if misc := [name for name, kind in zip(names, types, strict=True) if kind in ("misc", "stim")]:
        erpkit.note(f"By their names, types or units, these channels are not EEG: {listed(misc)}.")
    if unknown := {str(row["type"]) for row, kind in zip(channels, types, strict=True) if not kind}:
        erpkit.note(
            f"Channels of type {listed(sorted(unknown))} were taken as EEG. If they are not, list "
            "them as misc under [channels]."
        )
    # A trigger line is scaled like the rest, so erpkit must not read it as a stim channel.
    return ["misc" if kind == "stim" else kind or "eeg" for kind in types]


def _head_frame(channels: list[dict[str, Scalar]], nose: str) -> np.ndarray:
    """Return shape (n_channels, 3): right, front and up, in metres, or NaN where unknown."""
    points = np.array([[row.get(axis) for axis in "XYZ"] for row in channels], dtype=float)
    front, up = _NOSE.get(nose, _NOSE["+X"]), (0, 0, 1)
    radii = np.linalg.norm(points, axis=1)
    known = radii > 0
    points[~known] = np.nan
    if known.any():
        # EEGLAB stores no unit. One power of ten puts the radius between 2.5 and 25 cm.
        points /= 10 ** np.floor(np.log10(radii[known].mean() / 0.025))
    return points @ np.array([np.cross(front, up), front, up]).T
