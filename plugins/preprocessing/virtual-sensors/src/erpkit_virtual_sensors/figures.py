"""Draw the dipoles in the head, and how well they fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

import erpkit
from erpkit_virtual_sensors.channels import SIDES
from erpkit_virtual_sensors.verdict import POOR_FIT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_LABELS = 30
_COLOURS = ("#0072B2", "#D55E00")
_MARKERS = "os^Dv<>P"
_AXES = ("x, left to right (mm)", "y, back to front (mm)", "z, upward (mm)")

Fit = dict[str, Any]


def draw(saved: list[erpkit.Saved]) -> Iterator[erpkit.Figure]:
    """Yield every fit's dipoles, and then the poorest fit in detail."""
    fits = [_read(item) for item in saved]
    if fits:
        yield _overview(fits)
        yield _detail(min(fits, key=lambda fit: float(fit["goodness"])), len(fits))


def _read(saved: erpkit.Saved) -> Fit:
    fit: Fit = saved.arrays
    keys = {"subject": saved.subject, **({"session": saved.session} if saved.session else {})}
    keys |= {**saved.variant, **({"task": str(fit["task"])} if str(fit["task"]) else {})}
    return fit | {"keys": keys, "group": ", ".join(list(keys.values())[1:])}


def _table(fits: list[Fit]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(
        {
            **fit["keys"],
            "condition": str(fit["condition"]),
            "sensors": str(fit["sensors"]),
            "n_trials": int(fit["n_trials"]),
            "latency_ms": 1000 * float(fit["latency"]),
            "goodness_percent": float(fit["goodness"]),
            "dipole": side,
            **dict(zip(("x_mm", "y_mm", "z_mm"), 1000 * place, strict=True)),
            "from_prior_mm": 1000 * np.linalg.norm(place - prior),
            **dict(zip(("qx_nAm", "qy_nAm", "qz_nAm"), 1e9 * moment, strict=True)),
        }
        for fit in fits
        for side, place, prior, moment in zip(
            SIDES, fit["positions"], fit["priors"], fit["moments"], strict=True
        )
    )


def _overview(fits: list[Fit]) -> erpkit.Figure:
    from matplotlib.figure import Figure

    groups = list(dict.fromkeys(fit["group"] for fit in fits))
    subjects = list(dict.fromkeys(fit["keys"]["subject"] for fit in fits))
    markers = {group: _MARKERS[n % len(_MARKERS)] for n, group in enumerate(groups)}
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    grid = figure.add_gridspec(2, 3, height_ratios=(3, 1.5))
    views = {"From above": (0, 1), "From behind": (0, 2), "From the right": (1, 2)}
    for column, (title, plane) in enumerate(views.items()):
        _view(figure.add_subplot(grid[0, column], title=title), fits, list(plane), markers)
    axes = figure.add_subplot(grid[1, :])
    lines = []
    for number, group in enumerate(groups):
        own = [fit for fit in fits if fit["group"] == group]
        offset = 0.5 * ((number + 0.5) / len(groups) - 0.5)
        x = [subjects.index(fit["keys"]["subject"]) + offset for fit in own]
        lines += axes.plot(x, [fit["goodness"] for fit in own], markers[group], color="0.2", ms=4)
    axes.axhline(POOR_FIT, color="0.5", linestyle="--", linewidth=0.8)
    step = -(-len(subjects) // MOST_LABELS)
    turn = 90 if sum(map(len, subjects[::step])) > 70 else 0
    axes.set_xticks(range(len(subjects))[::step], subjects[::step], parse_math=False, rotation=turn)
    lowest = min(POOR_FIT, *(float(fit["goodness"]) for fit in fits))
    axes.set(xlabel="Subject", ylabel="Goodness of fit (%)", ylim=(lowest - 5, 102))
    axes.set_xlim(-0.6, len(subjects) - 0.4)
    axes.spines[["top", "right"]].set_visible(False)
    if 1 < len(groups) <= len(_MARKERS):
        legend = figure.legend(lines, groups, loc="outside lower center", ncols=4, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    caption = (
        "The left (blue) and right (orange) dipole of each fit, in head coordinates. A line points "
        "along the current at the fitted peak. Crosses are the priors, and the circle is the mean "
        f"of the spheres fitted to the head shapes. A fit below {POOR_FIT}% gives a warning."
    )
    return erpkit.Figure("Virtual sensors: dipoles", figure, caption, _table(fits))


def _view(axes: Axes, fits: list[Fit], plane: list[int], markers: dict[str, str]) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.patches import Circle

    x, y = 1000 * np.mean([fit["centre"] for fit in fits], axis=0)[plane]
    radius = 1000 * float(np.mean([fit["radius"] for fit in fits]))
    axes.add_patch(Circle((x, y), radius, facecolor="0.96", edgecolor="0.4"))
    if 1 in plane:
        nose = radius * np.array([[-0.12, 0, 0.12], [0.993, 1.13, 0.993]])
        across, up = nose if plane[1] == 1 else nose[::-1]
        axes.plot(x + across, y + up, color="0.4", linewidth=1)
    places = 1000 * np.array([fit["positions"] for fit in fits])[..., plane]
    moments = np.array([fit["moments"] for fit in fits])
    tips = places + 20 * (moments / np.linalg.norm(moments, axis=-1, keepdims=True))[..., plane]
    for side, colour in enumerate(_COLOURS):
        sticks = list(np.stack([places[:, side], tips[:, side]], axis=1))
        axes.add_collection(LineCollection(sticks, colors=colour, linewidths=0.8))
        for group, marker in markers.items():
            own = [fit["group"] == group for fit in fits]
            axes.plot(*places[own, side].T, marker, color=colour, ms=4, alpha=0.8)
    priors = np.unique(np.vstack([fit["priors"] for fit in fits]), axis=0)
    axes.plot(*(1000 * priors[:, plane].T), "+", color="black", ms=9)
    reach = max(1.2 * radius, 1.05 * np.abs(places - (x, y)).max())
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal")
    axes.set(xlabel=_AXES[plane[0]], ylabel=_AXES[plane[1]])
    axes.spines[["top", "right"]].set_visible(False)


def _detail(fit: Fit, count: int) -> erpkit.Figure:
    import pandas as pd
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3), layout="constrained")
    power, field, sources = figure.subplots(1, 3)
    times, unit, latency = 1000 * fit["times"], str(fit["unit"]), 1000 * float(fit["latency"])
    table = pd.DataFrame({"time_ms": times})
    for key, label, colour in ("power", "measured", "black"), ("residual", "unexplained", "0.6"):
        power.plot(times, fit[key], color=colour, label=label)
        table[f"{label}_{unit}"] = fit[key]
    power.set(ylabel=f"Global field power ({unit})", ylim=(0, 1.3 * fit["power"].max()))
    field.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    field.plot(fit["model"], fit["field"], ".", color="black", ms=3)
    field.set(xlabel=f"Modelled ({unit})", ylabel=f"Measured ({unit})")
    for side, wave, colour in zip(SIDES, 1e9 * fit["sources"], _COLOURS, strict=True):
        sources.plot(times, wave, color=colour, label=side)
        table[f"{side}_nAm"] = wave
    sources.set(ylabel="Source (nAm)")
    for axes in power, sources:
        axes.axvline(latency, color="0.5", linestyle=":", linewidth=0.8)
        axes.set_xlabel("Time (ms)")
        axes.legend(frameon=False, fontsize=8, loc="upper right")
    for axes in power, field, sources:
        axes.spines[["top", "right"]].set_visible(False)
    whose = ", ".join(f"{key} {value}" for key, value in fit["keys"].items())
    caption = (
        f"{'The poorest of ' + str(count) + ' fits' if count > 1 else 'The fit'} ({whose}): the "
        f"dipoles explain {fit['goodness']:.1f}% of the field at {latency:.0f} ms (dotted). In the "
        "middle, each dot is a sensor at that time. The sources are made positive there, so noise "
        "alone gives them a peak too."
    )
    return erpkit.Figure("Virtual sensors: fit", figure, caption, table)
