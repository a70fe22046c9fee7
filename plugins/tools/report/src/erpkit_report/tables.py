"""Tables as the page shows them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real

import pandas as pd

from erpkit_report import wording
from erpkit_report.headings import heading

_P_VALUE = re.compile(r"p(_.*)?|.*_p_?value(, .*)?")
_IN_WORDS: dict[str, Callable[[str], str]] = {"unit": wording.unit, "measure": heading}


@dataclass(frozen=True)
class Table:
    """Each cell is its text and, for a number, the value that it sorts by."""

    columns: list[tuple[str, bool]]
    """Each column's name, and whether it holds numbers."""
    rows: list[list[tuple[str, str]]]
    shared: str
    """What every row has in common, which is said once."""
    remark: str

    @classmethod
    def of(cls, frame: pd.DataFrame, source: str = "", most: int = 200) -> "Table":
        """Format the first rows of a table. `source` names the file that holds them all."""
        shared, columns = [], []
        if frame.empty:
            return cls([], [], "", "")
        for number, name in enumerate(map(str, frame.columns)):
            values = frame.iloc[:, number]
            numeric = pd.api.types.is_numeric_dtype(values) and values.dtype != bool
            if values.isna().all() or (not numeric and values.map(str).nunique() == 1):
                text = _cell(name, values.iloc[0], whole=False)[0]
                if not text or (len(frame) > 1 and frame.shape[1] > 4) or name == "feature":
                    shared += [f"{heading(name)}: {text}"] * bool(text)
                    continue
            whole = numeric and bool((values.dropna() % 1 == 0).all())
            cells = [_cell(name, value, whole) for value in values.iloc[:most]]
            columns.append(((heading(name), numeric), cells))
        remark = f"The first {most} of {len(frame):,} rows. " if len(frame) > most else ""
        return cls(
            [head for head, _ in columns],
            [list(row) for row in zip(*(cells for _, cells in columns), strict=True)],
            " · ".join(shared),
            remark + (f"All are in {source}." if source and remark else ""),
        )


def _cell(column: str, value: object, whole: bool) -> tuple[str, str]:
    if value is None or value is pd.NA or value != value:
        return "n/a", ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return _IN_WORDS.get(column, str)(str(value)), ""
    number = float(value)
    if _P_VALUE.fullmatch(column) and 0 <= number <= 1:
        text = "< .001" if number < 0.001 else f"{number:.3f}".removeprefix("0")
    elif column == "bf10" and number >= 1e6:
        text = f"{number:.2e}"
    elif whole or isinstance(value, Integral):
        text = f"{number:z.0f}".replace("-", "−")
    else:
        text = wording.number(number)
    return text, f"{number:.7g}"
