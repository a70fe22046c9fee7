"""Write files of averages quickly.

Most of MNE's time goes into a file's header. Here MNE writes one average for each distinct header
and time axis, and the others are copies of it with their own name, count and samples.
"""

from __future__ import annotations

import functools
import struct
import tempfile
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from erpkit.data.trials import on_times
from erpkit.errors import DataError, listing
from erpkit.results.names import fif_comment

_TAG = struct.Struct(">iiii")
"""Kind, type, size and the place of the next."""
_EVOKED = struct.pack(">i", FIFF.FIFFB_EVOKED)


@dataclass(frozen=True)
class ToWrite:
    """One average, of shape (n_channels, n_times) in SI units."""

    name: str
    nave: int
    data: np.ndarray


@dataclass(frozen=True, eq=False)
class _Header:
    """Channels and times. Variants share the objects, so those tell two headers apart."""

    info: mne.Info
    times: np.ndarray

    def __hash__(self) -> int:
        return id(self.info)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Header):
            return False
        return other.info is self.info and np.array_equal(other.times, self.times)


@dataclass(frozen=True)
class _Pattern:
    """A file of one average as MNE wrote it: its `tags`, and all `before` and `after` them."""

    before: bytes
    tags: list[bytes]
    after: bytes
    scales: np.ndarray


def fif_bytes(info: mne.Info, times: np.ndarray, averages: list[ToWrite]) -> bytes:
    """Return what ``mne.write_evokeds`` would write. `info` must never change afterwards."""
    pattern = _pattern(_Header(info, times))
    parts = [pattern.before]
    for average in averages:
        for tag in pattern.tags:
            kind, form, _, following = _TAG.unpack_from(tag)
            value = tag[_TAG.size :]
            if kind == FIFF.FIFF_COMMENT:
                value = fif_comment(average.name).encode("latin-1")
            elif kind == FIFF.FIFF_NAVE:
                value = struct.pack(">i", average.nave)
            elif kind == FIFF.FIFF_EPOCH:
                samples = (pattern.scales * average.data).astype(">f4").tobytes()
                value = samples + value[len(samples) :]  # A matrix ends with its sizes.
            parts += [_TAG.pack(kind, form, len(value), following), value]
    return b"".join([*parts, pattern.after])


@functools.lru_cache(maxsize=8)
def _pattern(header: _Header) -> _Pattern:
    content = _written_by_mne(header.info, header.times)
    tags, position = [], 0
    while position < len(content):
        end = position + _TAG.size + _TAG.unpack_from(content, position)[2]
        tags.append(content[position:end])
        position = end

    def place_of(kind: int) -> int:
        return next(
            index
            for index, tag in enumerate(tags)
            if _TAG.unpack_from(tag)[0] == kind and tag[_TAG.size :] == _EVOKED
        )

    first, stop = place_of(FIFF.FIFF_BLOCK_START), place_of(FIFF.FIFF_BLOCK_END) + 1
    scales = np.array([[1 / (ch["cal"] * ch.get("scale", 1.0))] for ch in header.info["chs"]])
    return _Pattern(b"".join(tags[:first]), tags[first:stop], b"".join(tags[stop:]), scales)


def _written_by_mne(info: mne.Info, times: np.ndarray) -> bytes:
    zeros = np.zeros((info["nchan"], len(times)))
    average = on_times(mne.EvokedArray(zeros, info, times[0], "name", verbose="error"), times)
    with tempfile.TemporaryDirectory(prefix="erpkit-") as folder:
        path = Path(folder) / "pattern_ave.fif"
        try:
            mne.write_evokeds(path, average, verbose="error")
        except UnicodeEncodeError as error:
            if odd := [name for name in info.ch_names if not name.isascii()]:
                raise DataError(
                    f"A FIF file cannot hold the channel names {listing(odd)}. Give them names of "
                    "plain Latin letters and digits, with rename under [channels]."
                ) from error
            raise
        return path.read_bytes()
