"""Take what a method reads or returns apart, so that two of them can be compared."""

from __future__ import annotations

import copy
import dataclasses
import hashlib
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

import erpkit

CONTAINERS = mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked
Contents = dict[str, Any]


def contents(item: Any, at: str = "") -> Contents:
    """Return a copy of every part under a name that does not depend on the order of channels."""
    parts: dict[Any, Any]
    if isinstance(item, CONTAINERS):
        signals = np.moveaxis(item.get_data(picks=np.arange(len(item.ch_names))), -2, 0)
        parts = {"times": item.times, "bad channels": str(sorted(item.info["bads"]))}
        parts["events"] = getattr(item, "events", None)
        if isinstance(item, mne.io.BaseRaw):
            marks = item.annotations
            parts["events"] = {"onsets": marks.onset, "labels": marks.description}
        for channel, signal in zip(item.info["chs"], signals, strict=True):
            parts[f"channel {channel['ch_name']}"] = signal
            parts[f"position of {channel['ch_name']}"] = channel["loc"]
    elif isinstance(item, erpkit.Waveform):
        parts = {"info": str(item.info.ch_names + item.info["bads"])}
        parts |= {term.name: term.trials for _, term in item.terms}
    elif isinstance(item, erpkit.Results):
        names = "features", "trials", "waveforms", "participants", "folder"
        parts = {name: getattr(item, name) for name in names}
    elif isinstance(item, Path):
        files = [path for path in sorted(item.rglob("*")) if path.is_file()]
        parts = {p.relative_to(item): hashlib.sha256(p.read_bytes()).hexdigest() for p in files}
    elif isinstance(item, pd.DataFrame):
        parts = {f"column {name}": column.to_numpy() for name, column in item.items()}
    elif dataclasses.is_dataclass(item):
        parts = vars(item)
    elif isinstance(item, dict | list):
        parts = item if isinstance(item, dict) else dict(enumerate(item))
    else:
        return {at or "the result": copy.copy(item)}
    found: Contents = {}
    for name, part in parts.items():
        found |= contents(part, f"{at} {name}".strip())
    return found


def in_any_order(table: pd.DataFrame) -> pd.DataFrame:
    """Sort rows by their text, and the words of each text, which may be a list of channels."""
    table = table.drop(columns="note", errors="ignore")
    text = list(table.select_dtypes(exclude=["number", "bool"]))
    for name in text:
        words = table[name].map(str).str.split(r"[,;+ ]+", regex=True)
        table[name] = words.map(lambda parts: " ".join(sorted(parts)))
    return table.sort_values(text, kind="stable") if text else table


def differences(first: Contents, second: Contents, tolerance: float = 0) -> list[str]:
    """Name the parts that differ by more than `tolerance` times their largest value."""
    return [
        name
        for name in first | second
        if name not in first
        or name not in second
        or not _same(first[name], second[name], tolerance)
    ]


def _same(first: Any, second: Any, tolerance: float) -> bool:
    a, b = np.asarray(first), np.asarray(second)
    if a.shape != b.shape:
        return False
    if a.dtype.kind not in "fc" or b.dtype.kind not in "fc":
        return bool(np.all((a == b) | (pd.isna(a) & pd.isna(b))))
    size = np.abs(a[np.isfinite(a)]).max(initial=0)
    return np.allclose(a, b, rtol=0, atol=tolerance * size, equal_nan=True)
