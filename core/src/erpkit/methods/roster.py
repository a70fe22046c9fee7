"""Name the subjects whom a test lacks, and those whose pooled channels are not the full set."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from erpkit.data.names import channel_key, channels_by_type, good_channels
from erpkit.methods.feature import Feature
from erpkit.methods.measurements import keep_levels, level_text

if TYPE_CHECKING:
    import mne
    import pandas as pd

    from erpkit.methods.statistic import Statistic
    from erpkit.results.results import Results

MOST_CHANNELS = 8
# A sentence that lists subjects, such as "Left out for a missing value: 03, 07."
_LIST = re.compile(r"(?:Left out|Kept with|Judged on)[^:.]*: (.*?)\.(?= |$)")
# These stages choose and combine trials, so they leave the channels as they are.
_OF_TRIALS = ("reject", "select", "estimator")


@dataclass(frozen=True)
class _Place:
    """A session and variant, with each subject's file of averages."""

    levels: dict[str, str]
    files: dict[str, str]


class Roster:
    """The subjects whom a statistic should have: all who match its ``where``.

    ``Statistic.apply`` uses one for each test. Make your own if you do without ``apply``.
    """

    def __init__(self, statistic: Statistic, results: Results) -> None:
        self.statistic, self.results = statistic, results
        self._infos: dict[str, mne.Info] = {}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # It travels in a table's attrs, which pandas copies at every step.
        return self

    def note(
        self, rows: pd.DataFrame, levels: Mapping[str, Any] | None = None, said: str = ""
    ) -> str:
        """Return sentences on whom one test lacks, or ``""``.

        `rows` has ``subject`` and, unless all were used, a ``value`` that is NaN where there is
        none. `levels` tells this test from the others. `said` is what its notes say already.
        """
        named = {name for found in _LIST.findall(said) for name in found.split(", ")}
        present = rows["subject"].to_numpy()
        counts = Counter(present[rows["value"].notna().to_numpy()] if "value" in rows else present)
        session = (levels or {}).get("session")
        failed = {f.subject for f in self.results.failures if session in (None, f.session)}
        fullest, with_rows = max(counts.values(), default=0), set(present)
        lists: dict[str, list[str]] = {}
        for subject in self._expected(levels or {}):
            if subject not in with_rows:
                why = "a failed analysis" if subject in failed else "having no such measurement"
                lists.setdefault(f"Left out for {why}", []).append(subject)
            elif counts[subject] < fullest and subject not in named:
                lead = "Some values are missing" if counts[subject] else "Left out with no value"
                lists.setdefault(lead, []).append(subject)
        for subject, lacking in dict.fromkeys(self._short_pools(rows, set(counts))):
            lists.setdefault(f"Pooled without {_some(lacking)}", []).append(subject)
        return " ".join(f"{lead}: {', '.join(names)}." for lead, names in lists.items())

    def labels_behind(self, rows: pd.DataFrame, feature: str) -> dict[str, list[str]]:
        """Give the labels that each of a feature's choices has in some rows, where it is known."""
        study, where = self.results.study, self.statistic.where
        choices = study.choices_in("features", feature) if getattr(study, "choices", []) else []
        return {
            name: list(rows[name].unique()) if name in rows else where[name]
            for name in choices
            if name in rows or name in where
        }

    @cached_property
    def _people(self) -> pd.DataFrame:
        """The participants who match ``where``, without the columns that results overrule."""
        people = self.results.participants
        people = people[["subject", *(n for n in people if n not in self.results.features)]]
        return keep_levels(people, {k: v for k, v in self.statistic.where.items() if k in people})

    def _expected(self, levels: Mapping[str, Any]) -> list[str]:
        people = self._people
        for column, level in levels.items():
            if column in people:
                people = people[people[column].map(_group) == _group(level)]
        return list(people["subject"])

    @cached_property
    def _places(self) -> list[_Place]:
        keys = [key for key in self.results.keys[1:] if key not in _OF_TRIALS]
        table = self.results.waveforms
        table = keep_levels(table, {k: v for k, v in self.statistic.where.items() if k in keys})
        table = table[table["file"] != ""].drop_duplicates(["subject", *keys])
        places: dict[tuple[str, ...], dict[str, str]] = {}
        for subject, file, *levels in table[["subject", "file", *keys]].to_numpy():
            places.setdefault(tuple(levels), {})[subject] = file
        return [_Place(dict(zip(keys, at, strict=True)), files) for at, files in places.items()]

    def _short_pools(
        self, rows: pd.DataFrame, used: set[str]
    ) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Yield each used subject whose pool lacks channels, and those channels."""
        for method, labels in self._pools(rows):
            here = {key: set(rows[key]) for key in self.results.keys[1:] if key in rows}
            for place in self._places:
                if all(place.levels[key] in here[key] for key in place.levels if key in here):
                    infos = {s: self._info(f) for s, f in place.files.items() if s in used}
                    for label in labels:
                        yield from _lacking(method, label, infos)

    def _pools(self, rows: pd.DataFrame) -> Iterator[tuple[Any, Iterable[str]]]:
        """Yield each method behind the rows that may combine channels, and its ``channel``s."""
        if "feature" not in rows:
            if "channel" in rows and _combines(self.statistic):
                yield self.statistic, rows["channel"].unique()
            return
        study, features = self.results.study, self.results.features
        for name in rows["feature"].unique():
            method = study.features.get(name) or study.statistics.get(name)
            if _combines(method):
                own = rows if "channel" in rows else features
                yield method, own["channel"][own["feature"] == name].unique()

    def _info(self, file: str) -> mne.Info:
        if file not in self._infos:
            self._infos[file] = self.results._averages(file)[0].info
        return self._infos[file]


def _group(level: Any) -> str:
    """Write a level of a participants' column, with one spelling for a missing one."""
    import pandas as pd

    return "n/a" if pd.isna(level) else level_text(level) or "n/a"


def _combines(method: Any) -> bool:
    """Tell whether a method's rows can stand for several channels."""
    if isinstance(method, Feature):
        return method.pool or type(method).channel_labels is not Feature.channel_labels
    return getattr(method, "pool", False) is True


def _lacking(
    method: Any, label: str, infos: dict[str, mne.Info]
) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Compare each subject's channels with those named, or else with all that anyone has."""
    named = getattr(method, "channels", None) or []
    if label in named or any(label in info.ch_names for info in infos.values()):
        return
    members = {}
    for subject, info in infos.items():
        if isinstance(method, Feature):
            names = method.usable_channels(info)
        else:
            names = [name for name in info.ch_names if name not in info["bads"]]
            names = names if named else good_channels(info)
        if not named and label != "all":
            names = channels_by_type(info, names).get(label, [])
        members[subject] = names
    full = named or list(dict.fromkeys(name for names in members.values() for name in names))
    for subject, names in members.items():
        own = set(map(channel_key, names))
        if lacking := tuple(name for name in full if channel_key(name) not in own):
            yield subject, lacking


def _some(channels: tuple[str, ...]) -> str:
    rest = len(channels) - MOST_CHANNELS
    return ", ".join(channels[:MOST_CHANNELS]) + (f" and {rest} more" if rest > 0 else "")
