"""Phrases that the features' sentences and notes share."""

from __future__ import annotations

import erpkit

FALLBACK = " Where there was no local peak, the plain extreme was taken."
GAP = "the signal has missing samples where it is measured"
ONE_SAMPLE = "the window holds only one sample"


def joined(*notes: str) -> str:
    """Return the notes that are not empty as one, each once."""
    return "; ".join(dict.fromkeys(filter(None, notes)))


def span(window: tuple[float, float]) -> str:
    """Return a phrase such as "from 100 to 250 ms"."""
    return f"from {window[0] * 1000:g} to {window[1] * 1000:g} ms"


def when_and_where(feature: erpkit.Feature, when: str = "over the whole epoch") -> str:
    """Return a phrase such as "from 100 to 250 ms at Fz and Cz". `when` stands for no window."""
    if feature.window:
        when = span(feature.window)
    if not feature.channels:
        where = "on the mean of the good channels" if feature.pool else "at each good channel"
        return f"{when} {where}"
    *others, last = feature.channels
    if not others:
        return f"{when} at {last}"
    return f"{when} {'on the mean of' if feature.pool else 'at'} {', '.join(others)} and {last}"
