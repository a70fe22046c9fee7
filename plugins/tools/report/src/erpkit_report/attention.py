"""What a researcher should look at before trusting the results."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

import erpkit
from erpkit_report import wording
from erpkit_report.averages import Averages

HEAVY_LOSS = 0.25
PLAUSIBLE = (0.1, 100)
"""The range of an EEG average's largest absolute value, in µV."""
OUTLYING, FEWEST_FOR_OUTLIERS = 3.5, 8
MOST_NOTES = 2
"""Of one feature."""


@dataclass(frozen=True)
class Item:
    """A remark, and the subjects whom it concerns, each with a detail or ``""``."""

    text: str
    subjects: dict[str, str]
    failed: bool = False


def concerns(
    results: erpkit.Results, averages: Averages, measured: dict[str, pd.DataFrame]
) -> list[Item]:
    """List failures, exclusions, heavy rejection, odd amplitudes, outliers and warnings."""
    items = [
        Item(f"Failed: {item.text}", item.subjects, failed=True)
        for item in grouped(results.failures)
    ]
    checks = {
        "Excluded by the study file": dict.fromkeys(results.study.data.exclude, ""),
        "Left out of statistics and grand averages, for too few trials": _left_out(results),
        f"Lost over {HEAVY_LOSS:.0%} of a condition's trials": _heavy_loss(results),
        f"The largest EEG value in the averages is outside {PLAUSIBLE[0]} to {PLAUSIBLE[1]} µV, so "
        "check the unit, the baseline and bad channels": {
            subject: f"{size:.3g} µV"
            for (subject, _), size in averages.largest.items()
            if not PLAUSIBLE[0] <= size <= PLAUSIBLE[1]
        },
        f"Outliers, over {OUTLYING} robust SDs from the median, which stay in the statistics": (
            _outliers(results, measured)
        ),
    }
    items += [Item(text, subjects) for text, subjects in checks.items() if subjects]
    items += [*_unmeasured(results), *_remarked(results)]
    return items + grouped(note for note in results.notes if note.warning)


def grouped(notes: Iterable[erpkit.Note]) -> list[Item]:
    """Join the notes that differ only in their subject and its file."""
    found: dict[str, dict[str, str]] = {}
    for note in notes:
        text = re.sub(r"^[^:]+\.[A-Za-z][\w.]{1,7}: ", "", note.text) if note.subject else note.text
        subjects = found.setdefault(text, {})
        if note.subject:
            sessions = [subjects.get(note.subject), note.session and f"session {note.session}"]
            subjects[note.subject] = ", ".join(dict.fromkeys(filter(None, sessions)))
    return [Item(text, subjects) for text, subjects in found.items()]


def _left_out(results: erpkit.Results) -> dict[str, str]:
    rows = results.waveforms[~results.waveforms["included"]]
    return {s: wording.series(part["waveform"], 4) for s, part in rows.groupby("subject")}


def reasons(dropped_by: str) -> dict[str, int]:
    """Read a cell such as ``edge:1;amplitude:12``."""
    parts = (part.rpartition(":") for part in dropped_by.split(";") if part)
    return {reason: int(number) for reason, _, number in parts}


def _heavy_loss(results: erpkit.Results) -> dict[str, str]:
    """Count what was lost to artefacts. What `select` sets aside was meant to go."""
    chosen = {
        tuple(v.labels.values()): {v.pipeline.select.name} - {s.name for s in v.pipeline.reject}
        for v in results.variants
    }
    worst: dict[str, tuple[float, str]] = {}
    columns = ["subject", "condition", "found", "dropped_by", *results.study.compared]
    for subject, condition, found, dropped_by, *labels in results.trials[columns].to_numpy():
        lost = sum(n for why, n in reasons(dropped_by).items() if why not in chosen[tuple(labels)])
        if found and lost / found > worst.get(subject, (HEAVY_LOSS,))[0]:
            worst[subject] = lost / found, f"{'up to ' * bool(labels)}{lost} of {found} {condition}"
    return {subject: detail for subject, (_, detail) in worst.items()}


def _outliers(results: erpkit.Results, measured: dict[str, pd.DataFrame]) -> dict[str, str]:
    found: dict[str, list[str]] = {}
    for name, table in measured.items():
        cell = [table[c] for c in ("measure", "channel", "waveform", *results.keys[1:])]
        values = table["value"].groupby(cell)
        distance = (table["value"] - values.transform("median")).abs()
        spread = 1.4826 * distance.groupby(cell).transform("median")
        far = (distance > OUTLYING * spread) & (spread > 0)
        rows = table[far & (values.transform("count") >= FEWEST_FOR_OUTLIERS)]
        for subject, measure in zip(rows["subject"], rows["measure"], strict=True):
            found.setdefault(subject, []).append(f"{name}: {measure}")
    return {subject: wording.series(names, 3) for subject, names in sorted(found.items())}


def _remarked(results: erpkit.Results) -> Iterator[Item]:
    """Bring forward the commonest notes on the values in use, such as a peak at an edge."""
    used = results.usable_features().dropna(subset="value")
    for name, rows in used.groupby("feature", sort=False):
        for note, count in rows["note"][rows["note"] != ""].value_counts().head(MOST_NOTES).items():
            subjects = dict.fromkeys(rows["subject"][rows["note"] == note], "")
            yield Item(f"{name}, in {count:,} of its {len(rows):,} values: {note}", subjects)


def _unmeasured(results: erpkit.Results) -> Iterator[Item]:
    missing = results.features[results.features["value"].isna()]
    for name, rows in missing.groupby("feature", sort=False):
        why = wording.series(filter(None, rows["note"]), 3)
        text = f"{name} is n/a in {wording.count(len(rows), 'row')} of features.tsv"
        yield Item(f"{text} ({why})" if why else text, dict.fromkeys(rows["subject"], ""))
