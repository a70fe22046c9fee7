"""The figure of ``velocity-correlation``. Import it only to draw."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_center_of_mass.style import PLAIN, finish, short

if TYPE_CHECKING:
    from erpkit_center_of_mass.correlation import VelocityCorrelation

MOST_PANELS, COLUMNS = 6, 3


def scatter_figures(
    results: erpkit.Results, name: str, method: VelocityCorrelation
) -> Iterator[erpkit.Figure]:
    """Draw one waveform's velocities against the other's, with a panel for each correlation."""
    outcome = results.outcomes.get(name)
    if outcome is None or "samples" not in outcome.more:
        return
    design = [column for column in method.design(results) if column in outcome.table]
    naming = [column for column in design if outcome.table[column].nunique() > 1]
    tests = outcome.table.dropna(subset="r").to_dict("records")
    shown, samples, drawn = tests[:MOST_PANELS], outcome.more["samples"], []
    rows, columns = -(-len(shown) // COLUMNS), min(len(shown), COLUMNS)
    figure = Figure((1.2 + 2.6 * columns, 0.2 + 2.6 * rows), layout="constrained")
    xlabel, ylabel = (
        f"{short(waveform)}, {1e3 * start:g} to {1e3 * end:g} ms (m/s)"
        for waveform, (start, end) in zip(method.waveforms, method.windows, strict=True)
    )
    for number, test in enumerate(shown):
        axes = figure.add_subplot(rows, columns, number + 1)
        own = samples[(samples[design] == [test[column] for column in design]).all(axis=1)]
        x = own["first_velocity"]
        ends = np.array([x.min(), x.max()])
        axes.plot(ends, test["intercept"] + test["slope"] * ends, color="0.3", lw=1, zorder=0)
        points = axes.scatter(
            x, own["second_velocity"], 20, own["first_time_ms"], cmap="cividis",
            vmin=samples["first_time_ms"].min(), vmax=samples["first_time_ms"].max(),
        )  # fmt: skip
        label = short(", ".join(str(test[column]) for column in naming))
        axes.set_title(f"{label}\nr = {test['r']:.2f}".strip(), **PLAIN)
        finish(axes, xlabel, ylabel * (number % columns == 0))
        drawn.append(own)
    bar = figure.colorbar(points, ax=figure.axes, shrink=0.85)
    bar.set_label(f"Time in {short(method.waveforms[0])} (ms)", **PLAIN)
    bar.ax.tick_params(labelsize=8)
    caption = (
        "Each point is one pair of samples of the group-mean velocity, and the line is their "
        "least-squares fit. Neighbouring samples are not independent. The scales vary by panel."
    )
    caption += f" These are the first {len(shown)} of {len(tests)}." * (len(tests) > len(shown))
    yield erpkit.Figure(f"Velocity correlation: {name}", figure, caption, pd.concat(drawn))
