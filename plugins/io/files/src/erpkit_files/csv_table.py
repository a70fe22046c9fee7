"""Find the header, separator and decimal mark of a text recording, and parse its rows."""

from __future__ import annotations

import csv
import io
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import erpkit
from erpkit_files.csv_columns import role, split_unit
from erpkit_files.csv_quotes import close_quotes

if TYPE_CHECKING:
    import pandas as pd

HEAD = 200_000
"""How many characters are searched for the header."""
_MISSING = ["", "nan", "NaN", "NAN", "n/a", "N/A", "#N/A", "null", "NULL"]
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?|nan", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """How a table is written. With no header, the columns' names are their numbers from 1."""

    names: list[str]
    separator: str
    decimal: str
    start: int
    """The number of lines above the first row of values."""
    preamble: str
    units: list[str] = field(default_factory=list)
    """The cells of the row of units, if there is one."""

    def declared(self, key: str) -> float | None:
        """Return the number in a line above the header, such as ``%Sample Rate = 250 Hz``."""
        match = re.search(rf"{key}\s*[=:]\s*(\d{{1,6}}([.,]\d+)?)", self.preamble, re.IGNORECASE)
        return (float(match[1].replace(",", ".")) or None) if match else None


def head(path: Path) -> str:
    """Return the start of a file as text, decoded well enough to recognize column names."""
    with path.open("rb") as file:
        start = file.read(HEAD)
    encoding = "utf-8"
    if b"\0" in start[:6]:
        encoding = "utf-16-be" if start[0] in (0, 0xFE) else "utf-16-le"
    return re.sub("\r\n?", "\n", start.decode(encoding, "replace").lstrip("\ufeff"))


def find_layout(text: str) -> Layout:
    """Work out the layout from the first lines, or raise ``erpkit.DataError``."""
    lines = text[:HEAD].replace("\0", "").split("\n")[:300]
    for separator in "\t;|, ":
        rows = {n: cells for n, line in enumerate(lines) if any(cells := _cells(line, separator))}
        rows = {
            n: cells for n, cells in rows.items() if not re.match("%|#(?![A-Z]+[!?/])", cells[0])
        }
        values = [n for n, cells in rows.items() if _holds_values(cells)]
        if not values or 2 * len(values) < sum(n > values[0] for n in rows):
            continue
        filled = max(sum(map(bool, rows[n])) for n in values)
        above = [n for n in rows if n < values[0] and 2 * sum(map(bool, rows[n])) > filled]
        # A row of units may lie between the names and the values.
        header = max(above, key=lambda n: (sum(bool(role(x)) for x in rows[n] if x), n), default=-1)
        start = header + 1 if above else values[0]
        preamble = "\n".join(lines[:start])
        width = max(len(rows[n]) for n in values)
        names = rows[header] if above else _unnamed(rows[values[0]], preamble)
        units: list[str] = []
        if above and above[-1] > header and not any(map(_NUMBER.fullmatch, rows[above[-1]])):
            start, units = above[-1] + 1, [cell.strip("()[]") for cell in rows[above[-1]]]
            for column, unit in enumerate(units[: len(names)]):
                if split_unit(named := f"{names[column]} ({unit})")[1]:
                    names[column] = named
        cells = [cell for n in values for cell in rows[n] if _NUMBER.fullmatch(cell)]
        marks = [match[1] for cell in cells if (match := re.search(r"([.,])[^.,]*$", cell))]
        decimal = "," if marks.count(",") > marks.count(".") else "."
        names += [""] * (width - len(names))
        return Layout(names, separator, decimal, start, preamble, units)
    raise erpkit.DataError(
        "The file has no rows of numbers, so it is not a recording. It needs a header, and then "
        "one row a sample. If it is another table, narrow path under [data] to leave it out."
    )


def read_rows(text: str, layout: Layout) -> pd.DataFrame:
    """Return the rows that are not blank. Columns count from 0, and the index is the line."""
    import pandas as pd

    *above, body = text.split("\n", layout.start)
    # Comments and repeats of the header are blanked, which keeps the line numbers true.
    if "\n%" in body or "\n#" in body or body.startswith(("%", "#")):
        body = _without_comments(body, layout)
    if above and above[-1].strip():
        body = body.replace(f"\n{above[-1]}\n", "\n\n")
    body = close_quotes(body, layout.separator, lambda cells: _is_row(cells, layout))
    rest, _, last = body.rpartition("\n")
    before = rest[-HEAD:].rpartition("\n")[2]
    if last.strip() and len(_cells(last, layout.separator)) < len(_cells(before, layout.separator)):
        erpkit.warn("The last row is incomplete, so the file may be truncated. It was left out.")
        body = rest
    width = len(layout.names)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            table = pd.read_csv(
                io.BytesIO(b"\n" * layout.start + body.encode(errors="replace")),
                sep=layout.separator,
                decimal=layout.decimal,
                skiprows=layout.start,
                names=range(width + 1),
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values={column: _missing(layout, column) for column in range(width + 1)},
            )
    except (ValueError, OverflowError, pd.errors.ParserWarning) as error:
        raise erpkit.DataError(
            f"The rows do not form a table ({str(error).strip()}). Check their separators and "
            "quotes."
        ) from error
    table.index += layout.start + 1
    for column in range(width + 1):
        if (column == width or not layout.names[column]) and table[column].notna().any():
            raise erpkit.DataError(
                f"Line {table[column].first_valid_index()} has a value in column {column + 1}, "
                "which has no name. Name every column, and check the separators and decimal marks."
            )
    return table.dropna(how="all")


