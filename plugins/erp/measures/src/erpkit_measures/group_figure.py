"""Draw each subject's curve in grey, their mean in black, and the measured window."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit

MOST_PANELS = 12
_COLUMNS = 4


@dataclass(frozen=True)
class Panel:
    """One waveform at one channel or sensor type, by subject."""

    waveform: str
    signals: dict[str, erpkit.Signal]
    window: tuple[float, float] | None


def draw(
    title: str, panels: list[Panel], results: erpkit.Results, variant: erpkit.Variant, session: str
) -> erpkit.Figure:
    """Draw the first panels, on one scale for each unit."""
    shown = panels[:MOST_PANELS]
    columns = min(len(shown), _COLUMNS)
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(max(2.6 * columns, 4.5), 2.4 * rows), layout="constrained")
    tables, scales = [], {}  # type: ignore[var-annotated]
    for number, panel in enumerate(shown, 1):
        first = min(panel.signals.values(), key=lambda signal: len(signal.times))
        axes = figure.add_subplot(rows, columns, number, sharey=scales.get(first.unit))
        scales.setdefault(first.unit, axes)
        times = first.times * 1000
        curves = np.array(
            [
                np.interp(first.times, s.times, s.data, np.nan, np.nan)
                for s in panel.signals.values()
            ]
        )
        axes.plot(times, curves.T, color="0.7", linewidth=0.6)
        axes.plot(times, curves.mean(axis=0), color="black", linewidth=1.5)
        if panel.window:
            start, end = panel.window
            axes.axvspan(start * 1000, end * 1000, color="#0072B2", alpha=0.15, linewidth=0)
        axes.set_title(f"{panel.waveform}, {first.channel}", parse_math=False, fontsize="medium")
        axes.set(xlabel="Time (ms)", ylabel=first.unit.replace("uV", "µV"))
        axes.margins(x=0)
        labels = {"waveform": panel.waveform, "channel": first.channel, "unit": first.unit}
        tables += [
            pd.DataFrame({**labels, "subject": subject, "time_ms": times, "value": curve})
            for subject, curve in zip(panel.signals, curves, strict=True)
        ]
    caption = "Each subject in grey and their mean in black. The measured window is shaded."
    if results.study.compared:
        caption += f" Only the variant {variant.name} is drawn."
    if session:
        caption += f" Only session {session} is drawn."
    if len(panels) >= MOST_PANELS:
        caption += f" At most {MOST_PANELS} panels are drawn."
    return erpkit.Figure(title, figure, caption, pd.concat(tables, ignore_index=True))
