"""Read all the averages of a FIF file at once.

MNE parses the whole header again for each average, which would take half of the report's time.
"""

import copy
import struct
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

_TAG = struct.Struct(">iiii")
"""Kind, type, size and the place of the next."""
_EVOKED = struct.pack(">i", FIFF.FIFFB_EVOKED)
_FLOAT_MATRIX = 0x40000000 | FIFF.FIFFT_FLOAT


def read_averages(path: Path) -> list[mne.Evoked]:
    """Return averages only to be read: they share the first one's info, comment and count."""
    first = mne.read_evokeds(path, 0, proj=False, verbose="error")
    scales = np.array([[ch["cal"] * ch.get("scale", 1.0)] for ch in first.info["chs"]])
    shape, blocks = first.data.shape, _blocks(path.read_bytes())
    averages = [copy.copy(first) for _ in blocks]
    for average, (samples, others) in zip(averages, blocks, strict=True):
        # A matrix ends with its two sizes and their number.
        if others != blocks[0][1] or len(samples) != 4 * (first.data.size + 3):
            return list(mne.read_evokeds(path, proj=False, verbose="error"))
        average.data = np.frombuffer(samples, ">f4", first.data.size).reshape(shape) * scales
    return averages


def _blocks(content: bytes) -> list[tuple[bytes, list[bytes]]]:
    """Return each average's samples, and its other tags, such as times and bad channels."""
    blocks, at, samples, others = [], 0, b"", list[bytes]()
    while at + _TAG.size <= len(content):
        kind, form, size, _ = _TAG.unpack_from(content, at)
        value, at = content[at + _TAG.size : at + _TAG.size + size], at + _TAG.size + max(size, 0)
        if kind == FIFF.FIFF_BLOCK_START and value == _EVOKED:
            samples, others = b"", []
        elif kind == FIFF.FIFF_BLOCK_END and value == _EVOKED:
            blocks.append((samples, others.copy()))
        elif kind == FIFF.FIFF_EPOCH and form == _FLOAT_MATRIX:
            samples = value
        elif kind not in (FIFF.FIFF_COMMENT, FIFF.FIFF_NAVE):
            others.append(value)
    return blocks
