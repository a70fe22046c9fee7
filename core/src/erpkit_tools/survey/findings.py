"""Read recordings as a run would, and keep what describes them."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track

import erpkit


@dataclass
class Finding:
    """One recording. Channels have the file's names, and the types that a run gives them."""

    source: erpkit.Source
    error: str = ""
    kind: str = ""
    sfreq: float = 0
    n_samples: int = 0
    times: tuple[float, float] = (0, 0)
    breaks: int = 0
    channels: dict[str, str] = field(default_factory=dict)
    bad: list[str] = field(default_factory=list)
    has_positions: bool = False
    unplaced: list[str] = field(default_factory=list)
    events: Counter[tuple[str, str]] = field(default_factory=Counter)
    """The count of each label and value."""
    trials: Counter[tuple[str, str]] = field(default_factory=Counter)
    """The same, but with an average counted as its trials."""
    swings: dict[tuple[str, str], float] = field(default_factory=dict)
    """For each of those, a bound in µV that half of its trials keep under any reference."""
    notes: list[erpkit.Note] = field(default_factory=list)


def examine_all(sources: list[erpkit.Source]) -> list[Finding]:
    """Examine each recording. It is an error if none can be read."""
    findings = [Finding(source) for source in sources]
    shown = {"console": Console(stderr=True), "disable": not sys.stderr.isatty()}
    for finding in track(findings, "Reading", transient=True, **shown):  # type: ignore[arg-type]
        try:
            with erpkit.scope(notes=finding.notes), erpkit.library_warnings():
                _examine(finding, erpkit.open_recording(finding.source))
        except Exception as error:  # A damaged file can make a reader raise anything.
            finding.error = erpkit.explain(error)
    if all(finding.error for finding in findings):
        raise erpkit.DataError(
            "\n".join(f"{f.source.recording.path}: {f.error}" for f in findings[:20])
        )
    return findings


def usual(values: Iterable[Any]) -> Any:
    """Return the commonest value."""
    values = list(values)
    return max(values, key=values.count)


def _examine(finding: Finding, opened: erpkit.Opened) -> None:
    inst = opened.inst
    finding.kind, finding.breaks = opened.kind, opened.n_breaks
    finding.sfreq, finding.n_samples = float(inst.info["sfreq"]), len(inst.times)
    finding.times = float(inst.times[0]), float(inst.times[-1])
    finding.channels, finding.bad = opened.channels, opened.bad
    finding.has_positions = opened.has_positions
    finding.unplaced = list(opened.unplaced)
    rows: dict[tuple[str, str], list[int]] = {}
    for row, event in enumerate(opened.events):
        rows.setdefault((event.label, event.value), []).append(row)
        finding.trials[event.label, event.value] += event.n_trials
    for pair in sorted(rows, key=lambda pair: erpkit.natural_key(" ".join(pair))):
        finding.events[pair] = len(rows[pair])
    eeg = erpkit.channels_by_type(inst.info, inst.ch_names).get("eeg", [])
    scalp = [name for name in eeg if not erpkit.is_eye(name)]
    if unplaced := [name for name in scalp if name in opened.unplaced]:
        erpkit.warn(
            f"No position is known for {erpkit.listing(unplaced, 6)}. Set montage under [channels]."
        )
    elif scalp and not finding.has_positions:
        finding.notes.append(
            erpkit.Note("The file has no positions, so the 10-05 ones are used by name.")
        )
    if good := [inst.ch_names.index(name) for name in scalp if name not in inst.info["bads"]]:
        for pair, own in rows.items():
            swings = [_swing(opened, good, row) for row in own[:: len(own) // 40 + 1]]
            finding.swings[pair] = float(np.median(swings))


def _swing(opened: erpkit.Opened, good: list[int], row: int) -> float:
    """Return the widest range in µV over a trial's electrodes and zero, after a baseline."""
    inst, sfreq = opened.inst, opened.inst.info["sfreq"]
    if opened.kind != "continuous":
        trial, n_before = inst.get_data(good, item=row)[0], np.sum(inst.times <= 0)
    else:
        # Means over 1/60 s stand in for the low-pass filter.
        step, start = max(int(sfreq / 60), 1), max(int((opened.events[row].time - 0.2) * sfreq), 0)
        if start >= inst.n_times:
            return 0
        trial, n_before = inst.get_data(good, start, start + int(sfreq)), int(0.2 * sfreq / step)
        trial = trial[:, : trial.shape[1] // step * step].reshape(len(good), -1, step).mean(axis=2)
    if n_before and trial.size:
        trial = trial - trial[:, :n_before].mean(axis=1, keepdims=True)
    return 1e6 * (trial.max(axis=0, initial=0) - trial.min(axis=0, initial=0)).max(initial=0)
