"""Write a run's tables, and name the files that every run writes."""

from __future__ import annotations

import re
from pathlib import Path

import pandas as pd

from erpkit.context import note
from erpkit.data.tables import file_name, write_table
from erpkit.results.names import distinct_names
from erpkit.results.results import Results
from erpkit.results.saved import write_arrays

FIXED_FILES = (
    "features.tsv", "features-wide.tsv", "trials.tsv", "waveforms.tsv", "study.toml",
    "provenance.json", "dataset_description.json", "erpkit.log",
)  # fmt: skip


def write_tables(results: Results, folder: Path) -> None:
    """Write the measures, trial counts and statistics."""
    write_table(results.features, folder / "features.tsv")
    table, key = _wide_with_key(results)
    write_table(table, folder / "features-wide.tsv")
    write_table(key, folder / "features-wide-columns.tsv")
    write_table(results.trials, folder / "trials.tsv")
    write_table(results.waveforms, folder / "waveforms.tsv")
    files = statistic_files(results)
    for name, table in results.statistics.items():
        write_table(table, folder / files[name])
        if Path(files[name]).stem != file_name(name):
            note(f"The table {name!r} is in {files[name]}, since another has a name like it.")
    for name, outcome in results.outcomes.items():
        if outcome.arrays:
            write_arrays(outcome.arrays, (folder / files[name]).with_suffix(".npz"))


def statistic_files(results: Results) -> dict[str, str]:
    """Return the path of each table in ``results.statistics``."""
    names = sorted(results.statistics, key=lambda name: name not in results.outcomes)
    stems = distinct_names(names, file_name, "_")
    return {name: f"statistics/{stem}.tsv" for name, stem in zip(names, stems, strict=True)}


def wide(results: Results) -> pd.DataFrame:
    """Return one row for each subject. What statistics leave out is missing here too."""
    return _wide_with_key(results)[0]


def _wide_with_key(results: Results) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the wide table, and a table that says what each column of values holds."""
    table = results.usable_features()
    cell = ["feature", "measure", "waveform", "channel", *results.keys[1:]]
    table = table.assign(repeat=table.groupby(["subject", *cell]).cumcount())
    table = table.assign(cell=table.groupby([*cell, "repeat"], sort=False).ngroup())
    values = table.pivot(index="subject", columns="cell", values="value")
    key = table.drop_duplicates("cell")[[*cell, "unit"]]
    people = results.participants[
        results.participants["subject"].isin(results.waveforms["subject"])
    ]
    # The participants' columns keep their names. A tab keeps the parts of the others apart.
    theirs = list(people.columns)
    texts = ["\t".join(parts) for parts in key[cell].itertuples(index=False)]

    def shorten(text: str) -> str:
        return (
            text if text in theirs else re.sub(r"\W+", "_", "_".join(text.split("\t"))).strip("_")
        )

    names = distinct_names([*theirs, *texts], shorten, "_")
    key.insert(0, "column", names[len(theirs) :])
    return people.join(values, on="subject").set_axis(names, axis="columns"), key
