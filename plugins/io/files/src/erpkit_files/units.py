"""The units of voltage that files state, and a check on files that state none."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Literal

import mne
import numpy as np

import erpkit

Unit = Literal["V", "mV", "uV", "µV", "nV"]
_PREFIXES = {
    **{"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9},
    # The last two are µ in UTF-8 and in Shift JIS, when those are read as Latin-1.
    **dict.fromkeys(("u", "µ", "μ", "micro", "âµ", "\x83ê"), 1e-6),
}


def volts(unit: str) -> float | None:
    """Return the volts in one `unit`, or None if it is not a unit of voltage."""
    match = re.fullmatch(r"(.*?)[ -]?v(olts?)?", unit.strip().lower())
    return _PREFIXES.get(match[1]) if match else None


def assume_microvolts(signals: Iterable[np.ndarray], scale: float = 1) -> None:
    """Note that signals of no stated unit are taken as µV, or refuse if they are too small."""
    finite = (signal[np.isfinite(signal)] for signal in signals)
    spreads = [np.subtract(*np.percentile(x, [75, 25])) for x in finite if len(x)]
    spread = np.median([value for value in spreads if value > 0] or [1.0])
    if spread * scale < 0.2:
        raise erpkit.DataError(
            f"The file states no unit, and its signals vary by about {spread:.2g}, which is too "
            'little for µV. Set the reader\'s unit, such as "V" or "mV".'
        )
    erpkit.note("The file states no unit, so µV was assumed. The reader's unit changes that.")


def multiply(raw: mne.io.BaseRaw, names: list[str], factor: float) -> None:
    """Scale channels in place. A Raw on disk stays there, so its reader must apply `cals`."""
    picks = [raw.ch_names.index(name) for name in names]
    if raw.preload:
        raw.apply_function(lambda signal: signal * factor, picks)
    else:
        raw._cals[picks] *= factor
