"""The speed suite's metrics, and its rows of scores."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

import erpkit
from erpkit_benchmark.bench import intervals
from erpkit_benchmark.bench.scenario import Metric
from erpkit_benchmark.bench.speed.process import Usage
from erpkit_benchmark.bench.suite import Row

METRICS = (
    Metric("largest difference", "From the peer's result. The note gives the unit."),
    Metric("relative difference", "From the peer's averages, in root mean square, over theirs."),
    Metric("times as fast", "The peer's time over this one's, as the geometric mean of rounds."),
    Metric("time ratio", "This time over that of the run in the note."),
    Metric("memory ratio", "This peak memory over that of the run in the note."),
    Metric("disk ratio", "The size of the results and the cache, over that of the recordings."),
    Metric("time", "By the clock, for the whole command, on one thread for each job.", "s"),
    Metric("processor time", "On one thread. A busy machine changes it less than time.", "s"),
    Metric("memory", "The process's peak resident memory, Python and libraries included.", "MB"),
    Metric("size", "One subject's recording in float64.", "MB"),
)


def agreement(
    scenario: str,
    method: str,
    gap: float,
    tolerance: float,
    note: str,
    metric: str = "largest difference",
) -> Row:
    """Return the difference from the peer. Times count for nothing unless it is small."""
    if not gap <= tolerance:
        raise erpkit.DataError(f"The result differs from the peer's by {gap:.2g} ({note}).")
    return Row(scenario, method, metric, gap, n=1, note=note)


def ratio_row(
    scenario: str,
    method: str,
    metric: str,
    over: Sequence[float],
    under: Sequence[float],
    peer: str,
) -> Row:
    """Return the geometric mean of each round's ratio."""
    value, low, high = np.exp(intervals.estimate(np.log(np.divide(over, under)), "mean")).tolist()
    return Row(scenario, method, metric, value, low, high, len(over), f"against {peer}")


def usage_rows(scenario: str, method: str, usages: Sequence[Usage]) -> Iterator[Row]:
    """Yield the mean time, processor time and peak memory."""
    for metric in "time", "processor time", "memory":
        values = np.array([getattr(usage, metric.replace(" ", "_")) for usage in usages])
        yield Row(scenario, method, metric, *intervals.estimate(values, "mean"), len(values))
