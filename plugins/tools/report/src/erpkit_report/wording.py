"""Names, numbers and units as the report prints them."""

import math
import re
from collections.abc import Iterable

_UNITS = {"uV": "µV", "uV2": "µV²", "mV/m2": "mV/m²"}


def unit(name: str) -> str:
    """Return a unit of the result tables as it is printed."""
    return _UNITS.get(name, name.replace("uV", "µV").replace("^2", "²").replace("*", "·"))


def number(value: float) -> str:
    """Write two decimals, or three significant digits where that is more."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else f"{value}".replace("-", "−")
    return (f"{value:z.2f}" if abs(value) >= 1 or not value else f"{value:#.3g}").replace("-", "−")


def amount(value: float, name: str) -> str:
    """Write a number with its unit."""
    return f"{number(value)} {unit(name)}".strip()


def span(window: tuple[float, float]) -> str:
    """Write a window in seconds as milliseconds."""
    return f"{window[0] * 1000:zg} to {window[1] * 1000:zg} ms".replace("-", "−")


def minus_signs(text: str) -> str:
    """Set the hyphen before a negative number as a minus sign."""
    return re.sub(r"(?<=[ (\[])-(?=\d)", "−", text)


def count(n: int, noun: str) -> str:
    """Write a number of things."""
    return f"{n:,} {noun}{'s' * (n != 1)}"


def extent(values: Iterable[float]) -> str:
    """Write the range of some whole numbers, or the one value that they share."""
    ordered = sorted(map(int, values))
    return f"{ordered[0]}" if ordered[0] == ordered[-1] else f"{ordered[0]}–{ordered[-1]}"


def series(names: Iterable[str], most: int = 40, word: str = "and") -> str:
    """Join distinct names as in "a, b and c", and count those beyond `most`."""
    every = list(dict.fromkeys(names))
    listed = every[:most] + [f"{len(every) - most:,} more"] * (len(every) > most)
    return f" {word} ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))


def who(subject: str, session: str) -> str:
    """Name a subject, with the session if there is one."""
    return f"{subject} (session {session})" if session else subject


def label(text: str, longest: int = 44) -> str:
    """Fit a user's text into a figure. XML cannot hold control characters."""
    text = re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)
    half = longest // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[1 - half :]}"
