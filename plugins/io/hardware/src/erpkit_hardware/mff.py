"""The layout of an EGI ``.mff`` folder, checked before MNE opens it."""

from __future__ import annotations

import re
import struct
from pathlib import Path
from typing import Any

import erpkit
from erpkit_hardware.companions import COPY, require

_REQUIRED = ("info.xml", "info1.xml", "epochs.xml", "sensorLayout.xml", "signal1.bin")
_PAUSE_BYTES = 2**28


def epoch_starts(folder: Path) -> list[float]:
    """Check the folder, and return where each recorded stretch starts, as a share of the whole."""
    if not folder.is_dir():
        raise erpkit.DataError(
            "An .mff is a folder, and this is one file. If it is an archive, unpack it."
        )
    for name in _REQUIRED:
        require(folder / name, "part")
    for signal in folder.glob("signal*.bin"):
        require(signal, "part")
        _check_blocks(signal)
    # MNE goes on without an event track that it cannot parse.
    for track in folder.glob("Events*.xml"):
        _parse(track)
    categories = folder / "categories.xml"
    if categories.is_file() and _parse(categories).find(".//{*}seg") is not None:
        raise erpkit.DataError(
            "The recording is segmented or averaged. Use the continuous one that it was made from."
        )
    epochs = [
        (int(epoch.findtext("{*}beginTime")), int(epoch.findtext("{*}endTime")))
        for epoch in _parse(folder / "epochs.xml").iterfind("{*}epoch")
    ]
    span, held = epochs[-1][1], sum(end - begin for begin, end in epochs)
    # MNE fills pauses with zeros, which take twice the room of samples on the disk.
    pauses = (span - held) / held
    if pauses > 4 and pauses * 2 * (folder / "signal1.bin").stat().st_size > _PAUSE_BYTES:
        raise erpkit.DataError(
            f"By epochs.xml, the pauses last {pauses:.0f} times as long as the signal, which would "
            "not fit in memory. If that is right, export the recording as simple binary (.raw)."
        )
    return [begin / span for begin, _ in epochs]


def parts(folder: Path) -> list[Path]:
    """List the folder's content, without the hidden files that macOS adds."""
    return sorted(item for item in folder.iterdir() if not item.name.startswith("."))


def bad_channels(folder: Path) -> list[int]:
    """Return the numbers, from 1, of the channels that were marked bad in Net Station."""
    marked = _parse(folder / "info1.xml").iterfind(".//{*}channels[@exclusion='badChannels']")
    return [int(number) for entry in marked for number in re.findall(r"[0-9]+", entry.text or "")]


def _parse(path: Path) -> Any:
    from defusedxml import ElementTree

    require(path, "part")
    try:
        return ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, ValueError) as error:
        raise erpkit.DataError(f"{path.name} is truncated or damaged ({error}). {COPY}") from error


def _check_blocks(path: Path) -> None:
    """Follow the blocks to the end. A block without a header has the size of the one before."""
    size, position, length = path.stat().st_size, 0, 0
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            flag, header, data, channels = struct.unpack("<4I", file.read(16).ljust(16, b"\0"))
            length = data if flag else length
            if not length or (flag and (flag != 1 or header < 16 + 8 * channels)):
                break
            position += (header if flag else 4) + length
    if position != size:
        raise erpkit.DataError(
            f"{path.name} is truncated or damaged: its blocks do not fit its {size} bytes. {COPY}"
        )
