"""The scenarios of the suite ``references``: known dipoles under a BioSemi cap with mastoids."""

from __future__ import annotations

import functools
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_benchmark.bench.scenario import Case, Metric, Scenario, Scored
from erpkit_recipes.simulation import Head, bump, dipole_grid

CAPS = 16, 32, 64
# The grid is dealt into this many shares, one for each repeat.
SHARES = 10
_SFREQ, _MASTOIDS = 250, ("M1", "M2")
# Left and right auditory cortex, pointing up and forward.
_AUDITORY = np.array([(-0.55, 0, 0.05), (0.55, 0, 0.05)])
_POINTING = np.array([(0.1, 0.5, 0.85), (-0.1, 0.5, 0.85)])

POTENTIAL = Metric(
    "potential_error",
    "The norm of the error over the cap, divided by the norm of the potential against infinity.",
)
CM = Metric(
    "cm_error",
    "The distance from the true center of mass, divided by that center's distance from the "
    "middle of the head (Qin et al. 2017, eq. 8). It leaves out the maps in cm_missing.",
)
BY_DIRECTION = tuple(
    Metric(f"cm_error_{axis}", f"cm_error of the dipoles along {axis}.", leaderboard=False)
    for axis in "xyz"
)
MASSLESS = Metric(
    "cm_missing",
    "The share of maps with a true center of mass that lost it, and so are not in cm_error.",
    better=None,
)


@dataclass(frozen=True)
class Condition:
    """How the simulated head and recording differ from what REST assumes."""

    text: str
    skull: float = 1 / 80
    moved: float = 0
    noise: float = 0


CONDITIONS = {
    "same-head": Condition("the head that REST assumes"),
    "other-skull": Condition("a skull conductivity of 1/25, where REST assumes 1/80", skull=1 / 25),
    "moved": Condition("electrodes misplaced by 5 mm (SD) along each axis", moved=0.005),
    "noise": Condition("sensor noise with 10% of the signal's root mean square", noise=0.1),
    "combined": Condition("the other skull, moved electrodes and noise", 1 / 25, 0.005, 0.1),
}


@dataclass(frozen=True)
class _Truth:
    volts: np.ndarray
    """Against infinity and without noise, shape (n_sites, n_samples)."""
    centers: np.ndarray | None
    places: np.ndarray | None
    """The dipoles' indices in the grid."""


@functools.cache
def _cap(size: int) -> tuple[Head, mne.Info, mne.Info]:
    """Return the nominal head, its channels, and those without the mastoids, which come last."""
    head = Head.wearing(f"biosemi{size}", eyes=False)
    info = head.info(_SFREQ)
    return head, info, mne.pick_info(info, range(size))


