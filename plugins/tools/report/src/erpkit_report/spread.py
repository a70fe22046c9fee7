"""Each variant's grand average at its own channels, and the band that they all span."""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

import erpkit
from erpkit_report import intervals, lateral, layout, wording
from erpkit_report.curves import Curve

MOST_SAMPLES, MOST_TIMES = 600_000, 600
"""Of one curve's waveforms together, and of one waveform."""
MOST_VIEWS = 4
"""Waveforms to choose from, where a test is of more than one or of more than a difference."""


class Cell(NamedTuple):
    """What is averaged over subjects. No `waveform` stands for the variant's own."""

    waveform: str
    session: str
    group: str


@dataclass(frozen=True)
class Trace:
    """A grand average, in the unit of the results."""

    times: np.ndarray
    data: np.ndarray
    unit: str
    site: str


@dataclass
class View:
    """One cell, or the first less the second. Variants that differ only in window share a trace."""

    name: str
    cells: list[Cell]
    traces: list[Trace] = field(default_factory=list)
    trace_of: dict[int, int] = field(default_factory=dict)
    """From a row of the curve to its place in `traces`."""

    def on_one_axis(self, most_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Return times, and data of shape (n_traces, n_times) that is NaN outside an epoch."""
        start = min(trace.times[0] for trace in self.traces)
        end = max(trace.times[-1] for trace in self.traces)
        step = min(np.diff(trace.times).min(initial=1) for trace in self.traces)
        room = min(max(most_samples // len(self.traces), 2), MOST_TIMES)
        times = np.linspace(start, end, min(round((end - start) / step) + 1, room))
        data = np.array([np.interp(times, trace.times, trace.data) for trace in self.traces])
        for row, trace in zip(data, self.traces, strict=True):
            row[(times < trace.times[0] - 1e-6) | (times > trace.times[-1] + 1e-6)] = np.nan
        return times, data


def read_views(results: erpkit.Results, curves: list[Curve]) -> list[list[View]]:
    """Return each curve's waveforms. All curves are served at once, so each file is read once."""
    study = results.study
    views = [_planned(results, curve) for curve in curves]
    before_features = [column for column in study.compared if study.stage_of(column) != "features"]
    sharing: dict[tuple[str, ...], list[tuple[int, int]]] = {}
    for number, curve in enumerate(curves):
        for row, variant in enumerate(curve.variants):
            files = tuple(variant.labels[column] for column in before_features)
            sharing.setdefault(files, []).append((number, row))
    for rows in sharing.values():
        number, row = rows[0]
        files_of = _Files(results, curves[number].variants[row])
        for number, row in rows:
            for view in views[number]:
                files_of.add(view, curves[number], row)
    return [[view for view in own if view.traces] for own in views]


def _planned(results: erpkit.Results, curve: Curve) -> list[View]:
    """Decide which waveforms stand for a curve's effect."""
    study, scope = results.study, curve.scope
    feature = study.features.get(scope.get("feature", ""))
    statistic = study.statistics.get(curve.statistic)
    where = statistic.where if statistic else {}
    within = getattr(statistic, "within", None)
    # No one variant's waveform stands for a mean or a difference of several.
    collapsed = {within, *(statistic.average_over if statistic else [])}
    if feature is None or collapsed & {*study.compared, "channel"}:
        return []
    if scope.get("waveform") in study.waveforms:
        waveforms = [scope["waveform"]]
    elif scope.get("waveform", "").startswith("by "):
        waveforms = [""]
    else:
        waveforms = [w for w in study.waveforms_of(feature) if w in where.get("waveform", [w])]
    sessions = [s for s in results.sessions if s in where.get("session", [s])]
    if scope.get("session") in sessions:
        sessions = [scope["session"]]
    cells = [Cell(waveform, session, "") for waveform, session in product(waveforms, sessions)]
    if curve.groups:
        pairs = [[cell._replace(group=group) for group in curve.pair] for cell in cells]
    elif within == "waveform" and curve.pair:
        pairs = [[Cell(waveform, s, "") for waveform in curve.pair] for s in sessions]
    elif within == "session" and curve.pair:
        pairs = [[Cell(w, session, "") for session in curve.pair] for w in waveforms]
    else:
        pairs = [[cell] for cell in cells]
    return [View(" minus ".join(map(_name, pair)), pair) for pair in pairs[:MOST_VIEWS]]


def _name(cell: Cell) -> str:
    name = wording.who(cell.waveform or "each variant's waveform", cell.session)
    return f"{name} in {cell.group}" if cell.group else name


def _subjects(curve: Curve, row: int, cell: Cell) -> tuple[str, ...]:
    """Name the subjects whose values make up a variant's effect."""
    used = np.isfinite(curve.values[row])
    if cell.group:
        used &= np.array(curve.groups) == cell.group
    return tuple(subject for subject, has in zip(curve.subjects, used, strict=True) if has)


@dataclass
class _Files:
    """The waveforms of the variants that differ from `variant` only in their features."""

    results: erpkit.Results
    variant: erpkit.Variant
    _groups: dict[tuple[str, str], erpkit.Group | None] = field(default_factory=dict)
    _known: dict[tuple[object, ...], int | None] = field(default_factory=dict)

    def add(self, view: View, curve: Curve, row: int) -> None:
        study = curve.variants[row].study
        feature = study.features[curve.scope["feature"]]
        cells = [
            c._replace(waveform=c.waveform or study.waveforms_of(feature)[0]) for c in view.cells
        ]
        people = [_subjects(curve, row, cell) for cell in cells]
        how = feature.pool, bool(erpkit.transform_of(feature))
        key = (id(view), tuple(feature.channels or ()), *how, *cells, *people)
        if key not in self._known:
            label = curve.scope.get("channel", "")
            parts = [
                self._trace(c, who, feature, label) for c, who in zip(cells, people, strict=True)
            ]
            self._known[key] = None
            if trace := _combined(parts):
                self._known[key] = len(view.traces)
                view.traces.append(trace)
        if (place := self._known[key]) is not None:
            view.trace_of[row] = place

    def _trace(
        self, cell: Cell, subjects: tuple[str, ...], feature: erpkit.Feature, label: str
    ) -> Trace | None:
        key = cell.waveform, cell.session
        if key not in self._groups:
            try:
                self._groups[key] = self.results.group(cell.waveform, self.variant, cell.session)
            except erpkit.NotMeasurable:
                self._groups[key] = None
        if (group := self._groups[key]) is None:
            return None
        names = _channels(feature, label, group.info)
        people = [n for n, subject in enumerate(group.subjects) if subject in subjects]
        if not names or not people:
            return None
        unit, scale = erpkit.unit_of(group.info, names[0])
        data = group.data[np.ix_(people, [group.info.ch_names.index(name) for name in names])]
        mean = intervals.mean(intervals.mean(data.swapaxes(0, 1))) * scale
        pairs = lateral.named_pairs(feature.channels, group.info)
        labelled = {channel: pair for pair, channel in pairs.items()}
        names = [labelled.get(name, name) for name in names]
        site = names[0] if len(names) == 1 else f"the mean of {wording.series(names, 6)}"
        site += " (without the feature's transform)" * bool(erpkit.transform_of(feature))
        return Trace(group.times, mean, unit, site)


def _channels(feature: erpkit.Feature, label: str, info: mne.Info) -> list[str]:
    """Name the channels behind a measure, or none if no mean of channels stands for it."""
    names = feature.usable_channels(info)
    key = erpkit.channel_key(lateral.named_pairs([label], info).get(label, label))
    if own := [name for name in names if erpkit.channel_key(name) == key]:
        return own
    if not names or not (feature.channels or feature.pool):
        return []
    if label in (feature.channels or []):  # It is bad or absent here.
        return []
    types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    names = [name for name in names if types[name] == label] or names
    return names if len({erpkit.unit_of(info, name) for name in names}) == 1 else []


def _combined(parts: list[Trace | None]) -> Trace | None:
    """Return the one part, or the first less the second."""
    first, last = parts[0], parts[-1]
    if first is None or last is None:
        return None
    if len(parts) == 1:
        return first
    other = np.interp(first.times, last.times, last.data, left=np.nan, right=np.nan)
    return Trace(first.times, first.data - other, first.unit, first.site)


def window_of(curve: Curve, row: int) -> list[float] | None:
    """Return the window that a variant measures, in milliseconds."""
    feature = curve.variants[row].study.features.get(curve.scope.get("feature", ""))
    return (
        [round(edge * 1000, 3) for edge in feature.window] if feature and feature.window else None
    )


def spread_figure(curve: Curve, view: View) -> erpkit.Figure:
    """Draw the first variant's grand average inside the range of all that share its unit."""
    times, data = view.on_one_axis(MOST_TIMES * len(view.traces))
    row = min(view.trace_of)
    own = view.traces[view.trace_of[row]]
    alike = [trace.unit == own.unit for trace in view.traces]
    table = pd.DataFrame({"time_ms": times * 1000, "primary": data[view.trace_of[row]]})
    table["lowest"], table["highest"] = np.fmin.reduce(data[alike]), np.fmax.reduce(data[alike])
    table["unit"] = own.unit
    name = curve.first_name if row == 0 else "First variant with a waveform"
    figure = layout.framed(5.4, 2.4, left=0.7, right=0.2, top=0.3, bottom=0.5)
    axes = figure.subplots()
    if window := window_of(curve, row):
        axes.axvspan(*window, color="0.94", lw=0)
    axes.axhline(0, color="0.55", lw=0.6)
    ms = table["time_ms"]
    axes.fill_between(ms, table["lowest"], table["highest"], color="#b9d3e6", lw=0, label="Range")
    axes.plot(ms, table["primary"], color="black", lw=1.4, label=name)
    axes.set(xlabel="Time (ms)", ylabel=f"Amplitude ({wording.unit(own.unit)})")
    axes.margins(x=0)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    n = sum(alike[place] for place in view.trace_of.values())
    caption = (
        f"The band runs from the lowest to the highest of {n:,} variants' grand averages of "
        f"{view.name}, each at its own channels. It is no confidence interval. The line is at "
        f"{own.site}{', and its window is shaded' if window else ''}."
    )
    return erpkit.Figure(f"Spread of the grand averages: {curve.title}", figure, caption, table)
