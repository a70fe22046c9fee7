"""Grand-average waveforms as figures for a paper."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

import erpkit
from erpkit_report import lateral, layout, wording
from erpkit_report.averages import Averages, Channel, Place
from erpkit_report.looks import DASHES, variant_look, waveform_looks

MOST_PANELS, MOST_VARIANTS_IN_PANEL = 12, 5
MOST_BANDS = 3
"""More would hide the lines."""
_BANDS = {
    "variants": "95% Cousineau–Morey intervals across these {} variants, which serve to compare "
    "them and not to compare a waveform with zero",
    "conditions": "95% Cousineau–Morey intervals across all conditions",
    "mean": "95% confidence intervals of the mean",
}


class _Panel(NamedTuple):
    title: str
    channel: Channel
    places: list[Place]


def waveform_figure(averages: Averages, name: str) -> erpkit.Figure | None:
    """Overlay the groups, or the variants or, where nothing is compared, the waveforms."""
    panels, windows = _panels(averages, name, averages.measured(name)), averages.windows(name)
    window = windows[0] if len(set(windows.values())) == 1 else None
    if not panels:
        return None
    total, panels = len(panels), panels[:MOST_PANELS]
    columns = layout.columns_for(len(panels))
    rows = math.ceil(len(panels) / columns)
    looks = {place: _look(averages, place) for panel in panels for place in panel.places}
    if grouping := averages.grouping:
        sizes = _sizes(averages, panels)
        looks = {
            p: (f"{wording.label(label, 48)} (n = {wording.extent(sizes[p.group])})", colour, dash)
            for p, (label, colour, dash) in looks.items()
        }
    # A legend drops a label that starts with an underscore.
    labels = {label: f" {wording.label(label, 64)}" for label, _, _ in looks.values()}
    cell = (5.6, 2.9) if columns == 1 else (8.8 / columns - 0.7, 2.5 if columns == 2 else 1.9)
    room = columns * (cell[0] + 0.7) // (layout.width_of(labels.values()) + 0.7)
    lines = math.ceil(len(labels) / max(min(room, 5), 1))
    margins = {"left": 0.72, "right": 0.2, "top": 0.25, "bottom": 0.65 + 0.19 * lines}
    figure = layout.grid((rows, columns), cell, (0.7, 0.8), **margins)
    tables, handles, first = [], {}, {}  # type: ignore[var-annotated]
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number, sharey=first.get(panel.channel.unit))
        first.setdefault(panel.channel.unit, axes)
        if window:
            axes.axvspan(window[0] * 1000, window[1] * 1000, color="0.92", lw=0, zorder=0)
        axes.axhline(0, color="0.55", lw=0.6)
        for level, place in enumerate(panel.places, 1):
            label, colour, dash = looks[place]
            if not window and (own := windows[place.variant]):
                bar = {"ymin": 0.02 * level, "ymax": 0.02 * level + 0.013, "lw": 0}
                axes.axvspan(own[0] * 1000, own[1] * 1000, color=colour, **bar)
            tables.append(table := _table(averages, place, panel.channel))
            times, mean, *band = table[["time_ms", "mean", "ci_low", "ci_high"]].to_numpy().T
            if len(panel.places) <= MOST_BANDS:
                axes.fill_between(times, *band, color=colour, alpha=0.13, lw=0)
            (handles[label],) = axes.plot(times, mean, color=colour, ls=dash, lw=1.5)
        axes.margins(x=0)
        if axes.get_xlim()[0] < 0 < axes.get_xlim()[1]:
            axes.axvline(0, color="0.55", lw=0.6)
        unit = wording.unit(panel.channel.unit)
        axes.set(title=panel.title, xlabel="Time (ms)", ylabel=f"Amplitude ({unit})")
    ncols = math.ceil(len(labels) / lines)
    figure.legend(
        [handles[label] for label in labels], labels.values(), loc="lower center", ncols=ncols
    )
    crowded = [len(panel.places) > MOST_BANDS for panel in panels]
    data = pd.concat(tables, ignore_index=True)
    kinds = data[data["ci_low"].notna()].groupby("interval", sort=False)["waveform"].unique()
    n_distinct = len(set(map(averages.source, averages.variants)))
    caption = [
        f"Mean over {'each group’s ' * bool(grouping)}subjects (n = {wording.extent(data['n'])}), "
        "with positive up.",
        grouping.left_out() if grouping else "",
        *(
            f"Bands{f' for {wording.series(names)}' * (len(kinds) > 1)} are "
            f"{_BANDS[kind].format(n_distinct)}."
            for kind, names in kinds.items()
            if not all(crowded)
        ),
        f"Where over {MOST_BANDS} lines overlap, their intervals are only in the TSV."
        * any(crowded),
        f"The window from {wording.span(window)} is shaded." if window else "",
        "Bars mark each variant's own window." * (len(set(windows.values())) > 1),
        "Variants that differ only in what they measure share a line, and count once."
        * (n_distinct < len(averages.variants) and not grouping),
        lateral.MEANING
        * bool(data["waveform"].isin(averages.results.study.lateral_waveforms).any()),
        "The feature's own transform is not applied here." * averages.is_transformed(name),
        f"The first {len(panels)} of {total} panels are shown." if total > len(panels) else "",
        *averages.notes[:6],
    ]
    title = f"Waveforms by {grouping.name}" if grouping else "Waveforms"
    return erpkit.Figure(title, figure, " ".join(filter(None, caption)), data)


def _sizes(averages: Averages, panels: list[_Panel]) -> dict[str, pd.Series]:
    """Return each group's numbers of subjects, over the panels."""
    sizes: dict[str, list[int]] = {}
    for panel in panels:
        row = averages.channels.index(panel.channel)
        for place in panel.places:
            sizes.setdefault(place.group, []).append(averages.grand[place].n[row])
    return {group: pd.Series(own) for group, own in sizes.items()}


