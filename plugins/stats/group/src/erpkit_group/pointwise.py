"""Permutation tests that give each point a p, corrected over all points: max-t and TFCE."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np

from erpkit_group.clusters import Clusters

STEP = 0.2
"""The distance in t between the heights that TFCE sums over."""
LARGEST_T = 1e12
"""Stands for the infinite t of a relabelling that leaves no variance."""


def permute_points(
    samples: Sequence[np.ndarray],
    varies: np.ndarray,
    neighbours: np.ndarray,
    *,
    enhance: bool,
    alpha: float,
    permutations: int,
    seed: int,
) -> Clusters:
    """Test each point's |t|, or with `enhance` its TFCE, against the largest of each relabelling.

    Shapes are those of `clusters.permute`. A cluster is a run of significant neighbours of one
    sign, with its best point's p. If no point is significant, the best one stands alone.
    """
    links = _links(neighbours, varies.shape[1])
    maps = _t_maps([x.reshape(len(x), -1) for x in samples], permutations, seed)
    maps = (np.where(varies.ravel(), t, 0) for t in maps)
    t = next(maps)
    score = tfce(t, links) if enhance else abs(t)
    others = [(tfce(own, links) if enhance else abs(own)).max() for own in maps]
    null = np.sort([score.max(), *others])
    # A relabelling that mirrors the observed one must tie despite rounding error.
    p = 1 - np.searchsorted(null, score * (1 - 1e-9)) / len(null)
    p = np.round(p * len(null)) / len(null)
    marked = p <= alpha
    marked[np.argmax(np.where(varies.ravel(), score, -1))] = True
    joined = marked[links].all(axis=0) & (t[links].prod(axis=0) > 0)
    parts = _components(links[:, joined], len(t))
    best_first = np.flatnonzero(marked)[np.argsort(-score[marked], kind="stable")]
    labels, mass, least = np.zeros(len(t), dtype=int), [], []
    for number, part in enumerate(dict.fromkeys(parts[best_first]), 1):
        inside = parts == part
        labels[inside] = number
        mass.append(t[inside].sum())
        least.append(p[inside].min())
    t, p = (np.where(varies, x.reshape(varies.shape), np.nan) for x in (t, p))
    return Clusters(
        t, labels.reshape(varies.shape), np.array(mass), np.array(least), np.nan, len(null), p
    )


def tfce(t: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Sum extent^0.5 × height² × STEP over the heights below |t| (Smith and Nichols 2009, eq. 1).

    `links` has shape (2, n_links), and holds the indices in `t` of each pair of neighbours.
    """
    level = np.maximum(np.ceil(abs(t) / STEP) - 1, 0)
    link_level = np.where(t[links].prod(axis=0) > 0, level[links].min(axis=0), 0)
    # Extents change only at the levels that some point has, so sum the squares between those.
    levels = np.unique(level[level > 0])
    # 1² + 2² + ... + k² = k (k + 1) (2k + 1) / 6.
    weights = STEP**3 * np.diff(levels * (levels + 1) * (2 * levels + 1) / 6, prepend=0)
    score, at_once = np.zeros(len(t)), 16
    for start in range(0, len(levels), at_once):
        own = levels[start : start + at_once, None]
        layer, link = np.nonzero(link_level >= own)
        parts = _components(links[:, link] + layer * len(t), len(own) * len(t))
        extent = np.bincount(parts)[parts].reshape(len(own), -1) * (level >= own)
        score += weights[start : start + at_once] @ np.sqrt(extent)
    return score


def _links(neighbours: np.ndarray, n_times: int) -> np.ndarray:
    """Return the flat indices, (2, n_links), of points that are neighbours in time or in space."""
    index = np.arange(len(neighbours) * n_times).reshape(-1, n_times)
    a, b = np.nonzero(np.triu(neighbours, 1))
    in_time = [index[:, :-1].ravel(), index[:, 1:].ravel()]
    return np.hstack([in_time, [index[a].ravel(), index[b].ravel()]])


def _components(links: np.ndarray, n: int) -> np.ndarray:
    """Give each of `n` points the number of the connected set that it is in."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import connected_components

    graph = csr_matrix((np.ones(links.shape[1]), tuple(links)), shape=(n, n))
    return np.asarray(connected_components(graph, directed=False)[1])


def _t_maps(samples: Sequence[np.ndarray], permutations: int, seed: int) -> Iterator[np.ndarray]:
    """Yield the observed t, and then each relabelling's: all of them, if there are few enough."""
    rng, data = np.random.default_rng(seed), np.concatenate(samples)
    n, first = len(data), len(samples[0])
    if len(samples) == 1:
        if 2 ** (n - 1) <= permutations:
            signs = np.array([(1, *rest) for rest in product((1, -1), repeat=n - 1)])
        else:
            signs = np.vstack([np.ones(n), rng.choice([1, -1], (permutations - 1, n))])
        for sign in signs:
            flipped = sign[:, None] * data
            yield _t(flipped.mean(axis=0), flipped.var(axis=0, ddof=1) / n)
        return
    if math.comb(n, first) <= permutations:
        chosen = np.array(list(combinations(range(n), first)))
    else:
        drawn = [rng.permutation(n)[:first] for _ in range(permutations - 1)]
        chosen = np.array([np.arange(first), *drawn])
    for members in chosen:
        a, b = data[members], np.delete(data, members, axis=0)
        error = a.var(axis=0, ddof=1) / len(a) + b.var(axis=0, ddof=1) / len(b)  # Welch's
        yield _t(a.mean(axis=0) - b.mean(axis=0), error)


def _t(mean: np.ndarray, squared_error: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.nan_to_num(mean / np.sqrt(squared_error)).clip(-LARGEST_T, LARGEST_T))
