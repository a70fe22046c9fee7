"""True against estimated single trials, as in Figs. 16 and 17 of Dimitriadis et al. (2018)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import erpkit
from erpkit_benchmark.bench.suite import Contest

_MOST_SCENARIOS, _MOST_METHODS, _REPEATS = 6, 6, 2


def true_against_estimated(contest: Contest) -> Iterator[erpkit.Figure]:
    """Yield a figure for amplitude and one for latency, with a panel by scenario and method."""
    for name, unit in ("amplitude", "µV"), ("latency", "ms"):
        parts = [
            pd.DataFrame(np.transpose(result.details[name]), columns=["true", "estimated"]).assign(
                scenario=scenario, method=method
            )
            for (scenario, method), results in contest.scored.items()
            for result in results[:_REPEATS]
            if name in result.details
        ]
        if not parts:
            return
        table = pd.concat(parts).dropna()
        # Where every trial is alike, there is nothing to follow.
        table = table[table.groupby("scenario")["true"].transform("nunique") > 2]
        scenarios = list(table["scenario"].unique()[:_MOST_SCENARIOS])
        methods = list(table["method"].unique()[:_MOST_METHODS])
        table = table[table["scenario"].isin(scenarios) & table["method"].isin(methods)]
        if table.empty:
            continue
        size = 0.6 + 2.5 * len(methods), 0.6 + 2.3 * len(scenarios)
        figure = Figure(figsize=size, layout="constrained")
        grid = figure.subplots(len(scenarios), len(methods), sharey="row", squeeze=False)
        for (scenario, method), rows in table.groupby(["scenario", "method"]):
            axes = grid[scenarios.index(scenario), methods.index(method)]
            ends = rows["true"].min(), rows["true"].max()
            axes.plot(ends, ends, color="0.4", linewidth=0.8)
            axes.plot(rows["true"], rows["estimated"], ".", color="#0072B2", ms=3, alpha=0.6)
            r = rows["true"].corr(rows["estimated"])
            axes.set_title(f"{method}\n{scenario}: r = {r:.2f}", fontsize=9)
        figure.supxlabel(f"True {name} ({unit})")
        figure.supylabel(f"Estimated {name} ({unit})")
        caption = f"Each trial's P3 at Pz in the first {_REPEATS} data sets. The line is equality."
        yield erpkit.Figure(f"True against estimated {name}", figure, caption, table)
