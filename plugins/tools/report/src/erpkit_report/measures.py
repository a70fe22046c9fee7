"""Which of a feature's measurements the report shows, and their summaries over subjects."""

import re
from collections.abc import Sequence

import pandas as pd

import erpkit
from erpkit_report import intervals, wording
from erpkit_report.averages import Averages

MOST_CHANNELS = 4
_P_VALUE = re.compile(r"p|(.*_)?p_?value")


def featured(table: pd.DataFrame, averages: Averages, name: str) -> pd.DataFrame:
    """Keep a feature's rows on the few channels that its figures show, tested measures first.

    Repeated values of one subject go too, since an interval would take them for more subjects.
    """
    cell = [*averages.results.keys, "waveform", "measure", "channel"]
    table = table[~table.duplicated(cell, keep=False)]

    def among_few(channels: pd.Series) -> pd.Series:
        return channels.isin(_few(list(channels.unique()), averages, name))

    # Where a choice moves the site, each alternative keeps its own.
    if columns := averages.results.study.choices_in("features", name):
        table = table[table.groupby(columns, sort=False)["channel"].transform(among_few)]
    else:
        table = table[among_few(table["channel"])]
    order = dict.fromkeys([*tested(averages.results, name), *table["measure"].unique()])
    rank = {measure: number for number, measure in enumerate(order)}
    return table.sort_values("measure", key=lambda column: column.map(rank), kind="stable")


def _few(channels: list[str], averages: Averages, name: str) -> list[str]:
    if len(channels) <= MOST_CHANNELS:
        return channels
    focus = [c.name for c in averages.focus.get(name, []) if c.name in channels]
    sensors = {sensor.name for sensor in averages.sensors}
    derived = [channel for channel in channels if channel not in sensors]
    return list(dict.fromkeys(focus + derived))[:MOST_CHANNELS] or channels[:1]


def tested(results: erpkit.Results, name: str) -> list[str]:
    """Name the measures of a feature that the statistics took up, in their order."""
    tables = [o.table for o in results.outcomes.values() if {"feature", "measure"} <= set(o.table)]
    return list(dict.fromkeys(m for t in tables for m in t["measure"][t["feature"] == name]))


def verdicts(table: pd.DataFrame) -> dict[str, str]:
    """Find the measures whose mean says nothing: ``"p"`` for p-values, ``"flag"`` for 0 or 1."""
    found = {}
    for measure, rows in table.dropna(subset="value").groupby("measure", sort=False):
        if _P_VALUE.fullmatch(measure) or rows["unit"].eq("p").all():
            found[measure] = "p"
        elif rows["unit"].eq("").all() and rows["value"].isin([0, 1]).all():
            found[measure] = "flag"
    return found


def quantities(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the measures that may be averaged."""
    return table[~table["measure"].isin(list(verdicts(table)))]


def summary(table: pd.DataFrame, results: erpkit.Results, by: Sequence[str] = ()) -> pd.DataFrame:
    """Return n, mean, SD and the 95% confidence interval over subjects, for each cell."""
    cell = ["measure", "channel", "waveform", *results.keys[1:], *by]
    found = (
        quantities(table)
        .groupby([*cell, "unit"], sort=False)["value"]
        .agg(n="count", mean="mean", sd="std")
    )
    half = intervals.t_interval(found["sd"].to_numpy(), found["n"].to_numpy())
    found = found.assign(ci_low=found["mean"] - half, ci_high=found["mean"] + half).reset_index()
    return found[[*cell, "n", "mean", "sd", "ci_low", "ci_high", "unit"]]


def tally(table: pd.DataFrame, results: erpkit.Results, by: Sequence[str] = ()) -> pd.DataFrame:
    """Return for each cell the median and range of its p-values, and the count of its ones."""
    cell, columns = ["channel", "waveform", *results.keys[1:], *by], {}
    for measure, kind in verdicts(table).items():
        values = table[table["measure"] == measure].groupby(cell, sort=False)["value"]
        if kind == "flag":
            columns[measure] = values.agg(share)
        else:
            for word, how in {"median": "median", "least": "min", "greatest": "max"}.items():
                columns[f"{measure}, {word}"] = values.agg(how)
    return pd.concat(columns, axis="columns").reset_index() if columns else pd.DataFrame()


def share(flags: pd.Series) -> str:
    """Write how many of some zeros and ones are ones."""
    return f"{flags.sum():.0f} of {flags.count()}"


def axis_label(measure: str, unit: str) -> str:
    """Name a measure with its unit."""
    words = wording.label(measure.replace("_", " "), 36)
    return f"{words} ({wording.unit(unit)})" if unit not in ("", "p") else words
