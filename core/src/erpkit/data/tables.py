"""Read the tables that people save, and write tables that are safe to open."""

from __future__ import annotations

import csv
import re
import statistics
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from erpkit.context import warn
from erpkit.errors import DataError
from erpkit.text import read_text

if TYPE_CHECKING:
    import pandas as pd

MISSING = {"", "n/a", "#n/a"}
# These mean "missing" only among numbers, since "na" can be the label of a syllable.
_MISSING_NUMBER = {"", "na", "nan"}
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_TO_ASCII = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
# 1,139 may be a thousand or a little over one, while 1 139 and 1,139.5 leave no doubt.
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?:(?:['’\xa0\u202f]\d{3})+|(?:,\d{3})+(?=\.)|(?:\.\d{3})+(?=,))(?=([.,]\d+)?$)"
)


def read_table(path: Path | str, header: Sequence[str]) -> pd.DataFrame:
    """Read a delimited table as text, with ``""`` for a missing value.

    The header is the first row that holds one of the names in `header`, in any letter case, and
    those columns get the spelling given there. Titles above it and blank rows are skipped. Cells
    may be separated by tabs, semicolons, commas or bars, and decimal commas become points.
    """
    return parse_table(table_lines(path), header, Path(path))


def table_lines(path: Path | str) -> list[str]:
    """Return a table's lines, with the code fence of one copied from a web page left blank."""
    # macOS may store an accent apart from its letter, and fixed-width exports pad with NUL.
    lines = unicodedata.normalize("NFC", read_text(path)).replace("\0", "").split("\n")
    return ["" if re.fullmatch(r"```\w*\s*", line) else line for line in lines]


def parse_table(
    lines: list[str],
    header: Sequence[str],
    path: Path,
    *,
    keep_names: bool = False,
    keep_commas: bool = False,
) -> pd.DataFrame:
    """Do the work of `read_table` on the lines of the file at `path`.

    With no `header`, the first whole row is taken for it. With `keep_names`, columns keep their
    spelling, and may differ in case alone. With `keep_commas`, so do cells such as ``1,2``.
    """
    import pandas as pd

    spelled = {_key(name): name for name in header}
    start, separator = _find_header(lines, spelled, path) if header else _first_whole(lines, path)
    cells, position = _row_at(lines, start, separator, None, path)
    names = [x.strip() if keep_names else spelled.get(_key(x), x.strip()) for x in cells]
    while names and not names[-1]:
        names.pop()
    rows = []
    while position < len(lines):
        cells, position = _row_at(lines, position, separator, len(names), path)
        cells = [cell.strip() for cell in cells]
        if any(cells[len(names) :]):
            raise DataError(
                f"{path}, line {position}: there are more cells than the header "
                f"has names. Put quotes around a cell that holds {separator!r}."
            )
        if any(cells):
            cells = ["" if cell.casefold() in MISSING else cell for cell in cells]
            rows.append((cells + [""] * len(names))[: len(names)])
    keys = names if keep_names else [name.casefold() for name in names]
    if twice := [name for i, name in enumerate(names) if name and keys[i] in keys[:i]]:
        raise DataError(f"{path} has two columns named {twice[0]!r}. Rename one of them.")
    columns = {name: [row[i] for row in rows] for i, name in enumerate(names) if name}
    return pd.DataFrame(columns if keep_commas else columns | _numeric(columns, path), dtype=str)


def split_line(line: str, separator: str) -> list[str]:
    """Split one line. Quotes wrap a cell only if they stand at both its ends, or else are text."""
    if '"' not in line:
        return line.split(separator)
    mark = re.escape(separator)
    cells = re.findall(rf'(?:"((?:[^"]|"")*)"|([^{mark}]*)){mark}', line + separator)
    return [quoted.replace('""', '"') or plain for quoted, plain in cells]


def _row_at(
    lines: list[str], start: int, separator: str, width: int | None, path: Path
) -> tuple[list[str], int]:
    """Return the cells of the row at a line, and the index of the line after it.

    A spreadsheet puts quotes around a cell that holds a line break. But a quotation that opens in
    one row and closes in a later one looks the same, and must not swallow the rows between.
    """
    line = lines[start]
    alone = split_line(line, separator)
    if '"' not in line:
        return alone, start + 1
    if separator == "\t" and width and len(alone) < width == line.count("\t") + 1:
        return line.split("\t"), start + 1  # The quotation closes in a later column.
    rest = (f"{lines[index]}\n" for index in range(start, len(lines)))
    reader = csv.reader(rest, delimiter=separator, strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        return alone, start + 1
    stop = start + reader.line_num
    inside = sum(cell.count(separator) for cell in cells if "\n" in cell)
    if not inside:
        return cells, stop
    widths = [len(split_line(each, separator)) for each in lines[start:stop] if each.strip()]
    if separator == "\t" or set(widths) == {width}:
        return alone, start + 1
    if width and (len(cells) != width or inside >= width - 1):
        warn(
            f"{path.name}: lines {start + 1} to {stop} were read as one row, because a quote opens "
            "in the first and closes in the last. If they are separate rows, remove those quotes."
        )
    return cells, stop


def _key(name: str) -> str:
    return "_".join(name.casefold().split())


def _numeric(columns: dict[str, list[str]], path: Path) -> dict[str, list[str]]:
    """Return the columns that hold only numbers, with decimal points and no thousands marks."""
    found = {}
    for name, cells in columns.items():
        plain = ["" if x.casefold() in _MISSING_NUMBER else x.translate(_TO_ASCII) for x in cells]
        plain = [
            re.sub(r"[^-+\d]", "", m[0]) + (m[1] or "") if (m := _GROUPED.match(x)) else x
            for x in plain
        ]
        if any(plain) and all(_NUMBER.fullmatch(cell) for cell in plain if cell):
            found[name] = plain
    sure = "".join(x for cells in found.values() for x in cells if not _DOUBTFUL.fullmatch(x))
    if ("," in sure) != ("." in sure):
        other = "." if "," in sure else ","
        for name, cells in found.items():
            if odd := next((cell for cell in cells if other in cell), None):
                warn(
                    f"{path.name}: {odd} in the column {name} was read as a decimal, though other "
                    "numbers use the other mark. If it marks thousands, save the table without it."
                )
    return {name: [cell.replace(",", ".") for cell in cells] for name, cells in found.items()}


def _find_header(lines: list[str], names: dict[str, str], path: Path | str) -> tuple[int, str]:
    """Return the header's line number and its separator."""
    found = []
    for number, line in enumerate(lines[:200]):
        splits = {mark: split_line(line, mark) for mark in "\t;,|"}
        for mark, cells in splits.items():
            if any(_key(cell) in names for cell in cells):
                found.append(
                    (sum(bool(cell.strip()) for cell in cells) == 1, number, -len(cells), mark)
                )
    if not found:
        raise DataError(
            f"{path} needs a header row with a column named {' or '.join(names.values())}."
        )
    # A title may be one of the names, so a row of one cell counts only if there is no other.
    _, number, _, mark = min(found)
    return number, mark


def _first_whole(lines: list[str], path: Path) -> tuple[int, str]:
    """Return the first line that is as wide as most, and the separator that makes them widest."""
    numbers = [number for number, line in enumerate(lines[:200]) if line.strip(" \t;,|")]
    if not numbers:
        raise DataError(f"{path} is empty.")
    # Tabs and semicolons come first, since decimal commas may stand between them.
    for mark in "\t;,|":
        rows = {number: split_line(lines[number], mark) for number in numbers}
        width = statistics.mode(len(cells) for cells in reversed(rows.values()))
        filled = {n: sum(bool(cell.strip()) for cell in cells) for n, cells in rows.items()}
        if width > 1 and max(filled.values()) > 1:
            least = max(max(filled.values()) * 0.75, 2)
            return next(number for number in numbers if filled[number] >= least), mark
    return numbers[0], "\t"


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a TSV file with ten significant digits, ``n/a`` for NaN, and no cell a formula."""
    columns = [_cells(column) for _, column in table.items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(_cell, table.columns))
        writer.writerows(zip(*columns, strict=True))


def _cells(column: pd.Series) -> list[str]:
    """Format a column. Labels repeat in thousands of rows, so each is formatted once."""
    values = column.tolist()
    texts = {text: _cell(text) for text in {value for value in values if type(value) is str}}
    return [texts[value] if type(value) is str else _cell(value) for value in values]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}" if value == value else "n/a"
    if isinstance(value, int):
        return str(value)
    import pandas as pd

    if value is None or value is pd.NA or value != value:
        return "n/a"
    text = str(value).replace("\r", "\n")  # The writer quotes only its own line ending.
    formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if formula else text


def file_name(text: str) -> str:
    """Return `text` as one harmless part of a file name."""
    name = re.sub(r"[^\w-]+", "_", text).strip("_-")[:60] or "x"
    # Windows takes these for devices, whatever ending follows.
    reserved = re.fullmatch("con|prn|aux|nul|(com|lpt)[0-9¹²³]", name, re.IGNORECASE)
    return f"{name}_" if reserved else name
