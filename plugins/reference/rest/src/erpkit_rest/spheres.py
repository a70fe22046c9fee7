"""Scalp potentials of dipoles in three concentric spheres: brain, skull and scalp."""

import numpy as np

Radii = tuple[float, float, float]

RADII: Radii = (0.87, 0.92, 1.0)
CONDUCTIVITY = 0.0125
TERMS = 60
# Electrode-dipole pairs summed at once: few enough for the recurrence to stay in the CPU's cache.
_BLOCK = 12_000


def lead_field(
    electrodes: np.ndarray,
    dipoles: np.ndarray,
    moments: np.ndarray,
    radii: Radii = RADII,
    conductivity: float = CONDUCTIVITY,
    terms: int = TERMS,
) -> np.ndarray:
    """Return the potential of each dipole at each electrode, against infinity.

    Parameters
    ----------
    electrodes : array, shape (n_electrodes, 3)
        Positions from the head's centre. Only their directions count: each is put on the scalp.
    dipoles : array, shape (n_dipoles, 3)
        Positions from the head's centre, inside the brain, in the unit of `radii`.
    moments : array, shape (n_dipoles, 3)
        The dipoles' moments.
    radii : tuple of float
        The outer radii of brain, skull and scalp.
    conductivity : float
        The skull's conductivity over that of brain and scalp.
    terms : int
        The length of the series. Its error falls as (dipole's radius / scalp's) ** terms.

    Returns
    -------
    array, shape (n_electrodes, n_dipoles)
        For a brain conductivity of 1. With metres and A·m, dividing by the brain's conductivity
        in S/m gives volts.
    """
    electrodes, dipoles, moments = (np.asarray(x, float) for x in (electrodes, dipoles, moments))
    if electrodes.shape[1:] != (3,) or dipoles.shape[1:] != (3,) or moments.shape != dipoles.shape:
        raise ValueError("Give electrodes as (n_electrodes, 3), and dipoles and moments as (n, 3).")
    k = coefficients(radii, conductivity, terms)
    e, distance = _directions(electrodes)
    u, r = _directions(dipoles)
    if not (distance > 0).all():
        raise ValueError("Each electrode needs a position, away from the head's centre.")
    if not (r <= radii[0]).all():
        raise ValueError(f"Each dipole must lie in the brain, within {radii[0]:g} of its centre.")
    factors = k[:, None] * (r / radii[2]) ** np.arange(terms)[:, None]  # Kₙ rⁿ⁻¹
    radial = (moments * u).sum(axis=1)  # m·u
    field = np.empty((len(e), len(u)))
    step = max(1, _BLOCK // max(1, len(u)))
    for start in range(0, len(e), step):
        rows = slice(start, start + step)
        c = e[rows] @ u.T
        values, slopes = _legendre_sums(c, factors)
        field[rows] = radial * values + (e[rows] @ moments.T - c * radial) * slopes
    return field / (4 * np.pi * radii[2] ** 2)


def coefficients(radii: Radii, conductivity: float, terms: int = TERMS) -> np.ndarray:
    """Return Kₙ for n from 1: how the shells pass each degree. One sphere has (2n + 1) / n."""
    check_head(radii, conductivity)
    a, b, s = radii[0] / radii[2], radii[1] / radii[2], conductivity
    n = np.arange(1.0, terms + 1)
    f, power = (n + 1) * s + n, 2 * n + 1
    d = (
        f * (n * s / (n + 1) + 1)
        + (1 - s) * f * (a**power - b**power)
        - n * (1 - s) ** 2 * (a / b) ** power
    )
    return s * (2 * n + 1) ** 3 / (n * (n + 1) * d)


def check_head(radii: Radii, conductivity: float) -> None:
    """Raise ``ValueError`` unless the numbers describe three nested conductors."""
    if len(radii) != 3 or not 0 < radii[0] < radii[1] < radii[2]:
        raise ValueError(f"radii are those of brain, skull and scalp, rising: {list(RADII)}.")
    if not 0 < conductivity <= 1:
        raise ValueError(
            "conductivity is the skull's over the brain's, above 0 and at most 1: for a skull that "
            f"conducts 80 times less, write {CONDUCTIVITY}."
        )


def _directions(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return unit vectors and lengths. A central dipole needs no direction: only n = 1 is left."""
    length = np.linalg.norm(points, axis=1)
    return points / np.where(length > 0, length, 1)[:, None], length


def _legendre_sums(c: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Σ factorₙ n Pₙ(c) and Σ factorₙ Pₙ′(c), for n from 1."""
    before, p, slope = np.ones_like(c), c, np.ones_like(c)
    values, slopes = np.zeros_like(c), np.zeros_like(c)
    for n, factor in enumerate(factors, start=1):
        values += (n * factor) * p
        slopes += factor * slope
        slope = (n + 1) * p + c * slope
        before, p = p, (2 * n + 1) / (n + 1) * c * p - n / (n + 1) * before  # Bonnet's recurrence
    return values, slopes
