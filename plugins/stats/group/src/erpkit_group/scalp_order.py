"""The order in which a figure lists channels: front to back, and left to right in each row."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

# The rows of the 10-05 system (Oostenveld and Praamstra 2001).
_ROWS = "N FP AFP AF AFF F FFC/FFT FC/FT FCC/FTT C/T CCP/TTP CP/TP CPP/TPP P PPO PO POO O OI I"
_ROW = {name: at for at, row in enumerate(_ROWS.split()) for name in row.split("/")}
_ALIASES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_ALIASES |= {"M1": "TP11", "M2": "TP12", "A1": "T11", "A2": "T12"}


def scalp_order(names: Sequence[str], positions: np.ndarray | None = None) -> list[int]:
    """Order by 10-05 names, or else by `positions`, shape (n, 3). Unplaced channels come last."""
    places = [_by_name(name) for name in names]
    if (np.inf, 0) in places and positions is not None:
        placed = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
        if placed.any():
            x, y = positions[:, 0], positions[:, 1]
            depth = np.ptp(y[placed]) / np.ceil(np.sqrt(placed.sum())) or 1
            rows = np.round((y[placed].max() - y) / depth)
            places = [(rows[i], x[i]) if placed[i] else (np.inf, 0) for i in range(len(names))]
    return sorted(range(len(names)), key=lambda i: (places[i], _natural(names[i])))


def _natural(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(6), name)


def _by_name(name: str) -> tuple[float, float]:
    found = re.fullmatch(r"([A-Z]+?)(Z|\d\d?)(H?)", _ALIASES.get(name.upper(), name.upper()))
    if not found or found[1] not in _ROW:
        return np.inf, 0
    number = 0 if found[2] == "Z" else int(found[2])
    return _ROW[found[1]], (number - bool(found[3]) / 2) * (-1 if number % 2 else 1)
