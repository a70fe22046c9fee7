"""Walk through the waveforms that a statistic of grand averages works on."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import erpkit

if TYPE_CHECKING:
    import pandas as pd


def cells(
    results: erpkit.Results, waveforms: pd.DataFrame
) -> Iterator[tuple[erpkit.Variant, str, pd.DataFrame]]:
    """Yield each variant and session with the rows of one waveform."""
    keys, sessions = results.keys[1:], results.sessions
    found = {(): waveforms} if not keys else dict(iter(waveforms.groupby(keys, sort=False)))
    for variant in results.variants:
        for session in sessions:
            labels = {**variant.labels, "session": session}
            if (rows := found.get(tuple(labels[key] for key in keys))) is not None:
                for _, cell in rows.groupby("waveform", sort=False):
                    yield variant, session, cell
