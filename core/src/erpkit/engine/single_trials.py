"""Join the subjects' tables of single trials, and write one for each feature."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from erpkit.data.tables import file_name, write_table
from erpkit.engine.subject import Output, SingleTrials
from erpkit.results.names import distinct_names


def write_single_trials(outputs: list[Output], keys: list[str], folder: Path) -> dict[str, str]:
    """Write ``single-trials/NAME.tsv``, and return each feature's path within the folder."""
    tables: dict[str, list[pd.DataFrame]] = {}
    for output in outputs:
        for part in sorted(output.single_trials, key=lambda part: part.place["variant"]):
            tables.setdefault(part.feature, []).append(_placed(part, [*keys, "waveform"]))
    stems = distinct_names(list(tables), file_name, "_")
    paths = {name: f"single-trials/{stem}.tsv" for name, stem in zip(tables, stems, strict=True)}
    for name, parts in tables.items():
        write_table(pd.concat(parts, ignore_index=True), folder / paths[name])
    return paths


def _placed(part: SingleTrials, keys: list[str]) -> pd.DataFrame:
    """Put the `keys` before the feature's columns, of which a namesake gets the prefix event_."""
    table = part.table.reset_index(drop=True)
    for key in reversed(keys):
        if key in table:
            name = f"event_{key}"
            while name in table:
                name = f"event_{name}"
            table = table.rename(columns={key: name})
        table.insert(0, key, part.place[key])
    return table
