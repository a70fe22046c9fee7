"""Trial counts of the group, and each subject's own section."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

import erpkit
from erpkit_report import wording
from erpkit_report.attention import Item, reasons
from erpkit_report.averages import Averages
from erpkit_report.gallery import Gallery, Picture
from erpkit_report.tables import Table


@dataclass(frozen=True)
class Subject:
    """One subject's section. `plot` starts their interactive plot."""

    name: str
    summary: str
    failed: bool
    n_own: int
    """The number of `flags` that not everyone has."""
    flags: list[str]
    notes: list[str]
    bad_channels: str
    trials: Table | None
    pictures: list[Picture]
    plot: dict[str, Any] | None


def trial_counts(results: erpkit.Results) -> list[Table]:
    """Summarise each condition's trials over all, and then by variant if that matters."""
    trials = _where_they_differ(results.trials, results)
    stages = [stage for stage in results.study.compared if stage in trials]
    cell = [*["session"] * ("session" in trials), "condition"]
    return [_counts(trials, by) for by in [cell, *[stages + cell] * bool(stages)]]


def _counts(trials: pd.DataFrame, cell: list[str]) -> Table:
    """Count over the subjects who have the condition. One that nobody has keeps its row."""
    has = trials["found"] > 0
    trials = trials.assign(
        **{name: trials[name].where(has) for name in ("subject", "found", "kept")}
    )
    table = trials.groupby(cell, sort=False).agg(**{
        "subjects": ("subject", "nunique"),
        "found, mean": ("found", "mean"),
        "kept, mean": ("kept", "mean"),
        "fewest": ("kept", "min"),
        "most": ("kept", "max"),
        "dropped by": ("dropped_by", _dropped),
        "total": ("found", "sum"),
    })  # fmt: skip
    table["dropped by"] = [
        ", ".join(f"{reason} {number / total:.1%}" for reason, number in dropped.items())
        for dropped, total in zip(table["dropped by"], table.pop("total"), strict=True)
    ]
    return Table.of(table.reset_index(), "trials.tsv, by subject")


def _dropped(cells: Iterable[str]) -> Counter[str]:
    return sum((Counter(reasons(cell)) for cell in cells), Counter[str]())


def _where_they_differ(trials: pd.DataFrame, results: erpkit.Results) -> pd.DataFrame:
    """Drop the compared stages that make no difference to the counts."""
    for stage in results.study.compared:
        without = trials.drop(columns=stage).drop_duplicates()
        if len(without) * trials[stage].nunique() == len(trials):
            trials = without
    return trials


def subject_sections(
    averages: Averages, gallery: Gallery, concerns: list[Item], plot: dict[str, Any]
) -> list[Subject]:
    """Describe everyone who ran or failed."""
    results, sections = averages.results, []
    trials = dict(list(_where_they_differ(results.trials, results).groupby("subject", sort=False)))
    bad = results.waveforms.drop_duplicates(["subject", "bad_channels"])
    failed = [failure.subject for failure in results.failures if failure.subject]
    blocks = list(averages.own)
    particular = [c for c in concerns if any(c.subjects.values()) or set(trials) - set(c.subjects)]
    for name in dict.fromkeys([*trials, *failed]):
        own, summary = trials.get(name), ""
        if own is not None:
            kept = (
                own[own["found"] > 0].groupby("condition", sort=False)["kept"].agg(wording.extent)
            )
            summary = "trials kept: " + wording.series((f"{c} {n}" for c, n in kept.items()), 4)
            own = own.drop(columns="subject").assign(
                dropped_by=own["dropped_by"].str.replace(":", " ").str.replace(";", ", ")
            )
        channels = " ".join(bad["bad_channels"][bad["subject"] == name]).split()
        said = [*results.failures, *results.notes]
        sections.append(
            Subject(
                name,
                summary,
                name in failed,
                sum(name in item.subjects for item in particular),
                [
                    item.text + f" ({item.subjects[name]})" * bool(item.subjects[name])
                    for item in concerns
                    if name in item.subjects
                ],
                [
                    f"Session {note.session}: " * bool(note.session) + note.text
                    for note in said
                    if note.subject == name and not note.warning
                ][:30],
                " ".join(dict.fromkeys(channels)),
                None if own is None else Table.of(own, "trials.tsv", most=60),
                gallery.of_subject.get(name, []),
                plot | {"subject": blocks.index(name)} if name in blocks else None,
            )
        )
    return sections
