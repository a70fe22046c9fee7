"""Apply the rules of ``[conditions]`` to one recording's events, as they were presented."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from erpkit.context import current, note, warn
from erpkit.data.columns import public_names
from erpkit.data.events import SLACK, Events
from erpkit.engine.wanted import are_wanted
from erpkit.errors import StudyError
from erpkit.study.sections import Condition, FollowedBy, PrecededBy, Range

NONE = -1
# No study presents stimuli faster, so closer events are one trigger that was read twice.
CLOSEST_TRIALS = 0.01


def named_events(conditions: Mapping[str, Condition]) -> set[int | str]:
    """Return every event that the conditions mention."""
    named: set[int | str] = set()
    for condition in conditions.values():
        named.update(condition.events, condition.sequence or [])
        named.update(*(rule.events for rule in condition.timed_rules.values()))
        named.update(name for name in condition.neighbours if name not in conditions)
    return named


def ignored_rules(conditions: Mapping[str, Condition]) -> list[str]:
    """Return a warning for each neighbour that is named as a condition with rules of its own."""
    warnings = []
    for name, condition in conditions.items():
        for other in [x for x in condition.neighbours if x in conditions and x != name]:
            own = conditions[other]
            if own.neighbours or own.timed_rules or own.where or own.skip_first:
                warnings.append(
                    f"conditions.{name}: as a neighbour, {other} means any of the events "
                    f"{own.events}, whatever its own rules. If that is meant, name those events."
                )
    return list(dict.fromkeys(warnings))


def find_trials(events: Events, conditions: Mapping[str, Condition]) -> dict[str, np.ndarray]:
    """Return each condition's trials, of shape (n_found, mean_of), as indices of events.

    A row starts with the trial's own event, and `NONE` stands for an earlier one that is lacking.
    """
    matched = {name: events.match(condition.events) for name, condition in conditions.items()}
    for condition in conditions.values():
        matched |= {x: events.match([x]) for x in condition.neighbours if x not in conditions}
    found = {}
    for name, condition in conditions.items():
        own = np.flatnonzero(matched[name])
        keep = np.arange(len(own)) >= condition.skip_first
        if condition.neighbours:
            keep &= _neighbours_fit(events, condition, own, name, matched)
        for key, rule in condition.timed_rules.items():
            keep &= _is_near(events, key, rule, own) != key.startswith("not_")
        for column, wanted in condition.where.items():
            every = column_of(events, column)
            _check_not_hidden(events, column, wanted)
            # With no row in the log, a trial may be this condition's, and counts among its losses.
            cells = [every[index] for index in own]
            unlogged = np.isin(own, [index for index, why in events.lost.items() if why == "log"])
            unknown = unlogged & are_wanted(column, cells, ["n/a"])
            keep &= are_wanted(column, cells, wanted) | unknown
        uses_order = condition.neighbours or condition.skip_first or condition.mean_of > 1
        if uses_order and np.isnan(events.times).any():
            warn(f"The rules of {name} see only the epochs in the file, not those dropped before.")
        if condition.neighbours or condition.mean_of > 1:
            _remark_on_breaks(events, name, own)
        earlier = np.flatnonzero(keep)[:, None] - np.arange(condition.mean_of)
        found[name] = np.where(earlier >= 0, own[np.maximum(earlier, 0)], NONE)
    return found


def _neighbours_fit(
    events: Events,
    condition: Condition,
    own: np.ndarray,
    name: str,
    matched: Mapping[str, np.ndarray],
) -> np.ndarray:
    def any_of(names: list[str]) -> np.ndarray:
        return np.any([matched[name] for name in names], axis=0)

    counted = (
        events.match(condition.sequence)
        if condition.sequence
        else matched[name] | any_of(condition.neighbours)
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
            if not condition.sequence and len(own) and any_of(names)[sequence].all():
                warn(
                    f"In the rules of {name}, no event but {', '.join(names)} counts as a "
                    "neighbour, so they cannot tell trials apart. List all that count as sequence."
                )
    return keep


def _is_near(
    events: Events, key: str, rule: FollowedBy | PrecededBy, own: np.ndarray
) -> np.ndarray:
    """Tell for each of the events `own` whether one that the rule names lies in its interval."""
    if np.isnan(events.times).any():
        raise StudyError(f"{key} needs a continuous recording. Remove it.")
    is_answer = events.match(rule.events)
    answers, (start, end) = events.times[is_answer], rule.within
    if isinstance(rule, PrecededBy):
        start, end = -end, -start
    first = np.searchsorted(answers, events.times[own] + start - SLACK, "left")
    stop = np.searchsorted(answers, events.times[own] + end + SLACK, "right")
    # Nothing tells how long a break lasted, so the answer must lie in the trial's own stretch.
    stretches = events.stretches
    first = np.maximum(first, np.searchsorted(stretches[is_answer], stretches[own], "left"))
    stop = np.minimum(stop, np.searchsorted(stretches[is_answer], stretches[own], "right"))
    return stop - first - (is_answer[own] & (start <= 0 <= end)) > 0


def _remark_on_breaks(events: Events, name: str, own: np.ndarray) -> None:
    """Say that rules on the order of events cannot see what happened during a break."""
    if crossings := np.count_nonzero(np.diff(events.stretches[own])):
        say = warn if crossings > len(own) / 4 else note
        say(
            f"The rules of {name} take the events on both sides of a break as neighbours. If "
            "events were cut out there, use the uncut recording."
        )


def warn_of_close_trials(events: Events, used: np.ndarray) -> None:
    """Warn if the events `used` as trials follow each other too soon to be separate ones."""
    labels, gaps = np.array(events.labels)[used], np.diff(events.times[used])
    repeated = labels[1:] == labels[:-1]
    close = (gaps < CLOSEST_TRIALS - SLACK) & (np.diff(events.stretches[used]) == 0)
    # Two codes on one sample are meant so, and a response can fall beside a stimulus by chance.
    changed = close & ~repeated & (gaps > SLACK)
    if (close & repeated).any() or changed.sum() > max(2, len(used) / 20):
        pairs = np.flatnonzero(changed | (close & repeated))
        first = pairs[0]
        warn(
            f"{len(pairs)} trials start within {CLOSEST_TRIALS * 1000:g} ms of the one before, "
            f"such as {labels[first + 1]} after {labels[first]} at {events.times[used][first]:.3f} "
            "s. If one trigger was recorded twice, remove the copies, or choose one source of "
            "events with the reader's parameters."
        )


def column_of(events: Events, column: str) -> list[Any]:
    """Return each event's value in a column, whose name may be in any letter case.

    ``task`` and ``run`` are the recording's, if it has them. The events' own are then reached as
    ``event_task`` and ``event_run``.
    """
    key = column.casefold()
    if key in ("task", "run") and getattr(current(), key):
        return [getattr(current(), key)] * len(events.labels)
    names = dict.fromkeys(name for row in events.columns for name in row)
    known = {f"event_{name}".casefold(): name for name in names if _is_task_or_run(name)}
    known |= {str(public).casefold(): name for name, public in public_names(names).items()}
    known |= {str(name).casefold(): name for name in names}
    if key == "value" and key not in known:
        return list(events.values)
    own = column if column in names else known.get(key, column)
    cells = [row.get(own) for row in events.columns]
    if own == "value" and not np.isnan(events.times).any():
        codes = events.values
        return [code if x in (None, "") else x for x, code in zip(cells, codes, strict=True)]
    return cells


def _is_task_or_run(name: Any) -> bool:
    return str(name).casefold() in ("task", "run")


def _check_not_hidden(events: Events, column: str, wanted: list[str] | Range) -> None:
    """Warn if ``where`` names the recording's task or run, and may mean the events' own column."""
    if _is_task_or_run(column):
        ours = are_wanted(column, column_of(events, column), wanted)
        theirs = are_wanted(column, column_of(events, f"event_{column}"), wanted)
        if theirs.any() and (theirs != ours).any():
            warn(
                f"In where, {column} means the recording's {column}. For the events' own column "
                f"of that name, write event_{column}."
            )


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
