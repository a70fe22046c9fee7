"""The log of Neurobehavioral Systems' Presentation."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import erpkit

if TYPE_CHECKING:
    import pandas as pd

_HEADER = re.compile(r"(Subject\t)?Trial\tEvent Type\tCode\t(.*\t)?Time\tTTime(\t.*)?")
_MOST_TITLES = 50


class Presentation(erpkit.LogFormat):
    """Reads Presentation's table of events, and leaves the summaries that follow it."""

    name = "presentation"

    def claims(self, lines: list[str]) -> bool:
        """Tell whether the header of the event table is near the top."""
        return any(_HEADER.fullmatch(line.strip()) for line in lines[:_MOST_TITLES])

    def table(self, lines: list[str], path: Path) -> pd.DataFrame:
        """Return a row for each event. Times stay in tenths of a millisecond."""
        import pandas as pd

        start, *others = [n for n, line in enumerate(lines) if _HEADER.fullmatch(line.strip())]
        if others:
            raise erpkit.DataError(f"{path.name} holds several scenarios. Give each its own file.")
        names = _distinct(lines[start].strip().split("\t"))
        body = {
            number: [cell.strip() for cell in line.rstrip().split("\t")]
            for number, line in enumerate(lines[start + 1 :], start + 2)
            if line.strip()
        }
        events = {number: cells for number, cells in body.items() if _is_event(cells, names)}
        last = max(events, default=start)
        for number in body:
            # A blank line comes before each summary, and none of them holds an event.
            if number not in events and number < last:
                raise erpkit.DataError(
                    f"{path.name}, line {number}: the cells do not fit the header of the event "
                    "table. Use the log as Presentation wrote it."
                )
        if last + 1 in body and events:
            erpkit.warn(f"{path.name}: line {last + 1} is not a whole event, and was left out.")
        rows = [cells + [""] * (len(names) - len(cells)) for cells in events.values()]
        return pd.DataFrame(rows, columns=names, dtype=str)


def _is_event(cells: list[str], names: list[str]) -> bool:
    if not names.index("TTime") < len(cells) <= len(names):
        return False
    return all(re.fullmatch(r"-?\d+", cells[names.index(name)]) for name in ("Trial", "Time"))


def _distinct(header: list[str]) -> list[str]:
    """Name the second ``Uncertainty`` for the column before it, and number any other repeat."""
    names: list[str] = []
    seen: Counter[str] = Counter()
    for name in map(str.strip, header):
        if name == "Uncertainty" and seen[name]:
            name = f"{names[-1]} Uncertainty"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} {seen[name]}")
    return names
