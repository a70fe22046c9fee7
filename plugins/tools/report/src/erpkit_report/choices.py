"""Part 3: the verdict of each joint test, and the specification curves with their data."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

import erpkit
from erpkit_report import spread, wording
from erpkit_report.averages import Averages
from erpkit_report.curves import Curve, described_curve, is_joint, joint_curve, untested_measures
from erpkit_report.faults import Failed
from erpkit_report.features import drawn
from erpkit_report.gallery import Gallery, Picture
from erpkit_report.payload import packed_rows
from erpkit_report.specification import caption, effect_label, levels_of, specification_figure
from erpkit_report.verdict import Verdict, verdict

MOST_CURVES, MOST_VERDICTS = 6, 24
MOST_VALUES = 600_000
"""Variants times subjects. A larger curve does not show its subjects."""


@dataclass
class Panel:
    """One measure under every variant. A test beyond `MOST_CURVES` has only its verdict."""

    title: str
    statistic: str
    verdict: Verdict | Failed | None
    data: Markup | Failed | None = None
    failures: list[Failed] = field(default_factory=list)
    pictures: list[Picture | Failed] = field(default_factory=list)


@dataclass
class Choices:
    """What part 3 shows before the statistics' tables."""

    tested: list[Panel] = field(default_factory=list)
    described: list[Panel] = field(default_factory=list)
    failures: list[Failed] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def choices_part(averages: Averages, gallery: Gallery) -> Choices:
    """Give each joint test its verdict and curve, and other measures the curves that are left."""
    results, faults, part = averages.results, gallery.faults, Choices()
    curves = _curves(averages, part)
    read = partial(spread.read_views, results, curves[:MOST_CURVES])
    views = faults.attempt("The variants' waveforms", read)
    for number, curve in enumerate(curves):
        panel = Panel(curve.title, curve.statistic, None)
        if curve.statistic:
            panel.verdict = faults.attempt(f"The verdict on {curve.title}", partial(verdict, curve))
        if number < MOST_CURVES:
            panel.failures = [views] if isinstance(views, Failed) else []
            _draw(panel, curve, [] if isinstance(views, Failed) else views[number], gallery)
        (part.tested if curve.statistic else part.described).append(panel)
    averages.has_curves = any(isinstance(p.data, Markup) for p in part.tested + part.described)
    return part


def _curves(averages: Averages, part: Choices) -> list[Curve]:
    """Return the curves that have room, and tell `part` of the others."""
    results, faults = averages.results, averages.faults
    tests = [
        (name, row)
        for name, outcome in results.outcomes.items()
        if is_joint(outcome)
        for row in outcome.more["joint"].to_dict("records")
    ]
    found = [
        faults.attempt(f"Test {row['test']} of {name}", partial(joint_curve, results, name, row))
        for name, row in tests[:MOST_VERDICTS]
    ]
    if len(tests) > 1:
        part.remarks.append(
            f"There are {len(tests):,} joint tests. Which variants hold is corrected within each "
            "test, and not for the other tests."
        )
    if len(tests) > MOST_CURVES:
        part.remarks.append(
            f"The first {MOST_CURVES} have a curve, and up to {MOST_VERDICTS} a verdict. All are "
            "in the folder statistics. To see another's curve, narrow the statistic with where."
        )
    if results.study.compared:
        find = partial(untested_measures, averages, {row.get("feature") for _, row in tests})
        measures = faults.attempt("The specification curves", find)
        if isinstance(measures, Failed):
            found.append(measures)
        else:
            room = max(MOST_CURVES - len(tests), 0)
            found += [
                faults.attempt("A specification curve", partial(described_curve, results, measure))
                for measure in measures[:room]
            ]
            if left := len(measures[room:]):
                part.remarks.append(
                    f"There is no room for {wording.count(left, 'more curve')}. The values are in "
                    "features.tsv."
                )
    part.failures += [curve for curve in found if isinstance(curve, Failed)]
    return [curve for curve in found if not isinstance(curve, Failed)]


def _draw(panel: Panel, curve: Curve, views: list[spread.View], gallery: Gallery) -> None:
    if curve.plotted()["effect"].isna().all():
        return
    results = gallery.results
    pack = partial(_packed, curve, views, results)
    panel.data = gallery.faults.attempt(f"The curve of {curve.title}", pack)
    name = curve.statistic or f"{curve.scope['feature']}-{curve.scope.get('measure', '')}"
    draw = partial(specification_figure, curve, results)
    panel.pictures = drawn(gallery, f"{name}-specification", draw)
    if views:
        draw = partial(spread.spread_figure, curve, views[0])
        panel.pictures += drawn(gallery, f"{name}-spread", draw)


def _packed(curve: Curve, views: list[spread.View], results: erpkit.Results) -> Markup:
    """Return what ``assets/curve.js`` draws."""
    rows = range(len(curve.variants))
    numbers = curve.plotted().join(curve.effects.drop(columns=["mu", "unit", "note"]))
    if not curve.has_verdict:
        numbers[["t", "p", "p_adjusted"]] = np.nan
    content = {
        "choices": [
            {"name": name, "levels": levels, "of": curve.labels[name].map(levels.index).tolist()}
            for name, levels in levels_of(curve, results).items()
        ],
        "numbers": {name: _rounded(column) for name, column in numbers.items()},
        "units": _listed([wording.unit(unit) for unit in curve.effects["unit"]]),
        "notes": _listed(list(curve.effects["note"])),
        "windows": _listed([spread.window_of(curve, row) for row in rows]),
        "holds": curve.holds.astype(int).tolist() if curve.has_verdict else None,
        "axis": effect_label(curve),
        "noEffect": None if curve.null is None else 0 if curve.standardized else curve.null,
        "firstName": curve.first_name,
        "caption": caption(curve, results),
        "subjects": curve.subjects,
        "groups": curve.groups,
        "values": packed_rows(curve.values, 10_000)
        if 0 < curve.values.size <= MOST_VALUES
        else None,
        "views": [_view(view, rows, spread.MOST_SAMPLES // len(views)) for view in views],
    }
    return htmlsafe_json_dumps(content, separators=(",", ":"), allow_nan=False)


def _view(view: spread.View, rows: range, most_samples: int) -> dict[str, Any]:
    times, data = view.on_one_axis(most_samples)
    return {
        "name": view.name,
        "span": [times[0] * 1000, times[-1] * 1000],
        "thinned": len(times) < max(len(trace.times) for trace in view.traces),
        "traceOf": [view.trace_of.get(row) for row in rows],
        "units": _listed([wording.unit(trace.unit) for trace in view.traces]),
        "sites": _listed([trace.site for trace in view.traces]),
        "traces": packed_rows(data, 1000),
    }


def _rounded(column: pd.Series) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in column]


def _listed(items: list[Any]) -> dict[str, list[Any]]:
    """Store each distinct item once."""
    distinct = {repr(item): item for item in items}
    places = {key: place for place, key in enumerate(distinct)}
    return {"levels": list(distinct.values()), "of": [places[repr(item)] for item in items]}
