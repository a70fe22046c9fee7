"""Turn each repeat's values into rows of scores, and those into a leaderboard."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from erpkit_benchmark.bench import intervals
from erpkit_benchmark.bench.scenario import TIME, Metric, Scenario, Scored
from erpkit_benchmark.bench.suite import Contest, Entrant, Row

FAILED = "failed"


def score_rows(contest: Contest, seed: int) -> Iterator[Row]:
    """Yield each entrant's scores, and its paired differences from the baseline and its control."""
    for scenario in contest.scenarios:
        for entrant in contest.entrants:
            results = contest.scored[scenario.name, entrant.label]
            if not any(result.values for result in results):
                yield Row(scenario.name, entrant.label, FAILED, np.nan, note=results[0].note)
            for metric in scenario.metrics:
                yield from _rows(contest, scenario, entrant, metric, seed)


def _rows(
    contest: Contest, scenario: Scenario, entrant: Entrant, metric: Metric, seed: int
) -> Iterator[Row]:
    place = scenario.name, entrant.label
    if (own := _values(contest.scored[place], metric)) is None:
        return
    known = np.isfinite(own)
    found = intervals.estimate(own[known], metric.summary, seed)
    yield Row(*place, metric.name, *found, int(known.sum()), _note(contest.scored[place], known))
    for label in dict.fromkeys([contest.baseline, entrant.control]):
        other = _values(contest.scored.get((scenario.name, label), []), metric)
        if label != entrant.label and other is not None:
            both = known & np.isfinite(other)
            found = intervals.difference(own[both], other[both], metric.summary, seed)
            note = "paired" + ", on the repeats that both finished" * (not both.all())
            yield Row(*place, f"{metric.name} minus {label}", *found, int(both.sum()), note)


def _values(results: list[Scored], metric: Metric) -> np.ndarray | None:
    if not any(metric.name in result.values for result in results):
        return None
    return np.array([result.values.get(metric.name, np.nan) for result in results])


def _note(results: list[Scored], known: np.ndarray) -> str:
    if known.all():
        return next((result.note for result in results if result.note), "")
    why = results[int(known.argmin())].note or "the result was not a number"
    return f"no value in {(~known).sum()} of {len(known)} repeats: {why}"


@dataclass(frozen=True)
class Standing:
    """A method's place on one metric, over the scenarios that have it."""

    method: str
    mean: float
    """The mean score, or the mean size of a bias, over the scenarios that it finished."""
    wins: int
    finished: int
    """The scenarios with a value in every repeat."""
    scenarios: int
    rank: int | None
    """None unless it finished them all, since failing on the hard cases would flatter it."""


def leaderboard(contest: Contest) -> dict[Metric, list[Standing]]:
    """Return the standings on each metric of the leaderboard, best first."""
    rows = {(row.scenario, row.method, row.metric): row for row in contest.rows}
    rows = {key: row for key, row in rows.items() if key[:2] in contest.scored}
    metrics = {m.name: m for s in contest.scenarios for m in s.metrics if m.leaderboard}
    boards = {}
    for name, metric in sorted(metrics.items(), key=lambda item: item[1] == TIME):
        labels = [e.label for e in contest.entrants if any(k[1:] == (e.label, name) for k in rows)]
        places = list(dict.fromkeys(key[0] for key in rows if key[2] == name))
        table = np.full((len(labels), len(places)), np.nan)
        for i, j in np.ndindex(table.shape):
            row = rows.get((places[j], labels[i], name))
            if row and row.n == len(contest.scored[places[j], labels[i]]):
                table[i, j] = abs(row.value) if metric.better == "zero" else row.value
        ranked = [e.ranked and bool(metric.better) for e in contest.entrants if e.label in labels]
        if labels:
            boards[metric] = _standings(labels, table, np.array(ranked), metric.better == "higher")
    return boards


def _standings(
    labels: list[str], table: np.ndarray, ranked: np.ndarray, higher: bool
) -> list[Standing]:
    sign, known = -1 if higher else 1, np.isfinite(table)
    # Rounded, so that methods which do the same sums in another order tie.
    loss = np.where(known & ranked[:, None], (sign * table).round(10), np.inf)
    wins = (np.isfinite(loss) & (loss == loss.min(axis=0))).sum(axis=1)
    total, standings = loss.mean(axis=1).round(10), []
    for i in np.argsort(total, kind="stable"):
        mean = float(table[i, known[i]].mean()) if known[i].any() else np.nan
        rank = 1 + int((total < total[i]).sum()) if np.isfinite(total[i]) else None
        counts = int(wins[i]), int(known[i].sum()), table.shape[1]
        standings.append(Standing(labels[i], mean, *counts, rank))
    return standings
