"""Scalp maps of the grand average, on one colour scale for each sensor type."""

import math
from collections.abc import Iterator
from itertools import groupby

import mne
import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

import erpkit
from erpkit_report import lateral, layout, scalp, wording
from erpkit_report.averages import Averages, Map, Place

FEWEST_SENSORS, MOST_MAPS = 8, 48
_SENSORS = {"eeg": "EEG", "csd": "CSD", "mag": "magnetometers", "grad": "gradiometers"}

Cell = tuple[int, int]


def map_figure(averages: Averages, name: str, kind: str) -> erpkit.Figure | None:
    """Map the mean over a feature's window, for each of its waveforms and each variant."""
    features = {v.number: v.study.features[name] for v in averages.variants}
    every = {p: m for p, m in averages.maps[name, kind].items() if len(m.values) >= FEWEST_SENSORS}
    if not every:
        return None
    cells, beside, above = _arrange(every, averages)
    n_rows, n_columns = (max(cell[axis] for cell in cells.values()) + 1 for axis in (0, 1))
    left = layout.width_of(beside) + 0.15
    side = min(1.6, (8.3 - left) / n_columns)
    size = 8 if side > 1 else 7
    line = size / 48
    top = 0.05 + line * max(map(len, above.values()))
    gap = 0, 0.04 if beside else top + 0.08
    margins = {"left": left, "right": 0.9, "top": top, "bottom": 0.15}
    figure = layout.grid((n_rows, n_columns), (side, side), gap, **margins)
    sensors = {place: _sensors(every[place], kind) for place in cells}
    flat = scalp.flattened([points for points, _ in sensors.values()])
    limit = max(float(np.abs(values).max()) for _, values in sensors.values()) or 1
    planar = _planar(next(iter(every.values())), kind)
    colours = {"cmap": "Reds", "vmin": 0} if planar else {"cmap": "RdBu_r", "vmin": -limit}
    marks = {}
    for place in cells:
        named = [] if planar else features[place.variant].channels or []
        marks[place] = _marked(every[place], named)
    for (place, (row, column)), points in zip(cells.items(), flat, strict=True):
        axes = figure.add_subplot(n_rows, n_columns, row * n_columns + column + 1)
        values, half = sensors[place][1], _left(every[place])
        image = scalp.draw(axes, points, values, 0.3 + 0.7 * side, half, vmax=limit, **colours)
        if any(marks[place]):
            axes.plot(*points[marks[place]].T, "o", mfc="w", mec="k", ms=1.6 + 1.7 * side, mew=0.7)
    box, (wide, high) = figure.subplotpars, figure.get_size_inches()
    for (row, first, n, depth), text in _headings(above, join=bool(beside)):
        x = box.left + (first + n / 2) * side / wide
        y = box.top + (0.04 + depth * line - row * (side + gap[1])) / high
        words = wording.label(text, max(int(n * side * 130 / size), 8))
        figure.text(x, y, words, ha="center", size=size)
        if n > 1:
            ends = x + np.array([-1, 1]) * (n / 2 - 0.1) * side / wide
            figure.add_artist(Line2D(ends, [y - 0.03 / high] * 2, color="0.6", lw=0.5))
    for row, text in enumerate(beside):
        middle = box.top - (row * (side + gap[1]) + side / 2) / high
        figure.text(box.left - 0.06 / wide, middle, text, ha="right", va="center")
    length = min(box.top - box.bottom, 2 / high) * 0.85
    bar = figure.add_axes(
        (box.right + 0.12 / wide, (box.top + box.bottom - length) / 2, 0.11 / wide, length)
    )
    figure.colorbar(image, cax=bar).set_label(f"Amplitude ({wording.unit(every[place].unit)})")
    caption = [
        f"The grand average's mean {_spans(averages, name)}, on one scale, seen from "
        "above with the nose up. Colour covers only the area that has sensors.",
        "White circles mark the measured channels." * any(map(any, marks.values())),
        "Half a head is a lateral waveform, with each pair at the place of its left channel."
        * any(every[place].pairs for place in cells),
        "The feature's own transform is not applied here." * averages.is_transformed(name),
        "Each planar pair is shown as its root mean square." * planar,
        f"The first {len(cells)} of {len(every)} are shown." * (len(every) > len(cells)),
    ]
    data = pd.concat([_table(averages, p, every[p]) for p in cells], ignore_index=True)
    axial = erpkit.axial_gradiometers(every[place].info)
    title = f"Scalp maps, {'axial gradiometers' if axial else _SENSORS[kind]}"
    if grouping := averages.grouping:
        title += f", by {grouping.name}"
        caption.append(grouping.left_out())
    return erpkit.Figure(title, figure, " ".join(filter(None, caption)), data)


def _left(found: Map) -> np.ndarray | None:
    """Mark the left channels of a lateral map."""
    return np.isin(found.info.ch_names, list(found.pairs)) if found.pairs else None


