"""Tell whether electrodes lie about where their 10-05 names belong."""

from __future__ import annotations

import itertools

import numpy as np

from erpkit.errors import listing

# In metres on the template's head. docs/start/data.md gives what real caps reach.
_FARTHEST_CAP = 0.04
_FARTHEST_ELECTRODE = 0.055
_FEWEST = 3
_DIRECTIONS = (("left", "right"), ("back", "forward"), ("down", "up"))


def misplacement(placed: dict[str, np.ndarray], template: dict[str, np.ndarray]) -> str:
    """Say how positions contradict the template's for the same names, or return ``""``."""
    names = [name for name in placed if name in template]
    if len(names) < _FEWEST:
        return ""
    own, usual = (np.array([side[name] for name in names]) for side in (placed, template))
    if not np.ptp(own, axis=0).any():
        return "they all lie at one point"
    # The origin and the size of the head are no part of the question.
    own, usual = own - own.mean(axis=0), usual - usual.mean(axis=0)
    own *= np.linalg.norm(usual) / np.linalg.norm(own)
    if _distance(own, usual) > _FARTHEST_CAP and (axes := _other_axes(own, usual)):
        return f"{axes}, where x must point right, y forward and z up"
    distances = np.linalg.norm(own - usual, axis=1)
    if _distance(own, usual) <= _FARTHEST_CAP:
        # Head frames differ by a tilt, which must not count against the outer electrodes.
        left, _, right = np.linalg.svd(own.T @ usual)
        distances = np.linalg.norm(own @ left @ right - usual, axis=1)
        if distances.max() <= _FARTHEST_ELECTRODE:
            return ""
    order = np.argsort(-distances)
    far = [
        f"{names[i]} ({100 * distances[i]:.0f} cm)" for i in order if distances[i] > _FARTHEST_CAP
    ]
    return f"farthest from the usual place: {listing(far, 6)}"


def _distance(own: np.ndarray, usual: np.ndarray) -> float:
    """Return the root mean square of the distances between two sets of points."""
    return float(np.sqrt(((own - usual) ** 2).sum(axis=1).mean()))


def _other_axes(own: np.ndarray, usual: np.ndarray) -> str:
    """Describe the swap or mirroring of axes under which the points fit, if there is one."""
    layouts = itertools.product(
        itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)
    )
    fits = {(axes, signs): _distance(own * signs, usual[:, axes]) for axes, signs in layouts}
    axes, signs = min(fits, key=fits.__getitem__)
    if fits[axes, signs] > 0.75 * _FARTHEST_CAP:
        return ""
    x, y, z = (_DIRECTIONS[axis][sign > 0] for axis, sign in zip(axes, signs, strict=True))
    return f"x seems to point {x}, y {y} and z {z}"
