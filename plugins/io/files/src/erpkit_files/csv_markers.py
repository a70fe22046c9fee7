"""Turn the marker column of a text recording into events."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import erpkit
from erpkit_files.csv_table import numbers
from erpkit_files.triggers import Line

if TYPE_CHECKING:
    import pandas as pd


class Marker(NamedTuple):
    """An event on a row of the table. An artefact also has the number of rows that it covers."""

    row: int
    label: str
    n_rows: int = 0


def column_markers(column: pd.Series, name: str, decimal: str, rate: float) -> list[Marker]:
    """Return a marker for each change to something other than 0 or an empty cell."""
    values, texts = numbers(column, decimal)
    labels = np.full(len(values), "", object)
    # Mind Monitor mixes the headband's own reports, such as blinks, with the markers.
    labels[column.index.get_indexer(texts.index)] = [
        "" if re.match("/muse/", text, re.IGNORECASE) else text for text in texts
    ]
    coded = np.nan_to_num(values) != 0
    if column.dtype.kind not in "iufb":
        # Where it fills the column, null is an empty cell. Where it is rare, it is a kind of trial.
        null = column.isin(["null", "NULL"]).to_numpy()
        if null.sum() < np.count_nonzero(~null & ~coded & (labels == "")):
            labels[null] = column.to_numpy()[null]
    markers = []
    if coded.any() and 2 * np.count_nonzero(coded[1:] & coded[:-1]) >= coded.sum():
        # Codes that are held over rows are a sampled trigger line, which may settle or be analogue.
        rows, codes = Line(name, _without_texts(values, labels), rate).events_as_written()
        markers = [Marker(int(row), code) for row, code in zip(rows, codes, strict=True)]
    else:
        labels[coded] = [f"{value:.15g}" for value in values[coded]]
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))[: len(labels)]
    for row, length in zip(starts.tolist(), np.diff(starts, append=len(labels)), strict=True):
        if (label := labels[row]).lower().startswith("bad_"):
            markers.append(Marker(row, label, int(length)))
        elif label and row == 0 and length > 1:
            erpkit.note(f"The marker is at {label} when the recording starts. That is no event.")
        elif label:
            markers.append(Marker(row, label))
    return sorted(markers)


def _without_texts(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Let the line keep its value through a cell of text, so that a comment splits no pulse."""
    inside = np.flatnonzero((labels[1:-1] != "") & (values[:-2] == values[2:])) + 1
    values = values.copy()
    values[inside] = values[inside - 1]
    return values
