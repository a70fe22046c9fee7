"""Pack waveforms for the page's interactive plots, which ``assets/report.js`` unpacks."""

import base64
import math
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from erpkit_report import wording
from erpkit_report.averages import Averages, Place
from erpkit_report.looks import variant_look, waveform_looks
from erpkit_report.waveform_figure import MOST_BANDS

LEVELS = 1000
"""Steps from zero to a trace's largest value, which is finer than a screen's pixels."""
MOST_SAMPLES = 3_700_000
"""In the grand averages, and again in the subjects' waveforms. Beyond it, samples are skipped."""
GAP = -16_000
"""The level that stands for a missing value. No step between levels overflows 16 bits."""

Entry = tuple[Place, np.ndarray, Mapping[str, np.ndarray | None], np.ndarray | None]


def payload(averages: Averages) -> dict[str, Any]:
    """Return the names, the colours, and a block of traces for the group and for each subject."""
    results = averages.results
    own = averages.own
    step = _step(data for places in own.values() for _, data in places.values())
    return {
        "sessions": results.sessions,
        "waveforms": [
            {"name": name, "colour": colour, "dashes": dashes}
            for name, (colour, dashes) in waveform_looks(results.study).items()
        ],
        "mostBands": MOST_BANDS,
        "variants": [
            {"name": v.name, **variant_look(results, v)._asdict()} for v in averages.variants
        ],
        "channels": [{"name": c.name, "unit": wording.unit(c.unit)} for c in averages.channels],
        "group": _grand(averages),
        "groupings": [
            {
                **_grand(divided),
                "groups": [
                    {"name": grouping.label(group), "colour": grouping.colour(group)}
                    for group in (grouping.groups if grouping.can_be_drawn else [])
                ],
            }
            for grouping, divided in averages.by_group.items()
        ],
        "subjects": [
            _block(averages, [(p, t, {"mean": x}, None) for p, (t, x) in places.items()], step)
            for places in own.values()
        ],
    }


def _grand(averages: Averages) -> dict[str, Any]:
    entries: list[Entry] = [
        (
            place,
            average.times,
            {
                "mean": average.mean,
                "interval": average.interval,
                "variants": average.across_variants,
                "waveforms": average.across_conditions,
            },
            average.n,
        )
        for place, average in averages.grand.items()
    ]
    return _block(averages, entries, _step(a for entry in entries for a in entry[2].values()))


def _step(arrays: Iterable[np.ndarray | None]) -> int:
    return max(math.ceil(sum(a.size for a in arrays if a is not None) / MOST_SAMPLES), 1)


def _block(averages: Averages, entries: list[Entry], step: int) -> dict[str, Any]:
    """Round each trace to `LEVELS`, and compress the differences between neighbouring samples."""
    results, numbers = averages.results, [variant.number for variant in averages.variants]
    sessions, records, parts, offset = results.sessions, [], [np.zeros(0)], 0
    grouping = averages.grouping
    for place, times, arrays, n in entries:
        layers = {k: a[:, ::step] for k, a in arrays.items() if a is not None}
        layers = {k: a for k, a in layers.items() if k == "mean" or np.isfinite(a).any()}
        stack = np.array(list(layers.values()), dtype=float)
        whole = np.isfinite(stack).all(axis=2)
        stack[~whole] = 0
        scales = [float(f"{size / LEVELS:.3g}") or 1 for size in np.abs(stack).max(axis=(0, 2))]
        levels = np.rint(stack / np.array(scales)[:, None])
        parts.append(np.diff(levels, prepend=0).ravel())
        records.append({
            "session": sessions.index(place.session),
            "variant": numbers.index(place.variant),
            "waveform": results.study.waveforms.index(place.waveform),
            **({"group": grouping.groups.index(place.group)} if grouping else {}),
            "span": [round(float(t) * 1000, 4) for t in times[::step][[0, -1]]],
            "length": stack.shape[2],
            "offset": offset,
            "layers": list(layers),
            "absent": np.flatnonzero(~whole).tolist(),
            "scales": scales,
            "n": None if n is None else n.tolist(),
        })  # fmt: skip
        offset += stack.size
    packed = zlib.compress(np.concatenate(parts).astype("<i2").tobytes(), level=4)
    return {"records": records, "step": step, "samples": base64.b64encode(packed).decode()}


def packed_rows(data: np.ndarray, n_levels: int) -> dict[str, Any]:
    """Round each row to `n_levels` of its largest value, and compress the steps along it."""
    present = np.isfinite(data)
    sizes = np.abs(np.where(present, data, 0)).max(axis=1)
    scales = np.array([float(f"{size / n_levels:.3g}") or 1 for size in sizes])
    levels = np.where(present, np.rint(data / scales[:, None]), GAP)
    packed = zlib.compress(np.diff(levels, prepend=0).astype("<i2").tobytes(), level=4)
    samples = base64.b64encode(packed).decode()
    return {"length": data.shape[1], "scales": scales.tolist(), "gap": GAP, "samples": samples}
