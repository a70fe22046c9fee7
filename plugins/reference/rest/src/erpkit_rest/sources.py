"""The closed layer of 3,000 dipoles that stands in for every source inside it."""

import numpy as np

from erpkit_rest.spheres import RADII

# The number of dipoles in each ring, going out from the middle.
_CAP_RINGS = (
    10, 20, 31, 40, 50, 60, 69, 78, 86, 95, 103, 110, 117,
    123, 129, 134, 139, 144, 146, 150, 151, 153, 154, 154, 153,
)  # fmt: skip
_DISC_RINGS = (7, 14, 22, 29, 37, 43, 51, 58, 66, 72)
_CAP_RADIUS, _CAP_STEP = 0.869, np.radians(3.8)
_DISC_HEIGHT, _DISC_STEP = -0.076, 0.0868
# Brings the disc's rim, the layer's outermost ring, in to a radius of 0.869.
_SCALE = 0.9973364


def source_layer(brain: float = RADII[0]) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and unit moments, each of shape (3000, 3), in a head of radius 1.

    The layer is a cap of radial dipoles closed by a disc of upward ones. It shrinks to fit a
    `brain` whose radius is below the standard one.
    """
    ring, around = _rings(_CAP_RINGS)
    cap = np.column_stack([np.sin(_CAP_STEP * ring)[:, None] * around, np.cos(_CAP_STEP * ring)])
    ring, around = _rings(_DISC_RINGS)
    disc = np.column_stack([_DISC_STEP * ring[:, None] * around, np.full(len(ring), _DISC_HEIGHT)])
    positions = np.vstack([_CAP_RADIUS * cap, disc]) * _SCALE * min(1, brain / RADII[0])
    return positions, np.vstack([cap, np.tile([0.0, 0.0, 1.0], (len(disc), 1))])


def _rings(counts: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's ring (0 is the middle point) and the cosine and sine of its azimuth."""
    turns = [np.zeros(1)]
    for i, count in enumerate(counts, start=1):
        start = 0 if i == 1 else (i - 0.5) / counts[i - 2]
        turns.append(start + np.arange(count) / count)
    azimuth = 2 * np.pi * np.concatenate(turns)
    ring = np.repeat(np.arange(len(turns)), (1, *counts))
    return ring, np.column_stack([np.cos(azimuth), np.sin(azimuth)])
