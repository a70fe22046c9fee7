"""The error of the center of mass over slices of the head, as in Qin et al. (2017), figure 3."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import erpkit
from erpkit_benchmark.bench.scenario import Scored
from erpkit_benchmark.bench.suite import Contest
from erpkit_recipes.simulation import dipole_grid

_PREFERRED = "dipoles/64/same-head"
_TILTS = 0, 40


def slice_figures(contest: Contest) -> Iterator[erpkit.Figure]:
    """Yield the maps of one scenario of single dipoles: the paper's if it was run."""
    names = [s.name for s in contest.scenarios if s.name.startswith("dipoles/")]
    if not names:
        return
    name = _PREFERRED if _PREFERRED in names else names[-1]
    errors = {e.label: _by_place(contest.scored[name, e.label]) for e in contest.entrants}
    errors = {label: own for label, own in errors.items() if np.isfinite(own).any()}
    if not errors:
        return
    figure = Figure(figsize=(9, 0.6 + 1.3 * len(errors)), layout="constrained")
    panels = figure.subplots(len(errors), 3 * len(_TILTS), squeeze=False)
    most = np.nanquantile(list(errors.values()), 0.98)
    grid, tables = dipole_grid.grid(), []
    reach = int(dipole_grid.REACH / dipole_grid.STEP) * dipole_grid.STEP + dipole_grid.STEP / 2
    for row, (label, own) in zip(panels, errors.items(), strict=True):
        for column, axes in enumerate(row):
            tilt, direction = _TILTS[column // 3], column % 3
            cells = _slice(tilt)
            values = np.where(cells >= 0, own[direction, cells], np.nan)
            extent = -reach, reach, -reach, reach
            image = axes.imshow(
                values, origin="lower", extent=extent, vmin=0, vmax=most, interpolation="none"
            )
            axes.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.6))
            axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), xticks=[], yticks=[], frame_on=False)
            if label == next(iter(errors)):
                axes.set_title(f"{tilt}°, along {'xyz'[direction]}", fontsize=9)
        row[0].set_ylabel(label, rotation=0, ha="right", va="center")
        columns = {"method": label, **dict(zip("xyz", grid.T, strict=True))}
        along = {f"cm_error_{axis}": values for axis, values in zip("xyz", own, strict=True)}
        tables.append(pd.DataFrame(columns | along))
    figure.colorbar(image, ax=panels, label="cm_error", extend="max", shrink=0.6)
    caption = (
        f"The error of the center of mass by the dipole's place and direction, in {name}. The "
        "slices pass through the middle of the head: the horizontal one, and one raised by 40° at "
        "the front, of which only the front half has dipoles. The nose is up and the circle is the "
        "scalp. A blank cell was not simulated or has no center for one of the signs."
    )
    yield erpkit.Figure("cm_error by dipole place", figure, caption, pd.concat(tables))


def _by_place(results: list[Scored]) -> np.ndarray:
    """Return the mean over repeats and signs, shape (3, n_places), with NaN for no value."""
    total, count = np.zeros((2, 3, len(dipole_grid.grid())))
    for details in (result.details for result in results if "places" in result.details):
        # A lost center stays NaN: the other sign alone would draw the worst places as good ones.
        total[:, details["places"]] += details["errors"].mean(axis=0)
        count[:, details["places"]] += 1
    return total / np.where(count, count, np.nan)


def _slice(tilt: float) -> np.ndarray:
    """Return the nearest grid index for each cell of a plane turned about x, or -1 for none."""
    steps = np.rint(dipole_grid.grid() / dipole_grid.STEP).astype(int)
    index = {tuple(place): number for number, place in enumerate(steps)}
    span, angle = range(-steps.max(), steps.max() + 1), np.radians(tilt)
    lines = [(round(v * np.cos(angle)), round(v * np.sin(angle))) for v in span]
    return np.array([[index.get((x, y, z), -1) for x in span] for y, z in lines])
