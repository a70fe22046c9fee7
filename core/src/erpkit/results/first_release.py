"""Work out from the files of release 0.1.0 what later releases record in the provenance."""

from __future__ import annotations

from typing import Any

import pandas as pd

from erpkit.data.tables import file_name
from erpkit.results.columns import with_guessed_types
from erpkit.results.results import Results

TEXT_COLUMNS = (
    "waveform",
    "condition",
    "feature",
    "measure",
    "channel",
    "unit",
    "note",
    "dropped_by",
    "bad_channels",
    "file",
    "variant",
)


def participants(
    wide: pd.DataFrame, features: pd.DataFrame, keys: list[str], record: dict[str, Any]
) -> pd.DataFrame:
    """Take the first columns of the wide table's cells. Subjects who failed have no values."""
    cell = ["feature", "measure", "waveform", "channel", *keys[1:]]
    repeats = features.groupby(["subject", *cell]).size()
    n_values = int(repeats.groupby(level=cell).max().sum())
    people = with_guessed_types(wide.iloc[:, : wide.shape[1] - n_values], ["subject"])
    for name in people.columns:
        if people[name].dtype.kind == "i":
            people[name] = people[name].astype(float)
        elif set(people[name].dropna()) <= {True, False} and people[name].dtype.kind != "f":
            people[name] = people[name].map({True: "True", False: "False"})
    subjects = list(dict.fromkeys(row["subject"] for row in record["recordings"]))
    everyone = pd.DataFrame({"subject": subjects}, dtype=str)
    return everyone.merge(people, on="subject", how="left")


def text_columns(results: Results, statistic: str) -> list[str]:
    """Name the columns of a statistic's tables that are text even where they look like numbers."""
    factors = results.study.statistics[statistic].split_waveform
    return [*results.keys, *TEXT_COLUMNS, *factors]


def outcomes(results: Results, files: list[str]) -> dict[str, Any]:
    """Return the files of each statistic that did not fail, going by their names."""
    failed = [failure.text for failure in results.failures]
    names = [
        name
        for name in results.study.statistics
        if not any(text.startswith(f"statistics.{name}: ") for text in failed)
    ]
    recorded = results.provenance.get("statistics", {})
    found: dict[str, Any] = {}
    for name, stem in zip(names, _stems(names), strict=True):
        table = recorded.get(name, f"statistics/{stem}.tsv")
        arrays = table.removesuffix(".tsv") + ".npz"
        found[name] = {"table": table, "more": {}, "arrays": arrays if arrays in files else ""}
    main = {own["table"] for own in found.values()}
    starts = {name: "statistics/" + file_name(f"{name}-x").removesuffix("x") for name in names}
    for file in files:
        owners = [name for name in names if file.startswith(starts[name])]
        if owners and file.endswith(".tsv") and file not in main:
            owner = max(owners, key=lambda name: len(starts[name]))
            found[owner]["more"][file.removeprefix(starts[owner]).removesuffix(".tsv")] = file
    return found


def _stems(names: list[str]) -> list[str]:
    """Name files as that release did: a repeat, in any letter case, has a number."""
    taken: dict[str, str] = {}
    for name in names:
        # It had no ending for the names that Windows reserves.
        stem = candidate = file_name(name).removesuffix("_") if len(name) < 60 else file_name(name)
        count = 1
        while candidate.lower() in taken:
            count += 1
            candidate = f"{stem}_{count}"
        taken[candidate.lower()] = candidate
    return list(taken.values())
