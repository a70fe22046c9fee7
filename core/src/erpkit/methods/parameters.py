"""The types of settings, in the study file's units."""

import os
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from erpkit.errors import suggest

LONGEST_TIME = 30
UNITS = "Times are in seconds and EEG amplitudes in µV"


class _ChosenFalse:
    """A choice's alternative ``false``. It leaves out a setting that takes no boolean."""

    def __repr__(self) -> str:
        return "false"


CHOSEN_FALSE = _ChosenFalse()


class Settings(BaseModel):
    """A frozen table of settings. Keys and fixed choices are read in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        fields = {name.lower(): name for name in cls.model_fields}
        matched = {}
        for key, value in table.items():
            name = fields.get(str(key).lower())
            if name is None:
                raise ValueError(f"Unknown key {key!r}. {suggest(str(key), fields.values())}")
            if name in matched:
                raise ValueError(f"{name!r} is set twice. Remove one of the two.")
            annotation = cls.model_fields[name].annotation
            if value is CHOSEN_FALSE:
                if not _takes_false(annotation):
                    continue
                value = False
            elif get_origin(annotation) is dict and isinstance(value, dict):
                value = {k: item for k, item in value.items() if item is not CHOSEN_FALSE}
            elif isinstance(value, str):
                choices = {x.lower(): x for x in literals(annotation) if isinstance(x, str)}
                value = choices.get(value.lower(), value)
            elif isinstance(value, bool) and annotation in (int, float, int | None, float | None):
                raise ValueError(f"{name} takes a number, not {str(value).lower()}.")
            matched[name] = value
        return matched


def _takes_false(annotation: Any) -> bool:
    if get_origin(annotation) in (list, tuple, dict):
        return False
    if get_origin(annotation) is Literal:
        return any(item is False for item in get_args(annotation))
    return annotation is bool or any(map(_takes_false, get_args(annotation)))


def literals(annotation: Any) -> list[Any]:
    """List the fixed choices anywhere in a type."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [item for part in get_args(annotation) for item in literals(part)]


def _seconds(time: float) -> float:
    if abs(time) > LONGEST_TIME:
        raise ValueError(f"{UNITS}: for {time:g} ms, write {time / 1000:g}.")
    return time


def _microvolts(amplitude: float) -> float:
    if amplitude < 0.01:
        raise ValueError(f"{UNITS}: for {amplitude:g} V, write {amplitude * 1e6:g}.")
    return amplitude


def _pair(window: Any) -> Any:
    if not hasattr(window, "__len__") or isinstance(window, str | dict) or len(window) != 2:
        raise ValueError("A window is [start, end] in seconds, with decimal points: [0.1, 0.25].")
    return window


def _ordered(window: tuple[float, float]) -> tuple[float, float]:
    if window[0] > window[1]:
        raise ValueError(f"The window ends before it starts. Write [{window[1]:g}, {window[0]:g}].")
    return window


def entry(table: dict[Any, Any], key: str, default: Any = None) -> Any:
    """Return what a table that is not yet validated has under a key, in any letter case."""
    return {str(name).lower(): item for name, item in table.items()}.get(key, default)


def as_list(value: Any) -> Any:
    """Let one item stand for a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _names(value: Any) -> Any:
    names = [str(x).removesuffix(".0") if type(x) in (int, float) else x for x in as_list(value)]
    if twice := [name for name, count in Counter(map(str, names)).items() if count > 1]:
        raise ValueError(f"{twice[0]!r} is listed twice. Remove one of the two.")
    return names


def path_text(text: Any) -> Any:
    """Accept Windows separators, and catch those that TOML took for escapes."""
    if not isinstance(text, str):
        return text
    if any(character < " " for character in text):
        raise ValueError(
            f"The path reads {text!r}, because a backslash in double quotes starts an escape. "
            "Write a Windows path with forward slashes or in single quotes."
        )
    return text.replace("\\", "/")


def beside_study(path: Path, info: ValidationInfo) -> Path:
    """Resolve a path against the study file's folder. A ``~`` that names no user is plain text."""
    return Path((info.context or {}).get("folder", ""), os.path.expanduser(path))  # noqa: PTH111


Seconds = Annotated[float, Field(strict=True), AfterValidator(_seconds)]
"""A time within an epoch. A value that looks like milliseconds is refused."""
Hertz = Annotated[float, Field(gt=0, strict=True)]
Microvolts = Annotated[float, Field(gt=0, strict=True), AfterValidator(_microvolts)]
"""A positive EEG amplitude. A value that looks like volts is refused."""
Window = Annotated[
    tuple[Seconds, Seconds],
    BeforeValidator(_pair, json_schema_input_type=tuple[Seconds, Seconds]),
    AfterValidator(_ordered),
]
Names = Annotated[
    list[str], BeforeValidator(_names, json_schema_input_type=list[str | float] | str | float)
]
"""A name or a list of names."""
File = Annotated[
    Path, BeforeValidator(path_text, json_schema_input_type=str), AfterValidator(beside_study)
]
"""A path, relative to the study file."""
