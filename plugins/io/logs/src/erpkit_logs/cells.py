"""Make a table of cells that are already apart."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import erpkit

if TYPE_CHECKING:
    import pandas as pd


def as_table(names: list[str], rows: Iterable[Iterable[str]], path: Path) -> pd.DataFrame:
    """Read the cells as those of a plain table, so that decimal commas become points."""
    lines = ["\t".join(map(_quoted, row)) for row in (names, *rows)]
    return erpkit.parse_table(lines, names, path, keep_names=True)


def _quoted(cell: str) -> str:
    text = cell.replace("\t", " ").replace("\n", " ")
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
