"""The magnetic field of a current dipole in a conducting sphere, after Sarvas (1987)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_MU0_OVER_4PI = 1e-7


@dataclass(frozen=True)
class Coils:
    """The points over which sensors integrate the field, in metres from the sphere's centre."""

    points: np.ndarray
    """Shape (n_points, 3)."""
    normals: np.ndarray
    """Each point's direction times its weight, shape (n_points, 3)."""
    starts: np.ndarray
    """The index of each sensor's first point."""


def lead_field(coils: Coils, dipole: np.ndarray) -> np.ndarray:
    """Return what the sensors read of 1 Am along x, y and z at `dipole`, shape (n_sensors, 3)."""
    points, normals = coils.points, coils.normals
    gap = points - dipole
    a, r = np.sqrt(_dot(gap, gap)), np.sqrt(_dot(points, points))
    along = _dot(gap, points) / a
    f = a * (r * a + r**2 - points @ dipole)
    gradient = (a**2 / r + along + 2 * a + 2 * r) * _dot(points, normals)
    gradient -= (a + 2 * r + along) * (normals @ dipole)
    # B = µ0 / (4π F²) (F Q × r0 − (Q × r0 · r) ∇F), and (Q × r0) · v = Q · (r0 × v).
    terms = normals / f[:, None] - points * (gradient / f**2)[:, None]
    return _MU0_OVER_4PI * np.cross(dipole, np.add.reduceat(terms, coils.starts))


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)
