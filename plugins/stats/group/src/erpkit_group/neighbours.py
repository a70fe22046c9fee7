"""Which sensors a cluster can spread between."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import mne

# In steps between nearest sensors. It takes in a square grid's diagonals, and no second ring.
_REACH = 1.6


def neighbours(info: mne.Info, kind: str, names: Sequence[str]) -> tuple[np.ndarray, str]:
    """Return shape (len(names), len(names)) and a remark, from `info`'s sensors of a kind."""
    import mne
    from scipy.spatial import QhullError

    linked = np.eye(len(names), dtype=bool)
    if len(names) == 1:
        return linked, ""
    points = {
        channel["ch_name"]: channel["loc"][:3]
        for channel, own in zip(info["chs"], info.get_channel_types(), strict=True)
        if own == kind and np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any()
    }
    if kind not in ("eeg", "mag", "grad") or len(points) < 2:
        return linked, "These channels have no neighbours, so clusters spread only in time."
    placed, remarks = sorted(points), []
    if unplaced := [name for name in names if name not in points]:
        remarks.append(f"Without a position, these have no neighbours: {', '.join(unplaced)}.")
    try:
        with mne.use_log_level("error"):
            own = mne.pick_info(info, [info.ch_names.index(name) for name in placed])
            sparse, known = mne.channels.find_ch_adjacency(own, kind)
        order = [list(known).index(name) for name in placed]
        matrix = sparse.toarray().astype(bool)[np.ix_(order, order)]
    except (ValueError, RuntimeError, QhullError):
        # Too few sensors to triangulate, or names that MNE's template for the system lacks.
        xyz = np.array([points[name] for name in placed])
        apart = np.linalg.norm(xyz[:, None] - xyz, axis=-1)
        reach = _REACH * np.median(np.where(apart > 1e-4, apart, np.inf).min(axis=1))
        matrix = apart <= reach
        remarks.append(f"Sensors within {1000 * reach:.0f} mm count as neighbours.")
    here = [i for i, name in enumerate(names) if name in points]
    there = [placed.index(names[i]) for i in here]
    linked[np.ix_(here, here)] |= matrix[np.ix_(there, there)]
    return linked, " ".join(remarks)
