"""The embedded trials with their graph, beside the averages: the paper's figure 4, G and H."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

import erpkit
from erpkit_gabriel.graphs import NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_FIGURES = 4
_HUB, _PLAIN, _CONTROL = "#D55E00", "#0072B2", "#777777"


def examples(results: erpkit.Results, name: str) -> list[erpkit.Saved]:
    """Choose one subject's selections: contrasts first, and each waveform before any repeats."""
    everyone = results.saved(name)
    turns: Counter[str] = Counter()
    ranked = {}
    for saved in everyone:
        if (saved.subject, saved.session) != (everyone[0].subject, everyone[0].session):
            break
        # Variants that differ only in the estimator have the same hubs.
        key = saved.waveform, *saved.variant.items()
        if key not in ranked:
            rank = turns[saved.waveform], saved.waveform not in results.study.contrasts
            ranked[key] = rank, saved
            turns[saved.waveform] += 1
    return [saved for _, saved in sorted(ranked.values(), key=lambda item: item[0])[:MOST_FIGURES]]


def draw(saved: erpkit.Saved) -> erpkit.Figure:
    """Draw one selection."""
    import pandas as pd
    from matplotlib.figure import Figure

    arrays = saved.arrays
    points, edges, hubs = arrays["points"], arrays["edges"], arrays["hubs"]
    figure = Figure(figsize=(9, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.3))
    _draw_graph(left, arrays)
    _draw_averages(right, arrays)
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small"
        )
    parts = [("hub", points[hubs]), ("other_trial", points[~hubs])]
    parts += [("edge_start", points[edges[:, 0]]), ("edge_end", points[edges[:, 1]])]
    parts += [
        (key, np.column_stack([arrays["times"] * 1000, values]))
        for key, values in arrays.items()
        if key.endswith("_average")
    ]
    data = pd.concat(
        [pd.DataFrame({"series": key, "x": xy[:, 0], "y": xy[:, 1]}) for key, xy in parts],
        ignore_index=True,
    )
    labels = list(saved.variant.values())
    names = arrays["channels"].tolist()
    where = ", ".join(names) if len(names) <= 6 else f"{len(names)} channels"
    who = f"Subject {saved.subject}" + (f", session {saved.session}" if saved.session else "")
    return erpkit.Figure(
        f"Hubs of {saved.waveform or 'all trials'}" + (f" ({', '.join(labels)})" if labels else ""),
        figure,
        f"{who}, as an example, at {'the mean of ' if len(names) > 1 else ''}{where}. Left: each "
        f"trial is a point in the {NAMES[str(arrays['graph'])]}. Right: plain means of all trials, "
        "of the hubs, and of one random draw of as many trials, which shows how far chance alone "
        "moves the average.",
        data,
    )


def _draw_graph(axes: Axes, arrays: dict[str, np.ndarray]) -> None:
    from matplotlib.collections import LineCollection

    points, hubs = arrays["points"], arrays["hubs"]
    axes.add_collection(LineCollection(list(points[arrays["edges"]]), colors="#BBBBBB", lw=0.7))
    axes.plot(*points[hubs].T, "o", ms=4.5, color=_HUB, label=f"hubs (degree ≥ {arrays['degree']})")
    axes.plot(*points[~hubs].T, "o", ms=3.5, color=_PLAIN, mfc="white", label="other trials")
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="Dimension 1 (1 − dCor)", ylabel="Dimension 2 (1 − dCor)")


def _draw_averages(axes: Axes, arrays: dict[str, np.ndarray]) -> None:
    times, hubs = arrays["times"] * 1000, arrays["hubs"]
    axes.axhline(0, color="#DDDDDD", lw=0.8)
    axes.plot(times, arrays["all_average"], color=_PLAIN, label=f"all {len(hubs)} trials")
    if hubs.any():
        axes.plot(times, arrays["hub_average"], color=_HUB, lw=2, label=f"{hubs.sum()} hubs")
        label = f"{hubs.sum()} at random"
        axes.plot(times, arrays["random_average"], "--", color=_CONTROL, lw=1, label=label)
    unit = str(arrays["unit"]).replace("uV", "µV")
    axes.set(xlabel="Time (ms)", ylabel=f"Amplitude ({unit})", xlim=times[[0, -1]])
