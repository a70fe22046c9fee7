"""Adjust p-values for multiple tests."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def adjust_p(p: Any, method: str) -> np.ndarray:
    """Adjust p-values by ``"bonferroni"``, ``"holm"`` or Benjamini and Hochberg's ``"fdr"``.

    NaN stays NaN and does not count as a test.
    """
    adjusted = np.array(p, dtype=float)
    order = np.argsort(adjusted)[: np.isfinite(adjusted).sum()]
    ranked, count = adjusted[order], len(order)
    adjusted[order] = {
        "bonferroni": ranked * count,
        "holm": np.maximum.accumulate(ranked * np.arange(count, 0, -1)),
        "fdr": np.minimum.accumulate((ranked * count / np.arange(1, count + 1))[::-1])[::-1],
    }[method]
    return np.minimum(adjusted, 1)


def with_adjusted(
    table: pd.DataFrame, columns: Iterable[str], method: str, families: Iterable[str]
) -> pd.DataFrame:
    """Add ``NAME_adjusted`` for each of the `columns` that the table has.

    Rows are adjusted together if they agree in those of `families` that the table has. Where the
    table has a ``NAME_adjusted`` of its own, as post-hoc tests do, this is ``NAME_corrected``.
    """
    by = [table[name] for name in families if name in table] or [np.zeros(len(table))]
    for name in columns:
        if name in table:
            adjusted = (
                table[name].astype(float).groupby(by, dropna=False).transform(adjust_p, method)
            )
            taken = f"{name}_adjusted" in table
            table = table.assign(**{f"{name}_{'corrected' if taken else 'adjusted'}": adjusted})
    return table
