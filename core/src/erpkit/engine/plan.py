"""Check a study against its data before any work, and tell what a run would have to do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from erpkit.cache.store import Store, size_limit
from erpkit.context import library_warnings, scope, warn
from erpkit.engine.goals import plan_variants
from erpkit.engine.memo import Memo
from erpkit.engine.opening import Opened
from erpkit.engine.preflight import preflight
from erpkit.engine.start import Start
from erpkit.errors import DataError
from erpkit.methods.code import look_again
from erpkit.results.folder import Folder
from erpkit.study.located import located
from erpkit.study.model import Study
from erpkit.study.participants import read_participants
from erpkit.study.subjects import Subject, find_subjects


@dataclass(frozen=True)
class Plan:
    """A study's subjects and where their results go. `keys` start each result table."""

    study: Study
    folder: Folder
    subjects: list[Subject]
    keys: list[str]
    people: pd.DataFrame
    people_file: Path | None

    @classmethod
    def of(
        cls, study: Study, out: Path | str | None, data: Mapping[Any, Any] | None = None
    ) -> Plan:
        """Find the subjects, and check the statistics' columns against them."""
        look_again()
        folder = Folder(
            Path(out or study.out or study.file.parent / "results").absolute(), study.file
        )
        if study._multiverse and study._multiverse.spared_primary:
            warn(
                "without matches the primary variant, which has every first alternative and is "
                "never left out. To drop it, put another alternative first."
            )
        with located(study.file.name):
            earlier = [folder.path / name for name in folder.own_files()]
            subjects, table = find_subjects(study, earlier, data)
            keys = ["subject", *["session"] * any(s.session for s in subjects), *study.compared]
            with located("data.participants"):
                people = read_participants(table, [subject.name for subject in subjects], study)
            for name, statistic in study.statistics.items():
                with located(f"statistics.{name}"):
                    design = [*keys[1:], "waveform", "feature", "measure", "channel"]
                    statistic.check_columns(design, list(people.columns))
                    statistic.check_participants(people)
        return cls(study, folder, subjects, keys, people, table)

    def store(self, cache: bool, read_only: bool = False) -> Store:
        """Return the folder's cache, or one that holds nothing."""
        return Store(self.folder.private / "cache" if cache else None, size_limit(), read_only)

    def check_data(self, store: Store) -> tuple[Opened, tuple[str, object]]:
        """Check the study's names against the recordings. See `preflight` for what it returns."""
        with located(self.study.file.name):
            opened, remarks, entry = preflight(self.subjects, self.study, store)
        for remark in remarks:
            warn(remark)
        return opened, entry


@dataclass(frozen=True)
class Cached:
    """For how many variants the cache holds a subject's trials, averages and every measure."""

    trials: int = 0
    averages: int = 0
    measures: int = 0
    problem: str = ""


def cached(subject: Subject, store: Store) -> Cached:
    """Look up a subject's work, without doing any."""
    try:
        with scope(subject=subject.name, session=subject.session, notes=[]), library_warnings():
            memo = Memo(store)
            plans = plan_variants(Start.of(subject, memo.inputs))
            averaged = [plan for plan in plans if memo.is_on_disk(plan.goals.averages)]
            return Cached(
                trials=sum(memo.is_on_disk(plan.goals.trials) for plan in plans),
                averages=len(averaged),
                measures=sum(all(map(memo.is_on_disk, p.features.values())) for p in averaged),
            )
    except DataError as error:
        return Cached(problem=str(error))
