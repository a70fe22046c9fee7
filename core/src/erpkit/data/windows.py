"""Turn windows in seconds into samples, by one rule everywhere."""

import math

import numpy as np

from erpkit.errors import StudyError

# In samples. It keeps a tie a tie when the rate or the times were stored in single precision.
_ROUNDING = 1e-4


def snap(window: tuple[float, float], sfreq: float) -> tuple[int, int]:
    """Return the samples nearest to a window's edges, counted from time 0, outward on a tie."""
    start, stop = window[0] * sfreq, window[1] * sfreq
    return math.ceil(start - 0.5 - _ROUNDING), math.floor(stop + 0.5 + _ROUNDING)


def check_inside(window: tuple[float, float], epoch: tuple[float, float], slack: float) -> None:
    """Refuse a window that passes the epoch's edges by more than `slack` seconds."""
    if window[0] < epoch[0] - slack or window[1] > epoch[1] + slack:
        raise StudyError(
            f"The window from {window[0]:g} to {window[1]:g} s lies outside the epoch, which runs "
            f"from {epoch[0]:.6g} to {epoch[1]:.6g} s. Narrow it, or widen the epoch. Times are in "
            "seconds."
        )


def window_slice(times: np.ndarray, window: tuple[float, float] | None) -> slice:
    """Return the samples of `times` in a window, with both edges snapped and included.

    ``None`` is the whole epoch. A window more than half a sample outside it is an error.
    """
    if window is None:
        return slice(0, len(times))
    step = float(times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else 1e-6
    check_inside(window, (times[0], times[-1]), (0.5 + _ROUNDING) * step)
    start, stop = snap((window[0] - times[0], window[1] - times[0]), 1 / step)
    return slice(max(start, 0), min(stop + 1, len(times)))
