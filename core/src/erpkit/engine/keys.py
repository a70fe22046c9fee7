"""The key of a piece of work: its step's code, its settings and the keys of the work it needs."""

from __future__ import annotations

import dataclasses
import datetime
import hashlib
import json
import secrets
from enum import Enum
from numbers import Number
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np
from pydantic import BaseModel

from erpkit.cache.inputs import Inputs
from erpkit.engine.work import Later, Taken, Work
from erpkit.methods.base import Method
from erpkit.methods.code import code_of

# The types whose repr tells their whole value.
_PLAIN = (str, bytes, Number, np.generic, Enum, NoneType, range, slice)
_TIMES = (datetime.date, datetime.time, datetime.timedelta)


class Keys:
    """Gives work its key. Variants share most of their settings, so each is hashed once."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._keys: dict[Work[Any], str] = {}
        self._settings: dict[int, tuple[Any, str]] = {}
        """By ``id``. Each setting is held beside its hash, so that no other gets the same id."""

    def of(self, work: Work[Any]) -> str:
        """Return ``shelf/digest``, with the step's name for a shelf if it has none."""
        if work not in self._keys:
            function = work.step.function
            parts = [function.__module__, function.__qualname__, _code(Method)]
            parts += [self._of_argument(argument) for argument in work.arguments]
            digest = hashlib.sha256(" ".join(parts).encode()).hexdigest()
            self._keys[work] = f"{work.step.shelf or function.__name__}/{digest}"
        return self._keys[work]

    def _of_argument(self, argument: Any) -> str:
        if isinstance(argument, Work):
            return self.of(argument)
        if isinstance(argument, Later | Taken):
            return self.of(argument.work)
        if id(argument) not in self._settings:
            self._settings[id(argument)] = argument, key_of("setting", self._inputs, argument)
        return self._settings[id(argument)][1]


def key_of(shelf: str, inputs: Inputs, *parts: Any) -> str:
    """Hash settings after their defaults, with their methods' code and their files' content."""
    text = json.dumps([_code(Method), _described(parts, inputs)])
    return f"{shelf}/{hashlib.sha256(text.encode()).hexdigest()}"


def _code(method: type) -> str:
    code = code_of(method)
    return code.digest + code.run


def _described(value: Any, inputs: Inputs) -> Any:
    """Return all that a value is, as the types that JSON has."""
    if isinstance(value, _PLAIN + _TIMES):
        return repr(value)
    if isinstance(value, Method):
        return [value.kind, value.name, _code(type(value)), _described(dict(value), inputs)]
    if isinstance(value, type) and issubclass(value, Method):
        return [value.kind, value.name, _code(value)]
    if isinstance(value, BaseModel | dict):
        return {type(value).__qualname__: _described(list(dict(value).items()), inputs)}
    if isinstance(value, list | tuple):
        return [_described(item, inputs) for item in value]
    if isinstance(value, set | frozenset):
        return {"set": sorted((_described(item, inputs) for item in value), key=json.dumps)}
    if isinstance(value, np.ndarray):
        return {value.dtype.str: _described(value.tolist(), inputs)}
    if isinstance(value, Path):
        # A file with no content, such as a link not yet fetched, counts by its name.
        files = _files_in(value)
        return [str(value), {str(f): inputs.digest(f) if f.is_file() else "" for f in files}]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [
            getattr(value, field.name) for field in dataclasses.fields(value) if field.compare
        ]
        return [type(value).__qualname__, _described(fields, inputs)]
    # Nothing says that two values of any other type are the same, so their work is not reused.
    return secrets.token_hex(16)


def _files_in(path: Path, above: tuple[Path, ...] = ()) -> list[Path]:
    """List a file, or those below a folder. Links to folders are followed, but not in a circle."""
    if not path.is_dir():
        return [path]
    if path.resolve() in above:
        return []
    above = (*above, path.resolve())
    return [file for child in sorted(path.iterdir()) for file in _files_in(child, above)]
