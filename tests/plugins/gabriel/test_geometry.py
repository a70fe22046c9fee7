from __future__ import annotations

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from erpkit_gabriel import correlation_distances, embed, proximity_edges
from erpkit_gabriel.scores import global_efficiency, snr

CLOUD = np.random.default_rng(0).normal(size=(30, 2))
SHAPES = {
    "cloud": CLOUD,
    "duplicates": CLOUD[[0, 0, 0, 1, 2, 2, 3, 4, 5, 6]],
    "near duplicates": np.vstack([CLOUD, CLOUD[:4] + 1e-13]),
    "collinear": np.outer([3, 0, 1, 7, 4, 4], [1.0, 2.0]),
    "grid": np.array(list(itertools.product(range(4), repeat=2)), dtype=float),
    "circle": np.array([[3, 4], [-3, -4], [4, 3], [-4, -3], [5, 0], [-5, 0], [0, 5], [0, -5.0]]),
    "one place": np.zeros((4, 2)),
    **{f"{count} points": CLOUD[:count] for count in (1, 2, 3)},
}


def edges(points, kind):
    return set(map(tuple, proximity_edges(points, kind).tolist()))


def literal(points, kind):
    d2, reach = cdist(points, points, "sqeuclidean"), {"gabriel": sum, "rng": max}[kind]
    return {
        (i, j)
        for i, j in itertools.combinations(range(len(points)), 2)
        if not any(reach([d2[i, k], d2[j, k]]) < d2[i, j] for k in range(len(points)))
    }


def test_distances_match_values_from_the_dcor_package():
    t = np.arange(40.0)
    trials = np.array([np.sin(t / 3), np.cos(t**2), np.sqrt(t), 5 - 2 * np.sin(t / 3), 0 * t + 3])
    # From dcor 0.7, which takes seconds to import. erpkit bench speed calls it live.
    wanted = [
        0.3463337125193,
        0.3961338912819,
        1.0,
        0.0,
        0.2190412404653,
        0.3463337125193,
        0.0,
        0.3961338912819,
        0.0,
        0.0,
    ]
    found = 1 - correlation_distances(trials)[np.triu_indices(5, 1)]
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12)


def test_distances_match_the_literal_formula_also_for_copies_in_tiny_units():
    trials = np.random.default_rng(1).normal(size=(9, 40)).cumsum(axis=1)[[0, 1, 0, *range(2, 9)]]
    gaps = np.abs(trials[:, :, None] - trials[:, None])
    centred = gaps - gaps.mean(1, keepdims=True) - gaps.mean(2, keepdims=True)
    centred += gaps.mean((1, 2), keepdims=True)
    wanted = 1 - np.sqrt(1 - cdist(*[centred.reshape(10, -1)] * 2, "cosine"))
    np.testing.assert_allclose(correlation_distances(trials * 1e-13), wanted, atol=1e-12)


def test_scaling_recovers_the_distances_of_points_in_a_plane():
    points = embed(cdist(CLOUD, CLOUD))
    np.testing.assert_allclose(cdist(points, points), cdist(CLOUD, CLOUD), atol=1e-12)


def test_points_on_a_line_are_embedded_on_a_line_and_joined_as_a_path():
    line = np.outer([0, 1, 3, 7, 8], [1.0, 2.0])
    for kind in ("gabriel", "rng", "emst", "delaunay"):
        assert edges(embed(cdist(line, line)), kind) == {(0, 1), (1, 2), (2, 3), (3, 4)}


def test_scaled_copies_of_a_trial_coincide_exactly():
    trials = np.random.default_rng(2).normal(size=(8, 30))
    trials[5] = 0.3 - 1.7 * trials[0]
    points = embed(correlation_distances(trials))
    assert (points[5] == points[0]).all()
    assert len(np.unique(points, axis=0)) == 7


@pytest.mark.parametrize("kind", ["gabriel", "rng"])
@pytest.mark.parametrize("shape", SHAPES)
def test_edges_match_the_literal_definition(shape, kind):
    assert edges(SHAPES[shape], kind) == literal(SHAPES[shape], kind)


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=14))
def test_edges_match_the_literal_definition_among_many_ties(points):
    points = np.array(points, dtype=float)
    for kind in ("gabriel", "rng"):
        assert edges(points, kind) == literal(points, kind)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_spanning_tree_is_as_short_as_that_of_networkx(shape):
    points = SHAPES[shape]
    distances, complete = cdist(points, points), nx.complete_graph(len(points))
    nx.set_edge_attributes(complete, {edge: distances[edge] for edge in complete.edges}, "weight")
    tree = complete.copy()
    tree.remove_edges_from(set(complete.edges) - edges(points, "emst"))
    assert nx.is_tree(tree)
    assert tree.size("weight") == pytest.approx(nx.minimum_spanning_tree(complete).size("weight"))


def test_the_four_graphs_nest_and_the_last_is_a_triangulation():
    emst, rng, gabriel, delaunay = (edges(CLOUD, k) for k in ("emst", "rng", "gabriel", "delaunay"))
    assert emst < rng < gabriel < delaunay
    assert len(delaunay) == 3 * len(CLOUD) - 3 - len(ConvexHull(CLOUD).vertices)


def test_global_efficiency_matches_the_shortest_paths_of_networkx():
    points = SHAPES["duplicates"]
    distances, graph = cdist(points, points), nx.Graph()
    graph.add_weighted_edges_from(
        (i, j, distances.max() / distances[i, j]) for i, j in np.argwhere(distances > 0).tolist()
    )
    paths = dict(nx.all_pairs_dijkstra_path_length(graph))
    wanted = np.mean([1 / paths[i][j] for i, j in itertools.permutations(graph, 2)])
    assert global_efficiency(points) == pytest.approx(wanted)


def test_snr_is_unbiased_for_a_known_signal_in_noise():
    noise = np.random.default_rng(3).normal(0, 2, size=(5, 40_000))
    assert snr(1 + noise) == pytest.approx(0.25, abs=0.01)
