"""Phrases that the readers' messages and methods sentences share."""

from __future__ import annotations

from collections.abc import Iterable

COPY = "Copy it again from its source."


def in_words(seconds: Iterable[float]) -> str:
    """List the first ten times for a message, and count the rest."""
    times = [f"{time:g}" for time in seconds]
    more = f" and {len(times) - 10} more times" if len(times) > 10 else ""
    return f"{', '.join(times[:10])} s{more}"


def read_sentence(source: str, scale: float) -> str:
    """Return a reader's sentence for a paper's methods section."""
    scaled = f", and multiplied by {scale:g}" if scale != 1 else ""
    return f"Data were read from {source}{scaled}."
