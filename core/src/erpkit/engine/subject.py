"""Run one subject through every variant, and save their waveforms and arrays."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np

from erpkit.context import Note, library_warnings, scope, warn
from erpkit.engine.contrasts import account, build_waveforms
from erpkit.engine.tree import Tree, in_tree_order
from erpkit.engine.waveform import Waveform
from erpkit.errors import listing
from erpkit.methods.base import blame
from erpkit.results.names import Names
from erpkit.results.saved import Saved, save
from erpkit.study.subjects import Subject
from erpkit.study.variants import Variant


@dataclass
class Output:
    """One subject's rows of the result tables. Each row has its ``variant`` number."""

    features: list[dict[str, Any]] = field(default_factory=list)
    trials: list[dict[str, Any]] = field(default_factory=list)
    waveforms: list[dict[str, Any]] = field(default_factory=list)
    saved: list[Saved] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    inputs: dict[Path, str] = field(default_factory=dict)
    readings: set[tuple[str, str]] = field(default_factory=set)


def content_hash(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def warn_of_mixed_readings(outputs: list[Output]) -> None:
    """Warn of each name that is a label in one recording, and means other labels in another."""
    readings = sorted({pair for output in outputs for pair in output.readings})
    for name in [name for name, label in readings if name == label]:
        if others := [label for other, label in readings if other == name != label]:
            warn(
                f"The event {name!r} is an exact label in some recordings, and in others matched "
                f"{listing(others)}. If these are not the same trials, exclude those recordings."
            )


def run_subject(
    subject: Subject,
    names: Names,
    folder: Path,
    notes: list[Note],
    opened: dict[int, Any] | None = None,
) -> Output:
    """Write the subject's files under `folder`. `opened` holds recordings that are open already."""
    study, output, kept = subject.study, Output(notes=notes), []  # type: ignore[var-annotated]
    place = {"seed": study.seed, "subject": subject.name, "session": subject.session}
    with scope(**place, notes=notes, kept=kept), library_warnings():
        tree = Tree(subject, opened)
        for variant in in_tree_order(study.variants(), study.compared):
            _run_variant(tree, variant, names, folder, output)
            for name, context, arrays in kept:
                stem = names.saved(context, name, len(output.saved))
                output.saved.append(save(folder, stem, name, context, arrays, {}))
            kept.clear()
        for source in subject.sources:
            assert source.reader is not None
            files = source.reader.files(source.recording.path)
            output.inputs |= {path: content_hash(path) for path in files if path.is_file()}
    return output


def _run_variant(tree: Tree, variant: Variant, names: Names, folder: Path, output: Output) -> None:
    study, subject = tree.study, tree.subject
    whole, clean = tree.cut(variant), tree.clean(variant)
    output.readings |= whole.readings
    keys: dict[str, Any] = {
        "subject": subject.name,
        "session": subject.session,
        "variant": variant.number,
    }
    keys |= variant.labels
    with scope(variant=variant.labels, infos=whole.infos):
        waveforms = build_waveforms(study, variant.pipeline, whole, clean)
        for name in study.conditions:
            output.trials.append(keys | account(waveforms[name], variant.pipeline, whole, clean))
        remarks = {
            name: _remark(waveform, study.epochs.min_trials) for name, waveform in waveforms.items()
        }
        file = names.averages(subject.name, subject.session, variant)
        _write_averages([w for w in waveforms.values() if not w.missing], tree.blank, folder / file)
        for name, waveform in waveforms.items():
            output.waveforms.append(keys | {
                "waveform": name,
                "n_trials": waveform.n_trials,
                "included": not remarks[name],
                "bad_channels": " ".join(waveform.info["bads"]),
                "file": "" if waveform.missing else file,
                "note": remarks[name],
            })  # fmt: skip
        for label, feature in study.features.items():
            for name in study.waveforms_of(feature):
                waveform = waveforms[name]
                with scope(waveform=name) as context, blame(f"features.{label}"):
                    measured = feature.evaluate(waveform)
                if measured.arrays or measured.tables:
                    stem = names.saved(context, label, len(output.saved))
                    output.saved.append(
                        save(folder, stem, label, context, measured.arrays, measured.tables)
                    )
                shared = keys | {"waveform": name, "feature": label, "n_trials": waveform.n_trials}
                for row in measured.measurements:
                    note = "; ".join(dict.fromkeys(filter(None, [row.note, remarks[name]])))
                    output.features.append(shared | vars(row) | {"note": note})


def _remark(waveform: Waveform, min_trials: int) -> str:
    """Return why a waveform is left out of statistics, or ``""``."""
    if waveform.missing:
        warn(f"{waveform.missing}.")
        return waveform.missing
    if waveform.n_trials < min_trials:
        warn(f"{waveform.name} has fewer than {min_trials} trials, and is left out of statistics.")
        return f"fewer than min_trials = {min_trials}, so left out of statistics"
    return ""


def _write_averages(waveforms: list[Waveform], blank: set[str], path: Path) -> None:
    averages = [waveform.evoked for waveform in waveforms]
    for average in averages:
        average.data[
            [name in blank and name in average.info["bads"] for name in average.ch_names]
        ] = np.nan
    if averages:
        path.parent.mkdir(parents=True, exist_ok=True)
        mne.write_evokeds(path, averages, overwrite=True, verbose="error")
