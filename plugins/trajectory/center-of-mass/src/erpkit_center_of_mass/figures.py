"""The figures of ``center-of-mass``. Import it only to draw."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

import erpkit
from erpkit_center_of_mass.centres import RADIUS, mean_of_known
from erpkit_center_of_mass.style import PLAIN, finish, short
from erpkit_center_of_mass.trajectories import same_times, with_trajectories

if TYPE_CHECKING:
    from erpkit_center_of_mass.feature import CenterOfMass

MOST_PAGES, MOST_VARIANTS, MOST_WAVEFORMS, MOST_MARKS = 2, 4, 3, 10
_HEAD = 1e3 * RADIUS
_LABEL_GAP = 15  # mm


def trajectory_figures(results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
    """Draw the group's trajectories and velocities, with the references side by side."""
    rows = results.features.query("feature == @name and measure == 'cm_x'")
    waveforms = list(rows["waveform"].unique())
    rows = rows[rows["waveform"].isin(waveforms[:MOST_WAVEFORMS])]
    pages = [
        (session, variants) for session in results.sessions for variants in _pages(results, name)
    ]
    cut = len(pages) > MOST_PAGES or len(waveforms) > MOST_WAVEFORMS
    for session, variants in pages[:MOST_PAGES]:
        means, remarks = [], []
        method = cast("CenterOfMass", variants[0].study.features[name])
        for variant in variants:
            own = with_trajectories(results.rows(rows, variant, session), results)
            for waveform, part in own.dropna(subset="trajectory").groupby("waveform", sort=False):
                mean = _group_mean(list(part["trajectory"]), method)
                means.append(mean.assign(variant=variant.name, waveform=waveform))
                if mean["n"].iloc[0] < len(part):
                    remarks = ["Subjects whose samples are at other times than most are not drawn."]
        if not means or (table := pd.concat(means, ignore_index=True))["x_mm"].isna().all():
            continue
        counts = " to ".join(map(str, sorted({table["n"].min(), table["n"].max()})))
        remarks.insert(0, f"Subjects: {counts}.")
        if (table["n_with_mass"] < table["n"]).any():
            remarks.append("Where a subject's map has no mass, the mean is of the others.")
        remarks += ["Only the first waveforms, variants and sessions are drawn."] * cut
        title, remark = name + f", session {session}" * bool(session), " ".join(remarks)
        colours = {variant.name: results.colour(variant) for variant in variants}
        yield _heads(table, method, title, remark)
        yield _velocities(table, method, colours, title, remark)


def _pages(results: erpkit.Results, name: str) -> list[list[erpkit.Variant]]:
    """Group the variants that differ in the reference alone, or else take them in order.

    The variants of a page have the same settings of the feature.
    """
    groups: dict[tuple[str, ...], list[erpkit.Variant]] = {}
    choices = results.study.choices_in("features", name)
    for variant in results.variants:
        if "cm_x" in variant.study.features[name].measure_names():
            labels = variant.labels
            apart = [x for x in labels if x != "reference"] if "reference" in labels else choices
            groups.setdefault(tuple(labels[x] for x in apart), []).append(variant)
    return [
        group[start : start + MOST_VARIANTS]
        for group in groups.values()
        for start in range(0, len(group), MOST_VARIANTS)
    ]


def _group_mean(trajectories: list[dict[str, np.ndarray]], method: CenterOfMass) -> pd.DataFrame:
    """Average the subjects who have the commonest times, over the window and the stages."""
    window = method.window
    if window:
        edges = np.array([window, *method.stages.values()])
        window = edges.min(), edges.max()
    alike: list[list[np.ndarray]] = []
    for own in trajectories:
        series = np.column_stack([own["times"], own["position_mm"], own["velocity"]])
        series = series[erpkit.window_slice(own["times"], window)]
        if group := next((g for g in alike if same_times(g[0][:, 0], series[:, 0])), None):
            group.append(series)
        else:
            alike.append([series])
    stack = np.array(max(alike, key=len))
    mean = pd.DataFrame(
        mean_of_known(stack), columns=["time_ms", "x_mm", "y_mm", "z_mm", "velocity"]
    )
    error = pd.DataFrame(stack[..., -1]).sem()
    mean["n_with_mass"] = np.isfinite(stack[..., 1]).sum(axis=0)
    return mean.assign(time_ms=1e3 * mean["time_ms"], velocity_se=error, n=len(stack))


