"""Precision and reliability of a measure. Arrays have shape (n_subjects,), with NaN if missing.

Each function returns part of a table's row. What cannot be computed is absent, and ``note`` says
why. `floor` is the largest spread that is only rounding error.
"""

from __future__ import annotations

from typing import Any

import numpy as np


def precision(values: np.ndarray, errors: np.ndarray, floor: float = 0.0) -> dict[str, Any]:
    """Return the RMS of the SME, and |mean| over it for the subjects who have both."""
    both = np.isfinite(values) & np.isfinite(errors)
    if not both.any():
        return {"note": "No subject has an SME."}
    rms = np.sqrt(np.mean(errors[both] ** 2))
    if rms <= floor:
        return {"rms_sme": 0.0, "note": "The SME is zero, so it is not ranked."}
    row = {"rms_sme": rms, "mean_over_sme": abs(values[both].mean()) / rms}
    return row | {"note": _fewer("The SME", both, values)}


def split_half(
    values: np.ndarray, odd: np.ndarray, even: np.ndarray, floor: float = 0.0
) -> dict[str, Any]:
    """Return Pearson's r between the halves, and its Spearman-Brown correction."""
    both = np.isfinite(values) & np.isfinite(odd) & np.isfinite(even)
    if both.sum() < 3:
        return {"note": f"Reliability needs 3 subjects with both halves, and has {both.sum()}."}
    if min(odd[both].std(ddof=1), even[both].std(ddof=1)) <= floor:
        return {"note": "A half does not vary between subjects, so there is no reliability."}
    r = np.corrcoef(odd[both], even[both])[0, 1]
    notes = [_fewer("Reliability", both, values), "The halves correlate negatively." * int(r < 0)]
    row = {"r_halves": r, "note": " ".join(filter(None, notes))}
    return row | ({"reliability": 2 * r / (1 + r)} if r > -1 + 1e-12 else {})


def _fewer(what: str, used: np.ndarray, values: np.ndarray) -> str:
    n = np.isfinite(values).sum()
    return f"{what} is from {used.sum()} of the {n} subjects." if used.sum() < n else ""
