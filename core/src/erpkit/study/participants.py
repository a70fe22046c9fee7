"""Read the table of groups and covariates."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from erpkit.context import note, warn
from erpkit.data.tables import read_table
from erpkit.errors import StudyError, listing
from erpkit.study.model import Study
from erpkit.study.subjects import same_label
from erpkit.study.variants import STAGES
from erpkit.text import level_key

ID_COLUMNS = ("participant_id", "subject", "participant", "subject_id", "id")
_RESULT_COLUMNS = (
    "subject session waveform condition feature measure channel value unit n_trials note included "
    "file"
)
_TAKEN = {*_RESULT_COLUMNS.split(), *STAGES}
_MOST_GROUPS = 20


def read_participants(path: Path | None, subjects: list[str], study: Study) -> pd.DataFrame:
    """Return a row for each subject. Columns of numbers are floats, and what is missing is NaN."""
    subjects = list(dict.fromkeys(subjects))
    everyone = pd.DataFrame({"subject": subjects}, dtype=str)
    if path is None:
        return everyone
    table = read_table(path, ID_COLUMNS)
    given = table.pop(next(name for name in ID_COLUMNS if name in table))
    names = pd.Series(
        [same_label(name, subjects) for name in given], index=table.index, dtype=object
    )
    table, names = table[names.notna()], names.dropna()
    if names.duplicated().any():
        twice = names[names.duplicated()].iloc[0]
        raise StudyError(f"{path} has two rows for subject {twice}. Keep one of them.")
    if absent := [name for name in subjects if name not in set(names)]:
        warn(f"{path.name} has no row for these subjects: {listing(absent)}.")
    for column, name in _column_names(list(table.columns), study).items():
        cells = _typed(table[column])
        everyone[name] = everyone["subject"].map(dict(zip(names, cells, strict=True)))
    return everyone


def _column_names(columns: list[str], study: Study) -> dict[str, str]:
    """Spell each column as the statistics do, and keep it apart from the results' own columns."""
    tests = study.statistics.values()
    spelled = {name.casefold(): name for test in tests for name in (*test.factors(), *test.where)}
    names = {column: spelled.get(column.casefold(), column) for column in columns}
    for column, taken in list(names.items()):
        if taken not in _TAKEN and taken not in study.choices:
            continue
        name = f"participant_{taken}"
        while name.casefold() in map(str.casefold, names.values()):
            name = f"participant_{name}"
        names[column] = spelled.get(name.casefold(), name)
        say = warn if any(taken in test.where for test in tests) else note
        say(
            f"The participants' column {column} is called {name} here, because {taken} means the "
            f"results' own column. Write {name} in a statistic that means the participants'."
        )
    return names


def _typed(cells: pd.Series) -> pd.Series:
    cells = cells.where(~cells.isin(["", "NA", "NaN", "nan"]))
    # A word in the column, even in a row of units, has left its decimal commas as they were.
    pointed = cells.replace(r"^([-+]?\d+),(\d{1,2}|\d{4,})$", r"\1.\2", regex=True)
    numbers = pd.to_numeric(pointed, errors="coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    if numbers.notna().equals(cells.notna()):
        return numbers
    if numbers.count() > cells.count() / 2:
        odd = listing(map(repr, cells[numbers.isna()].dropna().unique()), 3)
        warn(
            f"The participants' column {cells.name} is read as text because of {odd}. "
            "If it holds numbers, write n/a for a missing one."
        )
    joined = _join_slips(cells)
    _warn_of_misspellings(joined)
    return joined


def _join_slips(cells: pd.Series) -> pd.Series:
    """Give levels that differ by a slip of typing their commonest spelling, case aside."""
    spellings: dict[str, list[str]] = {}
    for cell in cells.dropna():
        spellings.setdefault(level_key(cell), []).append(cell)
    chosen: dict[str, str] = {}
    for typed in spellings.values():
        counts = Counter(cell.casefold() for cell in typed)
        best = max(typed, key=lambda cell: (counts[cell.casefold()], -len(cell)))
        chosen |= dict.fromkeys(typed, best)
        if slips := [repr(cell) for cell in dict.fromkeys(typed) if cell != best]:
            note(f"In the participants' column {cells.name}, {listing(slips)} counts as {best!r}.")
    return cells.map(chosen)


def _warn_of_misspellings(cells: pd.Series) -> None:
    """Name a group of one that looks like a larger one. It may be meant, so it is not joined."""
    counts = Counter(cells.dropna())
    if len(counts) > _MOST_GROUPS:
        return
    for rare in (level for level, count in counts.items() if count == 1):
        for usual in (level for level, count in counts.items() if count > 1):
            if _one_letter_apart(rare, usual):
                warn(
                    f"The participants' column {cells.name} has {rare!r} once beside {usual!r}, "
                    "and they count as two groups. If they are one, spell them alike."
                )


def _one_letter_apart(first: str, second: str) -> bool:
    """Tell whether two levels differ by accents, or by one letter dropped or two swapped."""

    def words(text: str) -> list[str]:
        letters = unicodedata.normalize("NFKD", text.casefold())
        return re.split(r"[\s_]+", "".join(x for x in letters if not unicodedata.combining(x)))

    if len(words(first)) != len(words(second)):
        return False
    differing = [pair for pair in zip(words(first), words(second), strict=True) if len({*pair}) > 1]
    if len(differing) != 1:
        return not differing
    short, long = sorted(differing[0], key=len)
    # Short words and first letters tell real groups apart: type I and II, typical and atypical.
    if not 5 <= len(long) <= 40 or not long.isalpha():
        return False
    dropped = {long[:i] + long[i + 1 :] for i in range(1, len(long))}
    swapped = {long[:i] + long[i + 1] + long[i] + long[i + 2 :] for i in range(len(long) - 1)}
    return short in dropped | swapped
