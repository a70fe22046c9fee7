"""Which columns of a table tell competing variants apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

import erpkit
from erpkit_group.layout import labels

if TYPE_CHECKING:
    import pandas as pd

STAGES = ("preprocess", "electrodes", "reference", "reject", "transform", "select", "estimator")


def rivals(table: pd.DataFrame, design: Sequence[str], choices: Sequence[str] = ()) -> list[str]:
    """Name the stages and choices whose levels are alternative ways to get one measurement.

    Electrode sets that share no measured channel are different places, and do not compete.
    """
    stages = [name for name in design if name in (*STAGES, *choices) and name in table]
    if "electrodes" in stages and "channel" in table:
        sets = table[table["value"].notna()].groupby("channel")["electrodes"].nunique()
        if len(sets) > 1 and sets.max() == 1:
            stages.remove("electrodes")
    return stages


def on_one_site(table: pd.DataFrame, design: Sequence[str], choices: Sequence[str]) -> pd.DataFrame:
    """Give a ``channel`` that follows one of `choices` one level, so that the sites compete."""
    if "channel" not in design:
        return table
    apart = [name for name in design if name in table and name not in STAGES]
    inside = [name for name in choices if name in apart]
    return erpkit.with_followers_merged(table, inside, ["channel"], apart)


def variant_names(table: pd.DataFrame, stages: Sequence[str]) -> np.ndarray:
    """Return each row's labels as one text, as ``erpkit.Variant.name`` has them."""
    if not stages:
        return np.full(len(table), "pipeline", dtype=object)
    rows = zip(*(labels(table[stage]) for stage in stages), strict=True)
    return np.array([", ".join(row) for row in rows], dtype=object)
