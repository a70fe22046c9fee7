"""Grand-average waveforms as figures for a paper."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_report import wording
from erpkit_report.averages import Averages, Channel, Place

MOST_PANELS = 9
# Waveforms differ in dashes and in colours that no variant has. report.js gets the same ones.
WAVEFORM_COLOURS = ("#BB5566", "#004488", "#222222", "#997700", "#6699CC", "#117733")
_DASHES = ("-", "--", "-.", ":")
_BANDS = {
    "variants": "95% Cousineau–Morey intervals across the variants shown, which serve to compare "
    "them and not to compare a waveform with zero",
    "conditions": "95% Cousineau–Morey intervals across all conditions",
    "mean": "95% confidence intervals of the mean",
}


class _Panel(NamedTuple):
    title: str
    channel: Channel
    places: list[Place]


def waveform_figure(
    averages: Averages, name: str, waveforms: list[str], window: tuple[float, float] | None
) -> erpkit.Figure | None:
    """Overlay the variants or, where nothing is compared, the waveforms."""
    panels = _panels(averages, name, waveforms)
    if not panels:
        return None
    total, panels = len(panels), panels[:MOST_PANELS]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    size = (6.4, 3.6) if len(panels) == 1 else (9, 2.7 * rows + 0.7)
    figure = Figure(size, layout="constrained")
    tables, handles, first = [], {}, {}  # type: ignore[var-annotated]
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number, sharey=first.get(panel.channel.unit))
        first.setdefault(panel.channel.unit, axes)
        if window:
            axes.axvspan(window[0] * 1000, window[1] * 1000, color="0.92", lw=0, zorder=0)
        axes.axhline(0, color="0.55", lw=0.6)
        for place in panel.places:
            label, line, table = _draw(axes, averages, place, panel.channel)
            handles[label] = line
            tables.append(table)
        axes.margins(x=0)
        if axes.get_xlim()[0] < 0 < axes.get_xlim()[1]:
            axes.axvline(0, color="0.55", lw=0.6)
        unit = wording.unit(panel.channel.unit)
        axes.set(title=panel.title, xlabel="Time (ms)", ylabel=f"Amplitude ({unit})")
    labels = [f" {wording.label(label)}" for label in handles]
    figure.legend(handles.values(), labels, loc="outside lower center", ncols=3)
    data = pd.concat(tables, ignore_index=True)
    kinds = data[data["ci_low"].notna()].groupby("interval", sort=False)["waveform"].unique()
    caption = [
        f"Mean over subjects (n = {wording.extent(data['n'])}), with positive up.",
        *(
            f"Bands{f' for {wording.series(names)}' * (len(kinds) > 1)} are {_BANDS[kind]}."
            for kind, names in kinds.items()
        ),
        f"The window from {wording.span(window)} is shaded." if window else "",
        f"The first {len(panels)} of {total} panels are shown." if total > len(panels) else "",
        *averages.notes[:6],
    ]
    return erpkit.Figure("Waveforms", figure, " ".join(filter(None, caption)), data)


def _panels(averages: Averages, name: str, waveforms: list[str]) -> list[_Panel]:
    results, variants = averages.results, averages.variants
    study, panels = results.study, []
    sets = {"": variants}
    if len(study.compared) > 1 and 4 < len(variants) == len(results.variants):
        stage = min(reversed(study.compared), key=lambda stage: len(study.compared[stage]))
        sets = {
            f"{stage} {level}": [variant for variant in variants if variant.labels[stage] == level]
            for level in study.compared[stage]
        }
    for channel in filter(averages.channels.__contains__, averages.focus.get(name, [])):
        row = averages.channels.index(channel)
        for session in results.sessions:
            overlays = {("", ""): [Place(session, 0, w) for w in with_parts(study, waveforms)]}
            if len(variants) > 1:
                overlays = {
                    (waveform, level): [Place(session, v.number, waveform) for v in chosen]
                    for waveform in waveforms
                    for level, chosen in sets.items()
                }
            for words, places in overlays.items():
                places = [p for p in places if p in averages.grand and averages.grand[p].has(row)]
                parts = [channel.name, *words, session and f"session {session}"]
                title = wording.label(", ".join(filter(None, parts)))
                panels += [_Panel(title, channel, places)] * bool(places)
    return panels


def with_parts(study: erpkit.Study, waveforms: list[str]) -> list[str]:
    """Name the waveforms to overlay: these, and the sides of a single contrast."""
    single = len(waveforms) == 1 and waveforms[0] in study.contrasts
    parts = study.contrasts[waveforms[0]].parts if single else {}
    return [name for name in study.waveforms if name in waveforms or name in parts][:12]


def _draw(
    axes: Any, averages: Averages, place: Place, channel: Channel
) -> tuple[str, Any, pd.DataFrame]:
    results, average = averages.results, averages.grand[place]
    row = averages.channels.index(channel)
    variant = next(v for v in averages.variants if v.number == place.variant)
    if len(averages.variants) > 1:
        label, colour, dash = variant.name, results.colour(variant), "-"
        kind, bands = "variants", average.across_variants
    else:
        turn, index = divmod(results.study.waveforms.index(place.waveform), len(WAVEFORM_COLOURS))
        label, colour, dash = place.waveform, WAVEFORM_COLOURS[index], _DASHES[turn % len(_DASHES)]
        kind, bands = "conditions", average.across_conditions
    if bands is None or np.isnan(bands[row]).all():
        kind, bands = "mean", average.interval
    times, mean = average.times * 1000, average.mean[row]
    low, high = mean - bands[row], mean + bands[row]
    axes.fill_between(times, low, high, color=colour, alpha=0.18, lw=0)
    (line,) = axes.plot(times, mean, color=colour, ls=dash, lw=1.3)
    table = pd.DataFrame({
        **({"session": place.session} if place.session else {}),
        **variant.labels,
        "waveform": place.waveform,
        "channel": channel.name,
        "time_ms": times.round(4),
        "mean": mean,
        "ci_low": low,
        "ci_high": high,
        "interval": kind,
        "unit": channel.unit,
        "n": average.n[row],
    })  # fmt: skip
    return label, line, table
