"""Match markers to the rows of a log by the order of their codes alone."""

from __future__ import annotations

import numpy as np

UNMATCHED = -1
# Where both sides have losses, the true match may pair this many fewer than the longest one does.
_SLACK = 2


def match_by_code(markers: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return each marker's row or `UNMATCHED`, and whether both sides have losses.

    A marker gets a row only if every way to explain the losses gives it that one. Both arrays hold
    whole numbers, which are equal for equal codes.
    """
    if (places := _forced_places(markers, rows)) is not None:
        return places, False
    matched = np.full(len(markers), UNMATCHED)
    if (places := _forced_places(rows, markers)) is not None:
        matched[places[places != UNMATCHED]] = np.flatnonzero(places != UNMATCHED)
        return matched, False
    return _common_to_long_matches(markers, rows), True


def _forced_places(part: np.ndarray, whole: np.ndarray) -> np.ndarray | None:
    """Place each item of `part` in `whole`, or return None if `part` is not a part of it.

    An item's place is certain if its earliest possible one is also its latest.
    """
    earliest = _earliest_places(part, whole)
    if len(earliest) < len(part):
        return None
    latest = len(whole) - 1 - _earliest_places(part[::-1], whole[::-1])[::-1]
    return np.where(earliest == latest, earliest, UNMATCHED)


def _earliest_places(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    places: list[int] = []
    for place, code in enumerate(whole.tolist()):
        if len(places) < len(part) and code == part[len(places)]:
            places.append(place)
    return np.array(places, dtype=int)


def _common_to_long_matches(markers: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Keep the pairs of a longest common subsequence that no nearly as long one contradicts."""
    before = _lengths(markers, rows)
    after = _lengths(markers[::-1], rows[::-1])[::-1, ::-1]
    longest = int(before[-1, -1])
    matched, claims = np.full(len(markers), UNMATCHED), np.zeros(len(rows), dtype=int)
    for marker, code in enumerate(markers):
        # The length of the longest match that pairs this marker with each row.
        through = before[marker, :-1] + 1 + after[marker + 1, 1:]
        possible = np.flatnonzero((rows == code) & (through >= longest - _SLACK))
        claims[possible] += 1
        if len(possible) == 1 and through[possible[0]] == longest:
            matched[marker] = possible[0]
    return np.where(claims[matched] == 1, matched, UNMATCHED)


def _lengths(markers: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return at [i, j] the length of the longest match of the first i markers and j rows."""
    lengths = np.zeros((len(markers) + 1, len(rows) + 1), dtype=np.int16)
    for marker, code in enumerate(markers):
        best = np.maximum(lengths[marker, 1:], lengths[marker, :-1] + (rows == code))
        lengths[marker + 1, 1:] = np.maximum.accumulate(best)
    return lengths
