"""Pair each channel on the left of the head with its mirror image on the right."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence

import mne
import numpy as np

from erpkit.context import warn
from erpkit.data.names import channel_key, channel_types, is_numbered_cap
from erpkit.data.positions import TEMPLATE, known_positions, montage_positions


def channel_pairs(info: mne.Info, given: Sequence[tuple[str, str]] = ()) -> list[tuple[str, str]]:
    """Return the left and the right channel of each pair that is present, bad or not.

    Unless pairs are `given`, electrodes pair by their 10-05 names, or else by mirrored position.
    """
    if given:
        return _present(info, given)
    kinds = zip(info.ch_names, channel_types(info), strict=True)
    names = [name for name, kind in kinds if kind in ("eeg", "csd")]
    numbered = is_numbered_cap(names)
    sites = {
        channel_key(name): name
        for name in names
        if channel_key(name) in _sites() and not (numbered and re.fullmatch(r"[A-Ha-h]\d+", name))
    }
    pairs = []
    for key, name in sites.items():
        # Odd numbers are on the left, and the next even one lies opposite.
        if (parts := re.fullmatch(r"(\D+)(\d+)(h?)", key)) and int(parts[2]) % 2:
            opposite = f"{parts[1]}{int(parts[2]) + 1}{parts[3]}"
            pairs += [(name, sites[opposite])] if opposite in sites else []
    placed = {name: xyz for name, xyz in known_positions(info).items() if name in names}
    named = set(sites.values())
    return pairs + [pair for pair in _mirrored(placed) if not set(pair) & named]


@functools.cache
def _sites() -> frozenset[str]:
    return frozenset(map(channel_key, montage_positions(TEMPLATE)))


def _present(info: mne.Info, given: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    names, placed = {channel_key(name): name for name in info.ch_names}, known_positions(info)
    keys = [(channel_key(left), channel_key(right)) for left, right in given]
    pairs = [(names[left], names[right]) for left, right in keys if {left, right} <= names.keys()]
    for left, right in pairs:
        if left in placed and right in placed and placed[left][0] > placed[right][0]:
            warn(
                f"pairs has {left} as the left channel, though it lies to the right of {right}. "
                "That turns the sign of contra less ipsi. Write the left channel first."
            )
    return pairs


def _mirrored(placed: dict[str, np.ndarray]) -> list[tuple[str, str]]:
    """Pair electrodes if each lies nearer to the other's mirror image than to half a neighbour."""
    if len(placed) < 2:
        return []
    names, points = list(placed), np.array(list(placed.values()))
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    spacing = np.sort(apart, axis=1)[:, 1]
    # In MNE's head frame, x runs from the left ear to the right.
    from_image = np.linalg.norm(points[:, None] * [-1, 1, 1] - points, axis=-1)
    nearest = from_image.argmin(axis=1)
    return [
        (names[left], names[right])
        for left, right in enumerate(nearest)
        if nearest[right] == left
        and points[left, 0] < 0 < points[right, 0]
        and from_image[left, right] < min(spacing[left], spacing[right]) / 2
    ]


def side_matrices(
    info: mne.Info, pairs: Sequence[tuple[str, str]]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices that put a pair's left channel, and its right one, on both of them."""
    left, right = np.zeros((2, info["nchan"], info["nchan"]))
    for pair in pairs:
        rows = [info.ch_names.index(name) for name in pair]
        left[rows, rows[0]] = right[rows, rows[1]] = 1
    return left, right


def info_of_pairs(info: mne.Info, pairs: Sequence[tuple[str, str]]) -> mne.Info:
    """Return a copy in which all is bad but the pairs that have two good channels."""
    good = {name for pair in pairs if not set(pair) & set(info["bads"]) for name in pair}
    paired = info.copy()
    paired["bads"] = [name for name in info.ch_names if name not in good]
    return paired
