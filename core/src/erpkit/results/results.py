"""The results of a run, as statistics, writers and users see them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from erpkit.context import Note
from erpkit.errors import DataError, NotMeasurable, StudyError, explain, suggest
from erpkit.methods.statistic import Outcome
from erpkit.results import summary
from erpkit.results.averages import AverageReader
from erpkit.results.columns import read_cells, with_guessed_types
from erpkit.results.group import Group
from erpkit.results.hashes import content_as_written
from erpkit.results.saved import Saved
from erpkit.study.model import Study
from erpkit.study.variants import Variant

if TYPE_CHECKING:
    import pandas as pd

# Okabe and Ito's palette and then Paul Tol's muted one, which both suit colour-blind readers.
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#882255",
    "#999933",
    "#332288",
    "#44AA99",
    "#777777",
)


@dataclass(frozen=True)
class _Positions:
    """Where each combination of labels is in a table, for as long as it has this `index`."""

    table: pd.DataFrame
    index: pd.Index
    by_labels: dict[Any, Any]


@dataclass
class Results:
    """The tables of a run. Waveforms and arrays stay on disk, under `folder`, until asked for."""

    study: Study
    folder: Path
    keys: list[str]
    """The columns that start each table: subject, session if there is any, the compared stages."""
    features: pd.DataFrame
    trials: pd.DataFrame
    waveforms: pd.DataFrame
    """A row for each subject, variant and waveform; ``included`` tells if statistics use it."""
    participants: pd.DataFrame
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    """All that each statistic returned."""
    notes: list[Note] = field(default_factory=list)
    failures: list[Note] = field(default_factory=list)
    """The subjects, statistics and writers that failed, each with the cause."""
    provenance: dict[str, Any] = field(default_factory=dict)
    _saved: list[Saved] = field(default_factory=list, repr=False)
    _open: dict[str, list[mne.Evoked]] = field(default_factory=dict, repr=False)
    _hashes: dict[str, str] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self._reader = AverageReader()
        self._variants: tuple[Study, list[Variant]] | None = None
        self._positions: dict[tuple[str, ...], _Positions] = {}

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    @property
    def statistics(self) -> dict[str, pd.DataFrame]:
        """Each statistic's table by name, with its others as ``NAME-posthoc`` and the like."""
        tables = {name: outcome.table for name, outcome in self.outcomes.items()}
        for name, outcome in self.outcomes.items():
            more = {}
            for key, table in outcome.more.items():
                # The study may have a statistic of its own that is called NAME-posthoc.
                label, count = f"{name}-{key}", 1
                while label in tables:
                    count += 1
                    label = f"{name}-{key}_{count}"
                more[label] = table
            tables = more | tables
        return tables

    @property
    def variants(self) -> list[Variant]:
        """Every variant, in the order of the tables."""
        if self._variants is None or self._variants[0] is not self.study:
            self._variants = self.study, self.study.variants()
        return list(self._variants[1])

    @property
    def sessions(self) -> list[str]:
        """The sessions, or ``[""]`` if the study has none."""
        return list(self.waveforms["session"].unique()) if "session" in self.keys else [""]

    def colour(self, variant: Variant) -> str:
        """Return the colour that a variant has in every figure."""
        return COLOURS[variant.number % len(COLOURS)]

    def rows(self, table: pd.DataFrame, variant: Variant, session: str = "") -> pd.DataFrame:
        """Return the rows of a result table that belong to a variant and session."""
        wanted = {**variant.labels, "session": session}
        levels = {column: level for column, level in wanted.items() if column in table}
        for name in ("features", "trials", "waveforms"):
            if levels and table is getattr(self, name):
                return table.iloc[self._positions_in(name, levels)]
        keep = np.ones(len(table), dtype=bool)
        for column, level in levels.items():
            keep &= (table[column] == level).to_numpy()
        return table[keep]

    def _positions_in(self, name: str, levels: dict[str, str]) -> np.ndarray:
        """Find rows in one of the run's own tables, which is searched once for all variants."""
        table, key = getattr(self, name), (name, *levels)
        known = self._positions.get(key)
        if known is None or known.table is not table or known.index is not table.index:
            found = table.groupby(list(levels), sort=False).indices
            by_labels = {at if isinstance(at, tuple) else (at,): rows for at, rows in found.items()}
            known = self._positions[key] = _Positions(table, table.index, by_labels)
        return known.by_labels.get(tuple(levels.values()), np.zeros(0, dtype=int))

    def usable_features(self) -> pd.DataFrame:
        """Return `features`, with NaN for the waveforms that are left out of statistics."""
        keys = [*self.keys, "waveform"]
        included = self.features[keys].merge(self.waveforms, on=keys, how="left")["included"]
        return self.features.assign(
            value=self.features["value"].mask(included.eq(False).to_numpy())
        )

    def single_trials(self, name: str, included_only: bool = True) -> pd.DataFrame:
        """Read the table of single trials of the feature of this name, over all subjects.

        Unless `included_only` is false, it lacks the waveforms that are left out of statistics.
        """
        files = self.provenance.get("single_trials", {})
        if name not in files:
            known = name in self.study.features
            cause = "gave no table of single trials" if known else "is not in the study"
            fix = suggest(name, files) if files else "Add a feature that gives one, and run again."
            raise StudyError(f"The feature {name!r} {cause}. {fix}")
        keys = [*self.keys, "waveform"]
        cells = read_cells(content_as_written(self.folder, files[name], self._hashes))
        table = with_guessed_types(cells, [*keys, "channel", "task", "run", "unit", "note"])
        for column in ("onset", "value"):
            if column in table and table[column].dtype.kind == "i":
                table[column] = table[column].astype(float)
        if not included_only:
            return table
        waveforms = self.waveforms[[*keys, "included"]]
        included = table[keys].merge(waveforms, on=keys, how="left")["included"]
        return table[~included.eq(False).to_numpy()].reset_index(drop=True)

    def saved(self, name: str) -> list[Saved]:
        """List what the feature of this name returned, or the method of this name kept."""
        items = [item for item in self._saved if item.name == name]
        return [replace(item, folder=self.folder, _hashes=self._hashes) for item in items]

    def evoked(
        self, subject: str, waveform: str, variant: Variant | None = None, session: str = ""
    ) -> mne.Evoked:
        """Read one subject's waveform, or raise ``erpkit.NotMeasurable`` if there is none."""
        rows = self.rows(self.waveforms, self._chosen(variant), session)
        if not (found := self._read(rows[rows["subject"] == subject], waveform)):
            raise NotMeasurable(f"subject {subject} has no waveform {waveform} here")
        return found[subject].copy()

    def group(
        self,
        waveform: str,
        variant: Variant | None = None,
        session: str = "",
        subjects: Collection[str] | None = None,
    ) -> Group:
        """Stack a waveform over the subjects whom statistics use, or over those of `subjects`.

        Files stay open for the last variant, so loop over waveforms inside a loop over variants.
        """
        rows = self.rows(self.waveforms, self._chosen(variant), session)
        chosen = rows["subject"][(rows["waveform"] == waveform) & rows["included"]]
        chosen = chosen if subjects is None else chosen[chosen.isin(subjects)]
        return Group.of(self._read(rows[rows["subject"].isin(chosen)], waveform))

    def _chosen(self, variant: Variant | None) -> Variant:
        if variant is None and self.study.compared:
            raise ValueError("The study compares variants. Pass one of results.variants.")
        return variant or self.variants[0]

    def _read(self, rows: pd.DataFrame, waveform: str) -> dict[str, mne.Evoked]:
        """Return the waveform of each subject who has it, given all their rows of one variant."""
        held: dict[tuple[str, str], list[str]] = {}
        columns = [rows[name].tolist() for name in ("subject", "file", "waveform")]
        for subject, file, name in zip(*columns, strict=True):
            if file:
                held.setdefault((subject, file), []).append(name)
        if self._open.keys().isdisjoint(file for _, file in held):
            self._open.clear()
        found = {}
        for (subject, file), names in held.items():
            if waveform in names:
                if file not in self._open:
                    self._open[file] = self._averages(file)
                if len(self._open[file]) != len(names):
                    raise DataError(
                        f"{self.folder / file} holds {len(self._open[file])} waveforms, and "
                        f"waveforms.tsv lists {len(names)}. Restore both, or run the study again."
                    )
                found[subject] = self._open[file][names.index(waveform)]
        if waveform in self.study.lateral_waveforms:
            return {subject: _with_gaps_marked(average) for subject, average in found.items()}
        return found

    def _averages(self, file: str) -> list[mne.Evoked]:
        """Read a file's waveforms, which share their ``info`` and so must not be changed."""
        content = content_as_written(self.folder, file, self._hashes)
        try:
            return self._reader.read(self.folder / file, content)
        except Exception as error:  # MNE has no error of its own for a damaged file.
            raise DataError(
                f"{self.folder / file} is damaged ({explain(error)}). Restore it, or run the "
                "study again."
            ) from error


def _with_gaps_marked(average: mne.Evoked) -> mne.Evoked:
    """Mark as bad the channels at which a lateral waveform is NaN, for having no pair."""
    marked = average.copy()
    is_gap = np.isnan(average.data[:, 0])
    marked.info["bads"] = [name for name, gap in zip(average.ch_names, is_gap, strict=True) if gap]
    return marked
