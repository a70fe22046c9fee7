"""Keep a small picture of a subject's clean trials at one place, for the report's ERP image."""

from __future__ import annotations

import numpy as np

from erpkit.context import current
from erpkit.data.names import channel_key, channel_named, good_channels, unit_of
from erpkit.engine.averaging import Gathered

KEPT_AS = "trials.image"
"""The name under which ``results.saved`` has it."""
MOST_ROWS = 60
"""For each condition. With more trials, neighbours are averaged."""


def keep_image(gathered: Gathered, wanted: list[str]) -> None:
    """Keep the mean of the good ones among the `wanted` channels, or else Cz or the first one."""
    clean, kept = gathered.clean.trials, current().kept
    good = {channel_key(name): name for name in good_channels(clean.info)}
    if not len(clean) or clean.averaged or not good or kept is None:
        return
    names = [name for name in (channel_named(x, good) for x in wanted) if name]
    names = names or [good.get("cz") or next(iter(good.values()))]
    unit, scale = unit_of(clean.info, names[0])
    names = [name for name in names if unit_of(clean.info, name)[0] == unit]
    weights = np.isin(clean.info.ch_names, names) * scale / len(names)
    weights = weights if clean.matrix is None else weights @ clean.matrix
    # The whole of every trial need not be made for one signal.
    signals = (weights.astype(clean.stored.dtype) @ clean.stored).astype(float)
    if clean.offsets is not None:
        signals -= (clean.offsets @ weights)[:, None]
    conditions, rows, counts = list(gathered.clean.cut.found), [], []
    for number, name in enumerate(conditions):
        own = gathered.sets[name].trials
        trials = np.einsum("k,nkt->nt", own.weights, signals[own.members])
        parts = np.array_split(trials, min(len(own), MOST_ROWS)) if len(own) else []
        rows += [(number, part.mean(axis=0)) for part in parts]
        counts.append(len(own))
    arrays = {
        "times": clean.times,
        "channel": "+".join(names),
        "unit": unit,
        "conditions": conditions,
        "condition": np.array([number for number, _ in rows], dtype=int),
        "image": np.array([row for _, row in rows], np.float32).reshape(-1, len(clean.times)),
        "n_trials": counts,
    }
    kept.append((KEPT_AS, current(), arrays))
