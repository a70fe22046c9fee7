"""Draw the corrected waves beside the plain averages."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import erpkit

MOST_FIGURES = 4
MOST_CONDITIONS = 6


def corrected_beside_plain(saved: list[erpkit.Saved]) -> Iterator[erpkit.Figure]:
    """Yield a figure for each of the first variants and sessions."""
    groups: dict[str, dict[str, dict[str, erpkit.Saved]]] = {}
    for item in saved:
        labels = [f"{stage} {label}" for stage, label in item.variant.items()]
        labels += [f"session {item.session}"] if item.session else []
        conditions = groups.setdefault(", ".join(labels), {})
        conditions.setdefault(item.waveform, {})[item.subject] = item
    for label, conditions in list(groups.items())[:MOST_FIGURES]:
        yield _figure(label, conditions)


def _figure(label: str, conditions: dict[str, dict[str, erpkit.Saved]]) -> erpkit.Figure:
    import pandas as pd
    from matplotlib.figure import Figure
    from mne.defaults import DEFAULTS

    shown = list(conditions)[:MOST_CONDITIONS]
    figure = Figure(figsize=(7, 0.6 + 2.2 * len(shown)), layout="constrained")
    panels, tables = figure.subplots(len(shown), squeeze=False, sharex=True)[:, 0], []
    for axes, name in zip(panels, shown, strict=True):
        subjects = [item.arrays for item in conditions[name].values()]
        times, kind = subjects[0]["times"], str(subjects[0]["channel_type"])
        subjects = [own for own in subjects if np.array_equal(own["times"], times)]
        channel, waves = _most_changed(subjects)
        plain, corrected = DEFAULTS["scalings"][kind] * waves.mean(axis=0)
        unit = DEFAULTS["units"][kind]
        axes.axhline(0, color="0.85", linewidth=0.8)
        axes.plot(times, plain, "--", color="0.4", label="plain average")
        axes.plot(times, corrected, color="#0072b2", label="regression")
        axes.set_title(f"{name} at {channel}, n = {len(waves)}", parse_math=False)
        axes.set_ylabel(unit)
        columns = {"time": times, "plain": plain, "corrected": corrected, "unit": unit}
        tables.append(pd.DataFrame({"waveform": name, "channel": channel, **columns}))
    panels[0].legend(frameon=False)
    panels[-1].set_xlabel("Time (s)")
    caption = (
        f"{len(shown)} of {len(conditions)} conditions, each at the channel that the correction "
        "changes most. The waves are means of all n subjects who have them, whether or not "
        "statistics use those."
    )
    title = f"Overlap correction: {label}" if label else "Overlap correction"
    return erpkit.Figure(title, figure, caption, pd.concat(tables, ignore_index=True))


def _most_changed(subjects: list[dict[str, np.ndarray]]) -> tuple[str, np.ndarray]:
    """Return a channel, and each subject's plain and corrected wave there."""
    waves: dict[str, list[np.ndarray]] = {}
    for own in subjects:
        pairs = np.stack([own["plain"], own["corrected"]], axis=1)
        for channel, pair in zip(own["channels"], pairs, strict=True):
            waves.setdefault(str(channel), []).append(pair)

    def rank(channel: str) -> tuple[int, float]:
        plain, corrected = np.mean(waves[channel], axis=0)
        return len(waves[channel]), float(np.linalg.norm(plain - corrected))

    best = max(waves, key=rank)
    return best, np.array(waves[best])
