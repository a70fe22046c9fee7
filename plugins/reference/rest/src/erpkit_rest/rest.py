"""The reference electrode standardization technique (Yao 2001)."""

from __future__ import annotations

from typing import Self

import mne
import numpy as np
from pydantic import model_validator

import erpkit
from erpkit_rest.forward import check_exists, forward_weights
from erpkit_rest.spheres import CONDUCTIVITY, RADII, check_head
from erpkit_rest.weights import sphere_weights

FEWEST_ELECTRODES = 16


class Rest(erpkit.LinearReference):
    """Re-reference to a point at infinity, through a model of the head (REST)."""

    name = "rest"
    citations = (
        erpkit.Citation(
            "Yao, D.",
            2001,
            "A method to standardize a reference of scalp EEG recordings to a point at infinity",
            "Physiological Measurement",
            "10.1088/0967-3334/22/4/305",
        ),
    )

    radii: tuple[float, float, float] = RADII
    """The outer radii of brain, skull and scalp, in any one unit."""
    conductivity: float = CONDUCTIVITY
    """The skull's conductivity over that of brain and scalp."""
    forward: erpkit.File | None = None
    """An MNE forward model (``-fwd.fif``) to use instead of the spheres, matched by name."""

    @model_validator(mode="after")
    def _one_head(self) -> Self:
        check_head(self.radii, self.conductivity)
        if self.forward and (self.radii, self.conductivity) != (RADII, CONDUCTIVITY):
            raise ValueError("forward replaces the spheres. Remove it, or radii and conductivity.")
        return self

    def check(self, study: erpkit.Study) -> None:
        """Check that the forward model, if any, is there."""
        if self.forward:
            check_exists(self.forward)

    def matrix(self, info: mne.Info, electrodes: list[str]) -> np.ndarray:
        """Return shape (len(electrodes), info["nchan"]). Only the good `electrodes` feed it."""
        good = [name for name in electrodes if name not in info["bads"]]
        if len(good) < 4:
            raise erpkit.DataError(
                f"REST needs at least 4 good electrodes and has {len(good)}. Use more electrodes "
                "or another reference."
            )
        weights = np.zeros(info["nchan"])
        weights[[info.ch_names.index(name) for name in good]] = self._weights(info, good)
        if len(good) < FEWEST_ELECTRODES:
            erpkit.warn(
                f"REST has only {len(good)} good electrodes, and is unreliable with fewer than "
                f"{FEWEST_ELECTRODES}. Use more electrodes or another reference."
            )
        return np.eye(info["nchan"])[[info.ch_names.index(name) for name in electrodes]] - weights

    def _weights(self, info: mne.Info, good: list[str]) -> np.ndarray:
        if self.forward:
            return forward_weights(self.forward, good)
        points = erpkit.positions(info, good)
        return sphere_weights(points - erpkit.fit_sphere(points)[0], self.radii, self.conductivity)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        brain, skull = (radius / self.radii[2] for radius in self.radii[:2])
        head = (
            f"the forward model {self.forward.name}"
            if self.forward
            else f"3,000 equivalent dipoles in three concentric spheres (relative radii "
            f"{brain:.3g}, {skull:.3g} and 1; relative skull conductivity {self.conductivity:g})"
        )
        return (
            "The EEG was re-referenced to infinity with the reference electrode standardization "
            f"technique (REST; Yao, 2001), using {head}."
        )
