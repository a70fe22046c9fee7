"""Adjust p-values for multiple tests."""

from typing import Any

import numpy as np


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
