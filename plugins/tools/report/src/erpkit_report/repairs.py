"""What was marked, rebuilt or removed in one subject's session, and why."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import erpkit
from erpkit_report.spectra import Arrays

MARKED, REBUILT = "marked bad", "rebuilt"
_WARNED = {
    r"Marked bad, for being flat: (.+?)(?: and \d+ more)?\. If one": "flat",
    r"Marked bad, for holding NaN: (.+?)(?: and \d+ more)?\.$": "holds NaN",
    r"Marked bad in all runs, [^:]+: (.+?)(?: and \d+ more)?\.$": "bad or absent in some runs",
}
_INTERPOLATED = r"Interpolated \d+ of \d+ \w+ channels: (.+?)\.(?:$| That is over)"


@dataclass(frozen=True)
class Repair:
    """One thing that was done to a channel. `step` names who did it."""

    channel: str
    action: str
    reason: str
    step: str
    recording: str = ""


def kept_by(item: erpkit.Saved, arrays: Arrays) -> list[Repair]:
    """Read what a method said that it did."""
    columns = [arrays.get(f"cleaned_{key}", ()) for key in ("channel", "action", "reason")]
    if len(set(map(len, columns))) > 1:
        raise ValueError(
            f"{item.name} must keep cleaned_channel, cleaned_action and cleaned_reason as three "
            "lists of one length."
        )
    return [
        Repair(str(channel), str(action), str(reason), item.name, item.recording)
        for channel, action, reason in zip(*columns, strict=True)
    ]


def on_reading(item: erpkit.Saved, recorded: Arrays, listed: list[str]) -> Iterator[Repair]:
    """Yield the channels that were bad from the start. `listed` are those in the settings."""
    keys = set(map(erpkit.channel_key, listed))
    for channel in map(str, recorded["channels"][recorded["bad"]]):
        where = "settings" if erpkit.channel_key(channel) in keys else "file"
        yield Repair(channel, MARKED, f"listed as bad in the {where}", "reading", item.recording)


def on_screening(notes: list[str]) -> Iterator[Repair]:
    """Yield the channels that the engine marked, of which only its warnings tell."""
    for pattern, reason in _WARNED.items():
        yield from (Repair(name, MARKED, reason, "reading") for name in _named(pattern, notes))


def interpolated(notes: list[str]) -> list[Repair]:
    """Read the notes of ``interpolate``, for results in which it kept nothing."""
    return [Repair(name, REBUILT, "bad", "interpolate") for name in _named(_INTERPOLATED, notes)]


def still_bad(cells: Iterable[str]) -> list[str]:
    """Read cells of the column ``bad_channels``."""
    return list(dict.fromkeys(name for row in csv.reader(cells, delimiter=" ") for name in row))


def _named(pattern: str, notes: list[str]) -> list[str]:
    hits = filter(None, (re.search(pattern, note) for note in notes))
    return list(dict.fromkeys(name for hit in hits for name in hit[1].split(", ")))
