"""Read the table of groups and covariates."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from erpkit.context import note, warn
from erpkit.errors import StudyError, listing
from erpkit.study.model import Study
from erpkit.study.subjects import same_label
from erpkit.study.variants import STAGES
from erpkit.tables import read_table

_ID_COLUMNS = ("participant_id", "subject", "participant", "subject_id", "id")
_TAKEN = {
    "subject", "session", "waveform", "condition", "feature", "measure", "channel", "value", "unit",
    "n_trials", "note", "included", "file", *STAGES,
}  # fmt: skip


def read_participants(path: Path | None, subjects: list[str], study: Study) -> pd.DataFrame:
    """Return a row for each subject. Columns of numbers are floats, and what is missing is NaN."""
    subjects = list(dict.fromkeys(subjects))
    everyone = pd.DataFrame({"subject": subjects}, dtype=str)
    if path is None:
        return everyone
    table = read_table(path, _ID_COLUMNS)
    given = table.pop(next(name for name in _ID_COLUMNS if name in table))
    names = pd.Series(
        [same_label(name, subjects) for name in given], index=table.index, dtype=object
    )
    table, names = table[names.notna()], names.dropna()
    if names.duplicated().any():
        twice = names[names.duplicated()].iloc[0]
        raise StudyError(f"{path} has two rows for subject {twice}. Keep one of them.")
    if absent := [name for name in subjects if name not in set(names)]:
        warn(f"{path.name} has no row for these subjects: {listing(absent)}.")
    used = [name for test in study.statistics.values() for name in (*test.factors(), *test.where)]
    spelled = {name.casefold(): name for name in used}
    for column, cells in table.items():
        name = spelled.get(column.casefold(), column)
        name = f"participant_{name}" if name in _TAKEN else name
        everyone[name] = everyone["subject"].map(dict(zip(names, _typed(cells), strict=True)))
    return everyone


def _typed(cells: pd.Series) -> pd.Series:
    cells = cells.where(~cells.isin(["", "NA", "NaN", "nan"]))
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    if numbers.notna().equals(cells.notna()):
        return numbers
    if numbers.count() > cells.count() / 2:
        odd = listing(map(repr, cells[numbers.isna()].dropna().unique()), 3)
        warn(
            f"The participants' column {cells.name} is read as text because of {odd}. "
            "If it holds numbers, write n/a for a missing one."
        )
    first = cells.groupby(cells.str.casefold()).transform("first")
    if first.nunique() < cells.nunique():
        note(f"In the participants' column {cells.name}, values that differ only in case are one.")
    return first
