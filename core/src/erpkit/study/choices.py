"""Read the choices of ``[compare]``, and put an alternative wherever a choice is used.

This works on the study file's tables as they were written, before they are checked.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from erpkit.errors import StudyError, listing, suggest
from erpkit.methods.parameters import CHOSEN_FALSE, entry
from erpkit.study.variants import STAGES

WITHOUT = "without"
Alternatives = dict[str, dict[str, Any]]
"""For each choice, its alternatives by label."""

# The keys of these tables are the user's, so one of them may be "choice".
_USERS_TABLES = ("where", "rename", "bipolar", "weights")
_RESULT_COLUMNS = (
    "subject session waveform condition feature measure channel value unit n_trials note included "
    "file found kept dropped_by bad_channels variant run onset event column repeat cell effect "
    "choice n_tests p_adjusted"
)


def label_of(value: Any) -> str | None:
    """Return the label that a number, a name or false has in a list, or else None."""
    if value is False:
        return "none"
    if isinstance(value, int | float) and value is not True:
        return f"{value:g}"
    return value if isinstance(value, str) and value else None


def declared(compare: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of ``[compare]`` that are no stages, each with what was written for it."""
    return {name: x for name, x in compare.items() if name.lower() not in (*STAGES, WITHOUT)}


def alternatives_of(name: str, written: Any) -> dict[str, Any]:
    """Return a choice's alternatives by label."""
    if name.casefold() in _RESULT_COLUMNS.split() or not name.strip():
        raise StudyError(
            f"compare.{name}: the results have a column of this name. Give the choice another."
        )
    is_table = isinstance(written, dict) and entry(written, "use") is None
    if is_table and written and "" not in written:
        return dict(written)
    labels = [label_of(item) for item in written] if isinstance(written, list) else []
    if not labels or None in labels or len(set(labels)) < len(labels):
        raise StudyError(
            f"compare.{name}: a choice is a list of different numbers, names or false. For "
            f"anything else, give each alternative a label: {name} = {{ a = ..., b = ... }}."
        )
    return {str(label): item for label, item in zip(labels, written, strict=True)}


def choice_in(value: Any) -> str | None:
    """Return NAME if the value is ``{ choice = "NAME" }``."""
    if isinstance(value, dict) and len(value) == 1:
        name = entry(value, "choice")
        return name if isinstance(name, str) else None
    return None


def _is_users(key: str, value: Any) -> bool:
    return key.lower() in _USERS_TABLES and isinstance(value, dict)


def used_in(value: Any, choices: Alternatives, within: tuple[str, ...] = ()) -> Iterator[str]:
    """Yield each choice that a value uses, and those that their alternatives use, in order."""
    if (name := choice_in(value)) is not None:
        if name not in choices:
            hint = suggest(name, choices) if choices else f"Add it there, as in {name} = [1, 2]."
            if name.lower() in STAGES:
                hint = "A compared stage takes its place by itself, so leave this setting out."
            raise StudyError(f"[compare] declares no choice {name!r}. {hint}")
        if name in within:
            raise StudyError(f"The choice {name} uses itself, by way of {listing(within)}.")
        yield name
        for alternative in choices[name].values():
            yield from used_in(alternative, choices, (*within, name))
    elif isinstance(value, list):
        for item in value:
            yield from used_in(item, choices, within)
    elif isinstance(value, dict):
        for key, item in value.items():
            for inner in item.values() if _is_users(key, item) else [item]:
                yield from used_in(inner, choices, within)


def resolved(value: Any, chosen: Mapping[str, Any]) -> Any:
    """Return a value with the `chosen` alternative in place of each choice."""
    if (name := choice_in(value)) is not None:
        return CHOSEN_FALSE if chosen[name] is False else resolved(chosen[name], chosen)
    if isinstance(value, list):
        return _resolved_list(value, chosen)
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        if _is_users(key, item):
            table[key] = _resolved_users(key, item, chosen)
        elif key.lower() == "use" and isinstance(method := resolved(item, chosen), dict):
            if twice := {k.lower() for k in method} & ({k.lower() for k in value} - {"use"}):
                raise StudyError(
                    f"{min(twice)} is set both in the alternative and beside use. Remove one."
                )
            table |= method
        else:
            table[key] = resolved(item, chosen)
    return table


def _resolved_list(items: list[Any], chosen: Mapping[str, Any]) -> list[Any]:
    """Splice in an alternative that is a list, unless the other items are lists too."""
    holds_lists, result = any(isinstance(item, list) for item in items), []
    for item in items:
        value = resolved(item, chosen)
        if choice_in(item) and isinstance(value, list) and not holds_lists:
            result += value
        elif value is not CHOSEN_FALSE:
            result.append(value)
    return result


def _resolved_users(key: str, table: dict[str, Any], chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Resolve the values of a table whose keys are the user's. Only ``where`` takes false."""
    values = {name: resolved(item, chosen) for name, item in table.items()}
    if key.lower() == "where":
        return {name: False if x is CHOSEN_FALSE else x for name, x in values.items()}
    return {name: value for name, value in values.items() if value is not CHOSEN_FALSE}
