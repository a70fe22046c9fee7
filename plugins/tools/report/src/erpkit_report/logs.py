"""How each subject's markers were matched with the rows of a log."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import erpkit
from erpkit_report import layout, wording

MOST_PLOTS = 4
"""Of one subject."""


@dataclass(frozen=True)
class Match:
    """One log and its markers. The arrays have an entry for each marker."""

    subject: str
    session: str
    file: str
    way: str
    n_rows: int
    rows: np.ndarray
    """Counted from 1, with 0 for a marker that got none."""
    errors: np.ndarray
    """In seconds, or NaN where no time was compared."""
    unit: float
    """The seconds in one unit of the log's time, or NaN."""

    @property
    def n_dropped(self) -> int:
        """The number of markers that got no row."""
        return int(np.sum(self.rows == 0))

    @property
    def largest_error(self) -> float:
        """In milliseconds, or NaN if no time was compared."""
        return float(np.fmax.reduce(np.abs(self.errors), initial=np.nan)) * 1000


def matches(results: erpkit.Results, variant: erpkit.Variant | None = None) -> list[Match]:
    """Read the matches of one variant or of all. One that variants share comes once."""
    found: dict[tuple[object, ...], Match] = {}
    labels = variant.labels if variant else {}
    for item in results.saved("events.log"):
        if any(item.variant.get(column, label) != label for column, label in labels.items()):
            continue
        arrays = item.arrays
        place = item.subject, item.session, str(arrays["file"]), str(arrays["matched_by"])
        rows, n_rows = arrays["row"], int(arrays["n_rows"])
        key = *place, n_rows, rows.tobytes(), arrays["onset"].tobytes()
        found[key] = Match(*place, n_rows, rows, arrays["error"], float(arrays["unit"]))
    return list(found.values())


def dropped(every: list[Match]) -> dict[str, str]:
    """Say for each subject who has any how many markers got no row."""
    losses: dict[str, list[str]] = {}
    for match in every:
        if match.n_dropped:
            text = f"{match.n_dropped} of {len(match.rows)}, with {match.file}"
            losses.setdefault(match.subject, []).append(text)
    return {subject: wording.series(own, 3) for subject, own in losses.items()}


def table(own: list[Match]) -> pd.DataFrame:
    """Give a row to each of a subject's matches."""
    return pd.DataFrame([
        {
            "session": match.session,
            "log": match.file,
            "matched by": match.way,
            "markers": len(match.rows),
            "rows": match.n_rows,
            "matched": len(match.rows) - match.n_dropped,
            "dropped": match.n_dropped,
            "time unit": f"{match.unit:.6g} s" if np.isfinite(match.unit) else "n/a",
            "largest error (ms)": match.largest_error,
        }
        for match in own
    ])  # fmt: skip


def match_figure(match: Match) -> erpkit.Figure | None:
    """Draw how far each marker lies from its row, if times were compared."""
    if np.isnan(match.largest_error):
        return None
    figure = layout.framed(5.6, 1.1, left=0.75, right=0.2, top=0.1, bottom=0.5)
    axes = figure.subplots()
    numbers = np.arange(1, len(match.rows) + 1)
    axes.axhline(0, color="0.55", lw=0.6)
    axes.plot(numbers, match.errors * 1000, ".", color="#004488", ms=3)
    lost = numbers[match.rows == 0]
    axes.vlines(lost, 0, 1, transform=axes.get_xaxis_transform(), color="#BB5566", lw=0.8)
    # A scale of under a millisecond would make rounding look like trouble.
    reach = max(match.largest_error * 1.15, 1)
    axes.set(xlabel="Marker, in order", ylabel="Error (ms)", ylim=(-reach, reach))
    axes.locator_params(axis="x", integer=True)
    caption = (
        "Each marker's distance in time from its row, once the log's clock is fitted to the "
        "recording's." + " Red lines are markers that got no row." * bool(match.n_dropped)
    )
    return erpkit.Figure(f"The match with {match.file}", figure, caption, subject=match.subject)
