"""The reader of recordings that are stored as text, one row a sample."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Literal

import mne
import numpy as np

import erpkit
from erpkit_files.channel_types import is_trigger_name, is_unstated
from erpkit_files.clock import fit_clock, report_breaks, settle_rate
from erpkit_files.csv_columns import channel_name, role, split_unit
from erpkit_files.csv_markers import Marker, column_markers
from erpkit_files.csv_table import Layout, find_layout, head, numbers, read_rows
from erpkit_files.csv_times import counter_gaps, seconds
from erpkit_files.markers import marker_extras
from erpkit_files.triggers import Line, report_unread
from erpkit_files.units import Unit, assume_microvolts, volts
from erpkit_files.wording import read_sentence

if TYPE_CHECKING:
    import pandas as pd

LOWEST_RATE = 30
_MUSE, _MUSE_RATE = {"tp9", "af7", "af8", "tp10"}, 256


class Csv(erpkit.Reader):
    """Reads text recordings with one row a sample, such as those of Muse and OpenBCI."""

    name = "csv"
    suffixes = (".csv", ".tsv", ".txt")

    marker_column: erpkit.Names | None = None
    """The column, or columns, that hold the markers. By default, it is found by its name."""
    channels: erpkit.Names | None = None
    """The columns that hold EEG. By default, they are found by their names. In a file with no
    header, the columns are named "1", "2" and so on."""
    time_column: str | Literal[False] | None = None
    """The column of time stamps, or false to use none. By default, it is found by its name."""
    rate: erpkit.Hertz | None = None
    """The sampling rate. By default, it comes from the time stamps or the file's comments."""
    unit: Unit | None = None
    """The unit of the signals. By default, the one in each column's name, or else µV."""

    @classmethod
    def claims(cls, path: Path) -> bool:
        """Claim tables whose columns are named as a recording's are, and empty .csv files."""
        if not super().claims(path) or path.is_dir():
            return False
        try:
            if not (text := head(path)):
                return path.suffix.lower() == ".csv"
            layout = find_layout(text)
        except OSError:
            return path.suffix.lower() == ".csv"
        except erpkit.DataError:
            return False
        roles = [role(name) for name in layout.names]
        timed = "time" in roles or "counter" in roles
        if "openbci" in layout.preamble.lower():
            return True
        if "design" in roles or "electrode" not in roles:
            return False
        return timed or (("marker" in roles or roles.count("electrode") > 1) and len(text) > 5000)

    def read(self, path: Path) -> mne.io.BaseRaw:
        """Return the recording, with its markers and gaps as annotations."""
        text = erpkit.read_text(path)
        layout = find_layout(text)
        table = read_rows(text, layout)
        del text
        time = self._time_column(layout, table)
        sources = self._marker_columns(layout)
        eeg, misc = self._signal_columns(layout, table, time)
        signal = np.array([_signal(layout, table, column) for column in eeg + misc])
        sampled = ~np.isnan(signal[: len(eeg)]).all(axis=0)
        if np.count_nonzero(sampled) < 2:
            raise erpkit.DataError("The file holds fewer than two samples. Copy it again.")
        # Mind Monitor gives a marker a row of its own, which belongs to the sample after it.
        samples = np.cumsum(sampled) - sampled
        lost = ~sampled & table[sources].isin([0, "0", np.nan]).all(axis=1).to_numpy()
        rate, breaks = self._timing(layout, table[sampled], time, samples[lost])
        signal = signal if sampled.all() else signal[:, sampled]
        signal *= self._units(layout, eeg + misc, signal[: len(eeg)])[:, None]
        names = [channel_name(layout.names[column]) for column in eeg + misc]
        if twice := [name for name in names if names.count(name) > 1]:
            raise erpkit.DataError(f"Two columns are named {twice[0]!r}. Rename one of them.")
        info = mne.create_info(names, rate, ["eeg"] * len(eeg) + ["misc"] * len(misc))
        raw = mne.io.RawArray(signal, info)
        report_breaks(breaks, rate)
        raw.annotations.append(breaks / rate, np.zeros(len(breaks)), [erpkit.BREAK] * len(breaks))
        if marks := self._markers(layout, table, sources, rate):
            starts = np.minimum(samples[[mark.row for mark in marks]], raw.n_times - 1)
            lengths = np.array([sampled[x.row : x.row + x.n_rows].sum() for x in marks])
            labels = [mark.label for mark in marks]
            extras = marker_extras(labels)
            raw.annotations.append(starts / rate, lengths / rate, labels, extras=extras)
        if self.marker_column is None:
            _report_other_lines(raw, layout, table[sampled], [*sources, *eeg])
        return raw

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        rate = f" at {self.rate:g} Hz" if self.rate else ""
        return read_sentence(f"delimited text files{rate}", self.scale)

    def _time_column(self, layout: Layout, table: pd.DataFrame) -> int | None:
        if self.time_column is False:
            return None
        found = _with_role(layout, "time")
        if self.time_column is not None:
            found = _named(layout, [self.time_column], "time_column")
        return next((column for column in found if table[column].notna().any()), None)

    def _marker_columns(self, layout: Layout) -> list[int]:
        if self.marker_column is not None:
            return _named(layout, self.marker_column, "marker_column")
        if not (columns := _with_role(layout, "marker")):
            erpkit.warn("No column is named as markers are. Set the reader's marker_column.")
        return columns

    def _markers(
        self, layout: Layout, table: pd.DataFrame, columns: list[int], rate: float
    ) -> list[Marker]:
        """Return the markers of these columns. One that two of them share counts once."""
        names = layout.names
        found = {n: column_markers(table[n], names[n], layout.decimal, rate) for n in columns}
        used = [column for column in columns if found[column]]
        if self.marker_column is None and any(found[n] != found[used[0]] for n in used):
            counts = ", ".join(f"{names[n]} ({len(found[n])})" for n in used)
            raise erpkit.DataError(
                f"These columns hold different markers: {counts}. Name one or more with the "
                "reader's marker_column."
            )
        return list(dict.fromkeys(mark for column in used for mark in found[column]))

    def _signal_columns(
        self, layout: Layout, table: pd.DataFrame, time: int | None
    ) -> tuple[list[int], list[int]]:
        """Return the columns that are EEG, and those that are kept as misc."""
        if self.channels:
            return _named(layout, self.channels, "channels"), []
        taken = [time, *_named(layout, self.marker_column or [], "marker_column")]
        eeg = [column for column in _with_role(layout, "electrode") if column not in taken]
        sensors = [column for column in eeg if _is_no_voltage(layout, column)]
        if not (eeg := [column for column in eeg if column not in sensors]):
            raise erpkit.DataError(
                "No column is named as an electrode is. List the EEG columns with the reader's "
                f"channels. The columns are {', '.join(layout.names[:40])}."
            )
        misc = [
            column
            for column in sensors + _with_role(layout, "")
            if column not in taken and numbers(table[column], layout.decimal)[1].empty
            if table[column].notna().any()
        ]
        if misc:
            names = ", ".join(layout.names[column] for column in misc)
            erpkit.note(f"These columns are not EEG unless the reader's channels says so: {names}.")
        return eeg, misc

    def _timing(
        self, layout: Layout, table: pd.DataFrame, time: int | None, lost: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the rate, and the first sample after each break."""
        declared = layout.declared("sampl(?:e|ing) rate")
        breaks = np.unique(lost[(lost > 0) & (lost < len(table))])
        for column in _with_role(layout, "counter"):
            breaks = np.union1d(breaks, counter_gaps(numbers(table[column], layout.decimal)[0]))
        if time is None or table[time].isna().all():
            if not (rate := self.rate or declared):
                raise erpkit.DataError(
                    "The file has no time stamps and declares no sampling rate. Set the reader's "
                    "rate, or its time_column."
                )
            return rate, breaks
        stamps = seconds(table[time], layout.names[time], layout.decimal, self.rate or declared)
        muse = {channel_name(name).lower() for name in layout.names} >= _MUSE
        # A row with no signal is a lost sample only if the stamps say so.
        breaks = np.setdiff1d(breaks, lost)
        clock = fit_clock(stamps, self.rate or declared or (_MUSE_RATE if muse else None), breaks)
        if clock.rate < LOWEST_RATE:
            pace = "one row" if round(clock.rate) == 1 else f"{clock.rate:.2g} rows"
            raise erpkit.DataError(
                f"The file has about {pace} a second, which is too few for ERPs. Record every "
                "sample: in Mind Monitor, set the recording interval to Constant."
            )
        if self.rate and abs(clock.rate / self.rate - 1) > 0.01:
            erpkit.warn(f"rate is {self.rate:g} Hz, but the time stamps give {clock.rate:.6g} Hz.")
        return self.rate or settle_rate(clock.rate, declared), clock.breaks

    def _units(self, layout: Layout, columns: list[int], eeg: np.ndarray) -> np.ndarray:
        """Return the volts that 1 stands for in each column."""
        units = dict(enumerate(layout.units))
        stated = [
            volts(self.unit or split_unit(layout.names[column])[1] or units.get(column, ""))
            for column in columns
        ]
        if unstated := [row for row in range(len(eeg)) if stated[row] is None]:
            assume_microvolts([eeg[row] for row in unstated], self.scale)
        return np.array([factor or 1e-6 for factor in stated])


def _with_role(layout: Layout, wanted: str) -> list[int]:
    return [column for column, name in enumerate(layout.names) if role(name) == wanted]


def _is_no_voltage(layout: Layout, column: int) -> bool:
    """Tell whether the row of units gives voltages, but something else for this column."""
    unit = layout.units[column] if column < len(layout.units) else ""
    return any(map(volts, layout.units)) and not (volts(unit) or is_unstated(unit))


def _report_other_lines(
    raw: mne.io.BaseRaw, layout: Layout, table: pd.DataFrame, taken: list[int]
) -> None:
    """Name the columns that may hold triggers and were not read."""
    for column, name in enumerate(layout.names):
        if column in taken or not (is_trigger_name(name) or name.lower().startswith("digital")):
            continue
        line = Line(name, numbers(table[column], layout.decimal)[0], raw.info["sfreq"])
        advice = (
            f'To read them instead, set the reader\'s marker_column = "{name}". To keep the '
            "markers, name their column there."
        )
        if is_trigger_name(name):
            report_unread(raw, line, advice)
        elif np.ptp(np.nan_to_num(line.values)):
            erpkit.note(f"{name} may hold triggers, which were not read. {advice}")


def _named(layout: Layout, wanted: list[str], parameter: str) -> list[int]:
    keys = [erpkit.channel_key(channel_name(name)) for name in layout.names]
    columns = []
    for name in wanted:
        if (key := erpkit.channel_key(channel_name(name))) not in keys:
            raise erpkit.DataError(
                f"{parameter} names {name!r}, but there is no such column. "
                + erpkit.suggest(name, layout.names)
            )
        columns.append(layout.names.index(name) if name in layout.names else keys.index(key))
    return list(dict.fromkeys(columns))


def _signal(layout: Layout, table: pd.DataFrame, column: int) -> np.ndarray:
    values, texts = numbers(table[column], layout.decimal)
    if len(texts := texts[~texts.isin(["NA", "inf", "-inf"])]):
        raise erpkit.DataError(
            f"Line {texts.index[0]} has {texts.iloc[0][:40]!r} in the column "
            f"{layout.names[column]!r}, which is not a number. Correct or remove that line."
        )
    return values
