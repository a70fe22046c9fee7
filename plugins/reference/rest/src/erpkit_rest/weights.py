"""REST as a weighted sum of electrodes, to be subtracted from every channel."""

import functools

import numpy as np

from erpkit_rest.sources import source_layer
from erpkit_rest.spheres import CONDUCTIVITY, RADII, Radii, lead_field

CUTOFF = 0.05
"""The smallest singular value kept, for unit dipoles in a head of radius and conductivity 1."""


def rest_weights(field: np.ndarray, cutoff: float) -> np.ndarray:
    """Return w, shape (n_electrodes,), such that x − w·x is x against infinity.

    `field` is the lead field G, shape (n_electrodes, n_sources). With H the average reference and
    ḡ the mean of G's rows, I − 1w is the operator H + 1 ḡ (HG)⁺ H of Yao (2001).
    """
    mean = field.mean(axis=0)
    sources, singular, maps = np.linalg.svd((field - mean).T, full_matrices=False)
    kept = singular >= cutoff
    restored = (mean @ sources[:, kept] / singular[kept]) @ maps[kept]  # ḡ (HG)⁺
    return 1 / len(field) - (restored - restored.mean())


def sphere_weights(electrodes: np.ndarray, radii: Radii, conductivity: float) -> np.ndarray:
    """Return `rest_weights` in three spheres, for positions (n, 3) from the head's centre."""
    return _sphere_weights(np.asarray(electrodes, float).tobytes(), radii, conductivity).copy()


def scaled_weights(field: np.ndarray, electrodes: np.ndarray) -> np.ndarray:
    """Return `rest_weights` for a lead field in any unit, with any number of sources.

    `CUTOFF` has a meaning on the standard model's scale alone. So it is carried over as the
    fraction of the largest singular value that it is in that model, at the same `electrodes`.
    """
    standard = _layer_field(electrodes, RADII, CONDUCTIVITY)
    return rest_weights(field, CUTOFF * _gain(field) / _gain(standard))


@functools.lru_cache(maxsize=256)
def _sphere_weights(electrodes: bytes, radii: Radii, conductivity: float) -> np.ndarray:
    field = _layer_field(np.frombuffer(electrodes).reshape(-1, 3), radii, conductivity)
    return rest_weights(field, CUTOFF)


def _layer_field(electrodes: np.ndarray, radii: Radii, conductivity: float) -> np.ndarray:
    brain, skull = radii[0] / radii[2], radii[1] / radii[2]
    return lead_field(electrodes, *source_layer(brain), (brain, skull, 1.0), conductivity)


def _gain(field: np.ndarray) -> float:
    return float(np.linalg.norm(field - field.mean(axis=0), 2))
