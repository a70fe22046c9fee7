"""Read the header of an XDF stream as pyxdf returns it, and correct its stamps by that."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

import erpkit

Stream = dict[str, Any]
LONGEST_DELAY = 10
"""In seconds. Programs write a larger number, or inf, for a delay that they do not know."""


def children(node: Any, key: str) -> list[Any]:
    """Return the XML elements of one name."""
    return list(node.get(key, [])) if isinstance(node, dict) else []


def child(node: Any, key: str) -> Any:
    """Return the first XML element of one name, or None."""
    return next(iter(children(node, key)), None)


def field(node: Any, key: str) -> str:
    """Return an XML element's text, which is empty if there is none."""
    return value.strip() if isinstance(value := child(node, key), str) else ""


def stamps_of(stream: Stream, correct_delay: bool, is_chosen: bool) -> np.ndarray:
    """Return a stream's time stamps, less the delay that it declares if `correct_delay`.

    Unless that `is_chosen` by the user, there is a warning, since their shift may correct it too.
    """
    stamps, name = np.asarray(stream["time_stamps"]), field(stream["info"], "name")
    stated = field(child(child(stream["info"], "desc"), "synchronization"), "offset_mean")
    try:
        delay = float(stated.replace(",", ".") or 0)
    except ValueError:
        delay = math.nan
    if not abs(delay) <= LONGEST_DELAY:
        erpkit.note(
            f"The stream {name!r} declares a delay of {stated[:40]!r}, which is not a time of up "
            f"to {LONGEST_DELAY} s, and was not used."
        )
        return stamps
    text = f"The stream {name!r} declares a delay of {1000 * delay:g} ms"
    if delay and correct_delay:
        (erpkit.note if is_chosen else erpkit.warn)(
            f"{text}, which was taken off its time stamps. If shift under [epochs] allows for it "
            "already, set the reader's correct_delay = false. If not, set it to true."
        )
        return stamps - delay
    if delay:
        erpkit.note(f"{text}, which was not used, since correct_delay is false.")
    return stamps
