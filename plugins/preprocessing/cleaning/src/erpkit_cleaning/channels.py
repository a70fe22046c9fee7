"""Tell which channels hold codes, and which have a position."""

from __future__ import annotations

import mne
import numpy as np

_CODE_TYPES = ("stim", "syst", "ias", "exci", "chpi")


def holds_codes(info: mne.Info) -> np.ndarray:
    """Return a mask of the trigger and system channels, which must not be smoothed."""
    return np.isin(info.get_channel_types(), _CODE_TYPES)


def placed(info: mne.Info, names: list[str]) -> dict[str, np.ndarray]:
    """Return the position of each of these channels that has one."""
    points = {name: info["chs"][info.ch_names.index(name)]["loc"][:3] for name in names}
    return {name: xyz for name, xyz in points.items() if np.isfinite(xyz).all() and xyz.any()}
