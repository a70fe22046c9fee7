"""Give each of a subject's markers its row of a log, and say how well the two agree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from erpkit.context import current, note, warn
from erpkit.data.events import Events, code_of
from erpkit.data.matching_codes import UNMATCHED, match_by_code
from erpkit.data.matching_times import FARTHEST, Match, Timed, match_by_time
from erpkit.data.trials import is_averaged, needs_trials, onsets_of
from erpkit.engine.wanted import are_wanted
from erpkit.errors import DataError, listing, suggest
from erpkit.methods.log_format import read_log
from erpkit.study.event_section import Log

KEPT_AS = "events.log"
"""The name under which ``results.saved`` has each match."""
MOST_TRIALS = 20_000
Rows = dict[int, dict[str, Any] | None]
"""For each logged event of a recording, by index, its cells, or None if its row is uncertain."""
_NO_CODE = -1


@dataclass(frozen=True)
class Markers:
    """A recording's events, without its signals."""

    events: Events
    times: np.ndarray
    """In seconds. Epochs have those that their file records."""
    sfreq: float

    @classmethod
    def of(cls, inst: Any, labels: list[str]) -> Markers:
        """Take the events of an opened recording."""
        if is_averaged(inst):
            raise needs_trials("events.log")
        events = Events.of(inst, labels)
        times = onsets_of(inst) if isinstance(inst, mne.BaseEpochs) else events.times
        return cls(events, times, inst.info["sfreq"])


def match_log(log: Log, file: Path, recordings: Sequence[Markers]) -> list[Rows]:
    """Return the rows of each of the recordings that share a log, which are in order."""
    owns = [np.flatnonzero(one.events.match(log.events)) for one in recordings]
    if not any(map(len, owns)):
        return [{} for _ in recordings]
    table = _rows_of_trials(log, file)
    pairs = list(zip(recordings, owns, strict=True))
    times = np.concatenate([one.times[own] for one, own in pairs])
    codes, row_codes = np.zeros(len(times), dtype=int), np.zeros(len(table), dtype=int)
    if log.code:
        codes, row_codes = _codes(table[_column(table, log.code, file)].tolist(), pairs, file)
        table, row_codes = table[row_codes != _NO_CODE], row_codes[row_codes != _NO_CODE]
    if max(len(times), len(table)) > MOST_TRIALS:
        raise DataError(
            f"{file.name}: a log may have {MOST_TRIALS:,} trials. Use one for each run."
        )
    if log.time:
        # Every recording is a stretch of its own, and so is each part between its breaks.
        stretches = [one.events.stretches[own] + n * 10**9 for n, (one, own) in enumerate(pairs)]
        rows = Timed(_numbers(table[_column(table, log.time, file)]), row_codes)
        match = match_by_time(
            Timed(times, codes), np.concatenate(stretches), rows, pairs[0][0].sfreq
        )
        _judge_times(match, log, file, len(table))
    else:
        found = _by_code(codes, row_codes, file) if log.code else _by_order(times, table, file)
        match = Match(found, np.full(len(times), np.nan))
    _report(match, log, file, table, pairs)
    cells = _typed(table)
    each = iter([None if row == UNMATCHED else cells[row] for row in match.rows.tolist()])
    return [{index: next(each) for index in own.tolist()} for own in owns]


def _rows_of_trials(log: Log, file: Path) -> pd.DataFrame:
    """Read the rows that ``where`` keeps and that have a time. Each keeps its number."""
    table = read_log(file, [name for name in (log.code, log.time, *log.where) if name])
    table = table.reset_index(drop=True)
    for name, wanted in log.where.items():
        table = table[are_wanted(name, table[_column(table, name, file)].tolist(), wanted)]
    if log.time:
        table = table[np.isfinite(_numbers(table[_column(table, log.time, file)]))]
    if table.empty:
        rules = [*log.where, *([log.time] if log.time else [])]
        raise DataError(
            f"{file.name} has no row to use. Check its columns {listing(rules)} against events.log."
            if rules
            else f"{file.name} has a header and no rows."
        )
    return table


def _column(table: pd.DataFrame, name: str, file: Path) -> str:
    alike = [column for column in table if column.casefold().split() == name.casefold().split()]
    if name not in table and len(alike) != 1:
        raise DataError(f"{file.name} has no column {name!r}. {suggest(name, table.columns)}")
    return name if name in table else alike[0]


def _numbers(cells: pd.Series) -> np.ndarray:
    return np.asarray(pd.to_numeric(cells, errors="coerce"), dtype=float)


