"""List the combinations of labels that ``[compare]`` makes, less those of ``without``."""

from __future__ import annotations

import itertools
import math
from typing import Any

from erpkit.errors import StudyError, suggest
from erpkit.methods.parameters import as_list
from erpkit.study.choices import label_of

MOST_VARIANTS = 10_000
# Before `without` is applied. Listing more would itself take too long.
_MOST_COMBINATIONS = 200_000


def check_count(count: int, limit: int = MOST_VARIANTS) -> None:
    """Refuse too many variants."""
    if count > limit:
        raise StudyError(
            f"[compare] makes {count:,} variants, and the limit is {MOST_VARIANTS:,}. "
            "Compare fewer alternatives."
        )


def combinations(columns: dict[str, list[str]], without: Any) -> tuple[list[tuple[str, ...]], bool]:
    """List the combinations that ``without`` leaves, and tell if it matched the primary one."""
    rules = [_rule(table, columns) for table in as_list(without)]
    check_count(
        math.prod(map(len, columns.values())), _MOST_COMBINATIONS if rules else MOST_VARIANTS
    )

    def is_unwanted(row: tuple[str, ...]) -> bool:
        return any(all(row[index] in labels for index, labels in rule.items()) for rule in rules)

    primary, *others = itertools.product(*columns.values())
    rows = [primary, *(row for row in others if not is_unwanted(row))]
    check_count(len(rows))
    return rows, is_unwanted(primary)


def _rule(table: Any, columns: dict[str, list[str]]) -> dict[int, set[str]]:
    """Return the labels that one table of ``without`` matches, by the number of their column."""
    if not isinstance(table, dict) or not table:
        raise StudyError(
            'compare.without: list tables, as in [{ reference = "average", site = "Fz" }].'
        )
    rule = {}
    for key, given in table.items():
        name = key if key in columns else key.lower()
        if name not in columns:
            raise StudyError(f"compare.without: {key!r} is not compared. {suggest(key, columns)}")
        labels = [label_of(item) or str(item) for item in as_list(given)]
        for label in labels or [""]:
            if label not in columns[name]:
                hint = suggest(label, columns[name])
                raise StudyError(f"compare.without: {name} has no label {label!r}. {hint}")
        rule[list(columns).index(name)] = set(labels)
    return rule
