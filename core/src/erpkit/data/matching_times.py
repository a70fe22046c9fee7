"""Match markers to the rows of a log by their times, on clocks that differ in unit and origin.

Between breaks, a row's time is a straight line of its marker's. Many lines are tried, and the best
is taken only if the data refute each one that would give the markers other rows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from erpkit.data.matching_codes import UNMATCHED

FEWEST = 5
"""A line through fewer pairs proves nothing."""
FARTHEST = 0.1
"""In seconds. A row farther than this from a marker is never its own."""
# In seconds: two frames' delay is always allowed, and no clock is trusted to under a millisecond.
_TWO_FRAMES, _LEAST_SCATTER = 0.04, 0.001
# The rates of the recording's clock over the log's from which the search starts.
_DRIFTS = 1 + np.linspace(-0.01, 0.01, 11)
# A line starts from one of so many markers, with its best rows as judged by so many neighbours.
_ANCHORS, _ROWS_EACH, _NEIGHBOURS = 12, 4, 12


@dataclass(frozen=True)
class Timed:
    """Markers or rows in order. `codes` are whole numbers, which are equal for equal codes."""

    times: np.ndarray
    codes: np.ndarray

    def take(self, indices: np.ndarray) -> Timed:
        """Keep some of them."""
        return Timed(self.times[indices], self.codes[indices])


@dataclass(frozen=True)
class Line:
    """A marker's time in seconds is ``origin + unit * time`` of its row."""

    origin: float
    unit: float
    markers: np.ndarray
    rows: np.ndarray
    """The row of each of `markers`."""
    errors: np.ndarray
    """How much later each marker came than its row says, in seconds."""
    conflicts: int
    """The markers that have a row at their time, but with another code."""
    misfits: int
    """Those, and the markers that have a row near their time but not at it."""

    @property
    def scatter(self) -> float:
        """The standard deviation of the errors, in seconds."""
        spread = math.sqrt(np.sum(self.errors**2) / max(len(self.errors) - 2, 1))
        return max(spread, _LEAST_SCATTER)


@dataclass
class Match:
    """Each marker's row or `UNMATCHED`, and its error in seconds or NaN."""

    rows: np.ndarray
    errors: np.ndarray
    lines: list[Line] = field(default_factory=list)
    by_count: bool = False
    """Whether the timing was too regular to decide alone, so that the counts had to."""


def match_by_time(markers: Timed, stretches: np.ndarray, rows: Timed, sfreq: float) -> Match:
    """Match the markers, whose clock runs on while their number in `stretches` stays the same."""
    count = len(markers.times)
    match = Match(np.full(count, UNMATCHED), np.full(count, np.nan))
    gaps = np.diff(markers.times)[np.diff(stretches) == 0]
    rows = Timed(_without_restarts(rows.times), rows.codes)
    if not (gaps > 0).any() or not (np.diff(rows.times) > 0).any():
        return _one_to_one(markers, stretches, rows, match)
    units = _possible_units(gaps, np.diff(rows.times), sfreq)
    waiting = [np.flatnonzero(stretches == number) for number in np.unique(stretches)]
    while waiting and len(own := waiting.pop(np.argmax([len(x) for x in waiting]))) >= FEWEST:
        free = _free_rows(match.rows, own, len(rows.times))
        search = _Search(markers.take(own), rows.take(free))
        line, by_count = search.decide([match.lines[0].unit] if match.lines else units)
        if line is None:
            continue
        match.rows[own[line.markers]] = free[line.rows]
        match.errors[own[line.markers]] = line.errors
        match.lines.append(line)
        match.by_count |= by_count
        # The recording may have been paused with no mark, which puts the rest on another line.
        waiting += [own[: line.markers[0]], own[line.markers[-1] + 1 :]]
    if (match.rows == UNMATCHED).any():
        return _one_to_one(markers, stretches, rows, match)
    return match


