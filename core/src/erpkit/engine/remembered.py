"""Waveforms from the cache, which go back to the trials only if a feature asks for them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from erpkit.engine.waveform import Waveform

_SHARED = ("info", "times", "baseline")
_OWN = ("name", "paired", "has_trials", "missing", "n_trials", "_average", "_nave")


def summarize(waveforms: dict[str, Waveform]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return what a variant's waveforms share, and all else that needs no trials."""
    first = next(iter(waveforms.values()))
    own = [{name: getattr(waveform, name) for name in _OWN} for waveform in waveforms.values()]
    return {name: getattr(first, name) for name in _SHARED}, own


class Remembered(Waveform):
    """Answers from what is `known`, and passes any other question on to the `real` waveform."""

    def __init__(self, known: dict[str, Any], real: Callable[[str], Waveform]) -> None:
        object.__getattribute__(self, "__dict__").update(known, _real=real)

    def __getattribute__(self, name: str) -> Any:
        known = object.__getattribute__(self, "__dict__")
        if name in known:
            return known[name]
        if name == "evoked":
            return object.__getattribute__(self, name)
        return getattr(known["_real"](known["name"]), name)


class Deferred(Sequence[Any]):
    """A sequence that is fetched when it is used."""

    def __init__(self, fetch: Callable[[], Sequence[Any]]) -> None:
        self._fetch = fetch

    def __getitem__(self, index: Any) -> Any:
        return self._fetch()[index]

    def __len__(self) -> int:
        return len(self._fetch())
