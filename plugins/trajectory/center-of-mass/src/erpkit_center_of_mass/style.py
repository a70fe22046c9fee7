"""What the figures share."""

from __future__ import annotations

from typing import Any

PLAIN: dict[str, Any] = {"parse_math": False, "size": 9}


def short(name: str) -> str:
    """Return a user's name for something, cut in the middle to fit a panel."""
    return f"{name[:15]}…{name[-14:]}" if len(name) > 30 else name


def finish(axes: Any, xlabel: str = "", ylabel: str = "") -> None:
    """Label the axes, and remove their upper and right edges."""
    axes.set_xlabel(xlabel, **PLAIN)
    axes.set_ylabel(ylabel, **PLAIN)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