def _without_restarts(times: np.ndarray) -> np.ndarray:
    """Where the log's clock starts again, put the later rows far after the earlier ones."""
    restarts = np.cumsum(np.diff(times, prepend=times[:1]) < 0)
    return times + restarts * 10 * np.ptp(times) if len(times) else times


def _possible_units(gaps: np.ndarray, steps: np.ndarray, sfreq: float) -> list[float]:
    """List the seconds that one unit of the log may last: powers of ten, samples and frames."""
    rough = float(np.median(gaps[gaps > 0]) / np.median(steps[steps > 0]))
    usual = {1 / sfreq, 1 / 60, 60.0, *(10.0**power for power in range(-9, 2))}
    near = [unit for unit in sorted(usual) if rough / 6 < unit < rough * 6]
    # A clock of any other kind is found if losses have left the usual gap as it was.
    return near if any(abs(rough / unit - 1) < 0.25 for unit in near) else [*near, rough]


def _free_rows(matched: np.ndarray, own: np.ndarray, count: int) -> np.ndarray:
    """List the rows between those of the nearest matched markers before and after `own`."""
    first = matched[: own[0]].max(initial=UNMATCHED) + 1
    later = matched[own[-1] + 1 :]
    return np.arange(first, later[later != UNMATCHED].min(initial=count))


def _one_to_one(markers: Timed, stretches: np.ndarray, rows: Timed, match: Match) -> Match:
    """Pair markers and rows in order if nothing speaks against that, and else return `match`."""
    order = np.arange(len(markers.times))
    agrees = (match.rows == UNMATCHED) | (match.rows == order)
    if not np.array_equal(markers.codes, rows.codes) or not agrees.all():
        return match
    within = np.diff(stretches) == 0
    gaps, steps = np.diff(markers.times)[within], np.diff(rows.times)[within]
    if len(gaps) and (steps > 0).any():
        unit = np.median(gaps[steps > 0] / steps[steps > 0])
        if np.abs(gaps - unit * steps).max() > _TWO_FRAMES:
            return match
    return Match(order, match.errors, match.lines, by_count=True)


