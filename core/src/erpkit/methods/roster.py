"""Name the subjects whom a test lacks, and those whose pooled channels are not the full set."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from erpkit.data.names import channel_key, channels_by_type, good_channels
from erpkit.methods.alternatives import feature_alternatives
from erpkit.methods.feature import Feature
from erpkit.methods.followers import distinct, own_levels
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

_Place = tuple[str, ...]
"""A session and the labels of a variant."""


class Roster:
    """The subjects whom a statistic should have: all who match its ``where``.

    ``Statistic.apply`` uses one for each test. Make your own if you do without ``apply``.
    """

    def __init__(self, statistic: Statistic, results: Results) -> None:
        self.statistic, self.results = statistic, results
        self._infos: dict[str, mne.Info] = {}
        self._short: dict[tuple[Any, ...], list[tuple[str, tuple[str, ...]]]] = {}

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
        for subject, lacking in dict.fromkeys(
            self._short_pools(rows, levels or {}, frozenset(counts))
        ):
            lists.setdefault(f"Pooled without {_some(lacking)}", []).append(subject)
        return " ".join(f"{lead}: {', '.join(names)}." for lead, names in lists.items())

    def labels_behind(
        self, rows: pd.DataFrame, feature: str, levels: Mapping[str, Any]
    ) -> dict[str, list[str]]:
        """Give the labels that each of a feature's choices has in some rows, where it is known."""
        study, where = self.results.study, self.statistic.where
        choices = study.choices_in("features", feature) if getattr(study, "choices", []) else []
        return {
            name: _levels_of(name, rows, levels) if name in rows else where[name]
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
        return list(people["subject"].tolist())

    @cached_property
    def _keys(self) -> list[str]:
        """The columns that can change a subject's channels."""
        keys = self.statistic.keys_that_matter(self.results)
        return [key for key in keys if key not in _OF_TRIALS]

    @cached_property
    def _files(self) -> dict[_Place, dict[str, str]]:
        """Each subject's file of averages, at each place."""
        table, keys = self.results.waveforms, self._keys
        table = keep_levels(table, {k: v for k, v in self.statistic.where.items() if k in keys})
        table = table[table["file"] != ""].drop_duplicates(["subject", *keys])
        places: dict[_Place, dict[str, str]] = {}
        for subject, file, *levels in table[["subject", "file", *keys]].to_numpy():
            places.setdefault(tuple(levels), {})[subject] = file
        return places

    @cached_property
    def _places_by_level(self) -> dict[tuple[str, str], set[int]]:
        """The numbers of the places that have each level of each column."""
        found: dict[tuple[str, str], set[int]] = {}
        for number, place in enumerate(self._places):
            for level in zip(self._keys, place, strict=True):
                found.setdefault(level, set()).add(number)
        return found

    @cached_property
    def _places(self) -> list[_Place]:
        return list(self._files)

    def _places_of(self, rows: pd.DataFrame, chosen: Mapping[str, Any]) -> list[_Place]:
        """List the places behind some rows that agree with the labels in `chosen`."""
        allowed = []
        for key in self._keys:
            if key in chosen or key in rows:
                levels = _levels_of(key, rows, chosen)
                sets = [self._places_by_level.get((key, level), set()) for level in levels]
                allowed.append(sets[0] if len(sets) == 1 else set().union(*sets))
        if not allowed:
            return self._places
        return [self._places[n] for n in sorted(set.intersection(*sorted(allowed, key=len)))]

    def _short_pools(
        self, rows: pd.DataFrame, levels: Mapping[str, Any], used: frozenset[str]
    ) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Yield each used subject whose pool lacks channels, and those channels."""
        for method, chosen, labels in self._pools(rows, levels):
            # Alternatives that differ only in their window, say, pool the same channels.
            plain = getattr(type(method), "usable_channels", None) is Feature.usable_channels
            pool = (type(method), str(getattr(method, "channels", None))) if plain else id(method)
            for place in self._places_of(rows, {**levels, **chosen}):
                for label in labels:
                    if (key := (pool, label, place, used)) not in self._short:
                        files = self._files[place].items()
                        infos = {s: self._info(file) for s, file in files if s in used}
                        self._short[key] = list(_lacking(method, label, infos))
                    yield from self._short[key]

    def _pools(
        self, rows: pd.DataFrame, levels: Mapping[str, Any]
    ) -> Iterator[tuple[Any, dict[str, str], list[str]]]:
        """Yield each method that may combine channels, its choices' labels and its ``channel``s."""
        if "feature" not in rows:
            if "channel" in rows and _combines(self.statistic):
                yield self.statistic, {}, distinct(rows["channel"])
            return
        study, names = self.results.study, _levels_of("feature", rows, levels)
        for name in names:
            own = rows if len(names) == 1 else rows[rows["feature"] == name]
            forms: list[tuple[dict[str, str], Any]] = []
            forms += feature_alternatives(study, name, self.labels_behind(own, name, levels))
            if not forms:
                forms.append(({}, study.statistics.get(name)))
            if forms := [(chosen, method) for chosen, method in forms if _combines(method)]:
                labels = own_levels(own, "channel") if "channel" in own else self._channels[name]
                yield from ((method, chosen, labels) for chosen, method in forms)

    @cached_property
    def _channels(self) -> dict[Any, list[str]]:
        """Every ``channel`` of each feature."""
        by_feature = self.results.features.groupby("feature")["channel"]
        return {name: distinct(channels) for name, channels in by_feature}

    def _info(self, file: str) -> mne.Info:
        if file not in self._infos:
            self._infos[file] = self.results._averages(file)[0].info
        return self._infos[file]


def _levels_of(column: str, rows: pd.DataFrame, known: Mapping[str, Any]) -> list[Any]:
    return [known[column]] if column in known else distinct(rows[column])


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
