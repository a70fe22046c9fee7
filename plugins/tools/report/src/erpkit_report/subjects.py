"""Trial counts of the group, and each subject's own section."""

import csv
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

import erpkit
from erpkit_report import inputs, logs, wording
from erpkit_report.attention import Item, reasons
from erpkit_report.averages import Averages
from erpkit_report.faults import Failed
from erpkit_report.gallery import MOST_SUBJECT_FIGURES, Gallery, Picture, drawn
from erpkit_report.subject_views import subject_views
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
    trials: Table | Failed | None
    logs: Table | Failed | None
    log_plots: list[Picture | Failed]
    pictures: list[Picture | Failed]
    plot: dict[str, Any] | Failed | None
    views: list[dict[str, Any] | Failed]
    """The ERP images and butterfly plots."""


def trial_counts(averages: Averages) -> list[Table]:
    """Summarise each condition's trials over all, and then by variant if that matters."""
    results = averages.results
    trials = _where_they_differ(results.trials, results)
    stages = [stage for stage in results.study.compared if stage in trials]
    cell = [*["session"] * ("session" in trials), "condition"]
    return [_counts(trials, by, stages, averages) for by in [cell, *[stages + cell] * bool(stages)]]


def _counts(trials: pd.DataFrame, cell: list[str], stages: list[str], averages: Averages) -> Table:
    """Count over the subjects who have the condition. One that nobody has keeps its row."""
    has, names = trials["found"] > 0, ("subject", "found", "kept")
    counted = trials.assign(**{n: trials[n].where(has) for n in names})
    ready = trials["subject"].isin(inputs.subjects_with_averages(averages.results))
    groups = counted.assign(found=counted["found"].mask(ready)).groupby(cell, sort=False)
    table = groups.agg(**{
        "subjects": ("subject", "nunique"),
        "found, mean": ("found", "mean"),
        "kept, mean": ("kept", "mean"),
        "fewest": ("kept", "min"),
        "most": ("kept", "max"),
    })  # fmt: skip
    rows = trials[["found", "dropped_by", *stages]].to_numpy()
    members = trials.groupby(groups.ngroup().to_numpy()).indices
    table["dropped by"] = [dropped(rows[members[number]]) for number in range(len(table))]
    if averages.ready == "all":
        table = table.drop(columns="found, mean")
        table = table.rename(columns={"kept, mean": "trials averaged, mean"})
        table = table[["subjects"]] if averages.uncounted else table
    return Table.of(table.reset_index(), "trials.tsv, by subject")


def dropped(rows: Iterable[Any]) -> str:
    """Give each reason's share of the trials found, as a range where the variants differ."""
    found, lost = Counter[Any](), defaultdict[str, Counter[Any]](Counter)
    for number, dropped_by, *labels in rows:
        found[tuple(labels)] += number
        for reason, count in reasons(dropped_by).items():
            lost[reason][tuple(labels)] += count
    words = []
    for reason, counts in lost.items():
        shares = [100 * counts[variant] / total for variant, total in found.items() if total]
        ends = dict.fromkeys(f"{share:.1f}" for share in (min(shares), max(shares)))
        words.append(f"{reason} {'–'.join(ends)}%")
    return ", ".join(words)


def _where_they_differ(trials: pd.DataFrame, results: erpkit.Results) -> pd.DataFrame:
    """Drop the compared stages and choices that make no difference to the counts."""
    study = results.study
    late = [column for column in study.compared if study.stage_of(column) == "features"]
    trials = trials.drop(columns=late).drop_duplicates()
    for column in [column for column in study.compared if column not in late]:
        without = trials.drop(columns=column).drop_duplicates()
        cell = [key for key in [*results.keys, "condition"] if key in without]
        if not without.duplicated(cell).any():
            trials = without
    return trials


def subject_sections(
    averages: Averages, gallery: Gallery, concerns: list[Item], plot: dict[str, Any] | Failed
) -> list[Subject | Failed]:
    """Describe everyone who ran or failed."""
    results, faults = averages.results, gallery.faults
    trials = dict(list(_where_they_differ(results.trials, results).groupby("subject", sort=False)))
    bad = results.waveforms.drop_duplicates(["subject", "bad_channels"])
    failed = [failure.subject for failure in results.failures if failure.subject]
    ready = inputs.subjects_with_averages(results)
    blocks = list(averages.own)
    particular = [c for c in concerns if any(c.subjects.values()) or set(trials) - set(c.subjects)]
    matches = faults.listed("The matches with logs", partial(logs.matches, results))
    room = min(logs.MOST_PLOTS, max(MOST_SUBJECT_FIGURES // max(len(trials), 1), 1))

    def section(name: str) -> Subject:
        own, summary = trials.get(name), ""
        table: Table | Failed | None = None
        if own is not None:
            kept = (
                own[own["found"] > 0].groupby("condition", sort=False)["kept"].agg(wording.extent)
            )
            summary = "trials averaged: " if name in ready else "trials kept: "
            summary += wording.series((f"{c} {n}" for c, n in kept.items()), 4)
            own = own.drop(columns="subject").assign(
                dropped_by=own["dropped_by"].str.replace(":", " ").str.replace(";", ", ")
            )
            if name in ready:
                own = own.drop(columns="found").rename(columns={"kept": "trials averaged"})
            lay_out = partial(Table.of, own, "trials.tsv", most=60)
            table = faults.attempt(f"The trial counts of subject {name}", lay_out)
        cells = bad["bad_channels"][bad["subject"] == name]
        channels = [channel for row in csv.reader(cells, delimiter=" ") for channel in row]
        said = [*results.failures, *results.notes]
        own_plot: dict[str, Any] | Failed | None = None
        if name in blocks:
            own_plot = plot if isinstance(plot, Failed) else plot | {"subject": blocks.index(name)}
        matched = [m for m in matches if isinstance(m, logs.Match) and m.subject == name]
        # Where there is no room for every plot, those with the most dropped markers come first.
        worst = sorted(matched, key=lambda match: -match.n_dropped)[:room]
        draws = [partial(logs.match_figure, match) for match in worst]
        return Subject(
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
            table,
            Table.of(logs.table(matched)) if matched else None,
            [picture for draw in draws for picture in drawn(gallery, f"log-sub-{name}", draw)],
            gallery.of_subject.get(name, []),
            own_plot,
            faults.listed(
                f"The ERP image and butterfly plot of subject {name}",
                partial(subject_views, results, name, max(len(trials), 1)),
            ),
        )

    return [
        faults.attempt(f"The section of subject {name}", partial(section, name))
        for name in dict.fromkeys([*trials, *failed])
    ]
