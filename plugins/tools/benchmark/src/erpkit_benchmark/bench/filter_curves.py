"""A filter's noise against its distortion by cut-off, after Zhang, Garrett and Luck (2024)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_benchmark.bench import intervals
from erpkit_benchmark.bench.cleaning_scenarios import DISTORTION, NOISE, Noisy
from erpkit_benchmark.bench.entrants import reason
from erpkit_benchmark.bench.scenario import Case
from erpkit_benchmark.bench.scores import FAILED
from erpkit_benchmark.bench.suite import Entrant, Row

# For each curve, the parameter and its values in Hz.
CURVES = {
    "curve/high-pass": ("low", (0.05, 0.1, 0.2, 0.5, 1, 2)),
    "curve/low-pass": ("high", (5, 10, 15, 20, 30, 40)),
}


def filters(entrants: list[Entrant]) -> dict[str, Any]:
    """Return one method for each design of filter, by a label that leaves out its edges."""
    found = {}
    for method in (entrant.method for entrant in entrants if entrant.method):
        if "filter" in method.name and {"low", "high"} <= type(method).model_fields.keys():
            design = method.model_dump(exclude={"low", "high"}, exclude_defaults=True)
            found[f"{method.name}:" + "".join(f"{k}={v!r}," for k, v in design.items())] = method
    return found


def curve_rows(
    curve: str, designs: dict[str, Any], scenario: Noisy, cases: list[Case], seed: int
) -> Iterator[Row]:
    """Yield the noise and the distortion of each design at each cut-off, with no other edge."""
    edge, cutoffs = CURVES[curve]
    for design, method in designs.items():
        for cutoff in cutoffs:
            label = f"{design}{edge}={cutoff:g}"
            try:
                edges = {"low": None, "high": None, edge: cutoff}
                moved = method.model_validate(method.model_dump(exclude_unset=True) | edges)
                scores = [scenario.score(scenario.run(moved, c.data), c.truth) for c in cases]
            except Exception as error:
                yield Row(curve, label, FAILED, np.nan, note=reason(error))
                continue
            for metric in NOISE, DISTORTION:
                values = np.array([scored.values[metric.name] for scored in scores])
                found = intervals.estimate(values, metric.summary, seed)
                yield Row(curve, label, metric.name, *found, len(values))


def curve_figures(rows: list[Row]) -> Iterator[erpkit.Figure]:
    """Yield a figure for each curve that was measured."""
    for curve in CURVES:
        points: dict[str, dict[str, Any]] = {}
        for row in rows:
            if row.scenario == curve and row.metric != FAILED:
                design, _, cutoff = row.method.rpartition(f"{CURVES[curve][0]}=")
                place = {"filter": design.rstrip(":,"), "cutoff": float(cutoff)}
                points.setdefault(row.method, place)[row.metric] = row.value
        if not points:
            continue
        table = pd.DataFrame(points.values())
        figure = Figure(figsize=(6, 3.8), layout="constrained")
        axes = figure.subplots()
        for design, own in table.groupby("filter", sort=False):
            axes.plot(own["distortion"], own["noise"], "o-", ms=4, label=design)
            for cutoff, *point in own[["cutoff", "distortion", "noise"]].to_numpy():
                where = point[0], point[1]
                axes.annotate(
                    f"{cutoff:g} Hz", where, xytext=(-3, 6), textcoords="offset points", rotation=90
                )
        axes.set_xscale("symlog", linthresh=0.1)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.margins(x=0.12, y=0.25)
        axes.set(xlabel="Distortion of the response (%)", ylabel="Noise in the average (µV)")
        axes.legend(frameon=False)
        title = f"Noise against distortion by {curve.partition('/')[2]} cut-off"
        caption = "Means over the repeats. Lower left is better. Above 0.1% the scale is of logs."
        yield erpkit.Figure(title, figure, caption, table)
