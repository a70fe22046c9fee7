"""Apply the rules of ``[conditions]`` to one recording's events, as they were presented."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from erpkit.context import current, warn
from erpkit.data.events import Events
from erpkit.errors import StudyError
from erpkit.study.sections import Condition

NONE = -1
# In seconds. FIF stores onsets in single precision, which is this coarse after an hour.
_SLACK = 2.5e-4


def named_events(conditions: Mapping[str, Condition]) -> set[int | str]:
    """Return every event that the conditions mention."""
    followers = [c.followed_by.events for c in conditions.values() if c.followed_by]
    own = [[*c.events, *(c.sequence or [])] for c in conditions.values()]
    return {event for events in own + followers for event in events}


def find_trials(events: Events, conditions: Mapping[str, Condition]) -> dict[str, np.ndarray]:
    """Return each condition's trials, of shape (n_found, mean_of), as indices of events.

    A row starts with the trial's own event, and `NONE` stands for an earlier one that is lacking.
    """
    matched = {name: events.match(condition.events) for name, condition in conditions.items()}
    found = {}
    for name, condition in conditions.items():
        own = np.flatnonzero(matched[name])
        keep = np.arange(len(own)) >= condition.skip_first
        if condition.neighbours:
            keep &= _neighbours_fit(events, condition, own, matched[name], matched)
        if condition.followed_by:
            keep &= _followed(events, condition, own)
        for column, levels in condition.where.items():
            texts = column_of(events, column)
            keep &= np.array([_is_level(texts[index], levels) for index in own], dtype=bool)
        uses_order = condition.neighbours or condition.skip_first or condition.mean_of > 1
        if uses_order and np.isnan(events.times).any():
            warn(f"The rules of {name} see only the epochs in the file, not those dropped before.")
        earlier = np.flatnonzero(keep)[:, None] - np.arange(condition.mean_of)
        found[name] = np.where(earlier >= 0, own[np.maximum(earlier, 0)], NONE)
    return found


def _neighbours_fit(
    events: Events,
    condition: Condition,
    own: np.ndarray,
    is_own: np.ndarray,
    matched: Mapping[str, np.ndarray],
) -> np.ndarray:
    def any_of(names: list[str]) -> np.ndarray:
        return np.any([matched[name] for name in names], axis=0)

    counted = (
        events.match(condition.sequence)
        if condition.sequence
        else is_own | any_of(condition.neighbours)
    )
    sequence = np.flatnonzero(counted)
    padded = np.concatenate([[NONE], sequence, [NONE]])
    previous = padded[np.searchsorted(sequence, own, "left")]
    following = padded[np.searchsorted(sequence, own, "right") + 1]
    keep = np.ones(len(own), dtype=bool)
    for names, neighbour, wanted in (
        (condition.after, previous, True),
        (condition.not_after, previous, False),
        (condition.before, following, True),
        (condition.not_before, following, False),
    ):
        if names:
            keep &= (any_of(names)[neighbour] & (neighbour != NONE)) == wanted
    return keep


def _followed(events: Events, condition: Condition, own: np.ndarray) -> np.ndarray:
    assert condition.followed_by is not None
    if np.isnan(events.times).any():
        raise StudyError("followed_by needs a continuous recording. Remove it.")
    is_answer = events.match(condition.followed_by.events)
    answers, (start, end) = events.times[is_answer], condition.followed_by.within
    first = np.searchsorted(answers, events.times[own] + start - _SLACK, "left")
    count = np.searchsorted(answers, events.times[own] + end + _SLACK, "right") - first
    return count - (is_answer[own] & (start <= 0 <= end)) > 0


def column_of(events: Events, column: str) -> list[Any]:
    """Return each event's value in a column, whose name may be in any letter case."""
    key = column.casefold()
    keys = {str(name).casefold(): name for row in events.columns for name in row}
    if key in ("task", "run") and getattr(current(), key):
        return [getattr(current(), key)] * len(events.labels)
    if key == "value":
        return list(events.values)
    return [row.get(keys.get(key, column)) for row in events.columns]


def _is_level(cell: Any, levels: list[str]) -> bool:
    if cell is None or cell != cell or cell == "":
        return "n/a" in levels
    text = str(cell).strip().casefold()
    return any(level.casefold() == text or _same_number(cell, level) for level in levels)


def _same_number(cell: Any, level: str) -> bool:
    try:
        return float(cell) == float(level)
    except (TypeError, ValueError):
        return False


def pair_up(of: np.ndarray, minus: np.ndarray, count: int, recording: np.ndarray) -> np.ndarray:
    """Pair each `of` event with the last `count` `minus` events since the previous `of` event.

    Return shape (n_pairs, 1 + count): an index into `of`, and then indices into `minus`.
    """
    pairs = []
    for index, event in enumerate(of):
        first = np.searchsorted(recording, recording[event])
        since = max(first, of[index - 1] + 1 if index else 0)
        start, stop = np.searchsorted(minus, [since, event])
        if stop - start >= count:
            pairs.append([index, *range(stop - count, stop)])
    return np.array(pairs, dtype=int).reshape(-1, 1 + count)
