"""Write a run's tables, and name the files that every run writes."""

from __future__ import annotations

import re
from pathlib import Path

import pandas as pd

from erpkit.results.results import Results
from erpkit.results.saved import write_arrays
from erpkit.tables import file_name, write_table

FIXED_FILES = (
    "features.tsv", "features-wide.tsv", "trials.tsv", "waveforms.tsv", "study.toml",
    "provenance.json", "dataset_description.json", "erpkit.log",
)  # fmt: skip


def write_tables(results: Results, folder: Path) -> None:
    """Write the measures, trial counts and statistics."""
    write_table(results.features, folder / "features.tsv")
    write_table(wide(results), folder / "features-wide.tsv")
    write_table(results.trials, folder / "trials.tsv")
    write_table(results.waveforms, folder / "waveforms.tsv")
    tables = dict(
        sorted(results.statistics.items(), key=lambda item: item[0] not in results.outcomes)
    )
    stems = dict(zip(tables, _distinct(list(map(file_name, tables))), strict=True))
    for name, table in tables.items():
        write_table(table, folder / "statistics" / f"{stems[name]}.tsv")
    for name, outcome in results.outcomes.items():
        if outcome.arrays:
            write_arrays(outcome.arrays, folder / "statistics" / f"{stems[name]}.npz")


def _distinct(names: list[str]) -> list[str]:
    """Add a number to each name that repeats an earlier one, in any letter case."""
    taken: dict[str, str] = {}
    for name in names:
        candidate, count = name, 1
        while candidate.lower() in taken:
            count += 1
            candidate = f"{name}_{count}"
        taken[candidate.lower()] = candidate
    return list(taken.values())


def wide(results: Results) -> pd.DataFrame:
    """Return one row for each subject. What statistics leave out is missing here too."""
    table = results.usable_features()
    cell = ["feature", "measure", "waveform", "channel", *results.keys[1:]]
    table = table.assign(repeat=table.groupby(["subject", *cell]).cumcount())
    table = table.assign(cell=table.groupby([*cell, "repeat"], sort=False).ngroup())
    values = table.pivot(index="subject", columns="cell", values="value")
    cells = table.drop_duplicates("cell")[cell].itertuples(index=False)
    names = [re.sub(r"\W+", "_", "_".join(parts)).strip("_") for parts in cells]
    people = results.participants[
        results.participants["subject"].isin(results.waveforms["subject"])
    ]
    joined = people.join(values, on="subject")
    return joined.set_axis(_distinct([*people.columns, *names]), axis="columns")
