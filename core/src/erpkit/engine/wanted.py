"""Tell which cells of a column hold the values that a ``where`` asks for."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from erpkit.context import warn
from erpkit.errors import listing
from erpkit.study.sections import Range

_SEVERAL_NUMBERS = re.compile(r"\[?\s*\d+(\.0*)?(\s+\d+(\.0*)?)+\s*\]?|\[\s*\d+\s*\]")
# Arithmetic, as in 0.7 - 0.2, can leave a number this far from the edge that it is on.
_ROUNDING = 1e-9


def are_wanted(column: str, cells: Sequence[Any], wanted: list[str] | Range) -> np.ndarray:
    """Return a mask over the cells. One that holds no number lies in no range."""
    if not isinstance(wanted, Range):
        return np.array([_is_level(cell, wanted) for cell in cells], dtype=bool)
    numbers = np.array([_number(cell) for cell in cells], dtype=float)
    others = [cell for cell, number in zip(cells, numbers, strict=True) if math.isnan(number)]
    if texts := sorted({repr(cell) for cell in others if not _is_level(cell, ["n/a"])}):
        warn(
            f"where gives {column} a range, but the column also holds {listing(texts, 3)}. What is "
            "not a number was left out."
        )
    lowest = -math.inf if wanted.min is None else wanted.min - _ROUNDING
    highest = math.inf if wanted.max is None else wanted.max + _ROUNDING
    return (numbers >= lowest) & (numbers <= highest)


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return math.nan


def _is_level(cell: Any, levels: list[str]) -> bool:
    """Tell whether a cell holds one of the levels. It may hold several, as ERPLAB's bins do."""
    if isinstance(cell, list | tuple | np.ndarray):
        return any(_is_level(item, levels) for item in np.ravel(cell))
    if cell is None or cell is pd.NA or cell != cell or cell == "":
        return "n/a" in levels
    text = str(cell).strip().casefold()
    if any(level.casefold() == text or _same_number(cell, level) for level in levels):
        return True
    return bool(_SEVERAL_NUMBERS.fullmatch(text)) and _is_level(text.strip("[]").split(), levels)


def _same_number(cell: Any, level: str) -> bool:
    try:
        return float(cell) == float(level)
    except (TypeError, ValueError):
        return False
