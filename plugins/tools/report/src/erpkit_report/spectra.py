"""Sum up the spectra that a run kept, as lines for the page to draw and as levels of noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

NOISE_BAND = (1, 40)
"""In Hz."""
MOST_RECORDINGS = 4
"""In one plot."""
UNITS = {
    "eeg": ("µV", 1e6),
    "mag": ("fT", 1e15),
    "grad": ("fT/cm", 1e13),
    "csd": ("mV/m²", 1e3),
    "dipole": ("nAm", 1e9),
    "seeg": ("µV", 1e6),
    "ecog": ("µV", 1e6),
    "dbs": ("µV", 1e6),
}
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Noise:
    """The root mean square in `NOISE_BAND` of the median good channel, and of the noisiest."""

    median: float
    highest: float
    channel: str


def noise(clean: Arrays) -> dict[str, Noise]:
    """Integrate each good channel's spectrum, by sensor type and in that type's unit."""
    frequencies, found = clean["frequencies"], {}
    band = (frequencies >= NOISE_BAND[0]) & (frequencies <= NOISE_BAND[1])
    if band.sum() < 2:
        return {}
    for kind, (_, scale) in UNITS.items():
        if (rows := _live(clean, kind) & ~clean["bad"]).any():
            variance = clean["power"][rows][:, band].sum(axis=1) * (frequencies[1] - frequencies[0])
            sizes = np.sqrt(variance) * scale
            channel = str(clean["channels"][rows][sizes.argmax()])
            found[kind] = Noise(float(np.median(sizes)), float(sizes.max()), channel)
    return found


def plots(recorded: list[Arrays], clean: list[Arrays]) -> Iterator[dict[str, Any]]:
    """Yield what ``assets/spectrum.js`` draws, for each sensor type."""
    for kind, (unit, scale) in UNITS.items():
        chosen = [("recorded", one, _live(one, kind)) for one in recorded[:MOST_RECORDINGS]]
        chosen += [("clean", one, _live(one, kind) & ~one["bad"]) for one in clean]
        lines = [
            {
                "stage": stage,
                "span": one["frequencies"][[0, -1]].round(3).tolist(),
                "median": _tenths_of_db(np.median(one["power"][rows], axis=0) * scale**2),
                "highest": _tenths_of_db(one["power"][rows].max(axis=0) * scale**2),
            }
            for stage, one, rows in chosen
            if rows.any()
        ]
        if lines:
            omitted = len(recorded[MOST_RECORDINGS:])
            yield {"type": kind, "unit": unit, "lines": lines, "omitted": omitted}


def _live(spectrum: Arrays, kind: str) -> np.ndarray:
    """Mark a type's channels, but for those with no signal, such as the reference."""
    power = spectrum["power"]
    is_live = power.any(axis=1) & np.isfinite(power).all(axis=1)
    return np.asarray((spectrum["types"] == kind) & is_live)


def _tenths_of_db(power: np.ndarray) -> list[int]:
    return [round(level) for level in 100 * np.log10(np.maximum(power, 1e-30))]
