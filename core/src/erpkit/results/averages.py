"""Read files of averages quickly.

MNE parses a file's whole header again for each average. Here MNE reads one average for each
distinct header and time axis, and the others take their samples straight from the file.
"""

from __future__ import annotations

import copy
import html
import re
import struct
from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

MOST_PATTERNS = 256
"""Distinct headers and time axes that are remembered."""
_TAG = struct.Struct(">iiii")
"""Kind, type, size and the place of the next."""
_EVOKED = struct.pack(">i", FIFF.FIFFB_EVOKED)
_END_OF_HEADER = struct.pack(
    ">iiiii", FIFF.FIFF_BLOCK_START, FIFF.FIFFT_INT, 4, 0, FIFF.FIFFB_PROCESSED_DATA
)
_FLOAT_MATRIX = 0x40000000 | FIFF.FIFFT_FLOAT


@dataclass
class _Block:
    """One average, as the file has it."""

    comment: str = "No comment"
    nave: int = 1
    samples: bytes = b""
    other_tags: list[bytes] = field(default_factory=list)
    """Such as the times and the baseline."""


@dataclass(frozen=True)
class _Pattern:
    """An average that MNE has read, and the calibration of its channels."""

    average: mne.Evoked
    scales: np.ndarray


class AverageReader:
    """Reads averages that are only to be looked at: those with one header share their ``info``."""

    def __init__(self) -> None:
        self._patterns: dict[tuple[bytes, ...], _Pattern] = {}

    def read(self, path: Path, content: bytes) -> list[mne.Evoked]:
        """Return what ``mne.read_evokeds(path, proj=False)`` would, given the file's bytes."""
        header, _, body = content.partition(_END_OF_HEADER)
        averages = []
        for number, block in enumerate(_blocks(body)):
            pattern = self._pattern((header, *block.other_tags), path, number)
            shape, size = pattern.average.data.shape, pattern.average.data.size
            # A matrix ends with its two sizes and their number.
            if len(block.samples) != 4 * (size + 3):
                return _read_by_mne(path)
            average = copy.copy(pattern.average)
            average.data = np.frombuffer(block.samples, ">f4", size).reshape(shape) * pattern.scales
            average.comment, average.nave, average.filename = block.comment, block.nave, path
            averages.append(average)
        return averages or _read_by_mne(path)

    def _pattern(self, key: tuple[bytes, ...], path: Path, number: int) -> _Pattern:
        pattern = self._patterns.pop(key, None)
        if pattern is None:
            average = mne.read_evokeds(path, number, proj=False, verbose="error")
            scales = [[ch["cal"] * ch.get("scale", 1.0)] for ch in average.info["chs"]]
            pattern = _Pattern(average, np.array(scales, dtype=float))
        # Put back at the end, so that the first is the one that has gone unused for longest.
        self._patterns[key] = pattern
        if len(self._patterns) > MOST_PATTERNS:
            del self._patterns[next(iter(self._patterns))]
        return pattern


def _read_by_mne(path: Path) -> list[mne.Evoked]:
    return list(mne.read_evokeds(path, proj=False, verbose="error"))


def _blocks(body: bytes) -> list[_Block]:
    blocks, block, position = [], _Block(), 0
    while position + _TAG.size <= len(body):
        kind, form, size, _ = _TAG.unpack_from(body, position)
        start, end = position + _TAG.size, position + _TAG.size + max(size, 0)
        value = body[start:end]
        if kind == FIFF.FIFF_BLOCK_START and value == _EVOKED:
            block = _Block()
        elif kind == FIFF.FIFF_BLOCK_END and value == _EVOKED:
            blocks.append(block)
            block = _Block()
        elif kind == FIFF.FIFF_EPOCH and form == _FLOAT_MATRIX:
            block.samples = value
        elif kind == FIFF.FIFF_COMMENT:
            block.comment = _text(value)
        elif kind == FIFF.FIFF_NAVE:
            block.nave = int.from_bytes(value, "big", signed=True)
        else:
            block.other_tags.append(body[position:end])
        position = end
    return blocks


def _text(value: bytes) -> str:
    """Decode as MNE does: references count only if one of them has six digits."""
    text = value.decode("latin-1")
    return html.unescape(text) if re.search("&#[0-9a-fA-F]{6};", text) else text
