"""The base class for logs that are not plain tables, and the reading of any log."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from erpkit.data.tables import parse_table, table_lines
from erpkit.errors import DataError
from erpkit.methods.base import Method
from erpkit.methods.discovery import collect

if TYPE_CHECKING:
    import pandas as pd

MOST_BYTES = 200_000_000


class LogFormat(Method):
    """Turns a stimulus program's own kind of log into a table. A study file never names it."""

    kind = "log format"

    @abstractmethod
    def claims(self, lines: list[str]) -> bool:
        """Tell from a file's lines whether it is in this format."""

    @abstractmethod
    def table(self, lines: list[str], path: Path) -> pd.DataFrame:
        """Return the rows in the order of presentation, as text with ``""`` for a missing value.

        Numbers have decimal points. `path` is for messages.
        """


def log_formats() -> list[type[LogFormat]]:
    """List the installed formats."""
    return collect("erpkit_log_formats")


def read_log(path: Path | str, columns: Sequence[str] = ()) -> pd.DataFrame:
    """Read a log in any installed format, or else as a plain table. Its cells are text.

    A plain table's header is the first row with one of `columns`, or else the first whole one.
    """
    path = Path(path)
    if path.is_file() and (size := path.stat().st_size) > MOST_BYTES:
        raise DataError(f"{path} has {size / 1e6:.0f} MB, and a log's limit is 200 MB.")
    lines = table_lines(path)
    claims = [cls() for cls in log_formats() if cls().claims(lines)]
    if len(claims) > 1:
        names = " and ".join(one.name for one in claims)
        raise DataError(f"The log formats {names} both claim {path.name}. Uninstall one of them.")
    if claims:
        return claims[0].table(lines, path)
    return parse_table(lines, columns, path, keep_names=True)
