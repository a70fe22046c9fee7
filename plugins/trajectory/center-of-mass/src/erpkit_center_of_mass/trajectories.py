"""Read the trajectories that a run saved."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import erpkit

if TYPE_CHECKING:
    import pandas as pd

# In seconds: far under any sampling interval, and over the rounding of times in single precision.
_SAME_TIME = 1e-6


def with_trajectories(rows: pd.DataFrame, results: erpkit.Results) -> pd.DataFrame:
    """Add ``trajectory`` to rows of ``features``: the arrays, or None if they are left out."""
    keys = [*results.keys, "waveform"]
    included = set(
        results.waveforms.loc[results.waveforms["included"], keys].itertuples(False, None)
    )
    saved = {}
    for name in rows["feature"].unique():
        for item in results.saved(name):
            place = {"subject": item.subject, "session": item.session, "waveform": item.waveform}
            if (key := tuple({**item.variant, **place}[column] for column in keys)) in included:
                saved[name, *key] = item
    found = map(saved.get, rows[["feature", *keys]].itertuples(False, None))
    return rows.assign(trajectory=[item and item.arrays for item in found])


def same_times(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell whether two series have their samples at the same times."""
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=_SAME_TIME)