def _codes(
    cells: list[str], pairs: list[tuple[Markers, np.ndarray]], file: Path
) -> tuple[np.ndarray, np.ndarray]:
    """Return numbers for the markers' and the rows' codes, or `_NO_CODE` if one side lacks it."""
    names = [cell if (code := code_of(cell)) is None else str(code) for cell in cells]
    codes = np.full(sum(len(own) for _, own in pairs), _NO_CODE)
    numbers: dict[str, int] = {}
    for name in sorted(set(names) - {""}, key=lambda name: (-len(name), name)):
        meant = np.concatenate([one.events.match([name])[own] for one, own in pairs])
        if meant.any():
            known = codes[meant]
            # Two spellings of one label are one code.
            numbers[name] = len(numbers) if (known == _NO_CODE).any() else int(known[0])
            codes[meant & (codes == _NO_CODE)] = numbers[name]
    if not numbers:
        raise DataError(
            f"No code in {file.name} is that of one of the log's events. Its column holds "
            f"{listing(sorted(set(names) - {''}), 8) or 'nothing'}. Check events.log.code."
        )
    return codes, np.array([numbers.get(name, _NO_CODE) for name in names])


def _by_order(times: np.ndarray, table: pd.DataFrame, file: Path) -> np.ndarray:
    if len(times) != len(table):
        raise DataError(
            f"{file.name} has {len(table)} rows for {len(times)} markers. In events.log, name the "
            "columns with each row's code and time, or leave out other rows with where."
        )
    return np.arange(len(times))


def _by_code(codes: np.ndarray, row_codes: np.ndarray, file: Path) -> np.ndarray:
    rows, logged = np.full(len(codes), UNMATCHED), codes != _NO_CODE
    rows[logged], both_lost = match_by_code(codes[logged], row_codes)
    fix = "Name the column with each row's onset as time in events.log."
    # Even the log of another session agrees on a few trials.
    if np.sum(rows != UNMATCHED) <= min(len(codes), len(row_codes)) * (0.5 if both_lost else 0.1):
        raise DataError(
            f"The codes cannot tell which of the {len(row_codes)} rows of {file.name} belong to "
            f"the {len(codes)} markers. Is it the right log? {fix}"
        )
    if both_lost:
        warn(
            f"Both the recording and {file.name} lack trials that the other has, so a match by "
            f"codes may be wrong near those. {fix}"
        )
    return rows


def _judge_times(match: Match, log: Log, file: Path, n_rows: int) -> None:
    if (match.rows == UNMATCHED).all():
        raise DataError(
            f"The column {log.time} cannot tell which of the {n_rows} rows of {file.name} belong "
            f"to the {len(match.rows)} markers. Is it the right log, and is that the onset of the "
            f"marked event, to within {FARTHEST:g} s?"
            + ("" if log.code else " If trials come at a fixed rate, name their code too.")
        )
    if match.lines:
        line, errors = match.lines[0], np.abs(match.errors[np.isfinite(match.errors)])
        note(
            f"In {file.name}, one unit of {log.time} is {line.unit:.6g} s, and 0 is at "
            f"{line.origin:.3f} s in the recording. Rows and markers agree to "
            f"{errors.max() * 1000:.1f} ms."
        )
    if match.by_count:
        say = note if len(match.rows) == n_rows else warn
        say(
            f"The times in {file.name} are too regular or too few to prove the match. It holds "
            "unless both markers and rows were lost."
        )


def _report(
    match: Match, log: Log, file: Path, table: pd.DataFrame, pairs: list[tuple[Markers, np.ndarray]]
) -> None:
    """Note the counts, and keep the match for the report."""
    matched = match.rows != UNMATCHED
    way = " and ".join(key for key in ("code", "time") if getattr(log, key)) or "order alone"
    counts = f"{matched.sum()} of {len(matched)} markers got one of the {len(table)} rows"
    if matched.all():
        note(f"{counts} of {file.name}, by {way}.")
    else:
        warn(f"{counts} of {file.name}, by {way}. The other trials were dropped.")
    arrays = {
        "file": file.name,
        "matched_by": way,
        "n_rows": len(table),
        "recording": np.concatenate([np.full(len(own), n) for n, (_, own) in enumerate(pairs)]),
        "onset": np.concatenate([one.times[own] for one, own in pairs]),
        "event": [one.events.labels[index] for one, own in pairs for index in own],
        "row": np.where(matched, table.index.to_numpy()[match.rows] + 1, 0),
        "error": match.errors,
        "unit": match.lines[0].unit if match.lines else np.nan,
    }
    if (kept := current().kept) is not None:
        kept.append((KEPT_AS, current(), arrays))


def _typed(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows, with numbers in the columns that hold nothing else, and None for a gap."""
    columns = {}
    for name, cells in table.items():
        # Programs written in Python log a missing number as None.
        missing = cells.isin(["", "None", "NA", "nan", "NaN", "[]"]).to_numpy()
        numbers = _numbers(cells)
        if missing.all() or not np.isfinite(numbers[~missing]).all():
            columns[str(name)] = [cell or None for cell in cells.tolist()]
        else:
            kind = (
                int
                if (numbers[~missing] % 1 == 0).all() and np.abs(numbers[~missing]).max() < 2**53
                else float
            )
            columns[str(name)] = [
                None if gap else kind(x) for x, gap in zip(numbers, missing, strict=True)
            ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
