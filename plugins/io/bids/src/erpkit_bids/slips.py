"""Name the slips of typing in a table, since a condition takes only the level that it spells."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Sequence
from pathlib import Path

import erpkit

# A column with more levels than this holds words or file names, where "The" and "the" both belong.
_MOST_LEVELS = 20


def _twins(cells: Sequence[str]) -> list[tuple[str, str]]:
    """Pair each spelling with the first one that differs from it only by a slip."""
    first: dict[str, str] = {}
    pairs = [(first.setdefault(erpkit.level_key(x), x), x) for x in dict.fromkeys(cells) if x]
    # Single letters are stimuli in their own right, as in a letter-case task.
    return [(a, b) for a, b in pairs if a != b and max(len(a), len(b)) > 1]


def _listed(pairs: list[tuple[str, str]]) -> str:
    more = f", and {len(pairs) - 10} more such pairs" if len(pairs) > 10 else ""
    return ", ".join(f"both {a!r} and {b!r}" for a, b in pairs[:10]) + more


def check_labels(labels: Sequence[str], table: Path) -> None:
    """Warn of events' labels or values that differ by a slip."""
    if pairs := _twins(labels):
        erpkit.warn(
            f"{table.name} has {_listed(pairs)}, which count as different events. "
            "If they are one, spell them alike or list both in the condition."
        )


def check_column(column: str, cells: Sequence[str], table: Path) -> None:
    """Name the slips in a column for ``where``, which itself ignores only letter case."""
    if not (pairs := [(a, b) for a, b in _twins(cells) if a.casefold() != b.casefold()]):
        return
    filled = [cell for cell in cells if cell]
    levels = len(set(map(erpkit.level_key, filled)))
    say = erpkit.warn if levels <= min(_MOST_LEVELS, len(filled) / 2) else erpkit.note
    say(
        f"{table.name}: the column {column} has {_listed(pairs)}, which count as different "
        "levels. If they are one, spell them alike or list both in where."
    )


def check_header(present: Sequence[str], wanted: Collection[str], table: Path) -> None:
    """Warn where a column that erpkit would use seems to be there under a misspelt name."""
    others = [name for name in present if name not in wanted]
    for name in sorted(set(wanted) - set(present)):
        if near := difflib.get_close_matches(name, others, n=1, cutoff=0.85):
            erpkit.warn(
                f"{table.name} has no column {name}, and {near[0]!r} is not taken for it. If that "
                "is meant, rename it."
            )