class _Referenced(Scenario):
    """Methods get the nominal positions, and data recorded against a point between Pz and Oz."""

    suite = "references"
    repeats = SHARES
    source: str
    text: str

    def __init__(self, size: int, condition: str, center: Any = None) -> None:
        self.size, self.condition = size, CONDITIONS[condition]
        self.name = f"{self.source}/{size}/{condition}"
        self.description = f"{self.text}, under {size} electrodes, with {self.condition.text}."
        self.quick_repeats = 3 * (condition in ("same-head", "combined"))
        self.center = center() if center else None
        self.metrics = (POTENTIAL, CM, MASSLESS) if center else (POTENTIAL,)

    @abstractmethod
    def potentials(
        self, head: Head, rng: np.random.Generator, repeat: int
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return volts against infinity, shape (n_channels, n_samples), and any grid indices."""

    @abstractmethod
    def size_of(self, volts: np.ndarray) -> np.ndarray:
        """Return the root mean square of each thing that is scored: a map, or a whole wave."""

    def simulate(self, rng: np.random.Generator, repeat: int) -> Case:
        """Return a recording on a head of its own."""
        cap, info, _ = _cap(self.size)
        head = replace(cap, skull=self.condition.skull).with_electrode("REF", ["Pz", "Oz"])
        volts, places = self.potentials(head.moved(rng, self.condition.moved), rng, repeat)
        true = volts[: self.size]
        noisy = volts + self.condition.noise * self.size_of(true) * rng.normal(size=volts.shape)
        recorded = mne.EvokedArray(noisy[:-1] - noisy[-1], info, verbose="error")
        return Case(recorded, _Truth(true, self._centers(true), places))

    def run(self, method: erpkit.Reference, data: mne.Evoked) -> np.ndarray:
        """Return the cap's re-referenced volts. The mastoids can be read, but are not scored."""
        sites, n_samples = [n for n in data.ch_names if n not in _MASTOIDS], len(data.times)
        result = method.apply(data, list(sites))
        if lost := [name for name in sites if name not in result.ch_names]:
            raise erpkit.DataError(f"Its result lacks {', '.join(lost)}. Return every electrode.")
        if other := set(result.get_channel_types(sites)) - {"eeg"}:
            raise erpkit.DataError(
                f"Its result is of type {min(other)}, not a potential, so this suite cannot score "
                "it. Compare it in a study, under [compare]."
            )
        volts = result.get_data()[[result.ch_names.index(name) for name in sites]]
        if volts.shape != (len(sites), n_samples) or not np.isfinite(volts).all():
            raise erpkit.DataError("Its result must be finite, with the samples that it was given.")
        return volts

    def score(self, output: np.ndarray, truth: _Truth) -> Scored:
        """Compare the potentials, and the centers of mass of each map and of its negative."""
        relative = self.size_of(output - truth.volts) / self.size_of(truth.volts)
        values = {POTENTIAL.name: float(relative.mean())}
        found = self._centers(output)
        if found is None or truth.centers is None:
            return Scored(values)
        errors = dipole_grid.relative_error(found, truth.centers)
        values[CM.name] = _mean(errors)
        values[MASSLESS.name] = _mean(np.isnan(errors)[np.isfinite(truth.centers[..., 0])])
        if truth.places is None:
            return Scored(values)
        errors = errors.reshape(2, 3, -1)  # By sign, direction and place.
        values |= {metric.name: _mean(errors[:, i]) for i, metric in enumerate(BY_DIRECTION)}
        return Scored(values, {"places": truth.places, "errors": errors.astype(np.float32)})

    def scored_maps(self, volts: np.ndarray) -> np.ndarray:
        """Return the maps whose center of mass is scored."""
        return volts

    def _centers(self, volts: np.ndarray) -> np.ndarray | None:
        if self.center is None:
            return None
        maps = self.scored_maps(volts)
        evoked = mne.EvokedArray(np.hstack([maps, -maps]), _cap(self.size)[2], verbose="error")
        return self.center.trajectory(evoked)["position_mm"]


class Dipoles(_Referenced):
    """Qin et al.'s (2017) single dipoles, one to a sample."""

    source, text = "dipoles", "Qin's grid of single dipoles along x, y and z"

    def __init__(self, size: int, condition: str, center: Any = None) -> None:
        super().__init__(size, condition, center)
        self.metrics = (*self.metrics, *(BY_DIRECTION if center else ()))

    def potentials(
        self, head: Head, rng: np.random.Generator, repeat: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the maps of 10 nA·m at one share of the grid's places, along each axis."""
        grid = dipole_grid.grid()
        # Each round of repeats covers the grid once, and is dealt afresh.
        order = np.random.default_rng(repeat // SHARES).permutation(len(grid))
        places = order[repeat % SHARES :: SHARES]
        along = np.repeat(np.eye(3), len(places), axis=0)
        return 1e-8 * head.field(np.tile(grid[places], (3, 1)), along), places

    def size_of(self, volts: np.ndarray) -> np.ndarray:
        """Return the root mean square of each map."""
        return np.sqrt((volts**2).mean(axis=0))


class Mismatch(_Referenced):
    """A mismatch negativity from both auditory cortices, which differ by repeat."""

    source, text = "mmn", "A mismatch negativity from a pair of auditory dipoles"
    _times = np.arange(round(0.4 * _SFREQ)) / _SFREQ

    def potentials(
        self, head: Head, rng: np.random.Generator, repeat: int
    ) -> tuple[np.ndarray, None]:
        """Return 0.4 s with a peak of about 20 nA·m at about 175 ms in each hemisphere."""
        field = head.field(rng.normal(_AUDITORY, 0.03), rng.normal(_POINTING, 0.1))
        waves = [bump(self._times, rng.normal(0.175, 0.006), 0.07) for _ in _AUDITORY]
        return -2e-8 * (field * rng.lognormal(0, 0.2, 2)) @ np.array(waves), None

    def size_of(self, volts: np.ndarray) -> np.ndarray:
        """Return the root mean square of the whole wave."""
        return np.sqrt((volts**2).mean())

    def scored_maps(self, volts: np.ndarray) -> np.ndarray:
        """Return the maps from 150 to 200 ms."""
        return volts[:, abs(self._times - 0.175) <= 0.025]


def _mean(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan
