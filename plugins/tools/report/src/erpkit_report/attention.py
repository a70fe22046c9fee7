"""What a researcher should look at before trusting the results."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import erpkit
from erpkit_report import logs, wording
from erpkit_report.averages import Averages
from erpkit_report.faults import Failed
from erpkit_report.measures import quantities
from erpkit_report.outliers import outlying

HEAVY_LOSS = 0.25
PLAUSIBLE = (0.1, 100)
"""The range of an EEG average's largest absolute value, in µV."""
MOST_NOTES = 2
"""Of one feature."""
_OVER_LIMIT = r"lost (\S+%) of the trials, over max_rejected"
_AMOUNT = re.compile(r"(?<= )(\d+(?:\.\d+)?(?:e[+-]\d+)?(?:%| (?:mm|ms|µV|Hz|s)\b))")


@dataclass(frozen=True)
class Item:
    """A remark, and the subjects whom it concerns, each with a detail or ``""``."""

    text: str
    subjects: dict[str, str]
    failed: bool = False


def concerns(
    results: erpkit.Results, averages: Averages, measured: dict[str, pd.DataFrame]
) -> list[Item]:
    """List failures, exclusions, heavy rejection, odd amplitudes, outliers and warnings."""
    items = [
        Item(f"Failed: {item.text}", item.subjects, failed=True)
        for item in grouped(results.failures)
    ]
    over_limit = "Left out of statistics and grand averages, for losing more than max_rejected"
    no_row = "Markers that have no certain row in the log, whose trials were dropped"
    checks: dict[str, Callable[[], dict[str, str]]] = {
        "Excluded by the study file": lambda: dict.fromkeys(results.study.data.exclude, ""),
        "Left out of statistics and grand averages, for too few trials": lambda: _left_out(results),
        over_limit: lambda: _shares_lost(results),
        no_row: lambda: logs.dropped(logs.matches(results)),
        f"Lost over {HEAVY_LOSS:.0%} of a condition's trials": lambda: _heavy_loss(results),
        f"The largest EEG value in the averages is outside {PLAUSIBLE[0]} to {PLAUSIBLE[1]} µV, so "
        "check the unit, the baseline and bad channels": lambda: _implausible(averages),
        "Outliers, which stay in the statistics": lambda: _outliers(results, measured),
    }
    # The page adds the checks that fail to this list, with every other piece that does.
    for text, check in checks.items():
        subjects = averages.faults.attempt(f"The check “{text}”", check)
        if subjects and not isinstance(subjects, Failed):
            items.append(Item(text, subjects))
    if averages.uncounted:
        items.append(Item("The averages hold no trial counts, so each counts as one trial", {}))
    for found in (
        averages.faults.listed("The list of n/a values", lambda: list(_unmeasured(results))),
        averages.faults.listed("The list of features' notes", lambda: list(_remarked(results))),
    ):
        items += [item for item in found if isinstance(item, Item)]
    # The rows of waveforms that are left out have been named above.
    told = {f"{note}." for note in results.waveforms["note"].unique() if "no such trials" in note}
    warnings = [note for note in results.notes if note.warning and note.text not in told]
    same = {over_limit: "more than max_rejected =", no_row: "The other trials were dropped."}
    for item in [item for item in items if item.text in same]:
        words = same[item.text]
        warnings = [n for n in warnings if not (n.subject in item.subjects and words in n.text)]
    return items + grouped(warnings)


def grouped(notes: Iterable[erpkit.Note]) -> list[Item]:
    """Join the notes that differ only in their subject, its file and one amount."""
    found: dict[tuple[str, ...], list[tuple[erpkit.Note, str]]] = {}
    for note in notes:
        text = re.sub(r"^[^:]+\.[A-Za-z][\w.]{1,7}: ", "", note.text) if note.subject else note.text
        parts = _AMOUNT.split(text)
        before, amount, after = parts if note.subject and len(parts) == 3 else (text, "", "")
        found.setdefault((before, re.sub(r"^[\d.e+-]+", "", amount), after), []).append(
            (note, amount)
        )
    items = []
    for (before, unit, after), members in found.items():
        amounts = sorted({a for _, a in members}, key=lambda a: float(a.removesuffix(unit) or 0))
        details: dict[str, list[str]] = {}
        for note, amount in (member for member in members if member[0].subject):
            words = [note.session and f"session {note.session}", amount * (len(amounts) > 1)]
            details.setdefault(note.subject, []).append(": ".join(filter(None, words)))
        span = f"{amounts[0].removesuffix(unit)}–" * (len(amounts) > 1) + amounts[-1]
        subjects = {name: wording.series(filter(None, own), 4) for name, own in details.items()}
        items.append(Item(before + span + after, subjects))
    return items


def _implausible(averages: Averages) -> dict[str, str]:
    return {
        subject: f"{size:.3g} µV"
        for (subject, _), size in averages.largest.items()
        if not PLAUSIBLE[0] <= size <= PLAUSIBLE[1]
    }


def over_max_rejected(waveforms: pd.DataFrame) -> pd.Series:
    """Mark the rows that are left out because their subject lost too many trials."""
    return waveforms["note"].str.match(_OVER_LIMIT)


def _left_out(results: erpkit.Results) -> dict[str, str]:
    rows = results.waveforms
    rows = rows[~rows["included"] & ~over_max_rejected(rows)]
    return {
        subject: wording.series(own["waveform"], 4) + _in_variants(results, own)
        for subject, own in rows.groupby("subject")
    }


def _shares_lost(results: erpkit.Results) -> dict[str, str]:
    rows, found = results.waveforms[over_max_rejected(results.waveforms)], {}
    for subject, own in rows.groupby("subject"):
        shares = own["note"].str.extract(_OVER_LIMIT)[0]
        sessions = own["session"] if "session" in results.keys else [""] * len(own)
        found[subject] = wording.series(map(wording.who, shares, sessions), 4)
        found[subject] += _in_variants(results, own)
    return found


def _in_variants(results: erpkit.Results, rows: pd.DataFrame) -> str:
    columns, total = list(results.study.compared), len(results.variants)
    n = len(rows[columns].drop_duplicates()) if columns else total
    return f", in {n:,} of {total:,} variants" * (n < total)


def reasons(dropped_by: str) -> dict[str, int]:
    """Read a cell such as ``edge:1;amplitude:12``."""
    parts = (part.rpartition(":") for part in dropped_by.split(";") if part)
    return {reason: int(number) for reason, _, number in parts}


def _heavy_loss(results: erpkit.Results) -> dict[str, str]:
    """Count what was lost to artefacts. What `select` sets aside was meant to go."""
    chosen = {
        tuple(v.labels.values()): {v.pipeline.select.name} - {s.name for s in v.pipeline.reject}
        for v in results.variants
    }
    losses: dict[str, dict[str, tuple[float, str]]] = {}
    columns = ["subject", "condition", "found", "dropped_by", *results.study.compared]
    for subject, condition, found, dropped_by, *labels in results.trials[columns].to_numpy():
        lost = sum(n for why, n in reasons(dropped_by).items() if why not in chosen[tuple(labels)])
        own = losses.setdefault(subject, {})
        if found and lost / found > own.get(condition, (HEAVY_LOSS,))[0]:
            own[condition] = lost / found, f"{'up to ' * bool(labels)}{lost} of {found} {condition}"
    return {
        subject: wording.series((text for _, text in sorted(own.values(), reverse=True)), 3)
        for subject, own in losses.items()
        if own
    }


def _outliers(results: erpkit.Results, measured: dict[str, pd.DataFrame]) -> dict[str, str]:
    """Give each outlying subject's furthest value, and count their others."""
    if not measured:
        return {}
    table = pd.concat(map(quantities, measured.values()), ignore_index=True).dropna(subset="value")
    place = ["feature", "measure", "waveform", "channel", *results.keys[1:]]
    cells = table.groupby(place, sort=False).ngroup().to_numpy()
    people, names = pd.factorize(table["subject"])
    values = np.full((cells.max(initial=-1) + 1, len(names)), np.nan)
    values[cells, people] = table["value"]
    table["median"] = table["value"].groupby(cells).transform("median")
    distance = (table["value"] - table["median"]).abs()
    table["size"] = distance / distance.groupby(cells).transform("median")
    rows = table[outlying(values)[cells, people]].sort_values("size", ascending=False)
    found = {}
    for subject, own in rows.groupby("subject"):
        worst = own.iloc[0]
        value, median = (wording.amount(worst[key], worst["unit"]) for key in ("value", "median"))
        where = ", ".join(filter(None, worst[place]))
        more = f"; {wording.count(len(own) - 1, 'more value')}" * (len(own) > 1)
        found[subject] = f"{value} where the median is {median}, in {where}{more}"
    return found


def _remarked(results: erpkit.Results) -> Iterator[Item]:
    """Bring forward the commonest notes on the values in use, such as a peak at an edge."""
    used = results.usable_features().dropna(subset="value")
    for name, rows in used.groupby("feature", sort=False):
        for note, count in rows["note"][rows["note"] != ""].value_counts().head(MOST_NOTES).items():
            subjects = dict.fromkeys(rows["subject"][rows["note"] == note], "")
            yield Item(f"{name}: {note} ({count:,} of the study's {len(rows):,} values)", subjects)


def _unmeasured(results: erpkit.Results) -> Iterator[Item]:
    missing = results.features[results.features["value"].isna()]
    for name, rows in missing.groupby("feature", sort=False):
        why = wording.series(filter(None, rows["note"]), 3)
        every = results.features["measure"][results.features["feature"] == name]
        which = f"{name}: {wording.series(rows['measure'], 3, 'or')}"
        what = name if set(every) == set(rows["measure"]) else which
        text = f"{what} is n/a in {wording.count(len(rows), 'row')} of features.tsv"
        yield Item(f"{text} ({why})" if why else text, dict.fromkeys(rows["subject"], ""))
