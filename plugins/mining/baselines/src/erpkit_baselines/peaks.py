"""The `peaks` parameter that the regression methods share."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

import erpkit

EXAMPLE = [
    {"name": "N2", "polarity": "negative", "window": [0.1, 0.25]},
    {"name": "P3", "polarity": "positive", "window": [0.25, 0.5]},
]


class Peak(erpkit.Settings):
    """One wave of the average."""

    polarity: Literal["positive", "negative"]
    """Whether the peak is the most positive or the most negative point."""
    window: erpkit.Window
    """Where to seek it, in the average and in each trial, in seconds."""
    name: str = Field(default="", pattern=r"^[\w.-]*$")
    """What the results call it. By default peak1, peak2 and so on."""

    @property
    def sign(self) -> int:
        """The polarity, as 1 or -1."""
        return 1 if self.polarity == "positive" else -1


def _listed(peaks: Any) -> Any:
    return [peaks] if isinstance(peaks, dict | Peak) else peaks


def _named(peaks: list[Peak]) -> list[Peak]:
    peaks = [p.model_copy(update={"name": p.name or f"peak{n}"}) for n, p in enumerate(peaks, 1)]
    if len({peak.name for peak in peaks}) < len(peaks):
        raise ValueError("Two peaks have the same name. Rename one.")
    return peaks


Peaks = Annotated[
    list[Peak], Field(min_length=1, max_length=50), BeforeValidator(_listed), AfterValidator(_named)
]


def check_windows(
    peaks: list[Peak], window: tuple[float, float] | None, epoch: tuple[float, float] | None
) -> None:
    """Refuse a peak outside the fitted window, and either of them outside the epoch."""
    spans = {f"The window of {peak.name}": peak.window for peak in peaks}
    for what, (start, stop) in spans.items():
        if window and (start < window[0] or stop > window[1]):
            raise erpkit.StudyError(
                f"{what} passes the fitted window, which runs from {window[0]:g} to "
                f"{window[1]:g} s. Narrow the one or widen the other."
            )
    for what, (start, stop) in (spans | ({"The fitted window": window} if window else {})).items():
        # The sampling rate may not be known yet: this allows half a sample at 25 Hz.
        if epoch and (start < epoch[0] - 0.02 or stop > epoch[1] + 0.02):
            raise erpkit.StudyError(
                f"{what} passes the epoch, which runs from {epoch[0]:g} to {epoch[1]:g} s. Narrow "
                "it, or widen the epoch. Times are in seconds."
            )


def samples_of(
    peaks: list[Peak], window: tuple[float, float] | None, times: np.ndarray
) -> tuple[slice, list[slice]]:
    """Return the fitted samples, and each peak's window counted from the first of them."""
    check_windows(peaks, window, (times[0], times[-1]))
    fitted = erpkit.window_slice(times, window)
    if fitted.stop - fitted.start <= 3 * len(peaks) + 1:
        raise erpkit.StudyError("The fitted window has too few samples for these peaks. Widen it.")
    windows = [erpkit.window_slice(times, peak.window) for peak in peaks]
    return fitted, [slice(w.start - fitted.start, w.stop - fitted.start) for w in windows]


def describe(peaks: list[Peak], window: tuple[float, float] | None, disperse: bool) -> str:
    """Return a sentence on the regression, for a paper's methods section."""

    def span(edges: tuple[float, float]) -> str:
        return f"from {edges[0] * 1000:g} to {edges[1] * 1000:g} ms"

    waves = " and ".join(f"{peak.polarity} peak {span(peak.window)}" for peak in peaks)
    regressors = (
        "three principal components of shifted and compressed copies (MLRd)"
        if disperse
        else "a template and its time derivative (MLR)"
    )
    return (
        f"Each trial was regressed {span(window) if window else 'over the whole epoch'} on the "
        f"average's {waves}, with each peak modelled by {regressors}."
    )
