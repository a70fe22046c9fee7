"""The order and timing of stimuli."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def oddball(
    rng: np.random.Generator,
    deviants: Sequence[str],
    *,
    share: float = 0.15,
    between: tuple[int, int] = (3, 8),
    lead: int = 10,
    standard: str = "standard",
) -> np.ndarray:
    """Return a block's labels: `lead` standards, then the shuffled `deviants` among standards.

    Each deviant follows a run of standards whose length is within `between`. Deviants are `share`
    of the block, or as near to that as those lengths allow.
    """
    count, (fewest, most) = len(deviants), between
    spare = int(count / share) - count - lead - fewest * count
    places = np.repeat(np.arange(count), most - fewest)
    runs = fewest + np.bincount(rng.permutation(places)[: max(spare, 0)], minlength=count)
    labels = [standard] * lead
    for run, index in zip(runs, rng.permutation(count), strict=True):
        labels += [standard] * run + [deviants[index]]
    return np.array(labels)


def onsets(
    rng: np.random.Generator, count: int, soa: tuple[float, float], sfreq: float, start: float = 2
) -> np.ndarray:
    """Return the samples of `count` stimuli from `start` seconds on, `soa` seconds apart."""
    steps = np.rint(rng.uniform(*soa, count - 1) * sfreq).astype(int)
    return round(start * sfreq) + np.concatenate([[0], np.cumsum(steps)])
