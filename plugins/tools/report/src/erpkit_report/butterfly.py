"""Every channel's grand average in one panel."""

import math

import mne
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

import erpkit
from erpkit_report import layout, wording
from erpkit_report.averages import Averages

MOST_PANELS, FEWEST_CHANNELS = 6, 3


def butterfly_figure(averages: Averages) -> erpkit.Figure | None:
    """Draw the primary variant's waveforms, with a panel for each and for each sensor type."""
    panels = []
    for place, mean in averages.whole.items():
        for (unit, scale), names in by_unit(mean.info).items():
            signals = pd.DataFrame(mean.get_data(names).T * scale, columns=names)
            signals = signals.dropna(axis="columns").set_axis((mean.times * 1000).round(4))
            if signals.shape[1] >= FEWEST_CHANNELS:
                panels.append((place, unit, signals))
    if not panels:
        return None
    total, panels = len(panels), panels[:MOST_PANELS]
    columns = layout.columns_for(len(panels))
    rows = math.ceil(len(panels) / columns)
    cell = (min(8.8 / columns - 0.7, 5.6), 2.0)
    margins = {"left": 0.72, "right": 0.2, "top": 0.25, "bottom": 0.5}
    figure = layout.grid((rows, columns), cell, (0.7, 0.8), **margins)
    tables, first = [], {}  # type: ignore[var-annotated]
    for number, (place, unit, signals) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number, sharey=first.get(unit))
        first.setdefault(unit, axes)
        lines = [np.column_stack([signals.index, signal]) for signal in signals.to_numpy().T]
        axes.add_collection(LineCollection(lines, colors="#223344", linewidths=0.5, alpha=0.55))
        axes.margins(x=0)
        if signals.index[0] < 0 < signals.index[-1]:
            axes.axvline(0, color="0.55", lw=0.6)
        title = wording.label(wording.who(place.waveform, place.session), 42)
        axes.set(title=title, xlabel="Time (ms)", ylabel=f"Amplitude ({wording.unit(unit)})")
        table = signals.rename_axis(index="time_ms", columns="channel").unstack().rename("mean")
        tables.append(table.reset_index().assign(**averages.labels(place), unit=unit))
    caption = [
        "Each line is the mean over subjects at one good channel, with positive up.",
        "These are of the primary variant." * bool(averages.results.study.compared),
        f"The first {len(panels)} of {total} panels are shown." * (total > len(panels)),
    ]
    data = pd.concat(tables, ignore_index=True)
    return erpkit.Figure("Butterfly plot", figure, " ".join(filter(None, caption)), data)


def by_unit(info: mne.Info) -> dict[tuple[str, float], list[str]]:
    """Sort the good channels by their unit and its scale."""
    found: dict[tuple[str, float], list[str]] = {}
    for name in erpkit.good_channels(info):
        found.setdefault(erpkit.unit_of(info, name), []).append(name)
    return found
