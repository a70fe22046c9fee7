"""Tell what a FIF file holds, and which files continue it, from its tags alone."""

from __future__ import annotations

import gzip
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

_FILE_ID, _BLOCK_START, _BLOCK_END = 100, 104, 105
_LINK_ROLE, _LINK_NUMBER, _LINK_NAME = 115, 117, 118
_PREVIOUS, _NEXT = 1, 2
_SIGNAL_TAGS = (300, 302)
_CONTENTS = {102: "raw", 112: "raw", 119: "raw", 122: "epochs", 373: "epochs", 104: "averages"}
_NUMBERED = re.compile(r"(.*?)(?:-(\d+))?(\.fif(?:\.gz)?)", re.IGNORECASE)


@dataclass
class Outline:
    """What the tags of one file say."""

    is_fif: bool = False
    content: str = ""
    """``"raw"``, ``"epochs"`` or ``"averages"``. It is empty for any other kind of FIF file."""
    complete: bool = False
    """Whether every block that opens also closes."""
    previous: Path | None = None
    next: Path | None = None


def is_compressed(path: Path) -> bool:
    """Tell whether a file is gzip data, whatever its name."""
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def outline(path: Path, *, header_only: bool = False) -> Outline:
    """Walk a file's tags. With `header_only`, stop where the signal starts."""
    found, depth, role = Outline(), 0, 0
    with suppress(EOFError, gzip.BadGzipFile, zlib.error):
        for kind, payload, last in _tags(path):
            found.is_fif = found.is_fif or kind == _FILE_ID
            if not found.is_fif or (header_only and found.content and kind in _SIGNAL_TAGS):
                break
            number = int.from_bytes(payload[:4], signed=True)
            if kind in (_BLOCK_START, _BLOCK_END):
                depth += 1 if kind == _BLOCK_START else -1
                found.complete, role = depth <= 0, 0
                found.content = found.content or _CONTENTS.get(number, "")
            elif last:
                found.complete = depth <= 0
            elif kind == _LINK_ROLE:
                role = number
            elif role in (_PREVIOUS, _NEXT) and kind in (_LINK_NAME, _LINK_NUMBER):
                side = "previous" if role == _PREVIOUS else "next"
                if kind == _LINK_NAME:
                    name = PureWindowsPath(payload.decode("latin-1")).name
                    setattr(found, side, path.parent / name)
                elif getattr(found, side) is None:
                    setattr(found, side, _numbered(path, number))
    return found


def parts(path: Path) -> list[Path]:
    """List a file and the files that continue it. The last may be missing from the disk."""
    chain = [path]
    while chain[-1].is_file() and (link := outline(chain[-1]).next) and link not in chain:
        chain.append(link)
    return chain


def is_later_part(path: Path, previous: Path | None) -> bool:
    """Tell whether a file beside this one names it as its continuation."""
    # The parts of split epochs do not point back, so the one before is found by its name.
    candidates = {previous}
    if (match := _NUMBERED.fullmatch(path.name)) and match[2]:
        candidates.add(_numbered(path, int(match[2]) - 1))
    if split := re.fullmatch(r"(.*split-)(\d+)(.*)", path.name):
        candidates.add(path.parent / f"{split[1]}{int(split[2]) - 1:0{len(split[2])}}{split[3]}")
    return any(
        other and other != path and other.is_file() and outline(other).next == path
        for other in candidates
    )


def _numbered(path: Path, number: int) -> Path | None:
    """Name part `number` of a split file: a.fif, a-1.fif, a-2.fif and so on."""
    match = _NUMBERED.fullmatch(path.name)
    return path.parent / f"{match[1]}{f'-{number}' if number else ''}{match[3]}" if match else None


def _tags(path: Path) -> Iterator[tuple[int, bytes, bool]]:
    """Yield each tag's kind, its payload if that describes structure, and whether it is last."""
    structural = (_BLOCK_START, _BLOCK_END, _LINK_ROLE, _LINK_NUMBER, _LINK_NAME)
    with gzip.open(path) if is_compressed(path) else path.open("rb") as file:
        position, seen = 0, set()
        while position >= 0 and position not in seen:
            seen.add(position)
            file.seek(position)
            if len(header := file.read(16)) < 16:
                return
            kind, _, size, jump = struct.unpack(">iIii", header)
            wanted = min(size, 4096) if kind in structural else 0
            if size < 0 or len(payload := file.read(wanted)) < wanted:
                return
            yield kind, payload, jump < 0
            position = jump or position + 16 + size
