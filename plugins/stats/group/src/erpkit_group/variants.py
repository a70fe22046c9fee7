"""Which columns of a table tell competing variants apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from erpkit_group.layout import labels

if TYPE_CHECKING:
    import pandas as pd

STAGES = ("preprocess", "electrodes", "reference", "reject", "transform", "select", "estimator")


def rivals(table: pd.DataFrame, design: Sequence[str]) -> list[str]:
    """Name the compared stages whose levels are alternative ways to get the same measurement.

    Electrode sets that share no measured channel are different places, and do not compete.
    """
    stages = [name for name in design if name in STAGES and name in table]
    if "electrodes" in stages and "channel" in table:
        sets = table[table["value"].notna()].groupby("channel")["electrodes"].nunique()
        if len(sets) > 1 and sets.max() == 1:
            stages.remove("electrodes")
    return stages


def variant_names(table: pd.DataFrame, stages: Sequence[str]) -> np.ndarray:
    """Return each row's labels as one text, as ``erpkit.Variant.name`` has them."""
    if not stages:
        return np.full(len(table), "pipeline", dtype=object)
    rows = zip(*(labels(table[stage]) for stage in stages), strict=True)
    return np.array([", ".join(row) for row in rows], dtype=object)
