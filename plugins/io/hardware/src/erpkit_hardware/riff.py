"""The layout of an ANT ``.cnt`` file, checked before a C library that trusts it opens the file."""

from __future__ import annotations

import re
from pathlib import Path
from typing import BinaryIO

import erpkit
from erpkit_hardware.companions import COPY, first_bytes

_WORD_BYTES = {b"RIFF": 4, b"RF64": 8}


def is_ant(path: Path) -> bool:
    """Tell whether the file starts as ANT's do."""
    return first_bytes(path, 4) in _WORD_BYTES


def check_layout(path: Path) -> set[str]:
    """Return the names of the file's parts, or raise ``erpkit.DataError`` if it is cut short."""
    width, size = _WORD_BYTES[first_bytes(path, 4)], path.stat().st_size
    with path.open("rb") as file:
        chunks = _chunks(file, width, size)
        if missing := [name for name in ("data", "ep", "eeph") if name not in chunks]:
            raise erpkit.DataError(
                f"The file is truncated or was never closed: it has no {missing[0]!r} part. {COPY}"
            )
        file.seek(chunks["eeph"][0])
        header = file.read(min(chunks["eeph"][1], 2**22)).decode("latin-1")
        # The signal is compressed in blocks. This part holds their length, and then their offsets.
        file.seek(chunks["ep"][0])
        block = int.from_bytes(file.read(width), "little")
    samples, channels = (_count(header, key) for key in ("Samples", "Channels"))
    listed = header.partition("[Basic Channel Data]")[2].count("\n")
    blocks = chunks["ep"][1] // width - 1
    # Compression leaves at least one bit of each value.
    too_long = samples > block * blocks or samples * channels > 8 * chunks["data"][1]
    if too_long or block * channels > 2**27 or not 0 < channels <= listed or not samples:
        raise erpkit.DataError(
            f"The file is truncated or damaged: its header declares {samples} samples of "
            f"{channels} channels, which is not what it holds. {COPY}"
        )
    return set(chunks)


def count_events(path: Path) -> int:
    """Return the number of events in an ``.evt`` file, or raise ``erpkit.DataError``."""
    # A library has a name and a count. Then each event starts with the name of its class.
    _, _, library = path.read_bytes().partition(b"class dcEventsLibrary_c")
    start = 1 + library[0] if library else 0
    count = library[start : start + 4]
    declared = int.from_bytes(count, "little")
    if len(count) < 4 or library.count(b"class dc") < declared:
        raise erpkit.DataError(
            f"The event file {path.name} is truncated or damaged, so events would be lost. {COPY}"
        )
    return declared


def _chunks(file: BinaryIO, width: int, size: int) -> dict[str, tuple[int, int]]:
    """Return each part's offset and length."""
    chunks: dict[str, tuple[int, int]] = {}
    position = 8 + width
    while position + 4 + width <= size and len(chunks) < 1000:
        file.seek(position)
        name, length = file.read(4), int.from_bytes(file.read(width), "little")
        position += 4 + width
        if not name.strip(b"\0"):
            break
        if position + length > size:
            raise erpkit.DataError(
                f"The file is truncated: it holds {size} bytes, and its header declares at least "
                f"{position + length}. {COPY}"
            )
        chunks[name.decode("latin-1").strip()] = (position, length)
        position += 4 if name == b"LIST" else length + length % 2
    return chunks


def _count(header: str, key: str) -> int:
    match = re.search(rf"\[{key}\]\s*([0-9]{{1,30}})", header)
    return int(match[1]) if match else 0
