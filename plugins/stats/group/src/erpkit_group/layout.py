"""Arrange a long table of measurements by subject, cell and group, and results as tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

import erpkit
from erpkit_group import wording

if TYPE_CHECKING:
    import pandas as pd

# The stages whose variants leave unequal noise in an average of the same trials.
_SHAPE_NOISE = {"preprocess", "electrodes", "reference", "transform", "estimator"}


@dataclass(frozen=True)
class Cells:
    """One test's measurements. `values` has shape (n_subjects, *levels), with NaN if missing."""

    values: np.ndarray
    subjects: np.ndarray
    levels: list[list[str]]
    unit: str
    trials: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The trial count behind each value, or NaN."""
    noise: erpkit.UnderNoise = field(default_factory=erpkit.UnderNoise)
    choices: Sequence[str] = ()
    """The study's choices. A filter, a window or a pool may each change how much noise is left."""

    def unequal_trials(self, *samples: np.ndarray) -> str:
        """Return the caution for comparing samples with these trial counts, if they need one."""
        known = [sample[np.isfinite(sample)] for sample in samples]
        return self.noise.unequal_trials(sample.mean() for sample in known if len(sample))

    def unequal_noise(self, factors: Iterable[str]) -> str:
        """Return the caution for comparing the levels of these factors, if they need one."""
        shapes_noise = {*_SHAPE_NOISE, *self.choices} & set(factors)
        return wording.UNEQUAL_NOISE if self.noise.biased and shapes_noise else ""

    def left_out(self, missing: np.ndarray, why: str = "a missing value") -> str:
        """Name the subjects of a mask, shape (n_subjects,), in a sentence."""
        return f"Left out for {why}: {', '.join(self.subjects[missing])}." if missing.any() else ""


def arrange(table: pd.DataFrame, within: Sequence[str], where: Mapping[str, list[str]]) -> Cells:
    """Put each value in its cell. Levels have the order of `where`, or else of the table."""
    subjects = labels(table["subject"])
    names, rows, counts = np.unique(subjects, return_inverse=True, return_counts=True)
    # The fullest subjects set the order, so that a gap in the first one flips no sign.
    fullest = np.argsort(-counts[rows], kind="stable")
    levels, places = [], [rows]
    for factor in within:
        column = labels(table[factor])
        levels.append(_as_listed(dict.fromkeys(column[fullest]), where.get(factor, [])))
        place = {level: index for index, level in enumerate(levels[-1])}
        places.append(np.array([place[level] for level in column]))
    values = np.full((len(names), *map(len, levels)), np.nan)
    flat = np.ravel_multi_index(places, values.shape)
    if (twice := np.bincount(flat)[flat] > 1).any():
        raise erpkit.StudyError(
            f"Subject {subjects[twice][0]} has more than one value in a cell. Name the column that "
            "tells them apart in within, where or average_over (for apply, in design)."
        )
    given = table["value"].to_numpy(dtype=float, na_value=np.nan)
    measured = np.isfinite(given)
    values.flat[flat[measured]] = given[measured]
    units = sorted(set(labels(table["unit"])[measured]) - {""}) if "unit" in table else []
    if len(units) > 1:
        raise erpkit.NotMeasurable(
            f"The values have different units ({', '.join(units)}). Keep one with where."
        )
    trials = np.full(values.shape, np.nan)
    if "n_trials" in table:
        counts = table["n_trials"].to_numpy(dtype=float, na_value=np.nan)
        trials.flat[flat[measured]] = counts[measured]
    unit = units[0] if units else ""
    return Cells(
        values, names, levels, unit, trials, erpkit.UnderNoise.of(table), choices_of(table)
    )


def choices_of(table: pd.DataFrame) -> list[str]:
    """Name the choices of the study that a statistic's rows come from."""
    return list(table.attrs.get("choices", ()))


def groups(
    table: pd.DataFrame, column: str, where: Mapping[str, list[str]]
) -> tuple[list[str], np.ndarray]:
    """Return the groups, in the order of `where` or else sorted, and each subject's group.

    Subjects are in the order that `arrange` gives them. A missing group is ``""``.
    """
    _, first = np.unique(labels(table["subject"]), return_index=True)
    member = labels(table[column])[first]
    names = sorted(set(member) - {""})
    if all(name.removeprefix("-").replace(".", "", 1).isdecimal() for name in names):
        names.sort(key=float)
    return _as_listed(names, where.get(column, [])), member


def covariates(table: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """Return shape (n_subjects, n_columns) in the order of `arrange`, with NaN if missing."""
    import pandas as pd

    _, first = np.unique(labels(table["subject"]), return_index=True)
    found = np.empty((len(first), len(columns)))
    for index, name in enumerate(columns):
        given = table[name].mask(labels(table[name]) == "")
        numbers = pd.to_numeric(given, errors="coerce").astype(float)
        if len(odd := given[given.notna() & ~np.isfinite(numbers)]):
            raise erpkit.StudyError(
                f"The covariate {name!r} holds {odd.iloc[0]!r}, which is not a number. Write n/a "
                "for a missing value. If it holds groups, name it in between."
            )
        if numbers.groupby(labels(table["subject"])).nunique().max() > 1:
            raise erpkit.StudyError(f"The covariate {name!r} must have one value for each subject.")
        found[:, index] = numbers.to_numpy()[first]
    return found


def one_column(name: Any) -> Any:
    """Let a list of one column stand for that column."""
    if not isinstance(name, list | tuple):
        return name
    if len(name) != 1:
        raise ValueError(
            "This test takes one column. For several factors, use rm-anova or mixed-model."
        )
    return name[0]


def labels(column: pd.Series) -> np.ndarray:
    """Return a column as text: 2.0 is ``"2"`` and a missing value is ``""``."""
    items = column.tolist()
    if all(type(item) is str for item in items):
        return np.array(items, dtype=object)
    texts = [f"{item:.15g}" if isinstance(item, float) else str(item) for item in items]
    return np.where(column.isna(), "", np.array(texts, dtype=object))


def check_roles(
    within: Sequence[str],
    between: Sequence[str],
    design: list[str],
    participants: list[str],
    numbers: Sequence[str] = (),
) -> None:
    """Refuse a participants' column as a within factor, and any other as a between factor."""
    for name in within:
        if name == "subject" or (name in participants and name not in design):
            raise erpkit.StudyError(
                f"{name!r} does not vary within a subject. To compare groups, use between in "
                "rm-anova, t-test, mixed-model or cluster-test."
            )
    for name in between:
        if name == "subject" or name in design or name not in participants:
            raise erpkit.StudyError(
                f"between takes a column of the participants table that holds groups, not {name!r}."
            )
    for name in numbers:
        if name in ("subject", *design, *between) or name not in participants:
            raise erpkit.StudyError(
                "covariates takes columns of the participants table that hold numbers and are not "
                f"in between, not {name!r}."
            )


def as_table(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> pd.DataFrame:
    """Return these columns and ``note``, with NaN for whatever a row lacks."""
    import pandas as pd

    return pd.DataFrame([{"note": "", **row} for row in rows], columns=[*columns, "note"])


def noted(row: Mapping[str, Any], *notes: str) -> dict[str, Any]:
    """Return a row with more sentences in its note."""
    return {**row, "note": " ".join(filter(None, [row.get("note"), *notes]))}


def _as_listed(levels: Iterable[str], listed: list[str]) -> list[str]:
    loose = {name.casefold(): index for index, name in enumerate(listed)}
    exact = {name: index for index, name in enumerate(listed)}
    return sorted(levels, key=lambda name: exact.get(name, loose.get(name.casefold(), len(listed))))
