"""Scalp maps of the grand average, on one colour scale for each sensor type."""

import math
from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_report import wording
from erpkit_report.averages import Averages, Map

FEWEST_SENSORS, MOST_MAPS = 8, 24
_SENSORS = {"eeg": "EEG", "csd": "CSD", "mag": "magnetometers", "grad": "gradiometers"}


def map_figure(averages: Averages, name: str, kind: str) -> erpkit.Figure | None:
    """Map the mean over a feature's window, for each of its waveforms and each variant."""
    study = averages.results.study
    feature = study.features[name]
    every = {p: m for p, m in averages.maps[name, kind].items() if len(m.values) >= FEWEST_SENSORS}
    places = sorted(every, key=lambda p: (study.waveforms.index(p.waveform), p.session))[:MOST_MAPS]
    if not places or not feature.window:
        return None
    variants = {variant.number: variant for variant in averages.variants}
    columns = _columns(len(places), averages)
    rows = math.ceil(len(places) / columns)
    figure = Figure((1.9 * columns + 1, 2.05 * rows))
    width = 1.9 * columns / figure.get_figwidth()
    grid = figure.add_gridspec(
        rows, columns, left=0, right=width, bottom=0, top=1 - 0.15 / rows, hspace=0.24, wspace=0.08
    )
    limit = max(float(np.abs(every[place].values).max()) for place in places) or 1
    marked = set(map(erpkit.channel_key, feature.channels or []))
    tables = []
    for number, place in enumerate(places):
        found, variant = every[place], variants[place.variant]
        axes = figure.add_subplot(grid[number])
        image = _draw(axes, found, kind, limit, marked)
        heading = ", ".join(filter(None, [place.waveform, place.session]))
        lines = [heading, *[variant.name] * bool(variant.labels)]
        axes.set_title("\n".join(wording.label(line, 30) for line in lines), size=8, pad=2)
        tables.append(pd.DataFrame({
            **({"session": place.session} if place.session else {}),
            **variant.labels,
            "waveform": place.waveform,
            "channel": found.info.ch_names,
            "mean": found.values,
            "unit": found.unit,
        }))  # fmt: skip
    height = min(0.7, 1.3 / rows)
    bar = figure.add_axes(
        (width + 0.2 * (1 - width), 0.46 - height / 2, 0.14 * (1 - width), height)
    )
    figure.colorbar(image, cax=bar, label=f"Mean amplitude ({wording.unit(found.unit)})")
    caption = [
        f"The grand average's mean from {wording.span(feature.window)}, on one scale, seen from "
        "above with the nose up.",
        "White circles mark the measured channels." if marked and kind != "grad" else "",
        "Each planar pair is shown as its root mean square." if image.get_clim()[0] == 0 else "",
        f"The first {len(places)} of {len(every)} are shown." if len(every) > len(places) else "",
    ]
    data = pd.concat(tables, ignore_index=True)
    sensors = "axial gradiometers" if erpkit.axial_gradiometers(found.info) else _SENSORS[kind]
    return erpkit.Figure(f"Scalp maps, {sensors}", figure, " ".join(filter(None, caption)), data)


def _columns(n_maps: int, averages: Averages) -> int:
    """Give each level of the last compared stage a column, where that fits."""
    levels = [len(labels) for labels in averages.results.study.compared.values()]
    whole = len(averages.variants) == len(averages.results.variants)
    return min(n_maps, levels[-1] if levels and whole and 3 <= levels[-1] <= 5 else 4)


def _draw(axes: Any, found: Map, kind: str, limit: float, marked: set[str]) -> Any:
    info, values = found.info, found.values
    planar = kind == "grad" and all(name[-1] in "23" for name in info.ch_names)
    if planar:
        stems = [name[:-1] for name in info.ch_names]
        paired = [index for index, stem in enumerate(stems) if stems.count(stem) == 2]
        info, values = mne.pick_info(info, paired), values[paired]
    mask = np.array([erpkit.channel_key(name) in marked for name in info.ch_names])
    image, _ = mne.viz.plot_topomap(
        values,
        info,
        axes=axes,
        show=False,
        cmap="Reds" if planar else "RdBu_r",
        vlim=(0 if planar else -limit, limit),
        contours=0,
        res=64,
        mask=None if kind == "grad" else mask,
        mask_params={"markersize": 4.5},
    )
    return image
