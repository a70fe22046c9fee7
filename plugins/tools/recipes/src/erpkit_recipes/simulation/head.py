"""A spherical head with electrodes, and the potentials of dipoles in it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import mne
import numpy as np
from numpy.typing import ArrayLike

import erpkit
from erpkit_rest import lead_field

BRAIN_CONDUCTIVITY = 0.33  # S/m
# Directions from the head's centre: right, forward, up.
_MASTOIDS = {"M1": (-0.80, -0.33, -0.50), "M2": (0.80, -0.33, -0.50)}
_EYES = {
    "SO1": (-0.35, 0.90, -0.20),
    "IO1": (-0.33, 0.72, -0.62),
    "LO1": (-0.66, 0.62, -0.43),
    "LO2": (0.66, 0.62, -0.43),
}
_EYEBALLS = np.array([(-0.28, 0.66, -0.33), (0.28, 0.66, -0.33)])


@dataclass(frozen=True, eq=False)
class Head:
    """Three spheres with electrodes on the outer one. Dipoles are placed in units of its radius."""

    names: list[str]
    directions: np.ndarray
    """Unit vectors from the centre to the electrodes, shape (n_channels, 3)."""
    centre: np.ndarray
    """In metres, in MNE's head frame."""
    radius: float
    skull: float = 1 / 25
    """The skull's relative conductivity. REST assumes 1/80, and sharing that would flatter it."""

    @classmethod
    def wearing(cls, cap: str = "biosemi64", *, mastoids: bool = True, eyes: bool = True) -> Head:
        """Return a head with an MNE montage, M1 and M2, and the eye channels SO1, IO1, LO1, LO2."""
        positions = erpkit.montage_positions(cap)
        centre, radius = erpkit.fit_sphere(np.array(list(positions.values())))
        sites = {name: tuple(xyz - centre) for name, xyz in positions.items()}
        sites |= (_MASTOIDS if mastoids else {}) | (_EYES if eyes else {})
        return cls(list(sites), _unit(list(sites.values())), centre, radius)

    def moved(self, rng: np.random.Generator, sd: float = 0.003) -> Head:
        """Return the head with each electrode misplaced by `sd` metres along each axis."""
        shifts = rng.normal(0, sd / self.radius, self.directions.shape)
        return replace(self, directions=_unit(self.directions + shifts))

    def with_electrode(self, name: str, between: list[str]) -> Head:
        """Return the head with one more electrode, last in order, midway between the named ones."""
        middle = self.directions[[self.names.index(site) for site in between]].mean(axis=0)
        directions = np.vstack([self.directions, _unit(middle)])
        return replace(self, names=[*self.names, name], directions=directions)

    def info(self, sfreq: float) -> mne.Info:
        """Return the channels with their types and positions."""
        types = ["eog" if name in _EYES else "eeg" for name in self.names]
        points = zip(self.names, self.centre + self.radius * self.directions, strict=True)
        reach = np.sqrt(self.radius**2 - self.centre[2] ** 2)
        montage = mne.channels.make_dig_montage(
            {name: xyz for name, xyz in points if name not in _EYES},
            nasion=(0, reach, 0),
            lpa=(-reach, 0, 0),
            rpa=(reach, 0, 0),
            coord_frame="head",
        )
        return mne.create_info(self.names, sfreq, types).set_montage(montage, verbose="error")

    def field(self, dipoles: ArrayLike, orientations: ArrayLike) -> np.ndarray:
        """Return volts against infinity for 1 A·m in each dipole, shape (n_channels, n_dipoles)."""
        places = np.atleast_2d(np.asarray(dipoles, float))
        unit = lead_field(self.directions, places, _unit(orientations), conductivity=self.skull)
        return unit / (BRAIN_CONDUCTIVITY * self.radius**2)

    def scattered_field(self, rng: np.random.Generator, count: int = 300) -> np.ndarray:
        """Return the field of randomly turned dipoles all over the upper brain, for noise."""
        outward = _unit(rng.normal(size=(count, 3)))
        outward[:, 2] = np.where(outward[:, 2] < -0.3, -outward[:, 2], outward[:, 2])
        return self.field(outward * rng.uniform(0.5, 0.8, (count, 1)), rng.normal(size=(count, 3)))

    def blink_pattern(self) -> np.ndarray:
        """Return a blink's share at each channel: 1 at most on the cap, negative below the eyes."""
        pattern = self.field(_EYEBALLS, [(0, 0.4, 1)] * 2).sum(axis=1)
        return pattern / pattern[[name not in _EYES for name in self.names]].max()


def _unit(vectors: ArrayLike) -> np.ndarray:
    rows = np.atleast_2d(np.asarray(vectors, float))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
