"""The names, types and positions of an EEGLAB dataset's channels."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_files.matlab import Scalar, rows, scalar

_TYPES = {
    **{kind: kind for kind in ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "bio")},
    **{"heog": "eog", "veog": "eog", "ekg": "ecg"},
    **dict.fromkeys(("misc", "stim", "trig", "resp", "gsr", "temp", "ppg", "pupil"), "misc"),
}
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
    kinds = [row["type"] if isinstance(row.get("type"), str) else "eeg" for row in channels]
    if unknown := sorted({str(kind) for kind in kinds if str(kind).lower() not in _TYPES}):
        erpkit.note(f"Channels of type {', '.join(unknown)} were taken as EEG.")
    types = [_TYPES.get(str(kind).lower(), "eeg") for kind in kinds]
    info = mne.create_info(names, float(eeg["srate"]), types)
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
