"""Work on each stretch that was recorded without a break."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_cleaning.channels import holds_codes
from erpkit_cleaning.containers import samples

Smoother = Callable[[np.ndarray], np.ndarray]


def stretches_of(inst: Any) -> list[tuple[int, int]]:
    """Return the start and stop sample of each stretch. An epoch or an average is one."""
    return erpkit.segments(inst) if isinstance(inst, mne.io.BaseRaw) else [(0, len(inst.times))]


def smooth_in_place(out: Any, stretches: list[tuple[int, int]], smooth: Smoother) -> Any:
    """Run `smooth` on each stretch of each channel that holds a signal, and return the object."""
    data, patchy = samples(out), []
    for index in np.flatnonzero(~holds_codes(out.info)):
        rows = np.atleast_2d(data[..., index, :])
        if sum(_filter_in_place(rows[:, start:stop], smooth) for start, stop in stretches):
            patchy.append(out.ch_names[index])
    if patchy:
        erpkit.warn(
            f"Samples are missing on {len(patchy)} of the channels, such as {patchy[0]}. The "
            "parts between them were filtered separately, and may be distorted at their ends."
        )
    return out


def _filter_in_place(rows: np.ndarray, smooth: Smoother) -> bool:
    """Filter shape (n_rows, n_times), and tell whether a row had to be split at missing samples."""
    finite = np.isfinite(rows)
    whole = finite.all(axis=1)
    if whole.all():
        rows[:] = smooth(rows)
    elif whole.any():
        rows[whole] = smooth(rows[whole])
    broken = np.flatnonzero(~whole & finite.any(axis=1))
    for row in broken:
        bounds = np.flatnonzero(np.diff(finite[row], prepend=False, append=False))
        for start, stop in bounds.reshape(-1, 2):
            rows[row, start:stop] = smooth(rows[row, start:stop])
    return len(broken) > 0
