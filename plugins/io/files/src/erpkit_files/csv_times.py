"""Turn the time and counter columns of a text recording into seconds and breaks."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

import erpkit
from erpkit_files.clock import typical_step
from erpkit_files.csv_columns import split_unit
from erpkit_files.csv_table import numbers

if TYPE_CHECKING:
    import pandas as pd

_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def seconds(column: pd.Series, name: str, decimal: str, rate: float | None) -> np.ndarray:
    """Return each row's time in seconds. `rate` settles the unit if nothing else does."""
    dated = ":" in str(column.dropna().iloc[0])
    values = _dates(column) if dated else numbers(column, decimal)[0]
    if not (known := np.abs(values) < 1e20).all():
        line = column.index[~known][0]
        raise erpkit.DataError(
            f"Line {line} has no time that can be read in the column {name!r}. Correct it, or set "
            "the reader's time_column = false and its rate."
        )
    return values if dated else (values - values[0]) * _unit(values, name, rate)


def counter_gaps(counts: np.ndarray) -> np.ndarray:
    """Return the rows at which a sample counter skips, other than by starting again."""
    steps = np.diff(counts)
    if not len(steps) or not np.isfinite(counts).all():
        return np.array([], int)
    step = np.median(steps)
    wraps = (counts[:-1] > counts.max() - step) & (counts[1:] < counts.min() + step)
    skips = (steps != step) & ~wraps
    # Some boards number packets and not samples, and such a counter says nothing here.
    return np.flatnonzero(skips) + 1 if step > 0 and skips.mean() < 0.05 else np.array([], int)


def _dates(column: pd.Series) -> np.ndarray:
    """Return seconds from the time of day alone, since 01/02 can be either of two dates."""
    import pandas as pd

    cells = column.astype(str).str.strip()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
    if dates.notna().all():
        return (dates - dates.iloc[0]).dt.total_seconds().to_numpy()
    parts = cells.str.extract(r"(?:([0-9]{1,2}):)?([0-9]{1,2}):([0-9]{2}(?:[.,][0-9]+)?)")
    hours, minutes, rest = (parts[n].str.replace(",", ".").astype(float) for n in range(3))
    clock = (3600 * hours.fillna(0) + 60 * minutes + rest).to_numpy()
    if np.isnan(clock).any():
        return clock
    return np.unwrap(clock, period=43200 if hours.notna().any() else 3600)


def _unit(values: np.ndarray, name: str, rate: float | None) -> float:
    if named := _SECONDS.get(split_unit(name)[1]):
        return named
    units = (1, 1e-3, 1e-6, 1e-9)
    step = typical_step(values)
    for unit in units:
        # Between the years 2001 and 2065, counted from 1970.
        if 1e9 < values[0] * unit < 3e9 and step * unit < 1.5:
            return unit
    if rate and step > 0:
        return min(units, key=lambda unit: abs(np.log(step * unit * rate)))
    if step < 0.2:
        return 1
    if 1.5 < step <= 20:
        erpkit.note(f"The column {name!r} rises by {step:.3g} a row, and was taken as ms.")
        return 1e-3
    raise erpkit.DataError(
        f"The column {name!r} rises by {step:.3g} a row, in an unknown unit. If that is seconds, "
        "the file has too few rows a second for ERPs. If not, set the reader's rate."
    )
