"""Proximity graphs of points in a plane: EMST ⊆ RNG ⊆ Gabriel ⊆ Delaunay (eq. 1)."""

from __future__ import annotations

from typing import Literal

import numpy as np

Kind = Literal["gabriel", "rng", "emst", "delaunay"]
NAMES = {
    "gabriel": "Gabriel graph",
    "rng": "relative neighbourhood graph",
    "emst": "Euclidean minimum spanning tree",
    "delaunay": "Delaunay triangulation",
}
_BLOCK = 512


def proximity_edges(points: np.ndarray, kind: Kind = "gabriel") -> np.ndarray:
    """Return the sorted pairs i < j that are joined, of shape (n_edges, 2).

    Points that coincide are joined and share their neighbours, as the Gabriel and RNG rules
    imply. In the spanning tree, each copy hangs on the first.
    """
    sites, firsts, site_of = np.unique(
        points[:, 0] + 1j * points[:, 1], return_index=True, return_inverse=True
    )
    i, j = _distinct_edges(np.column_stack([sites.real, sites.imag]), kind)
    if kind == "emst":
        joined = np.zeros((len(points), len(points)), dtype=bool)
        joined[firsts[i], firsts[j]] = True
        joined[firsts[site_of], np.arange(len(points))] = True
    else:
        joined = np.eye(len(sites), dtype=bool)
        joined[i, j] = True
        joined = joined[np.ix_(site_of, site_of)]
    return np.argwhere(np.triu(joined | joined.T, 1))


def _distinct_edges(sites: np.ndarray, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial.distance import cdist

    i, j = _candidates(sites, with_ties=kind != "delaunay")
    if kind == "delaunay" or not len(i):
        return i, j
    squares = cdist(sites, sites, "sqeuclidean")
    if kind == "emst":
        return minimum_spanning_tree(coo_matrix((squares[i, j], (i, j)), squares.shape)).nonzero()
    # Gabriel's rule (eq. 2): no k has d²ik + d²jk < d²ij. The RNG's takes the larger of the two.
    reach = np.add if kind == "gabriel" else np.maximum
    free = np.empty(len(i), dtype=bool)
    for start in range(0, len(i), _BLOCK):
        a, b = i[start : start + _BLOCK], j[start : start + _BLOCK]
        free[start : start + _BLOCK] = reach(squares[a], squares[b]).min(axis=1) >= squares[a, b]
    return i[free], j[free]


def _candidates(sites: np.ndarray, with_ties: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the Delaunay edges, and `with_ties`, those of every equally valid triangulation."""
    from scipy.spatial import Delaunay

    if len(sites) < 3:
        return np.triu_indices(len(sites), 1)
    centred = sites - sites.mean(axis=0)
    centred /= np.abs(centred).max()
    along, spread, _ = np.linalg.svd(centred, full_matrices=False)
    if spread[1] <= 1e-10 * spread[0]:
        order = np.argsort(along[:, 0])
        return order[:-1], order[1:]
    mesh = Delaunay(centred)
    joined = np.zeros((len(sites), len(sites)), dtype=bool)
    joined[mesh.simplices, np.roll(mesh.simplices, 1, axis=1)] = True
    # Qhull leaves out a point that it cannot tell from its nearest vertex.
    left_out, nearest = mesh.coplanar[:, 0], mesh.coplanar[:, 2]
    joined[left_out, nearest] = True
    if with_ties:
        # Neighbouring triangles share a lifted plane when their corners lie on one circle.
        gaps = np.abs(mesh.equations[mesh.neighbors] - mesh.equations[:, None]).max(axis=2)
        tied = np.unique(mesh.simplices[((gaps < 1e-10) & (mesh.neighbors >= 0)).any(axis=1)])
        joined[np.ix_(tied, tied)] = True
        joined[left_out] = True
    return np.nonzero(np.triu(joined | joined.T, 1))  # type: ignore[return-value]
