"""The figures of ``mmr-tf``: each subject's maps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import erpkit
from erpkit_mmr_tf.drawing import draw_map

MOST_SUBJECTS = 32
MOST_ROWS = 3


def subject_figures(results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
    """Yield one figure for each of the first subjects."""
    by_subject: dict[str, list[erpkit.Saved]] = {}
    others = [v.labels for v in results.variants if v.study.features[name].name != "mmr-tf"]
    for saved in results.saved(name):
        if saved.variant not in others:
            by_subject.setdefault(saved.subject, []).append(saved)
    for subject in list(by_subject)[:MOST_SUBJECTS]:
        yield _figure(name, by_subject[subject], len(by_subject))


def _figure(name: str, items: list[erpkit.Saved], n_subjects: int) -> erpkit.Figure:
    import pandas as pd
    from matplotlib.figure import Figure

    loaded = [(saved, saved.arrays) for saved in items[:MOST_ROWS]]
    rows = [(n, saved, arrays) for saved, arrays in loaded for n in range(len(arrays["channels"]))]
    partial = len(items) > MOST_ROWS or len(rows) > MOST_ROWS
    rows = sorted(rows, key=lambda row: row[0])[:MOST_ROWS]
    height = 2.5 * len(rows) + 0.3
    figure = Figure(figsize=(9, height))
    grid = figure.subplots(len(rows), 2, squeeze=False)
    figure.subplots_adjust(0.07, 0.5 / height, 0.96, 1 - 0.35 / height, 0.22, 0.45)
    tables = []
    for (left, right), (n, saved, arrays) in zip(grid, rows, strict=True):
        times, frequencies, cone = arrays["times"], arrays["frequencies"], arrays["cone"]
        probability, standardized = arrays["probability"][n], arrays["standardized"][n]
        channel, p, critical = arrays["channels"][n], arrays["p_value"][n], arrays["critical"][n]
        session = f"session {saved.session}" if saved.session else ""
        label = ", ".join(filter(None, [saved.waveform, channel, session, *saved.variant.values()]))
        mesh = draw_map(left, probability, times, frequencies, cone)
        figure.colorbar(mesh, ax=left, label="MMR_TF (not a p-value)")
        left.set_title(label, loc="left", fontsize=10, parse_math=False)
        limits = 0, np.nanmax([standardized.max(), critical])
        above = (standardized > critical) & (p <= 0.05)
        mesh = draw_map(right, standardized, times, frequencies, cone, limits, "cividis", above)
        figure.colorbar(mesh, ax=right, label="|difference|² / SE²")
        row, column = np.unravel_index(standardized.argmax(), standardized.shape)
        right.plot(times[column] * 1000, frequencies[row], "k+", markersize=9)
        test = "not tested" if np.isnan(p) else f"p = {p:.3g}"
        right.set_title(f"Standardized, {test}", loc="left", fontsize=10)
        table = {
            "frequency_hz": np.repeat(frequencies, len(times)),
            "time_ms": np.tile(times * 1000, len(frequencies)),
            "probability": probability.ravel(),
            "standardized": standardized.ravel(),
            "cone": cone.ravel(),
        }
        tables.append(pd.DataFrame({"map": label, **table}))
    caption = (
        "Left: the probability map, which is high in many places even for noise. Right: the "
        "standardized map, with a cross at its peak and an outline where it passes the permutation "
        "test's 5% threshold for the whole map. Hatching marks the cone of influence, where the "
        "wavelets reach past the epoch."
    )
    if partial or n_subjects > MOST_SUBJECTS:
        caption += (
            f" At most {MOST_ROWS} maps of the first {MOST_SUBJECTS} subjects are drawn; all are "
            "saved in the subjects' folders."
        )
    data = pd.concat(tables, ignore_index=True)
    return erpkit.Figure(f"{name}: time-frequency maps", figure, caption, data, items[0].subject)
