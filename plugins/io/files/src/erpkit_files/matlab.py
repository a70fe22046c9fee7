"""Give plain Python shapes to the MATLAB values that pymatreader returns."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

Scalar = str | int | float | None


def scalar(value: Any) -> Scalar:
    """Return one text or number, whole numbers as int. Anything else, NaN included, is None."""
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, str):
        return value.strip(" \0") or None
    if isinstance(value, int | float) and math.isfinite(value):
        return int(value) if value == int(value) else value
    return None


def rows(structure: Any, key: str) -> list[dict[str, Scalar]]:
    """Return the elements of a structure array. `key` is a field with one value an element."""
    if isinstance(structure, list):
        return [row for item in structure for row in rows(item, key)]
    if not isinstance(structure, dict) or key not in structure:
        return []
    column = structure[key]
    if not isinstance(column, list) and not (isinstance(column, np.ndarray) and column.ndim):
        return [{name: scalar(value) for name, value in structure.items()}]
    columns = {
        name: [scalar(value) for value in values]
        for name, values in structure.items()
        if isinstance(values, list | np.ndarray) and len(values) == len(column)
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
