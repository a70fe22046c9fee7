"""Draw the channels' loadings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

import erpkit

if TYPE_CHECKING:
    import pandas as pd

_MOST_ANALYSES, _MOST_COMPONENTS, _MOST_CHANNELS = 3, 4, 40
_POSITIVE, _NEGATIVE = "#D55E00", "#0072B2"


def draw(analyses: list[tuple[dict[str, Any], pd.DataFrame]]) -> Iterator[erpkit.Figure]:
    """Yield a bar chart of the leading components for each of the first analyses."""
    for levels, table in analyses[:_MOST_ANALYSES]:
        components = [part for _, part in table.groupby("component")]
        shown = components[:_MOST_COMPONENTS]
        figure = Figure(figsize=(8, 0.9 + 1.3 * len(shown)), layout="constrained")
        panels = figure.subplots(len(shown), sharex=True, sharey=True, squeeze=False)[:, 0]
        sizes = np.max([part["loading"].abs() for part in shown], axis=0)
        picks = np.sort(np.argsort(-sizes)[:_MOST_CHANNELS])
        for number, (axes, part) in enumerate(zip(panels, shown, strict=True), 1):
            loadings = part["loading"].to_numpy()[picks]
            colours = [_POSITIVE if loading > 0 else _NEGATIVE for loading in loadings]
            axes.bar(range(len(picks)), loadings, color=colours)
            axes.axhline(0, color="black", linewidth=0.6)
            share = part["variance_percent"].iloc[0]
            axes.set_title(f"Component {number}: {share:.1f}% of the variance", loc="left", size=10)
            axes.set_ylabel("Loading")
        names = shown[0]["channel"].to_numpy()[picks]
        turn = 90 if sum(len(name) + 1 for name in names) > 70 else 0
        panels[-1].set_xticks(range(len(picks)), names, rotation=turn, parse_math=False)
        panels[-1].set_xlabel("Channel")
        caption = (
            f"Loadings on {len(shown)} of the {len(components)} spatial components kept "
            f"(n = {table['n'].iloc[0]:g}). Each component has unit length. Noise has components "
            "too, so they are no evidence of a response."
        )
        if len(picks) < len(sizes):
            caption += f" These are the {len(picks)} of {len(sizes)} channels that load most."
        if len(analyses) > _MOST_ANALYSES:
            caption += f" The first {_MOST_ANALYSES} of {len(analyses)} analyses are drawn."
        title = f"Channel loadings: {', '.join(map(str, levels.values()))}"
        yield erpkit.Figure(title, figure, caption, table)
