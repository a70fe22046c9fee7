"""The tables that E-DataAid exports."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

import erpkit
from erpkit_logs.cells import as_table

if TYPE_CHECKING:
    import pandas as pd

_OWN_NAME = re.compile(
    r"ExperimentName|(Procedure|Running)\[\w+\]"
    r"|\w+\.(OnsetTime|OnsetDelay|RTTime|RT|ACC|RESP|CRESP)(\[\w+\])?"
)
_SOURCE = re.compile(r".*\.(edat|emrg)\d?", re.IGNORECASE)
_ROLES = {"EXPNAME", "SUBJECT", "SESSION", "VARIABLE", "LOG_LEVEL"}
_MISSING = ("NULL", ".")
_NUMBER = r"[-+]?[\d.,]*\d([eE][-+]?\d+)?"
_MOST_TITLES = 10


class EprimeExport(erpkit.LogFormat):
    """Reads a table from E-DataAid, whatever stands above its header."""

    name = "eprime-export"

    def claims(self, lines: list[str]) -> bool:
        """Tell whether the table has E-Prime's columns, or one of its preambles."""
        return _header(lines) is not None

    def table(self, lines: list[str], path: Path) -> pd.DataFrame:
        """Return the rows, without E-DataAid's mark for a missing value."""
        start = _header(lines) or 0
        # Blank lines keep the line numbers in messages right.
        body = [""] * start + lines[start:]
        names = [name for name in _cells(lines[start]) if name]
        table = erpkit.parse_table(body, names, path, keep_names=True, keep_commas=True)
        table = _without_marks(table)
        if "Subject" in table and len(subjects := set(table["Subject"]) - {""}) > 1:
            erpkit.warn(
                f"{path.name} holds the trials of {len(subjects)} subjects. Export each subject "
                "to a file of their own."
            )
        return as_table(list(table.columns), table.to_numpy().tolist(), path)


def _cells(line: str) -> list[str]:
    return [cell.strip(' "') for cell in re.split(r"[\t;,]", line)]


def _header(lines: list[str]) -> int | None:
    """Return the index of the line with the columns' names, if this is an export."""
    rows = {n: _cells(line) for n, line in enumerate(lines[:_MOST_TITLES]) if line.strip()}
    filled = {n: [cell for cell in cells if cell] for n, cells in rows.items()}
    wide = [n for n, cells in filled.items() if len(cells) > 1]
    for number in wide:
        # The format "E-Prime text" has rows of types, roles and levels above the names.
        if set(filled[number]) <= _ROLES and number + 2 in rows:
            return number + 2
        if any(map(_OWN_NAME.fullmatch, filled[number])):
            return number
    for number, cells in filled.items():
        # The format "Excel" starts with the name of the data file.
        if len(cells) == 1 and _SOURCE.fullmatch(cells[0]) and wide and number < wide[0]:
            return wide[0]
    return None


def _without_marks(table: pd.DataFrame) -> pd.DataFrame:
    """Blank both marks among numbers. Among texts, the rarer one may be a stimulus or a key."""
    usual = max(_MISSING, key=lambda mark: int((table == mark).to_numpy().sum()))
    table = table.copy()
    for name in table.columns:
        cells = table[name]
        values = cells[~cells.isin(["", *_MISSING])]
        are_numbers = len(values) > 0 and values.str.fullmatch(_NUMBER).all()
        table[name] = cells.mask(cells.isin(_MISSING if are_numbers else [usual]), "")
    return table
