"""Turn a study that was made or changed in Python into the table and text of a study file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from erpkit.methods.base import Method, plain
from erpkit.methods.feature import transform_of
from erpkit.methods.parameters import Settings, as_list
from erpkit.study.model import Study
from erpkit.study.multiverse import value_at, with_values

_HEADER = "# This study was made in Python. It runs from here if plugins hold its methods.\n"


def table_of(study: Study | Mapping[str, Any]) -> dict[str, Any]:
    """Return what a study file would hold, but with each method object as it is."""
    table = _as_written(study)
    if isinstance(study, Study) and study._multiverse:
        # A part that a copy has changed keeps the change, and so loses its choices.
        unchanged = {
            place: part.written
            for place, part in study._multiverse.parts.items()
            if value_at(study, place) == next(iter(part.values.values()))
        }
        table = with_values(table, unchanged)
        table["compare"] = table.get("compare", {}) | study._multiverse.written
    if isinstance(study, Study) and "compare" in table:
        order = [*study.compared, *table["compare"]]
        compare = {name: table["compare"][name] for name in order if table["compare"].get(name)}
        table["compare"] = compare
        # A copy cannot unset a stage, so one of its alternatives may stand in the pipeline too.
        table["pipeline"] = {
            stage: value
            for stage, value in table.get("pipeline", {}).items()
            if value not in compare.get(stage, {}).values()
        }
    return table


def _as_written(value: Any) -> Any:
    if isinstance(value, Method):
        return value
    if isinstance(value, Settings):
        return _as_written(_given(value))
    if isinstance(value, Mapping):
        return {str(key): _as_written(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_as_written(item) for item in as_list(value)]
    return value.as_posix() if isinstance(value, Path) else value


def _given(settings: Settings) -> dict[str, Any]:
    """Return the fields that were set, or that no longer have their default."""
    given = {}
    for name, field in type(settings).model_fields.items():
        value = getattr(settings, name)
        is_set = name in settings.model_fields_set
        if is_set or plain(value) != plain(field.get_default(call_default_factory=True)):
            given[name] = value
    if isinstance(settings, Method) and (steps := transform_of(settings)):
        given["transform"] = steps
    return given


def text_of(table: dict[str, Any]) -> str:
    """Return a table from `table_of` as TOML."""
    import tomli_w

    return _HEADER + tomli_w.dumps(_for_toml(table))


def _for_toml(value: Any) -> Any:
    if isinstance(value, Method):
        return {"use": value.name, **_for_toml(_given(value))}
    value = _as_written(value)
    if isinstance(value, dict):
        return {key: _for_toml(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_toml(item) for item in value]
    return value if isinstance(value, str | int | float) else str(value)
