"""Turn the engine's values into JSON and raw arrays, and back, exactly and without pickle."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import json
from collections.abc import Iterator
from typing import Any, TypeVar

import mne
import numpy as np
import pandas as pd

# An array with fewer items goes into the JSON.
_SMALL = 32
_AS_THEY_ARE = {type(None), bool, int, float, str}
_STORABLE: dict[str, type] = {}
T = TypeVar("T")


class UnsupportedError(Exception):
    """A value would not come back as it was, so it is not cached."""


def storable(cls: type[T]) -> type[T]:
    """Let the cache hold a dataclass. Only the classes named this way are ever made from disk."""
    _STORABLE[cls.__name__] = cls
    return cls


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Return the value as JSON's types, in which every list starts with a tag.

    Large arrays are appended to `arrays`, and `decode` takes them in the same order.
    """
    if type(value) in _AS_THEY_ARE:
        return value

    def each(items: Any) -> list[Any]:
        return [encode(item, arrays) for item in items]

    match value:
        case np.generic():
            return ["scalar", encode(np.asarray(value), arrays)]
        case None | bool() | int() | float() | str():
            return value
        case np.ndarray() if type(value) is np.ndarray and value.dtype.kind in "biufcSUO":
            if value.dtype.hasobject or (value.size < _SMALL and value.dtype.kind in "biuf"):
                return ["items", value.dtype.str, list(value.shape), each(value.ravel().tolist())]
            arrays.append(np.ascontiguousarray(value))
            return ["array", value.dtype.str, list(value.shape)]
        case mne.Info():
            packed = _packed_info(_Same(value))
            arrays.extend(packed)
            return ["info", len(packed)]
        case mne.Transform():
            return ["transform", *each([value["from"], value["to"], value["trans"]])]
        case dict():
            return ["dict", *each(part for pair in value.items() for part in pair)]
        case list():
            return ["list", *each(value)]
        case tuple():
            return ["tuple", *each(value)]
        case pd.DataFrame():
            columns = [(name, str(cells.dtype), cells.to_numpy()) for name, cells in value.items()]
            return ["table", len(value), *each(columns)]
        case datetime.date() if type(value) in (datetime.date, datetime.datetime):
            return [type(value).__name__, value.isoformat()]
        case _ if value is pd.NA:
            return ["na"]
        case _ if type(value) in _STORABLE.values():
            fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
            return ["object", type(value).__name__, *each(fields)]
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("erpkit.engine."):
        raise TypeError(f"{type(value).__name__} is kept on a shelf, so mark it @storable.")
    raise UnsupportedError(type(value).__name__)


def decode(value: Any, buffers: Iterator[np.ndarray]) -> Any:
    """Undo `encode`. `buffers` yields each large array's bytes. A table's index is not kept."""
    if not isinstance(value, list):
        return value
    tag, *parts = value
    if tag == "array":
        return next(buffers).view(parts[0]).reshape(parts[1])
    if tag == "info":
        return _unpacked_info(*(next(buffers).tobytes() for _ in range(parts[0])))
    if tag == "items":
        items = (decode(item, buffers) for item in parts[2])
        return np.fromiter(items, parts[0], len(parts[2])).reshape(parts[1])
    return _MAKERS[tag](*[decode(part, buffers) for part in parts])


@dataclasses.dataclass(frozen=True, eq=False)
class _Same:
    """Stands for one object, and equals no copy of it."""

    value: Any

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value


@functools.lru_cache(maxsize=16)
def _packed_info(info: _Same) -> list[np.ndarray]:
    """Return the bytes of an Info, which many results share and none of them changes."""
    arrays: list[np.ndarray] = []
    text = json.dumps(encode(dict(info.value), arrays)).encode()
    return [np.frombuffer(text, np.uint8), *(x.reshape(-1).view(np.uint8) for x in arrays)]


@functools.lru_cache(maxsize=16)
def _unpacked_info(text: bytes, *arrays: bytes) -> mne.Info:
    buffers = (np.frombuffer(array, np.uint8).copy() for array in arrays)
    # Info restores the types of its own entries, as it does for MNE's HDF5 files.
    return mne.Info(decode(json.loads(text), buffers))


def _table(length: int, *columns: tuple[Any, str, np.ndarray]) -> pd.DataFrame:
    cells = {n: pd.Series(data, dtype=dtype) for n, (_, dtype, data) in enumerate(columns)}
    return pd.DataFrame(cells, range(length)).set_axis([name for name, *_ in columns], axis=1)


_MAKERS: dict[str, Any] = {
    "scalar": lambda array: array[()],
    "transform": lambda *parts: mne.Transform(*parts),
    "dict": lambda *parts: dict(zip(parts[::2], parts[1::2], strict=True)),
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "table": _table,
    "date": datetime.date.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
    "object": lambda name, *fields: _STORABLE[name](*fields),
    "na": lambda: pd.NA,
}
