"""The spatial PCA by which Gilley et al. (2017) choose channels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def spatial_components(
    waves: Sequence[np.ndarray], variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fewest components that hold the share `variance`, and the share of each.

    Each wave has shape (n_channels, n_times), and is scaled to a root mean square of 1. The
    components are the rows of an array (n_kept, n_channels), of unit length, with the loading of
    largest size positive.
    """
    joined = np.hstack([wave / np.sqrt(np.mean(wave**2)) for wave in waves])
    values, vectors = np.linalg.eigh(np.cov(joined))
    shares = np.maximum(values[::-1], 0) / values.sum()
    # The slack keeps rounding from adding components of no variance when all of it is asked for.
    count = int(np.searchsorted(np.cumsum(shares), variance - 1e-10)) + 1
    kept = vectors.T[::-1][:count]
    signs = np.sign(kept[np.arange(count), abs(kept).argmax(axis=1)])
    return kept * signs[:, None], shares[:count]
