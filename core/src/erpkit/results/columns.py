"""Record the types of a table's columns, and read a TSV file back into them."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

MISSING = "n/a"
# The file has a quote before text that a spreadsheet would take for a formula.
_GUARD = re.compile(r"^'(?=\s*[-=+@])")
# No number is written with a leading zero, so "01" is a label.
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,17})")
_NUMBER = re.compile(r"[-+]?(((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?|inf)")
_TRUTH = {"True": True, "False": False}


def describe_columns(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return what the file of a table cannot tell, in the types that JSON has.

    Each column has its ``dtype``. Unless it is of numbers, it says whether it is ``text``, and has
    under ``cells`` the rows that would be misread, such as the text "n/a".
    """
    import pandas as pd

    columns = []
    for _, column in table.items():
        entry: dict[str, Any] = {"dtype": str(column.dtype)}
        if isinstance(column.dtype, pd.CategoricalDtype):
            entry["categories"] = [_plain(level) for level in column.cat.categories]
            entry["ordered"] = bool(column.cat.ordered)
        if not pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=object)
            entry["text"] = pd.api.types.infer_dtype(values, skipna=True) == "string"
            entry["cells"] = _misread(values, entry["text"])
        columns.append(entry)
    return columns


def _misread(values: np.ndarray, is_text: bool) -> dict[str, Any]:
    import pandas as pd

    if is_text:
        odd = [text for text in pd.unique(values) if _is_misread(text, is_text)]
        rows = np.flatnonzero(pd.Series(values, dtype=object).isin(odd)).tolist() if odd else []
    else:
        rows = [row for row, value in enumerate(values) if _is_misread(value, is_text)]
    return {str(row): _plain(values[row]) for row in rows}


def _is_misread(value: Any, is_text: bool) -> bool:
    if not isinstance(value, str):
        return False
    if value == MISSING or _GUARD.match(value) or "\r" in value or "\0" in value:
        return True
    return not is_text and not isinstance(_value(value), str)


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else str(value)


def read_cells(content: bytes) -> pd.DataFrame:
    """Return each cell of a TSV file as the text that stands there."""
    import pandas as pd

    if not content.strip():
        return pd.DataFrame()
    rows = pd.read_csv(
        io.BytesIO(content),
        sep="\t",
        header=None,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        encoding="utf-8-sig",
    )
    names = [_GUARD.sub("", name) for name in rows.iloc[0]]
    return rows.iloc[1:].set_axis(names, axis="columns").reset_index(drop=True)


def with_recorded_types(cells: pd.DataFrame, columns: list[dict[str, Any]]) -> pd.DataFrame:
    """Give the cells the types that `describe_columns` recorded."""
    pairs = zip(cells.items(), columns, strict=True)
    return _joined([_as_recorded(column, entry) for (_, column), entry in pairs], cells)


def _as_recorded(cells: pd.Series, entry: dict[str, Any]) -> pd.Series:
    import pandas as pd

    if entry["dtype"].startswith(("float", "complex")):
        return _numbers(cells, entry["dtype"])
    column = _each(cells, _text_or_missing if entry.get("text") else _value)
    for row, value in entry.get("cells", {}).items():
        column.iloc[int(row)] = value
    if "categories" in entry:
        return column.astype(pd.CategoricalDtype(entry["categories"], entry["ordered"]))
    try:
        return column.astype(entry["dtype"])
    except (TypeError, ValueError):  # Such as intervals, which then stay the text of the file.
        return column


def with_guessed_types(cells: pd.DataFrame, text: Collection[str]) -> pd.DataFrame:
    """Keep the columns named in `text` as text, and judge each other one by what it holds."""
    columns = [
        _each(column, _text).astype(str) if name in text else _as_guessed(column)
        for name, column in cells.items()
    ]
    return _joined(columns, cells)


def _as_guessed(cells: pd.Series) -> pd.Series:
    distinct = set(cells.unique())
    given = distinct - {MISSING, ""}
    if given and given <= set(_TRUTH):
        truths = _each(cells, lambda cell: _TRUTH.get(cell, math.nan))
        return truths.astype(bool) if given == distinct else truths
    if distinct and all(map(_WHOLE.fullmatch, distinct)):
        return cells.astype("int64")
    if distinct != {""} and all(_NUMBER.fullmatch(_text(cell)) for cell in given):
        return _numbers(cells, "float64")
    return _each(cells, _text_or_missing).infer_objects()


def _numbers(cells: pd.Series, dtype: str) -> pd.Series:
    if dtype.startswith("complex"):
        return _each(cells, lambda cell: complex(_text(cell).replace(MISSING, "nan"))).astype(dtype)
    # Minus infinity starts like a formula, and so has the quote.
    return cells.mask(cells.isin([MISSING, ""]), "nan").mask(cells == "'-inf", "-inf").astype(dtype)


def _joined(columns: list[pd.Series], cells: pd.DataFrame) -> pd.DataFrame:
    import pandas as pd

    if not columns:
        return cells
    return pd.concat(columns, axis="columns").set_axis(list(cells.columns), axis="columns")


def _each(cells: pd.Series, convert: Any) -> pd.Series:
    """Convert each distinct cell once, since a column of labels may have millions of rows."""
    import pandas as pd

    codes, distinct = pd.factorize(cells.to_numpy())
    converted = np.array([convert(cell) for cell in distinct], dtype=object)
    return pd.Series(converted[codes], dtype=object)


def _text(cell: str) -> str:
    return _GUARD.sub("", cell)


def _text_or_missing(cell: str) -> str | float:
    return math.nan if cell == MISSING else _text(cell)


def _value(cell: str) -> Any:
    if cell in _TRUTH:
        return _TRUTH[cell]
    if _WHOLE.fullmatch(cell):
        return int(cell)
    cell = _text(cell)  # "-inf" has the quote too.
    return float(cell) if _NUMBER.fullmatch(cell) else _text_or_missing(cell)
