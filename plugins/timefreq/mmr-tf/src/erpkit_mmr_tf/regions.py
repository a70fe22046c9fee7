"""The regions of a compromise and their centroids: eqs. 31 to 34 of Gilley et al. (2017)."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import count

import numpy as np


def find_regions(
    above: np.ndarray, group: np.ndarray, boxes: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Split the mask of eq. 31 into regions, each a mask of shape (n_frequencies, n_times).

    A box names the points of `above` that it holds. Each connected patch whose highest point in
    `group` is in no box follows, less any named points, numbered from the highest down.
    """
    from scipy import ndimage

    regions = {name: above & box for name, box in boxes.items()}
    named = np.any([np.zeros_like(above), *boxes.values()], axis=0)
    labels, n_patches = ndimage.label(above)
    patches = [labels == number for number in range(1, n_patches + 1)]
    numbers = (name for n in count(1) if (name := f"region {n}") not in boxes)
    for patch in sorted(patches, key=lambda patch: -group[patch].max()):
        if not named[centroid(group, patch)]:
            regions[next(numbers)] = patch & ~named
    return regions


def curves(values: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a region's mean over frequency at each time, and over time at each frequency."""
    inside = values * mask
    return inside.mean(axis=0), inside.mean(axis=1)  # Eqs. 32 and 33


def centroid(values: np.ndarray, mask: np.ndarray) -> tuple[int, int]:
    """Return the row and column of a map's highest point within a mask that is not empty."""
    return divmod(int(np.where(mask, values, -np.inf).argmax()), values.shape[1])


def is_summit(values: np.ndarray, row: int, column: int) -> bool:
    """Tell whether a point has all eight neighbours, and none of them is higher."""
    around = values[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
    return around.size == 9 and bool(values[row, column] >= around.max())


def surprise(hertz: float, seconds: float, constant: float) -> float:
    """Return eq. 34 for the step between two centroids, or NaN if either part of it is 0."""
    if not hertz or not seconds:
        return np.nan
    return float(-np.log(abs(hertz) / (constant * abs(seconds))))
