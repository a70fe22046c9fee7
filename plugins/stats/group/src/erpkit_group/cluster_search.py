"""Search one sensor type for clusters, and turn them into the rows and arrays of a result."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

import erpkit
from erpkit_group import saved_maps
from erpkit_group.cluster_blocks import Block
from erpkit_group.cluster_wording import UNEQUAL
from erpkit_group.clusters import Clusters, permute
from erpkit_group.layout import (
    noted,
)
from erpkit_group.neighbours import neighbours
from erpkit_group.pointwise import permute_points
from erpkit_group.rounding import resolution
from erpkit_group.samples import NO_VARIANCE, unequal_groups

if TYPE_CHECKING:
    from erpkit_group.cluster_test import ClusterTest

FREQUENCY_COLUMNS = ("low_frequency", "high_frequency", "peak_frequency")


def search(
    test: ClusterTest, block: Block, samples: list[np.ndarray], shared: dict[str, Any]
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Return one sensor type's rows and arrays."""
    valid = np.broadcast_to(block.valid, block.data.shape[2:])
    whole = (np.isfinite(block.data) | ~valid).all(axis=(0, 2, 3))
    gone = ", ".join(np.array(block.names)[~whole])
    why = "a missing value" if test.feature else "being bad or absent"
    own = noted(shared, f"Left out for {why} in a subject: {gone}." * bool(gone))
    if not whole.any():
        return [noted(own, "No channel is left. Interpolate the bad ones.")], {}
    names = np.array(block.names)[whole].tolist()
    data = np.where(valid, block.data[:, whole] - block.no_effect, 0)
    floor = resolution(data + block.no_effect, block.unit)
    if test.pool:
        names, data = ["+".join(names)], data.mean(axis=1, keepdims=True)
    shape, valid = data.shape[1:], np.tile(valid, (len(names), 1))
    # The tests take rows by times, and a row is one frequency of one channel.
    data = data.reshape(len(data), *valid.shape)
    parts = [data[at[:, 0]] - data[at[:, 1]] if at.ndim > 1 else data[at] for at in samples]
    varies = np.max([part.std(axis=0, ddof=1) for part in parts], axis=0) > floor
    if not varies.any():
        return [noted(own, NO_VARIANCE)], {}
    linked, remark = neighbours(block.info, block.kind, names)
    seed = int(test.rng().integers(2**32))
    found = _permute(test, parts, varies, saved_maps.with_frequencies(linked, shape[1]), seed)
    if test.between and unequal_groups(*parts):
        if test.method == "cluster":
            erpkit.warn(f"cluster-test between levels of {test.between}: {UNEQUAL}")
        else:
            own = noted(own, UNEQUAL)
    flat = np.sum(valid & ~varies)
    own = noted(
        own, remark, f"Points without variance, which join no cluster: {flat}." * bool(flat)
    )
    mean = parts[0].mean(axis=0) - (parts[1].mean(axis=0) if test.between else 0)
    mean = np.where(valid, mean + block.no_effect, np.nan)
    kept = {} if found.point_p is None else {"p": found.point_p}
    kept |= {"t": found.t, "cluster": found.labels, "mean": mean}
    if block.frequencies.size:
        kept = {key: array.reshape(shape) for key, array in kept.items()}
        kept["frequencies"] = block.frequencies
    places = {channel["ch_name"]: channel["loc"][:3] for channel in block.info["chs"]}
    kept |= {"times": block.times, "channels": np.array(names), "unit": np.array(block.unit)}
    kept["positions"] = np.array([places.get(name, np.full(3, np.nan)) for name in names])
    return [own | row for row in _rows(found, names, block.frequencies, block.times)], kept


def _permute(
    test: ClusterTest, parts: list[np.ndarray], varies: np.ndarray, linked: np.ndarray, seed: int
) -> Clusters:
    if test.method == "cluster":
        return permute(parts, varies, linked, test.threshold, test.permutations, seed)
    return permute_points(
        parts,
        varies,
        linked,
        enhance=test.method == "tfce",
        alpha=test.alpha,
        permutations=test.permutations,
        seed=seed,
    )


def _rows(
    found: Clusters, names: list[str], frequencies: np.ndarray, times: np.ndarray
) -> Iterator[dict[str, Any]]:
    """Yield a row for each cluster, with times in ms, or one row with p = 1 if there is none."""
    shared = {"n_clusters": len(found.p), "threshold_t": found.threshold}
    if not len(found.p):
        yield shared | {"cluster": 0, "mass": 0.0, "p": 1.0}
    for number, (mass, p) in enumerate(zip(found.mass, found.p, strict=True), 1):
        row, time = np.nonzero(found.labels == number)
        channel, step = np.divmod(row, max(len(frequencies), 1))
        peak = np.argmax(abs(found.t[row, time]))
        steps = [step.min(), step.max(), step[peak]]
        band = [frequencies[at] for at in steps if len(frequencies)]
        yield shared | {
            **dict(zip(FREQUENCY_COLUMNS, band, strict=False)),
            "cluster": number,
            "mass": mass,
            "p": p,
            "start": 1000 * times[time.min()],
            "end": 1000 * times[time.max()],
            "channels": ", ".join(names[i] for i in np.unique(channel)),
            "peak_t": found.t[row[peak], time[peak]],
            "peak_time": 1000 * times[time[peak]],
            "peak_channel": names[channel[peak]],
            "permutations": found.permutations,
        }