class _Search:
    """Finds the line for the markers of one stretch."""

    def __init__(self, markers: Timed, rows: Timed) -> None:
        self.markers, self.rows = markers, rows
        self._lines: dict[bytes, Line] = {}

    def decide(self, units: list[float]) -> tuple[Line | None, bool]:
        """Return the one line that the data allow, if any, and whether counts had to decide."""
        if len(self.rows.times) < FEWEST:
            return None, False
        for marker, row, unit in self._starts(units):
            self._grow(marker, row, unit)
        best = self._best()
        if best is None or not self._is_beyond_chance(best):
            return None, False
        rivals = [x for x in self._lines.values() if _contradicts(x, best) and not _loses(x, best)]
        # Were a rival right, both markers and rows would have been lost. The best needs only one.
        most = min(len(self.markers.times), len(self.rows.times))
        if rivals and (len(best.rows) < most or any(len(x.rows) == most for x in rivals)):
            return None, False
        return best, bool(rivals)

    def _best(self) -> Line | None:
        """Return the line with the most evidence, once those a row or two off have been tried."""
        tried = None
        while self._lines:
            best = max(self._lines.values(), key=self._evidence)
            if best is tried:
                break
            middle, tried = len(best.markers) // 2, best
            for row in best.rows[middle] + np.array([-2, -1, 1, 2]):
                if 0 <= row < len(self.rows.times):
                    self._grow(best.markers[middle], row, best.unit)
        return tried

    def _starts(self, units: list[float]) -> list[tuple[int, int, float]]:
        """List pairs of a marker and a row, with a unit, under which the markers around fit."""
        markers, rows, starts = self.markers, self.rows, []
        slopes = np.outer(units, _DRIFTS).ravel()
        for anchor in np.unique(np.linspace(0, len(markers.times) - 1, _ANCHORS).astype(int)):
            near = np.arange(len(markers.times))[self._around(anchor, _NEIGHBOURS)]
            own = np.flatnonzero(rows.codes == markers.codes[anchor])
            costs = np.empty((len(slopes), len(own)))
            for cost, unit in zip(costs, slopes, strict=True):
                expected = (
                    rows.times[own, None] + (markers.times[near] - markers.times[anchor]) / unit
                )
                found = _nearest(rows.times, expected)
                misses = np.minimum(np.abs(rows.times[found] - expected) * unit / FARTHEST, 1)
                cost[:] = np.where(rows.codes[found] == markers.codes[near], misses, 1).sum(axis=1)
            for place in np.argsort(costs.min(axis=0), kind="stable")[:_ROWS_EACH]:
                starts.append((anchor, own[place], slopes[costs[:, place].argmin()]))
        return starts

    def _around(self, marker: int, reach: int) -> slice:
        return slice(max(marker - reach, 0), marker + reach + 1)

    def _grow(self, marker: int, row: int, unit: float) -> None:
        """Fit a line near one pair, and then to ever more of the markers around it."""
        times, first_unit, reach = self.markers.times, unit, _NEIGHBOURS
        origin = times[marker] - unit * self.rows.times[row]
        while True:
            near = self._around(marker, reach)
            for _ in range(3):
                rows, errors = self._nearest_rows(origin, unit, near)
                fits = self.rows.codes[rows] == self.markers.codes[near]
                fits &= np.abs(errors) <= FARTHEST
                if fits.any():
                    fits &= np.abs(errors) <= max(3 * _spread(errors[fits]), 2 * _LEAST_SCATTER)
                if len(np.unique(rows[fits])) >= 3:
                    origin, unit = _fitted(self.rows.times[rows[fits]], times[near][fits])
            if not 0.98 < unit / first_unit < 1.02:
                return
            if reach >= len(times):
                break
            reach *= 2
        if line := self._line(origin, unit):
            self._lines.setdefault(line.markers.tobytes() + line.rows.tobytes(), line)

    def _nearest_rows(self, origin: float, unit: float, near: slice) -> tuple[np.ndarray, ...]:
        times = self.markers.times[near]
        rows = _nearest(self.rows.times, (times - origin) / unit)
        return rows, times - (origin + unit * self.rows.times[rows])

    def _line(self, origin: float, unit: float) -> Line | None:
        """Collect the pairs that a line gives, in the part of the stretch where it holds."""
        rows, errors = self._nearest_rows(origin, unit, slice(None))
        same_code, distance = self.rows.codes[rows] == self.markers.codes, np.abs(errors)
        if not (close := same_code & (distance <= FARTHEST)).any():
            return None
        spread = max(_spread(errors[close]), _LEAST_SCATTER)
        allowed = min(max(6 * spread, _TWO_FRAMES), FARTHEST)
        on_time = distance <= allowed
        paired = same_code & on_time
        # A doubled marker, or a doubled row, leaves it open which of the two is meant.
        paired &= np.bincount(rows[paired], minlength=len(self.rows.times))[rows] == 1
        expected, margin = (self.markers.times - origin) / unit, allowed / unit
        edges = np.searchsorted(self.rows.times, [expected - margin, expected + margin])
        paired &= np.diff(edges, axis=0)[0] == 1
        # A marker whose row is lost lies a whole gap from any other, so a nearer row is a misfit.
        gap = np.quantile(np.diff(self.markers.times), 0.1)
        unclaimed = ~np.isin(rows, rows[on_time])
        misfits = (on_time & ~same_code) | (unclaimed & (distance < gap / 2))
        held = _part_that_holds(paired, misfits, distance <= 3 * spread)
        own = np.flatnonzero(paired & held)
        if len(own) < FEWEST:
            return None
        conflicts = int(np.sum(on_time & ~same_code & held))
        return Line(origin, unit, own, rows[own], errors[own], conflicts, int(misfits[held].sum()))

    def _evidence(self, line: Line) -> float:
        """Return the log of how much less likely so many pairs, so close, are by chance."""
        gaps = np.sort(np.diff(self.markers.times))
        # Longer gaps may hold a lost marker.
        gaps = gaps[gaps <= 1.9 * gaps[len(gaps) // 10]]
        # Where gaps take few values, any two agree often, however exact the clocks are.
        edges = np.searchsorted(gaps, [gaps - 3 * line.scatter, gaps + 3 * line.scatter])
        same_gap = (np.diff(edges, axis=0).sum() - len(gaps)) / max(len(gaps) * (len(gaps) - 1), 1)
        same_time = min(max(same_gap, 4 * line.scatter / max(gaps.mean(), line.scatter)), 0.95)
        counts = np.unique(self.markers.codes, return_counts=True)[1]
        same_code = np.sum((counts / counts.sum()) ** 2)
        return -(len(line.rows) - 2 - 2 * line.misfits) * math.log(same_time * same_code)

    def _is_beyond_chance(self, line: Line) -> bool:
        """Tell whether a line is too good for one of so many, or leaves one side with no loss."""
        sizes = len(self.markers.times), len(self.rows.times)
        is_whole = len(line.rows) == min(sizes) >= 0.75 * max(sizes)
        return is_whole or self._evidence(line) > math.log(1000 * math.prod(sizes))


def _nearest(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the index of the nearest of the sorted `times` to each of `wanted`."""
    after = np.clip(np.searchsorted(times, wanted), 1, len(times) - 1)
    return after - (wanted - times[after - 1] < times[after] - wanted)


def _spread(errors: np.ndarray) -> float:
    """Estimate a standard deviation around zero, whatever a few large errors do."""
    return 1.4826 * float(np.median(np.abs(errors)))


def _fitted(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Return the intercept and the slope of least squares."""
    centred = x - x.mean()
    slope = float(centred @ (y - y.mean()) / (centred @ centred))
    return float(y.mean() - slope * x.mean()), slope


def _part_that_holds(paired: np.ndarray, misfits: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Return a mask of the run of markers in which pairs most outweigh misfits."""
    totals = np.concatenate([[0], np.cumsum(paired - 3 * misfits.astype(int))])
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    start = int(np.argmin(totals[: stop + 1]))
    # Where the clock has jumped, the first pairs past the jump may fit by chance.
    sure = start + np.flatnonzero((paired & exact)[start:stop])
    jumped_before, jumped_after = misfits[:start].sum() > 1, misfits[stop:].sum() > 1
    held = np.zeros(len(paired), dtype=bool)
    if len(sure) > 2:
        held[sure[2] if jumped_before else start : sure[-3] + 1 if jumped_after else stop] = True
    return held


def _contradicts(rival: Line, best: Line) -> bool:
    """Tell whether two lines pair many of the same markers or rows in other ways."""
    alike = len(
        set(zip(rival.markers, rival.rows, strict=True))
        & set(zip(best.markers, best.rows, strict=True))
    )
    shared = max(np.isin(rival.markers, best.markers).sum(), np.isin(rival.rows, best.rows).sum())
    return bool(shared - alike >= min(len(rival.rows), len(best.rows)) / 2)


def _loses(rival: Line, best: Line) -> bool:
    """Tell whether a rival is refuted: by its codes, by its few pairs, or by its wider scatter."""
    # By chance, the log of the ratio of two scatters has a standard deviation of 1 / √n.
    margin = max(math.log(1.5), 4 / math.sqrt(min(len(rival.rows), len(best.rows))))
    return (
        rival.conflicts > 2 * best.conflicts
        or len(rival.rows) < 0.6 * len(best.rows)
        or math.log(rival.scatter / best.scatter) > margin
    )
