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


def cell(value: Any) -> Scalar:
    """Return what `scalar` does, but up to 1,000 numbers as a text such as ``"1 3"``."""
    if isinstance(value, list | np.ndarray) and getattr(value, "ndim", 1) == 1:
        items = [scalar(item) for item in value] if 1 < len(value) <= 1000 else []
        if items and all(isinstance(item, int | float) for item in items):
            return " ".join(map(str, items))
    return scalar(value)


def flags(value: Any) -> np.ndarray:
    """Return a vector of numbers as booleans. It is empty if `value` is anything else."""
    try:
        return np.nan_to_num(np.asarray([] if value is None else value, float)).ravel() != 0
    except (TypeError, ValueError):
        return np.array([], bool)


def rows(structure: Any, key: str) -> list[dict[str, Scalar]]:
    """Return the elements of a structure array. `key` is a field with one value an element."""
    if isinstance(structure, list):
        return [row for item in structure for row in rows(item, key)]
    if not isinstance(structure, dict) or key not in structure:
        return []
    column = structure[key]
    if not isinstance(column, list) and not (isinstance(column, np.ndarray) and column.ndim):
        return [{name: cell(value) for name, value in structure.items()}]
    columns = {
        name: [cell(value) for value in values]
        for name, values in structure.items()
        if isinstance(values, list | np.ndarray) and len(values) == len(column)
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
