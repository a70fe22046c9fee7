"""What ``[events]`` did, in words."""

import math
import re
from collections.abc import Iterator
from typing import Any

import erpkit
from erpkit_report import logs, settings, wording


def changes(results: erpkit.Results, variant: erpkit.Variant | None) -> Iterator[str]:
    """Describe the log, the shifts and the intervals, in the order in which they were applied."""
    section, run = results.study.events, erpkit.Hindsight(results)
    yield from _log(run, variant)
    for shift in section.shift:
        yield _shift(run, shift)
    for name, interval in section.intervals.items():
        start, end = (settings.either(dict(interval)[key]) for key in ("from", "to"))
        yield (
            f"The interval {name} ran from each event {start} to the first event {end} before the "
            "next such start."
        )


def _log(run: erpkit.Hindsight, variant: erpkit.Variant | None) -> Iterator[str]:
    log, rows = run.results.study.events.log, run.results.waveforms
    if log is None:
        return
    sessions = rows["session"] if "session" in run.results.keys else [""] * len(rows)
    ran = set(zip(rows["subject"], sessions, strict=True))
    found = [m for m in logs.matches(run.results, variant) if (m.subject, m.session) in ran]
    events = wording.series(map(str, log.events))
    if not found:
        yield f"No marker of the events {events} was found to match with a log."
        return
    kept = wording.series(settings.wanted(log.where))
    yield (
        f"The markers of {events} were matched with the rows of the stimulus program's log"
        f"{f' that {kept}' * bool(kept)}, by {', or by '.join(sorted({m.way for m in found}))}."
    )
    total, lost = sum(len(m.rows) for m in found), sum(m.n_dropped for m in found)
    if lost:
        yield (
            f"Of the {total:,} markers, {lost:,} in "
            f"{wording.count(len(logs.dropped(found)), 'subject')} had no certain row, and "
            f"{'its trial was' if lost == 1 else 'their trials were'} dropped."
        )
    else:
        yield f"Each of the {total:,} markers got a row."
    if errors := [m.largest_error for m in found if math.isfinite(m.largest_error)]:
        yield f"Once the clocks were fitted, markers and rows agreed to {max(errors):.1f} ms."


def _shift(run: erpkit.Hindsight, shift: Any) -> str:
    asked = re.escape(f"{shift.by * 1000:g}")
    rounded = run.noted(rf"A shift of {asked} ms was rounded to \S+ samples: -?(\S+) ms")
    sizes = sorted({hit[1] for hits in rounded.values() for hit in hits}, key=float)
    applied, wanted = f"{wording.series(sizes, word='or')} ms", f"{abs(shift.by) * 1000:g} ms"
    way = "earlier" if shift.by < 0 else "later"
    opening = f"The markers of {wording.series(map(str, shift.events))} were"
    if not shift.by:
        return f"{opening} not moved."
    if len(rounded) < len(run.subjects):
        some = f", which in {wording.count(len(rounded), 'subject')} was rounded to {applied}"
        return f"{opening} moved {wanted} {way}{some * bool(rounded)}."
    if sizes == ["0"]:
        return f"{opening} not moved, as {wanted} rounds to no whole sample."
    return f"{opening} moved {applied} {way}, the whole number of samples nearest to {wanted}."
