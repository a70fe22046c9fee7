"""The layout of a KIT file, checked before MNE opens it."""

from __future__ import annotations

import struct
from pathlib import Path

import erpkit
from erpkit_hardware.companions import COPY, first_bytes

# The file starts with a directory. Each entry is an offset, an item's size, a limit and a count.
_ENTRY = struct.Struct("<4I")
_SYSTEM, _CHANNELS, _ACQUISITION, _SIGNAL, _COREGISTRATION, _POINTS = 1, 4, 8, 9, 12, 26
_CONTINUOUS = 1


def is_kit(path: Path) -> bool:
    """Tell whether the file starts with a directory whose first entry is itself."""
    return first_bytes(path, 8) == struct.pack("<2I", 0, _ENTRY.size)


def directory(path: Path, what: str = "The file") -> list[tuple[int, ...]]:
    """Return the directory's entries, or raise ``erpkit.DataError`` if a part is cut off."""
    if not is_kit(path):
        raise erpkit.DataError(
            f"{what} is not in KIT's format, despite its name. Give it the ending of its real "
            "format, or copy it again from its source."
        )
    start, size = first_bytes(path, 2**14), path.stat().st_size
    count = int.from_bytes(start[12:16], "little")
    if not _POINTS < count <= len(start) // _ENTRY.size:
        raise erpkit.DataError(f"{what} is truncated or damaged in its header. {COPY}")
    entries = list(_ENTRY.iter_unpack(start[: count * _ENTRY.size]))
    for part in _SYSTEM, _CHANNELS, _ACQUISITION, _SIGNAL, _COREGISTRATION, _POINTS:
        offset, width, _, items = entries[part]
        if items and (end := offset + max(width, 1) * items) > size:
            raise erpkit.DataError(
                f"{what} is truncated: it holds {size} bytes, and its header declares at least "
                f"{end}. {COPY}"
            )
    return entries


def check_recording(path: Path) -> None:
    """Raise ``erpkit.DataError`` unless the file holds the continuous signal that it declares."""
    entries = directory(path)
    with path.open("rb") as file:
        file.seek(entries[_SYSTEM][0] + 268)
        (channels,) = struct.unpack("<I", file.read(4))
        file.seek(entries[_ACQUISITION][0])
        kind, _, _, samples = struct.unpack("<IdII", file.read(20))
    values = entries[_SIGNAL][3]
    if kind != _CONTINUOUS and path.suffix.lower() != ".ave" and not values:
        raise erpkit.DataError(
            "The file is a measurement of the marker coils, and holds no recording. Leave it out "
            "of the data's path, and name it as the reader's markers."
        )
    if kind != _CONTINUOUS:
        raise erpkit.DataError(
            "The file holds epochs or an average, without their conditions. Use the continuous "
            "recording that it was made from."
        )
    if channels > entries[_CHANNELS][3] or not 0 < samples * channels <= values:
        raise erpkit.DataError(
            f"The file is truncated or damaged: its header declares {samples} samples of "
            f"{channels} channels, and it holds {values} values. {COPY}"
        )
