"""Check that the chunks of an XDF file are whole, before pyxdf trusts their counts."""

from __future__ import annotations

import re
from pathlib import Path
from typing import BinaryIO

import erpkit

_HEADER, _SAMPLES, _FOOTER = 2, 3, 6


def check_chunks(path: Path) -> None:
    """Raise ``erpkit.DataError`` for a file that pyxdf would read only in part."""
    size, channels, closed = path.stat().st_size, {}, set()
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise erpkit.DataError(
                "The content is not XDF, despite the file's name. Unpack it if it is compressed, "
                "or copy it again from its source."
            )
        while file.tell() < size:
            length = _count(file)
            if (end := file.tell() + length) > size:
                raise erpkit.DataError(
                    "The file is truncated: it ends inside a chunk. Copy it again from its source."
                )
            tag, stream = int.from_bytes(file.read(2), "little"), file.read(4)
            if tag == _HEADER:
                found = re.search(
                    rb"<channel_count>\s*(\d{1,9})\s*<", file.read(max(length - 6, 0))
                )
                channels[stream] = max(int(found[1]), 1) if found else size + 1
            elif tag == _FOOTER:
                closed.add(stream)
            elif tag == _SAMPLES and _count(file) * channels.get(stream, size) > length:
                raise _damaged("a chunk declares more samples than it holds")
            if length < 2:
                raise _damaged("a chunk is empty")
            file.seek(end)
    if set(channels) - closed:
        erpkit.warn("The recording was not stopped properly, so its end may be missing.")


def _count(file: BinaryIO) -> int:
    width = int.from_bytes(file.read(1))
    if width not in (1, 4, 8):
        raise _damaged("a chunk has no length")
    return int.from_bytes(file.read(width).ljust(width, b"\xff"), "little")


def _damaged(cause: str) -> erpkit.DataError:
    return erpkit.DataError(f"The file is damaged: {cause}. Copy it again from its source.")
