"""Measure a feature on leave-one-out grand averages."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

import erpkit
from erpkit_measures.leave_one_out import retrieved, subaverages, varies
from erpkit_measures.stored import restored
from erpkit_measures.wording import joined

FEWEST = 3
ON_SAMPLES = (
    "this latency jumps from sample to sample, so tests of its scores can give too many false "
    "alarms and miss true shifts; prefer fractional-area-latency"
)
_Measured = dict[tuple[str, str], erpkit.Measurement]


@dataclass(frozen=True)
class Scores:
    """One measure at one channel. `values` is by subject, and empty if `note` gives a reason."""

    measure: str
    channel: str
    unit: str
    values: dict[str, float]
    n: int
    note: str


def score(
    stacks: list[erpkit.Group], feature: erpkit.Feature, study: erpkit.Study, note: str
) -> list[list[Scores]]:
    """Score each waveform. All hold the same subjects, and keep the same ones at a channel."""
    return [_of_waveform(stack, stacks, feature, study, note) for stack in stacks]


def _of_waveform(
    stack: erpkit.Group,
    stacks: list[erpkit.Group],
    feature: erpkit.Feature,
    study: erpkit.Study,
    note: str,
) -> list[Scores]:
    def measured(data: np.ndarray) -> _Measured:
        waveform = restored(replace(stack, data=data).mean(), feature, study)
        return {(row.measure, row.channel): row for row in feature.evaluate(waveform).measurements}

    by_sample: dict[tuple[str, ...], list[_Measured]] = {}
    found = []
    for key, whole in measured(stack.data).items():
        absent = set().union(*(_lacking(each, feature, whole.channel) for each in stacks))
        kept = [subject not in absent for subject in stack.subjects]
        subjects = tuple(compress(stack.subjects, kept))
        values: dict[str, float] = {}
        remark = f"the jackknife needs {FEWEST} subjects, and has {len(subjects)}"
        if len(subjects) >= FEWEST:
            if subjects not in by_sample:
                by_sample[subjects] = [measured(x[None]) for x in subaverages(stack.data[kept])]
            values, remark = _retrieve(subjects, [own.get(key) for own in by_sample[subjects]])
        lost = f"left out for lacking {whole.channel}: {', '.join(sorted(absent))}" * bool(absent)
        remarks = [text.rstrip(".") for text in stack.notes if "interpolated" in text]
        remarks += [_partial_pool(stack, feature)]
        if values and whole.unit == "ms" and _on_samples(by_sample[subjects], key, stack.times):
            remarks.append(ON_SAMPLES)
        said = joined(remark, lost, note, *remarks)
        found.append(Scores(*key, whole.unit, values, len(subjects), said))
    return found


def _on_samples(measured: list[_Measured], key: tuple[str, str], times: np.ndarray) -> bool:
    """Tell whether every latency, in ms, is the time of a sample."""
    return all(np.abs(times * 1000 - own[key].value).min() < 1e-3 for own in measured)


def _present(stack: erpkit.Group, feature: erpkit.Feature) -> np.ndarray:
    """Tell who has each of the feature's channels, shape (n_subjects, n_channels)."""
    rows = [stack.info.ch_names.index(name) for name in feature.usable_channels(stack.info)]
    return np.isfinite(stack.data[:, rows, 0])


def _lacking(stack: erpkit.Group, feature: erpkit.Feature, label: str) -> set[str]:
    """Return the subjects who add nothing at a channel or pool."""
    present = _present(stack, feature.model_copy(update={"channels": [label]}))
    if not present.size:
        present = _present(stack, feature)
    return (
        set(compress(stack.subjects, [not own.any() for own in present])) if present.size else set()
    )


def _partial_pool(stack: erpkit.Group, feature: erpkit.Feature) -> str:
    is_partial = feature.pool and not _present(stack, feature).all()
    return "each pooled channel is averaged over the subjects who have it" * is_partial


def _retrieve(
    subjects: tuple[str, ...], rows: list[erpkit.Measurement | None]
) -> tuple[dict[str, float], str]:
    """Return the scores and the feature's remarks, or no scores and the reason."""
    for subject, row in zip(subjects, rows, strict=True):
        if row is None or np.isnan(row.value):
            return {}, joined(f"there is no value without {subject}", row.note if row else "")
    values = np.array([row.value for row in rows if row])
    if not varies(values):
        return {}, (
            "every leave-one-out average gives the same value, so there is no variance; a "
            "latency may need a higher sampling rate"
        )
    scores = dict(zip(subjects, retrieved(values).tolist(), strict=True))
    return scores, joined(*(row.note for row in rows if row))
