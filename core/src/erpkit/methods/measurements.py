"""Join, narrow and collapse the long table of measurements that a statistic tests."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from erpkit.errors import StudyError, listing, suggest
from erpkit.methods.followers import JOIN, OWN

if TYPE_CHECKING:
    import pandas as pd


NOTHING = "There are no measurements to test. Add a [features.NAME] table."


def with_participants(table: pd.DataFrame, participants: pd.DataFrame) -> pd.DataFrame:
    """Add the participants' columns, apart from those whose names the results use."""
    own = [name for name in participants.columns if name not in table]
    return table.merge(participants[["subject", *own]], on="subject", how="left")


def check_levels(column: str, wanted: list[str], present: list[str]) -> None:
    """Refuse a level that is not present in any letter case."""
    for level in wanted:
        if level.casefold() not in map(str.casefold, present):
            raise StudyError(f"No result has {column} = {level!r}. {suggest(level, present)}")


def level_text(level: Any) -> str:
    """Write a level as a study file would: 2.0 is ``"2"``."""
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def keep_levels(table: pd.DataFrame, where: dict[str, list[str]]) -> pd.DataFrame:
    """Return the rows with these levels. An exact spelling wins over another letter case."""
    for column, levels in where.items():
        text = table[column]
        if text.dtype != "str" or text.hasnans:
            text = text.map(level_text)
        present = list(text.unique())
        check_levels(column, levels, present)
        loose = {level.casefold() for level in levels if level not in present}
        table = table[text.isin([x for x in present if x in levels or x.casefold() in loose])]
    if table.empty:
        raise StudyError(NOTHING)
    return table


def collapse(table: pd.DataFrame, keys: list[str], over: list[str]) -> pd.DataFrame:
    """Collapse columns. A subject who lacks a level gets NaN, not a mean of other things."""
    table = table.assign(unit=table["unit"].mask(table["unit"] == ""))
    cells = table.groupby(keys[1:], dropna=False).ngroup()
    if table["unit"].groupby(cells).nunique().max() > 1:
        raise StudyError(f"average_over would mix units across {listing(over)}. Add a where.")
    levels = table.groupby(over, dropna=False).ngroup()
    table = table.assign(_levels=levels.groupby(cells).transform("nunique"))
    means = table.groupby(keys, sort=False, dropna=False, as_index=False).agg(
        value=("value", "mean"),
        unit=("unit", "first"),
        n_trials=("n_trials", "min"),
        _found=("value", "count"),
        _levels=("_levels", "first"),
    )
    means["value"] = means["value"].where(means.pop("_found") == means.pop("_levels"))
    for name in [OWN + key for key in keys if OWN + key in table]:
        joined = table[name].groupby(cells).agg(lambda own: JOIN.join(own.unique()))
        firsts = ~table.duplicated(keys)
        means[name] = cells[firsts].map(joined).to_numpy()
    return means.fillna({"unit": ""})