def _marked(found: Map, named: list[str]) -> list[bool]:
    """Mark the channels that are named. Either of a pair is marked on the left."""
    pairs = lateral.named_pairs(named, found.info)
    keys = {erpkit.channel_key(pairs.get(name, name)) for name in named}
    members = {left: [left, right] for left, right in found.pairs.items()}
    return [
        not keys.isdisjoint(map(erpkit.channel_key, members.get(name, []) if members else [name]))
        for name in found.info.ch_names
    ]


def _spans(averages: Averages, name: str) -> str:
    """Give the window, or each one with the alternatives that have it."""
    windows, columns = averages.windows(name), averages.results.study.choices_in("features", name)
    owners: dict[str, list[dict[str, str]]] = {}
    for variant in averages.variants:
        if window := windows[variant.number]:
            owners.setdefault(wording.span(window), []).append(dict(variant.labels))
    if len(owners) == 1:
        return f"from {next(iter(owners))}"
    # Name the one choice that sets the window, if there is one.
    every = averages.results.variants
    for column in columns:
        pairs = {(v.labels[column], v.study.features[name].window) for v in every}
        if len(pairs) == len(dict(pairs)):
            columns = [column]
            break
    spans = []
    for span, own in owners.items():
        names = (" with ".join(labels[column] for column in columns) for labels in own)
        spans.append(f"from {span} ({wording.series(names)})")
    return wording.series(spans, word="or")


def _arrange(
    maps: dict[Place, Map], averages: Averages
) -> tuple[dict[Place, Cell], list[str], dict[Cell, list[str]]]:
    """Return each map's row and column, the rows' labels, and the lines above some of the cells."""
    waveforms = averages.results.study.waveforms
    places = sorted(maps, key=lambda p: (waveforms.index(p.waveform), p.session))
    words = {p: (p.waveform, *[f"session {p.session}"] * bool(p.session)) for p in places}
    if grouping := averages.grouping:
        for place in places:
            alike = [m.n for p, m in maps.items() if p._replace(variant=place.variant) == place]
            size = f"n = {wording.extent(pd.Series(alike))}"
            words[place] = (*words[place], grouping.label(place.group), size)
    variants = [v for v in averages.variants if any(p.variant == v.number for p in places)]
    if len(averages.variants) == 1:
        places = places[:MOST_MAPS]
        columns = math.ceil(len(places) / math.ceil(len(places) / 6))
        cells = {place: divmod(number, columns) for number, place in enumerate(places)}
        return cells, [], {cells[place]: list(words[place]) for place in places}
    rows = list(dict.fromkeys(words.values()))[: MOST_MAPS // len(variants)]
    cells, above = {}, {}
    for column, variant in enumerate(variants):
        own = [p for p in places if p.variant == variant.number and words[p] in rows]
        cells |= {place: (rows.index(words[place]), column) for place in own}
        above[0, column] = list(variant.labels.values())
    cells = {place: cells[place] for place in places if place in cells}
    return cells, ["\n".join(wording.label(word, 22) for word in row) for row in rows], above


def _headings(
    above: dict[Cell, list[str]], join: bool
) -> Iterator[tuple[tuple[int, int, int, int], str]]:
    """Yield each heading after its row, first column, number of columns and lines below it."""
    n_lines = max(map(len, above.values()))
    for line in range(n_lines):
        shared = {cell: lines[: line + 1] if join else cell for cell, lines in above.items()}
        for _, run in groupby(above, shared.__getitem__):
            first, *others = run
            yield (*first, 1 + len(others), n_lines - 1 - line), above[first][line]


def _planar(found: Map, kind: str) -> bool:
    return kind == "grad" and all(name[-1] in "23" for name in found.info.ch_names)


def _sensors(found: Map, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Return positions on the head and values, with each planar pair joined into one."""
    points = np.array([channel["loc"][:3] for channel in found.info["chs"]])
    if kind in ("mag", "grad") and found.info["dev_head_t"]:
        points = mne.transforms.apply_trans(found.info["dev_head_t"], points)
    if not _planar(found, kind):
        return points, found.values
    stems = np.array([name[:-1] for name in found.info.ch_names])
    pairs = np.array([p for stem in set(stems) if len(p := np.flatnonzero(stems == stem)) == 2])
    pairs = pairs[pairs[:, 0].argsort()]
    return points[pairs[:, 0]], np.sqrt((found.values[pairs] ** 2).mean(axis=1))


def _table(averages: Averages, place: Place, found: Map) -> pd.DataFrame:
    table = pd.DataFrame({
        **averages.labels(place),
        "channel": found.info.ch_names,
        "mean": found.values,
        "unit": found.unit,
    })  # fmt: skip
    if place.group:
        table["n_in_group"] = found.n
    if not found.pairs:
        return table
    table = table[_left(found)]
    return table.assign(channel=[f"{left}/{found.pairs[left]}" for left in table["channel"]])
