"""Read and change a study file's tables as TOML gives them. Their keys are in any letter case."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

Table = dict[str, Any]
Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""


@dataclass(frozen=True)
class Edit:
    """A new value for a place, or None to remove it. One past a list's end adds to the list."""

    place: Place
    value: Any
    comment: str = ""
    inserts: bool = False
    """Whether the value goes in front of a list's item, and does not replace it."""


def own_key(container: Any, key: str | int) -> Any:
    """Return a key as the table spells it."""
    if isinstance(key, int) or key in container:
        return key
    return next((name for name in container if name.lower() == key.lower()), key)


def value_at(table: Any, *place: str | int) -> Any:
    """Return the value at a place, or None."""
    for key in place:
        if not isinstance(table, list if isinstance(key, int) else dict):
            return None
        try:
            table = table[own_key(table, key)]
        except LookupError:
            return None
    return table


def method_name(step: Any) -> str:
    """Return the method of a step, which is written as its name or as a table."""
    return str(step if isinstance(step, str) else value_at(step, "use")).lower()


def edited(table: Table, edits: list[Edit]) -> Table:
    """Return a copy with the edits made."""
    table = copy.deepcopy(table)
    for edit in edits:
        container: Any = table
        for name in edit.place[:-1]:
            key = own_key(container, name)
            container = container[key] if isinstance(key, int) else container.setdefault(key, {})
        put(container, edit.place[-1], copy.deepcopy(edit.value), edit.inserts)
    return table


def put(container: Any, key: str | int, value: Any, inserts: bool = False) -> None:
    """Make an edit in its own table or list."""
    if value is None:
        del container[own_key(container, key)]
    elif isinstance(key, int) and key >= len(container):
        container.append(value)
    elif inserts:
        container.insert(key, value)
    else:
        container[own_key(container, key)] = value
