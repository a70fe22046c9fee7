"""A program that times hub selection."""

from __future__ import annotations

import itertools

import numpy as np

from erpkit_benchmark.bench.speed.task import as_epochs, main, timed

SFREQ = 512


def alone(trials: np.ndarray, repeats: int = 1) -> dict[str, float]:
    """Time the whole selection."""
    from erpkit_gabriel import GabrielHubs

    epochs = as_epochs(trials, SFREQ)
    return {"time": timed(lambda: GabrielHubs().select(epochs), repeats)[1]}


def peer(trials: np.ndarray) -> dict[str, float]:
    """Also time a loop over dcor for the distances alone, once it has warmed up."""
    import dcor

    from erpkit_gabriel import correlation_distances

    pairs = list(itertools.combinations(trials, 2))
    dcor.distance_correlation(*pairs[0])
    loop, seconds = timed(lambda: np.array([1 - dcor.distance_correlation(*p) for p in pairs]))
    gap = np.abs(correlation_distances(trials)[np.triu_indices(len(trials), 1)] - loop).max()
    return {**alone(trials, 21), "peer": seconds, "gap": float(gap)}


if __name__ == "__main__":
    main({"alone": alone, "peer": peer}, SFREQ)
