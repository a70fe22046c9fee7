"""Tell variance from rounding error, which would give an arbitrary t or F."""

import numpy as np

# Recordings and saved averages are often single precision, which has seven digits.
RELATIVE = 1e-6
# A channel that its reference cancels holds nothing but rounding error, so its own size is no
# guide. No recording resolves this much of these units.
ABSOLUTE = 1e-9
SIGNAL_UNITS = ("uV", "fT", "nAm")


def resolution(values: np.ndarray, unit: str = "") -> float:
    """Return the largest SD that is only rounding error in these values. NaN is ignored."""
    finite = values[np.isfinite(values)]
    size = float(np.sqrt(np.mean(finite**2))) if finite.size else 0.0
    return max(RELATIVE * size, ABSOLUTE if unit.startswith(SIGNAL_UNITS) else 0.0)