def _panels(averages: Averages, name: str, waveforms: list[str]) -> list[_Panel]:
    results, variants = averages.results, averages.variants
    study, panels, sets = results.study, [], variant_sets(averages)
    for channel in filter(averages.channels.__contains__, averages.focus.get(name, [])):
        row = averages.channels.index(channel)
        for session in results.sessions:
            overlays = {("", ""): [Place(session, 0, w) for w in with_parts(study, waveforms)]}
            for waveform in waveforms if len(waveforms) > 1 else ():
                # Among other contrasts, a lateral one gets a panel for its contra and ipsi.
                if set(sides := lateral.sides(study, waveform)) - set(waveforms):
                    overlays[waveform, ""] = [Place(session, 0, w) for w in [*sides, waveform]]
            if len(variants) > 1:
                overlays = {
                    (waveform, level): [Place(session, v.number, waveform) for v in chosen]
                    for waveform in waveforms
                    for level, chosen in sets.items()
                }
            if grouping := averages.grouping:
                several = len(variants) > 1
                overlays = {
                    (waveform, v.name * several): [
                        Place(session, v.number, waveform, group) for group in grouping.groups
                    ]
                    for waveform in (waveforms if several else with_parts(study, waveforms))
                    for v in variants
                }
            for words, places in overlays.items():
                places = [p for p in places if p in averages.grand and averages.grand[p].has(row)]
                if len(variants) > 1:
                    places = [p for p in places if averages.measures(name, p, channel)]
                parts = [channel.name, *words, session and f"session {session}"]
                title = wording.label(", ".join(filter(None, parts)), 42)
                panels += [_Panel(title, channel, places)] * bool(places)
    return panels


def variant_sets(averages: Averages) -> dict[str, list[erpkit.Variant]]:
    """Split the variants into sets that are few enough to overlay.

    Where it can, each set varies one stage, and is named for its levels of the others.
    """
    variants = averages.variants
    if len(variants) <= MOST_VARIANTS_IN_PANEL:
        return {"": variants}
    sizes = {stage: len({v.labels[stage] for v in variants}) for stage in variants[0].labels}
    stages = [stage for stage, size in sizes.items() if size > 1]
    few = [stage for stage in stages if sizes[stage] <= MOST_VARIANTS_IN_PANEL]
    sets: dict[str, list[erpkit.Variant]] = {}
    if few and math.prod(sizes.values()) == len(variants):
        stages.remove(max(few, key=sizes.__getitem__))
        for variant in variants:
            name = ", ".join(f"{stage} {variant.labels[stage]}" for stage in stages)
            sets.setdefault(name, []).append(variant)
        return sets
    n = math.ceil(len(variants) / MOST_VARIANTS_IN_PANEL)
    return {f"set {part + 1} of {n}": variants[part::n] for part in range(n)}


def with_parts(study: erpkit.Study, waveforms: list[str]) -> list[str]:
    """Name the waveforms to overlay: these, and the sides of a single contrast."""
    single = len(waveforms) == 1 and waveforms[0] in study.contrasts
    parts = list(study.contrasts[waveforms[0]].parts) if single else []
    if single and (sides := lateral.sides(study, waveforms[0])):
        parts = sides
    return [name for name in study.waveforms if name in waveforms or name in parts][:12]


def _look(averages: Averages, place: Place) -> tuple[str, str, str]:
    """Return a line's label, colour and dashes."""
    if grouping := averages.grouping:
        return grouping.label(place.group), grouping.colour(place.group), "-"
    if len(averages.variants) > 1:
        variant = next(v for v in averages.variants if v.number == place.variant)
        colour, dashes = variant_look(averages.results, variant)
        return variant.name, colour, DASHES[dashes]
    colour, dashes = waveform_looks(averages.results.study)[place.waveform]
    return place.waveform, colour, DASHES[dashes]


def _table(averages: Averages, place: Place, channel: Channel) -> pd.DataFrame:
    average, row = averages.grand[place], averages.channels.index(channel)
    kind, bands = "conditions", average.across_conditions
    if len(averages.variants) > 1:
        kind, bands = "variants", average.across_variants
    if bands is None or np.isnan(bands[row]).all():
        kind, bands = "mean", average.interval
    return pd.DataFrame({
        **averages.labels(place),
        "channel": channel.name,
        "time_ms": (average.times * 1000).round(4),
        "mean": average.mean[row],
        "ci_low": average.mean[row] - bands[row],
        "ci_high": average.mean[row] + bands[row],
        "interval": kind,
        "unit": channel.unit,
        "n": average.n[row],
    })  # fmt: skip
