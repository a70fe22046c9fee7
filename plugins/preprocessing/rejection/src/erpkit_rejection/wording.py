"""Phrases that the selectors' sentences share."""

from __future__ import annotations


def who(channels: list[str] | None, default: str) -> str:
    """Name the judged channels within a sentence."""
    return ("any of " if len(channels) > 1 else "") + ", ".join(channels) if channels else default


def when(window: tuple[float, float] | None) -> str:
    """Name the judged time within a sentence."""
    return f", between {window[0] * 1000:g} and {window[1] * 1000:g} ms," if window else ""