def _heads(table: pd.DataFrame, method: CenterOfMass, title: str, remark: str) -> erpkit.Figure:
    waveforms, variants = list(table["waveform"].unique()), list(table["variant"].unique())
    figure = Figure((1.4 + 2.8 * len(variants), 0.3 + 3.1 * len(waveforms)), layout="constrained")
    grid = figure.subplots(len(waveforms), len(variants), sharex=True, sharey=True, squeeze=False)
    # One jump of a weak map would otherwise leave all else in one colour.
    scale = Normalize(0, float(np.nan_to_num(table["velocity"].quantile(0.98))) or 1)
    edges = sorted({1e3 * edge for window in method.stages.values() for edge in window})
    for (row, column), axes in np.ndenumerate(grid):
        own = table[(table["waveform"] == waveforms[row]) & (table["variant"] == variants[column])]
        path = own[["x_mm", "y_mm"]].to_numpy()
        _outline(axes)
        line = LineCollection(
            list(np.stack([path[:-1], path[1:]], axis=1)), array=own["velocity"].to_numpy()[1:],
            norm=scale, cmap="viridis", linewidths=2.2, capstyle="round",
        )  # fmt: skip
        axes.add_collection(line)
        if len(own):
            _mark(axes, own, edges[:MOST_MARKS] or list(own["time_ms"].iloc[[0, -1]]))
        names = [waveforms[row], *[variants[column]] * (variants[column] != "pipeline")]
        axes.set_title("\n".join(map(short, names)), **PLAIN)
        finish(axes, "x, to the right (mm)", "y, to the front (mm)")
        axes.label_outer()
    bar = figure.colorbar(line, ax=grid, shrink=0.7, extend="max")
    bar.set_label("Velocity (m/s)", **PLAIN)
    bar.ax.tick_params(labelsize=8)
    caption = (
        f"The mean of the subjects' {method.polarity} centers of mass from "
        f"{table['time_ms'].min():.0f} to {table['time_ms'].max():.0f} ms, seen from above and "
        "coloured by the mean of their velocities. The marks give the times in ms of "
        f"{'the edges of the stages' if edges else 'its ends'}. {remark}"
    )
    return erpkit.Figure(f"Center-of-mass trajectory: {title}", figure, caption, table)


def _outline(axes: Any) -> None:
    turn = np.linspace(0, 2 * np.pi, 121)
    ear = np.array([0.995 + 0.07 * np.sin(turn[:61]), 0.14 * np.cos(turn[:61])])
    nose = np.array([[-0.1, 0, 0.1], [0.995, 1.11, 0.995]])
    for x, y in ([np.cos(turn), np.sin(turn)], nose, ear, -ear):
        axes.plot(_HEAD * x, _HEAD * y, color="0.45", lw=0.9)
    axes.set(xlim=(-112, 112), ylim=(-108, 116), aspect="equal")
    axes.set(xticks=range(-100, 101, 50), yticks=range(-100, 101, 50))


def _mark(axes: Any, own: pd.DataFrame, times: list[float]) -> None:
    """Mark times on the path, with labels in a column beside it so that none overlap."""
    nearest = [(own["time_ms"] - time).abs().argmin() for time in times]
    marks = own.iloc[nearest].assign(label=times).dropna(subset="y_mm").sort_values("y_mm")
    if marks.empty:
        return
    steps = _LABEL_GAP * np.arange(len(marks))
    heights = np.maximum.accumulate(marks["y_mm"].to_numpy() - steps) + steps
    heights -= (heights - marks["y_mm"]).mean()
    heights -= max(heights[-1] - _HEAD, 0) + min(heights[0] + _HEAD, 0)
    side = 1 if own["x_mm"].mean() < 20 else -1
    across = side * min((side * own["x_mm"]).max() + 18, 80)
    axes.plot(marks["x_mm"], marks["y_mm"], "o", ms=3.5, color="white", mec="black", mew=0.7)
    for x, y, label, height in zip(
        marks["x_mm"], marks["y_mm"], marks["label"], heights, strict=True
    ):
        axes.plot([x, across], [y, height], color="0.5", lw=0.5, zorder=0)
        align = "left" if side > 0 else "right"
        axes.text(across + 2 * side, height, f"{label:.0f}", size=8, va="center", ha=align)


def _velocities(
    table: pd.DataFrame, method: CenterOfMass, colours: dict[str, str], title: str, remark: str
) -> erpkit.Figure:
    waveforms = list(table["waveform"].unique())
    figure = Figure((8, 0.8 + 1.9 * len(waveforms)), layout="constrained")
    grid, lines = figure.subplots(len(waveforms), sharex=True, sharey=True, squeeze=False)[:, 0], {}
    for axes, waveform in zip(grid, waveforms, strict=True):
        for variant, own in table[table["waveform"] == waveform].groupby("variant", sort=False):
            times, mean, error = own["time_ms"], own["velocity"], own["velocity_se"]
            colour = colours[str(variant)]
            (lines[str(variant)],) = axes.plot(times, mean, color=colour, lw=1.3)
            axes.fill_between(times, mean - error, mean + error, color=colour, alpha=0.15, lw=0)
        for stage, (start, end) in method.stages.items():
            for edge in start, end:
                axes.axvline(1e3 * edge, color="0.6", lw=0.6, ls="--", zorder=0)
            place = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
            axes.text(500 * (start + end), 0.98, short(stage), **place, **PLAIN)
        axes.set_title(short(waveform), **PLAIN)
        axes.margins(x=0, y=0.12)
        finish(axes, "Time (ms)", "Velocity (m/s)")
        axes.label_outer()
    grid[0].set_ylim(bottom=0)
    if list(lines) != ["pipeline"]:
        labels = list(map(short, lines))
        legend = figure.legend(lines.values(), labels, loc="outside right center", frameon=False)
        for text in legend.get_texts():
            text.set(**PLAIN)
    caption = (
        "The mean of the subjects' velocities in x and y, with its standard error. Noise adds to "
        f"the velocity, most where the map is weak or the trials are few. {remark}"
    )
    drawn = table.drop(columns=["x_mm", "y_mm", "z_mm"])
    return erpkit.Figure(f"Center-of-mass velocity: {title}", figure, caption, drawn)