def _missing(layout: Layout, column: int) -> list[str]:
    """Return the texts that are an empty cell. Among markers, null may be a kind of trial."""
    is_marker = column < len(layout.names) and role(layout.names[column]) in ("marker", "")
    return [text for text in _MISSING if not (is_marker and text.lower() == "null")]


def _is_row(cells: list[str], layout: Layout) -> bool:
    """Tell whether a line's cells are a whole row. Some programs omit an empty last cell."""
    cells = [cell.strip(' "') for cell in cells]
    whole = len(cells) >= len(layout.names) - 1
    return whole and any(_NUMBER.fullmatch(cell) or re.search(r"\d:\d\d", cell) for cell in cells)


def _without_comments(body: str, layout: Layout) -> str:
    """Blank the comments, but keep a row whose first cell is a marker such as #1."""
    starts_with_text = role(layout.names[0]) in ("marker", "")
    commented = 0

    def blank(match: re.Match[str]) -> str:
        nonlocal commented
        cells = _cells(match[0], layout.separator)
        if len(cells) == len(layout.names) and _holds_values([cells[0].lstrip("#% "), *cells[1:]]):
            if starts_with_text:
                return match[0]
            commented += 1
        return ""

    body = re.sub(r"(?m)^(%|#(?![A-Z]+[!?/])).*", blank, body)
    if commented:
        erpkit.warn(
            f"{commented} rows of values start with # or %, and were left out as comments. If they "
            "are samples, remove that sign."
        )
    return body


def numbers(column: pd.Series, decimal: str) -> tuple[np.ndarray, pd.Series]:
    """Return a column as floats, NaN where there is none, and the cells that hold other text."""
    import pandas as pd

    if column.dtype.kind in "iufb":
        values = column.to_numpy(float)
        return np.where(np.isfinite(values), values, np.nan), column.iloc[:0]
    # pandas parses a long file in blocks, so numbers and text can share a column.
    is_text = np.array([isinstance(cell, str) for cell in column], bool)
    values = np.array(pd.to_numeric(column.mask(is_text), errors="coerce"), float)
    cells = column[is_text].astype(str).str.strip()
    group = "[.'’ \xa0\u202f]" if decimal == "," else "[,'’ \xa0\u202f]"
    plain = cells.str.replace("−", "-")
    grouped = plain.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{decimal}]\d*)?")
    plain = plain.mask(grouped, plain.str.replace(group, "", regex=True))
    values[is_text] = pd.to_numeric(plain.str.replace(decimal, "."), errors="coerce")
    values[~np.isfinite(values)] = np.nan
    return values, cells[np.isnan(values[is_text]) & ~cells.isin(_MISSING).to_numpy()]


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip() for cell in cells]
    # pandas leaves the name of its index column empty.
    if cells[1:] and not cells[0] and role(cells[1]) in ("time", "electrode"):
        cells[0] = "index"
    return cells


def _holds_values(cells: list[str]) -> bool:
    count = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    dated = any(re.search(r"\d:\d\d", cell) for cell in cells)
    enough = count + dated >= 2 and 2 * (count + dated) >= sum(map(bool, cells))
    return enough and role(cells[0]) not in ("time", "counter")


def _unnamed(cells: list[str], preamble: str) -> list[str]:
    """Name the columns of a file with no header, as version 4 of the OpenBCI GUI writes it."""
    names = [str(number) for number in range(1, len(cells) + 1)]
    count = re.search(r"number of channels\s*=\s*(\d{1,3})", preamble, re.IGNORECASE)
    if "openbci" not in preamble.lower() or not count or int(count[1]) >= len(cells):
        return names
    named = ["Sample Index", *(f"EXG Channel {index}" for index in range(int(count[1])))]
    named += [f"Other {name}" for name in names[len(named) :]]
    if re.search(r":\d\d|^\d{10}", cells[-1]):
        named[-1] = "Timestamp"
    return named
