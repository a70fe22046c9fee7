"""The results of a run, as statistics, writers and users see them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from erpkit.context import Note
from erpkit.errors import NotMeasurable
from erpkit.methods.statistic import Outcome
from erpkit.results.group import Group
from erpkit.results.hashes import as_written
from erpkit.results.saved import Saved
from erpkit.study.model import Study
from erpkit.study.variants import Variant

if TYPE_CHECKING:
    import pandas as pd

# Okabe and Ito's palette and then Paul Tol's muted one, which both suit colour-blind readers.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255",
    "#999933", "#332288", "#44AA99", "#777777",
)  # fmt: skip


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
        return self.study.variants()

    @property
    def sessions(self) -> list[str]:
        """The sessions, or ``[""]`` if the study has none."""
        return list(self.waveforms["session"].unique()) if "session" in self.keys else [""]

    def colour(self, variant: Variant) -> str:
        """Return the colour that a variant has in every figure."""
        return COLOURS[variant.number % len(COLOURS)]

    def rows(self, table: pd.DataFrame, variant: Variant, session: str = "") -> pd.DataFrame:
        """Return the rows of a result table that belong to a variant and session."""
        keep = np.ones(len(table), dtype=bool)
        for column, level in {**variant.labels, "session": session}.items():
            if column in table:
                keep &= (table[column] == level).to_numpy()
        return table[keep]

    def usable_features(self) -> pd.DataFrame:
        """Return `features`, with NaN for the waveforms that are left out of statistics."""
        keys = [*self.keys, "waveform"]
        included = self.features[keys].merge(self.waveforms, on=keys, how="left")["included"]
        return self.features.assign(
            value=self.features["value"].mask(included.eq(False).to_numpy())
        )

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
        rows = rows[rows["file"] != ""]
        if not set(rows["file"]) & set(self._open):
            self._open.clear()
        found = {}
        for (subject, file), names in rows.groupby(["subject", "file"], sort=False)["waveform"]:
            if waveform in (held := list(names)):
                if file not in self._open:
                    path = as_written(self.folder, file, self._hashes)
                    # Told which averages there are, MNE spares a pass over the file.
                    self._open[file] = mne.read_evokeds(
                        path, list(range(len(held))), proj=False, verbose="error"
                    )
                found[subject] = self._open[file][held.index(waveform)]
        return found
