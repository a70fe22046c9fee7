"""Read recordings as a run would, and keep what describes them."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track

import erpkit

Pair = tuple[str, str]
"""An event's label and value."""
FEWEST_ELECTRODES = 16
"""For telling a bad channel from the rest, and for the average reference."""
HIGHEST_RATE = 512
"""In Hz. Faster recordings are resampled."""
_SAMPLE_SECONDS = 30
_SITES = "Fz", "Cz", "Pz", "M1", "M2"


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
    cells: dict[tuple[str, Pair], set[str]] = field(default_factory=dict)
    """The texts that each column has for each label and value."""
    scale: float = 1
    """The factor that its amplitude suggests."""
    net: str = ""
    """The montage of the EGI net that its channels fit."""
    sites: dict[str, str] = field(default_factory=dict)
    """That net's electrodes at the midline's sites and the mastoids."""
    is_rereferenced: bool = False
    step_fails: bool = False
    """Whether the preprocessor that was tried failed on a sample."""


def examine_all(sources: list[erpkit.Source], step: Any = None) -> list[Finding]:
    """Examine each recording, and try a preprocessor on it. It is an error if none can be read."""
    findings = [Finding(source) for source in sources]
    shown = {"console": Console(stderr=True), "disable": not sys.stderr.isatty()}
    for finding in track(findings, "Reading", transient=True, **shown):  # type: ignore[arg-type]
        try:
            with erpkit.scope(notes=finding.notes), erpkit.library_warnings():
                opened = erpkit.open_recording(finding.source)
                _examine(finding, opened)
            finding.step_fails = step is not None and _fails(step, opened)
            del opened  # Or two recordings are in memory at once.
        except Exception as error:  # A damaged file can make a reader raise anything.
            finding.error = erpkit.explain(error)
    if all(finding.error for finding in findings):
        raise erpkit.DataError(
            "\n".join(f"{f.source.recording.path}: {f.error}" for f in findings[:20])
        )
    return findings


def rescaled(findings: list[Finding], step: Any = None) -> list[Finding]:
    """Examine recordings again with a reader's ``scale``, if all have the same wrong unit."""
    read = [finding for finding in findings if not finding.error]
    reader, scale = read[0].source.reader, read[0].scale
    is_shared = all(f.scale == scale and f.source.reader == reader for f in read)
    # Drift or mains noise can make EEG a thousand times too large, but not a million.
    if reader is None or not is_shared or scale in (1, 1e-3):
        return findings
    reader = reader.model_copy(update={"scale": scale})
    return examine_all([replace(f.source, reader=reader) for f in findings], step)


def lower_rate(sfreq: float) -> float:
    """Return the rate to analyse a recording at."""
    return sfreq if sfreq <= HIGHEST_RATE else 250 if sfreq % 256 else 256


def _fails(step: Any, opened: erpkit.Opened) -> bool:
    """Try a preprocessor that compares electrodes on a short sample."""
    inst = opened.inst
    if opened.kind == "averages" or len(inst.ch_names) < FEWEST_ELECTRODES:
        return False
    sfreq, seconds = inst.info["sfreq"], len(inst.times) / inst.info["sfreq"]
    with erpkit.scope(notes=[]), erpkit.library_warnings():
        if opened.kind == "continuous":
            start = max(seconds - _SAMPLE_SECONDS, 0) / 2
            sample = inst.crop(start, min(start + _SAMPLE_SECONDS, inst.times[-1]))
        else:
            sample = inst[: int(_SAMPLE_SECONDS / seconds) + 1]
        try:
            step.apply(sample.resample(lower_rate(sfreq), verbose="error"))
        except Exception:  # Whatever stops it here would fail the subject in a run.
            return True
    return False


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
    finding.scale = opened.scale
    if net := opened.net:
        finding.net, finding.is_rereferenced = net.montage, _is_rereferenced(opened)
        sites = _SITES if net.mastoids else _SITES[:3]
        finding.sites = {site: net.electrode_at(site) for site in sites}
    rows: dict[tuple[str, str], list[int]] = {}
    for row, event in enumerate(opened.events):
        rows.setdefault((event.label, event.value), []).append(row)
        finding.trials[event.label, event.value] += event.n_trials
        for column, cell in event.columns.items():
            if isinstance(cell, str) and cell.isidentifier():
                finding.cells.setdefault((column, (event.label, event.value)), set()).add(cell)
    for pair in sorted(rows, key=lambda pair: erpkit.natural_key(" ".join(pair))):
        finding.events[pair] = len(rows[pair])
    eeg = erpkit.channels_by_type(inst.info, inst.ch_names).get("eeg", [])
    scalp = [name for name in eeg if not erpkit.is_eye(name)]
    if unplaced := [name for name in scalp if name in opened.unplaced]:
        montage = f'montage = "{finding.net}"' if finding.net else "montage"
        erpkit.warn(
            f"No position is known for {erpkit.listing(unplaced, 6)}. "
            f"Set {montage} under [channels]."
        )
    elif scalp and not finding.has_positions:
        finding.notes.append(
            erpkit.Note("The file has no positions, so the 10-05 ones are used by name.")
        )
    if good := [inst.ch_names.index(name) for name in scalp if name not in inst.info["bads"]]:
        for pair, own in rows.items():
            swings = [_swing(opened, good, row) for row in own[:: len(own) // 40 + 1]]
            finding.swings[pair] = float(np.median(swings))


def _is_rereferenced(opened: erpkit.Opened) -> bool:
    """Tell whether the file says so, or its electrodes sum to zero."""
    inst = opened.inst
    eeg = erpkit.channels_by_type(inst.info, inst.ch_names).get("eeg")
    if inst.info["custom_ref_applied"] or not eeg:
        return True
    is_raw = opened.kind == "continuous"
    piece = inst.get_data(eeg, 0, 1000) if is_raw else inst.get_data(eeg, item=0)[0]
    return bool(piece.mean(axis=0).std() < 0.02 * np.median(piece.std(axis=1)))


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
