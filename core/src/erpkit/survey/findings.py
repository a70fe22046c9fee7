"""Read recordings as a run would, and keep what describes them."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from rich.console import Console
from rich.progress import track

from erpkit.context import Note, library_warnings, scope, warn
from erpkit.data.channels import set_up
from erpkit.data.events import Events, natural_key, segments
from erpkit.data.names import eeg_names, is_eye
from erpkit.data.positions import known_positions
from erpkit.data.screening import screen, signals_of
from erpkit.engine.opening import is_averaged, open_source
from erpkit.errors import DataError, explain, listing
from erpkit.study.sections import Channels
from erpkit.study.subjects import Source


@dataclass
class Finding:
    """One recording. Channels have the file's names, and the types that a run gives them."""

    source: Source
    error: str = ""
    kind: str = ""
    sfreq: float = 0
    n_samples: int = 0
    times: tuple[float, float] = (0, 0)
    breaks: int = 0
    channels: dict[str, str] = field(default_factory=dict)
    bad: list[str] = field(default_factory=list)
    has_positions: bool = False
    events: Counter[tuple[str, str]] = field(default_factory=Counter)
    """The count of each label and value."""
    trials: Counter[tuple[str, str]] = field(default_factory=Counter)
    """The same, but with an average counted as its trials."""
    swings: dict[tuple[str, str], float] = field(default_factory=dict)
    """For each of those, a bound in µV that half of its trials keep under any reference."""
    notes: list[Note] = field(default_factory=list)


def examine_all(sources: list[Source]) -> list[Finding]:
    """Examine each recording. It is an error if none can be read."""
    findings = [Finding(source) for source in sources]
    shown = {"console": Console(stderr=True), "disable": not sys.stderr.isatty()}
    for finding in track(findings, "Reading", transient=True, **shown):  # type: ignore[arg-type]
        try:
            with scope(notes=finding.notes), library_warnings():
                _examine(finding, open_source(finding.source))
        except Exception as error:  # A damaged file can make a reader raise anything.
            finding.error = explain(error)
    if all(finding.error for finding in findings):
        raise DataError("\n".join(f"{f.source.recording.path}: {f.error}" for f in findings[:20]))
    return findings


def usual(values: Iterable[Any]) -> Any:
    """Return the commonest value."""
    values = list(values)
    return max(values, key=values.count)


def _examine(finding: Finding, inst: Any) -> None:
    inst.load_data()
    continuous, events = isinstance(inst, mne.io.BaseRaw), Events.of(inst)
    pairs = list(zip(events.labels, events.values, strict=True))
    finding.kind = "continuous" if continuous else "averages" if is_averaged(inst) else "epochs"
    finding.sfreq, finding.n_samples = float(inst.info["sfreq"]), len(inst.times)
    finding.times = float(inst.times[0]), float(inst.times[-1])
    finding.breaks = max(len(segments(inst)) - 1, 0) if continuous else 0
    finding.events = Counter(sorted(pairs, key=lambda pair: natural_key(" ".join(pair))))
    for row, pair in enumerate(pairs):
        finding.trials[pair] += 1 if events.n_averaged is None else int(events.n_averaged[row])
    finding.channels = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
    finding.has_positions = bool(known_positions(inst.info).keys() & set(eeg_names(inst.info)))
    if not pairs:
        warn("There are no events, so no trials can be cut.")
    names = [name for name, kind in finding.channels.items() if kind != "stim"]
    set_up(inst, Channels())
    screen(inst, None, is_averaged(inst), finding.source.reader)
    finding.channels |= dict(zip(names, inst.get_channel_types(), strict=True))
    finding.bad = [
        n for n, new in zip(names, inst.ch_names, strict=True) if new in inst.info["bads"]
    ]
    scalp, placed = [n for n in eeg_names(inst.info) if not is_eye(n)], known_positions(inst.info)
    if unplaced := [name for name in scalp if name not in placed]:
        warn(f"No position is known for {listing(unplaced, 6)}. Set montage under [channels].")
    elif scalp and not finding.has_positions:
        finding.notes.append(Note("The file has no positions, so the 10-05 ones are used by name."))
    if good := [inst.ch_names.index(name) for name in scalp if name not in inst.info["bads"]]:
        rows: dict[tuple[str, str], list[int]] = {}
        for row, pair in enumerate(pairs):
            rows.setdefault(pair, []).append(row)
        for pair, own in rows.items():
            swings = [_swing(inst, good, row, events) for row in own[:: len(own) // 40 + 1]]
            finding.swings[pair] = float(np.median(swings))


def _swing(inst: Any, good: list[int], row: int, events: Events) -> float:
    """Return the widest range in µV over a trial's electrodes and zero, after a baseline."""
    data, sfreq = signals_of(inst), inst.info["sfreq"]
    if data.ndim == 3:
        trial, n_before = data[row, good], np.sum(inst.times <= 0)
    else:
        # Means over 1/60 s stand in for the low-pass filter.
        step, start = max(int(sfreq / 60), 1), max(int((events.times[row] - 0.2) * sfreq), 0)
        trial, n_before = data[good, start : start + int(sfreq)], int(0.2 * sfreq / step)
        trial = trial[:, : trial.shape[1] // step * step].reshape(len(good), -1, step).mean(axis=2)
    if n_before and trial.size:
        trial = trial - trial[:, :n_before].mean(axis=1, keepdims=True)
    return 1e6 * (trial.max(axis=0, initial=0) - trial.min(axis=0, initial=0)).max(initial=0)
