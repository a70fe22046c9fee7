"""The surface Laplacian by spherical splines (Perrin et al. 1989)."""

from __future__ import annotations

import mne
import numpy as np
from pydantic import Field

import erpkit

FEWEST_ELECTRODES = 4
SPARSE_BELOW = 16
HEAD_RADII = 0.03, 0.15
"""In metres. The result goes with 1 / radius², so positions in another unit would rescale it."""


class Laplacian(erpkit.LinearReference):
    """Replace the potentials by their surface Laplacian: current source density, in mV/m²."""

    name = "laplacian"
    output_type = "csd"
    citations = (
        erpkit.Citation(
            "Perrin, F. and Pernier, J. and Bertrand, O. and Echallier, J. F.",
            1989,
            "Spherical splines for scalp potential and current density mapping",
            "Electroencephalography and Clinical Neurophysiology",
            "10.1016/0013-4694(89)90180-6",
        ),
    )

    stiffness: float = Field(4, ge=2, le=6)
    """The order m of the splines, from 2 to 6. A higher one gives smoother maps."""
    smoothing: float = Field(1e-5, ge=0, lt=1)
    """The regularization λ, from 0 to below 1. MNE calls it ``lambda2``."""
    terms: int = Field(50, ge=7, le=500)
    """The number of Legendre terms, from 7 to 500."""

    def matrix(self, info: mne.Info, electrodes: list[str]) -> np.ndarray:
        """Return shape (len(electrodes), info["nchan"]), in 1/m². A bad electrode's row is 0."""
        good = [name for name in electrodes if name not in info["bads"]]
        _check_count(len(good))
        points = erpkit.positions(info, good)
        _check_apart(points, good)
        rows = [electrodes.index(name) for name in good]
        columns = [info.ch_names.index(name) for name in good]
        matrix = np.zeros((len(electrodes), info["nchan"]))
        matrix[np.ix_(rows, columns)] = self._operator(points, _head_sphere(info))
        return matrix

    def _operator(self, points: np.ndarray, sphere: tuple[float, ...]) -> np.ndarray:
        """Return MNE's transform as a matrix, which is what it makes of the identity."""
        # A bare info, since MNE refuses one with bad channels.
        bare = mne.create_info(len(points), 1.0, "eeg")
        for channel, point in zip(bare["chs"], points, strict=True):
            channel["loc"][:3] = point
        return mne.preprocessing.compute_current_source_density(
            mne.EvokedArray(np.eye(len(points)), bare, verbose="error"),
            sphere=sphere,
            lambda2=self.smoothing,
            stiffness=self.stiffness,
            n_legendre_terms=self.terms,
            verbose="error",
        ).data

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            "The EEG was transformed to current source density with a spherical-spline surface "
            f"Laplacian (Perrin et al., 1989; m = {self.stiffness:g}, λ = {self.smoothing:g}, "
            f"{self.terms} Legendre terms)."
        )


def _head_sphere(info: mne.Info) -> tuple[float, ...]:
    """Return x, y, z and radius. Every placed electrode counts, so that subsets share one head."""
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    # As in MNE's fit, the face is left out, because it lies far from the skull's sphere.
    on_skull = points[~((points[:, 2] < 0) & (points[:, 1] > 0))]
    centre, radius = erpkit.fit_sphere(on_skull if len(on_skull) >= FEWEST_ELECTRODES else points)
    if not HEAD_RADII[0] <= radius <= HEAD_RADII[1]:
        raise erpkit.DataError(
            f"The electrodes lie on a sphere of radius {radius:.3g} m, and the Laplacian needs a "
            f"head's, from {HEAD_RADII[0]} to {HEAD_RADII[1]} m. Give positions in metres, or set "
            "montage under [channels]."
        )
    return (*centre, radius)


def _check_count(count: int) -> None:
    advice = "Use more electrodes or another reference."
    if count < FEWEST_ELECTRODES:
        raise erpkit.DataError(
            f"The Laplacian needs at least {FEWEST_ELECTRODES} good electrodes and has {count}. "
            f"{advice}"
        )
    if count < SPARSE_BELOW:
        erpkit.warn(
            f"The Laplacian has only {count} good electrodes, and is unreliable with fewer than "
            f"{SPARSE_BELOW}. {advice}"
        )


def _check_apart(points: np.ndarray, names: list[str]) -> None:
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    for first, second in np.argwhere(np.triu(distances < 1e-6, k=1)):
        raise erpkit.DataError(
            f"{names[first]} and {names[second]} have the same position, so the Laplacian cannot "
            "tell them apart. Correct the montage, or leave one out with electrodes."
        )
