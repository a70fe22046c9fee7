"""Phrases that the features' sentences and notes share."""

from __future__ import annotations

import erpkit

GAP = "the signal has missing samples where it is measured"


def when_and_where(feature: erpkit.Feature) -> str:
    """Return a phrase such as "from 100 to 250 ms at Fz and Cz"."""
    when = "over the whole epoch"
    if feature.window:
        when = f"from {feature.window[0] * 1000:g} to {feature.window[1] * 1000:g} ms"
    if not feature.channels:
        where = "on the mean of the good channels" if feature.pool else "at each good channel"
        return f"{when} {where}"
    *others, last = feature.channels
    if not others:
        return f"{when} at {last}"
    return f"{when} {'on the mean of' if feature.pool else 'at'} {', '.join(others)} and {last}"
