"""MNE's cluster tests, two-sided. Samples have shape (n_subjects, n_channels, n_times)."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Clusters:
    """`t` and `labels` have shape (n_channels, n_times). Cluster 1 is the largest, 0 is none."""

    t: np.ndarray
    labels: np.ndarray
    mass: np.ndarray
    p: np.ndarray
    threshold: float
    permutations: int
    point_p: np.ndarray | None = None
    """Each point's corrected p, if the method gives one."""


def smallest_p(sizes: Sequence[int]) -> float:
    """Return the least two-sided p that all relabellings of one sample, or of two, can give."""
    if min(sizes) < 2:
        return 1.0
    if len(sizes) == 1:
        return 2.0 ** (1 - sizes[0])
    return (1 + (sizes[0] == sizes[1])) / math.comb(sum(sizes), sizes[0])


def permute(
    samples: Sequence[np.ndarray],
    varies: np.ndarray,
    neighbours: np.ndarray,
    threshold: float,
    permutations: int,
    seed: int,
) -> Clusters:
    """Test one sample against zero, or two against each other, at the points that `varies` marks.

    `neighbours` has shape (n_channels, n_channels), and `threshold` is each point's two-sided p.
    """
    from mne import stats
    from scipy.sparse import coo_matrix
    from scipy.special import stdtrit

    n_channels, n_times = varies.shape
    critical = float(stdtrit(sum(map(len, samples)) - len(samples), 1 - threshold / 2))
    data, excluded = [np.where(varies, x, 0).transpose(0, 2, 1) for x in samples], ~varies.T
    test: Any = stats.permutation_cluster_1samp_test
    options: dict[str, Any] = {
        "rng" if "rng" in inspect.signature(test).parameters else "seed": seed
    }
    if len(samples) == 2:
        # Between groups, MNE's null holds the largest signed mass, not the largest in size, which
        # is liberal for a two-sided t. So test one tail of the data followed by their negative.
        data = [np.concatenate([x, 0 * x[:, :1], -x], axis=1) for x in data]
        excluded = np.vstack([excluded, np.ones(n_channels, dtype=bool), excluded])
        test = stats.permutation_cluster_test
        options |= {"tail": 1, "stat_fun": partial(stats.ttest_ind_no_p, equal_var=False)}
    if n_channels > 1:
        options["adjacency"] = stats.combine_adjacency(len(excluded), coo_matrix(neighbours))
    data = [x.reshape(len(x), -1) for x in data]
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        warnings.filterwarnings("ignore", "No clusters found")
        t, found, _, null = test(
            data if len(data) == 2 else data[0],
            threshold=critical,
            n_permutations=permutations,
            exclude=excluded.ravel(),
            out_type="indices",
            buffer_size=None,
            verbose="error",
            **options,
        )
    t = np.where(varies, t.reshape(-1, n_channels)[:n_times].T, np.nan)
    places = [(at % n_channels, at // n_channels % (n_times + 1)) for (at,) in found]
    mass = np.array([t[place].sum() for place in places])
    # Small groups redraw their own labelling, whose mass must tie despite rounding error.
    p = np.array([np.mean(abs(null) >= abs(own) * (1 - 1e-9)) for own in mass])
    order, labels = np.argsort(-abs(mass), kind="stable"), np.zeros(t.shape, dtype=int)
    for number, index in enumerate(order, 1):
        labels[places[index]] = number
    return Clusters(t, labels, mass[order], p[order], critical, len(null))
