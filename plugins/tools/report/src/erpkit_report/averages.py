"""Read the subjects' waveforms once, and keep what the report draws of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import mne
import numpy as np

import erpkit
from erpkit_report import intervals, lateral, wording
from erpkit_report.alternatives import has_joint_test
from erpkit_report.faults import Failed, Faults
from erpkit_report.groups import MOST_GROUPINGS, Grouping, groupings
from erpkit_report.inputs import ready_averages

MOST_VARIANTS = 12
"""As many as there are colours."""
MOST_NAMED = 12
"""Channels of one feature."""
GROUP_SAMPLES, SUBJECT_SAMPLES, HELD_SAMPLES = 900_000, 2_000_000, 40_000_000
"""What the page holds of grand averages and of subjects, and what memory holds meanwhile."""
_MIDLINE = ("cz", "fz", "pz", "oz")
T = TypeVar("T")


class Channel(NamedTuple):
    """A channel or a pool. The same name in another unit is another signal."""

    name: str
    unit: str


class Place(NamedTuple):
    """A session, a variant's number, a waveform and, unless it is of everyone, a group."""

    session: str
    variant: int
    waveform: str
    group: str = ""


@dataclass
class Average:
    """A grand average. Its arrays have a row for each of the first `Averages.channels`."""

    times: np.ndarray
    n: np.ndarray
    mean: np.ndarray
    interval: np.ndarray
    across_variants: np.ndarray | None = None
    across_conditions: np.ndarray | None = None

    @classmethod
    def of(cls, times: np.ndarray, signals: np.ndarray) -> "Average":
        """Average signals of shape (n_subjects, n_channels, n_times)."""
        n = np.isfinite(signals[:, :, 0]).sum(axis=0)
        return cls(times, n, intervals.mean(signals), intervals.of_mean(signals))

    def has(self, row: int) -> bool:
        """Tell whether any subject has this channel."""
        return row < len(self.n) and bool(self.n[row])


@dataclass(frozen=True)
class Map:
    """The grand average's mean over a window, on the sensors of one type."""

    info: mne.Info
    values: np.ndarray
    unit: str
    pairs: dict[str, str] = field(default_factory=dict)
    """If it is lateral: the right partner of each left channel."""
    n: int = 0
    """The subjects who have the waveform."""


def shown_variants(variants: list[erpkit.Variant]) -> list[erpkit.Variant]:
    """Return every variant, or a dozen from all over the list that differ in colour."""
    if len(variants) <= MOST_VARIANTS:
        return variants
    # Sets with no electrode in common cannot be drawn over each other, so the first stands for all.
    first = variants[0].pipeline.electrodes
    variants = [v for v in variants if _overlap(first, v.pipeline.electrodes)]
    alike = [[v for v in variants if v.number % MOST_VARIANTS == c] for c in range(MOST_VARIANTS)]
    chosen = [same[len(same) * c // MOST_VARIANTS] for c, same in enumerate(alike) if same]
    return sorted(chosen, key=lambda variant: variant.number)


def _overlap(one: str | list[str], other: str | list[str]) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return True
    return not set(map(erpkit.channel_key, one)).isdisjoint(map(erpkit.channel_key, other))


@dataclass
class Averages:
    """The grand averages, maps and subjects' waveforms of the variants that are shown."""

    results: erpkit.Results
    variants: list[erpkit.Variant]
    channels: list[Channel] = field(default_factory=list)
    """What the plots offer: the features' channels and pools, then as many others as fit."""
    sensors: set[Channel] = field(default_factory=set)
    """Every good channel."""
    focus: dict[str, list[Channel]] = field(default_factory=dict)
    """What each feature's figures show. The key ``""`` stands for no feature."""
    named: dict[tuple[str, int], list[Channel]] = field(default_factory=dict)
    """By feature and variant's number, the channels that it measures, if it names any."""
    grand: dict[Place, Average] = field(default_factory=dict)
    whole: dict[Place, mne.Evoked] = field(default_factory=dict)
    """The primary variant's grand averages on every channel, but for lateral ones."""
    maps: dict[tuple[str, str], dict[Place, Map]] = field(default_factory=dict)
    """By feature and sensor type."""
    own: dict[str, dict[Place, tuple[np.ndarray, np.ndarray]]] = field(default_factory=dict)
    """Each subject's times and signals, on the first few of `channels`."""
    largest: dict[tuple[str, str], float] = field(default_factory=dict)
    """The largest absolute EEG value of each subject and session, in µV."""
    notes: list[str] = field(default_factory=list)
    failures: list[Failed] = field(default_factory=list)
    faults: Faults = field(default_factory=Faults)
    """Of the whole report."""
    has_curves: bool = False
    """Whether the page has drawn a specification curve."""
    axes: dict[bytes, np.ndarray] = field(default_factory=dict)
    """The distinct time axes of the subjects' waveforms: with choices, of the primary's."""
    grouping: Grouping | None = None
    """What divides the subjects in `grand` and `maps`, if these are by group."""
    by_group: dict[Grouping, "Averages"] = field(default_factory=dict)
    """The same channels and variants, with each group's own `grand` and `maps`."""
    _pools: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, results: erpkit.Results) -> "Averages":
        """Read the results' files."""
        every = results.variants
        averages = cls(results, every[:1] if has_joint_test(results) else shown_variants(every))
        found = averages._attempt("The groups", partial(groupings, results)) or []
        averages.by_group = {
            grouping: replace(averages, grouping=grouping, grand={}, maps={}, by_group={})
            for grouping in found[:MOST_GROUPINGS]
        }
        if rest := [grouping.name for grouping in found[MOST_GROUPINGS:]]:
            averages.notes.append(
                f"The report divides the subjects in at most {MOST_GROUPINGS} ways, so not by "
                f"{wording.series(rest)}."
            )
        for session in results.sessions:
            stacks: dict[Place, np.ndarray] = {}
            for variant in averages.variants:
                where = wording.who(variant.name if variant.labels else "the study", session)
                read = partial(averages._read, session, variant)
                stacks |= averages._attempt(f"The grand averages of {where}", read) or {}
            averages._attempt("The within-subject intervals", partial(averages._compare, stacks))
        return averages

    def _attempt(self, what: str, make: Callable[[], T]) -> T | None:
        piece = self.faults.attempt(what, make)
        if not isinstance(piece, Failed):
            return piece
        if piece not in self.failures:
            self.failures.append(piece)
        return None

    @cached_property
    def ready(self) -> str:
        """Whether ``"all"``, ``"some"`` or none (``""``) of the input was ready averages."""
        return ready_averages(self.results)

    @property
    def primary_only(self) -> bool:
        """Whether the primary variant stands alone, since a joint test speaks for the others."""
        return len(self.results.variants) > 1 and has_joint_test(self.results)

    def groupings_of(self, name: str) -> list[Grouping]:
        """Return the ways in which the statistics of a feature divide the subjects."""
        return [one for one in self.by_group if not name or one.features & {"", name}]

    def windows(self, name: str) -> dict[int, tuple[float, float] | None]:
        """Return a feature's window in each variant that is shown, by the variant's number."""
        features = {v.number: v.study.features.get(name) for v in self.variants}
        return {number: one.window if one else None for number, one in features.items()}

    def measured(self, name: str) -> list[str]:
        """Name the waveforms that a feature measures in any variant that is shown."""
        study = self.results.study
        if name not in study.features:
            return list(study.contrasts or study.conditions)
        each = [study.waveforms_of(variant.study.features[name]) for variant in self.variants]
        return list(dict.fromkeys(waveform for own in each for waveform in own))

    def measures(self, name: str, place: Place, channel: Channel) -> bool:
        """Tell whether a variant's own choices make a feature measure this waveform and channel."""
        study = self.results.study
        if not study.choices_in("features", name):
            return True
        variant = next(v for v in self.variants if v.number == place.variant)
        return place.waveform in study.waveforms_of(variant.study.features[name]) and (
            channel in self.named.get((name, place.variant), [channel])
        )

    def is_transformed(self, name: str) -> bool:
        """Tell whether a feature measures, in a variant that is shown, other than what is saved."""
        features = [variant.study.features.get(name) for variant in self.variants]
        return any(erpkit.transform_of(feature) for feature in features if feature)

    def _study(self, place: Place) -> erpkit.Study:
        return next(v for v in self.variants if v.number == place.variant).study

    def source(self, variant: erpkit.Variant) -> tuple[str, ...]:
        """Return the labels that make a variant's waveforms: all but those of features alone."""
        study = self.results.study
        return tuple(x for name, x in variant.labels.items() if study.stage_of(name) != "features")

    @property
    def uncounted(self) -> bool:
        """Whether the input was averages with no trial counts, which files then give as 1."""
        present = self.results.trials[self.results.trials["found"] > 0]
        return bool(present.groupby("subject")["found"].min().eq(1).all() and self.ready)

    def _read(self, session: str, variant: erpkit.Variant) -> dict[Place, np.ndarray]:
        results, stacks = self.results, {}
        rows = results.rows(results.waveforms, variant, session)
        everyone = list(results.waveforms["subject"].unique())
        rows, groups = rows[rows["file"] != ""], {}
        timed = rows.head(0) if results.study.choices and variant.number else rows
        for subject, waveform in timed.drop_duplicates("subject")[["subject", "waveform"]].values:
            times = results.evoked(subject, waveform, variant, session).times
            self.axes[times.tobytes()] = times
        for waveform in rows["waveform"][rows["included"]].unique():
            try:
                groups[waveform] = results.group(waveform, variant, session)
            except erpkit.NotMeasurable as error:
                self.notes.append(f"There is no grand average of {waveform}: {error}.")
        means = {waveform: group.mean() for waveform, group in groups.items()}
        study = variant.study
        for waveform in means if variant.number == 0 else ():
            if waveform not in study.lateral_waveforms:
                self.whole[Place(session, 0, waveform)] = means[waveform]
        for name, feature in {**study.features, "": None}.items():
            wanted = study.waveforms_of(feature) if feature else study.waveforms[::-1]
            for waveform in filter(means.__contains__, wanted):
                focus = partial(self._focus, name, feature, means[waveform], variant.number)
                self._attempt(f"The choice of channels for {name or 'the waveforms'}", focus)
                if feature and feature.window:
                    place = Place(session, variant.number, waveform)
                    maps = partial(self._map, name, feature, place, means[waveform])
                    self._attempt(f"The maps of {name}", maps)
        for waveform, group in groups.items():
            place = Place(session, variant.number, waveform)
            signals = self._signals(group, place, len(everyone))
            self.notes += [note for note in group.notes if note not in self.notes]
            self.grand[place] = Average.of(group.times, signals)
            for grouping, divided in self.by_group.items():
                divide = partial(divided._divide, grouping, group, signals, place)
                self._attempt(f"The averages by {grouping.name}", divide)
            stacks[place] = np.full((len(everyone), *signals.shape[1:]), np.nan, "f4")
            stacks[place][[everyone.index(subject) for subject in group.subjects]] = signals
        rest = rows[~(rows["included"] & rows["waveform"].isin(groups))]
        for subject, waveform in zip(rest["subject"], rest["waveform"], strict=True):
            alone = erpkit.Group.of({subject: results.evoked(subject, waveform, variant, session)})
            self._signals(alone, Place(session, variant.number, waveform), len(everyone))
        return stacks

    def _divide(
        self, grouping: Grouping, everyone: erpkit.Group, signals: np.ndarray, place: Place
    ) -> None:
        """Add each group's grand average and maps of one waveform."""
        study = self._study(place)
        for label in grouping.groups if grouping.can_be_drawn else ():
            subjects = [s for s in everyone.subjects if grouping.group_of.get(s) == label]
            if not subjects:
                continue
            members, own = np.isin(everyone.subjects, subjects), place._replace(group=label)
            self.grand[own] = Average.of(everyone.times, signals[members])
            mean = replace(everyone, subjects=subjects, data=everyone.data[members]).mean()
            for name, feature in study.features.items():
                if feature.window and place.waveform in study.waveforms_of(feature):
                    self._map(name, feature, own, mean)

    def _focus(
        self, name: str, feature: erpkit.Feature | None, mean: mne.Evoked, variant: int
    ) -> None:
        """Add a feature's channels, or else the strongest channel of each sensor type."""
        focus = self.focus.setdefault(name, [])
        names = feature.usable_channels(mean.info) if feature else erpkit.good_channels(mean.info)
        by_unit: dict[str, list[str]] = {}
        for channel in names:
            by_unit.setdefault(erpkit.unit_of(mean.info, channel)[0], []).append(channel)
        pairs = lateral.named_pairs(feature.channels if feature else [], mean.info)
        labelled = {channel: label for label, channel in pairs.items()}
        found = []
        for unit, members in by_unit.items():
            if feature and feature.pool:
                labels = feature.channel_labels(mean.info)
                label = labels[0] if len(labels) == 1 else mean.get_channel_types(members)[0]
                self._pools[label] = feature.channels or []
                found.append(Channel(label, unit))
            elif (feature and feature.channels) or len(members) <= 2:
                self._pools |= {label: [label] for label in pairs}
                found += [Channel(labelled.get(member, member), unit) for member in members]
            elif not any(c.unit == unit and c.name in members for c in focus):
                sizes = np.abs(mean.get_data(members)[:, _window(feature, mean.times)])
                found.append(Channel(members[sizes.max(axis=1, initial=0).argmax()], unit))
        if feature and (feature.channels or feature.pool):
            self.named.setdefault((name, variant), []).extend(found)
        focus += [channel for channel in found if channel not in focus][: MOST_NAMED - len(focus)]
        if name or not self.results.study.features:
            self.channels += [channel for channel in focus if channel not in self.channels]

    def _map(self, name: str, feature: erpkit.Feature, place: Place, mean: mne.Evoked) -> None:
        data = mean.data[:, _window(feature, mean.times)]
        types = mean.get_channel_types()
        # A channel may be bad in everyone of one group.
        lacking = {mean.ch_names[row] for row in np.flatnonzero(np.isnan(data).any(axis=1))}
        good = set(erpkit.good_channels(mean.info)) - lacking
        pairs = dict(lateral.pairs_of(self._study(place), place.waveform, mean.info))
        kinds = ["eeg", "csd", "mag", "grad"]
        if place.waveform in self._study(place).lateral_waveforms:
            kinds, good = kinds[:2], good & {*pairs, *pairs.values()}
        for kind in kinds if data.size else ():
            picks = [
                index
                for index, channel in enumerate(mean.info["chs"])
                if types[index] == kind
                and channel["ch_name"] in good
                and np.nan_to_num(channel["loc"][:3]).any()
            ]
            if picks:
                unit, scale = erpkit.unit_of(mean.info, mean.ch_names[picks[0]])
                values = data[picks].mean(axis=1) * scale
                found = Map(mne.pick_info(mean.info, picks), values, unit, pairs, mean.nave)
                self.maps.setdefault((name, kind), {})[place] = found

    def _signals(self, group: erpkit.Group, place: Place, n_subjects: int) -> np.ndarray:
        """Return shape (n_subjects, n_channels, n_times) in the results' units."""
        info, results = group.info, self.results
        units = {name: erpkit.unit_of(info, name) for name in erpkit.good_channels(info)}
        index = {name: number for number, name in enumerate(info.ch_names)}
        samples = len(group.times) * len(self.variants) * len(results.study.waveforms)
        samples *= len(results.sessions)
        room = max(min(GROUP_SAMPLES, HELD_SAMPLES // n_subjects) // samples, 1)
        for name in sorted(units, key=lambda name: erpkit.channel_key(name) not in _MIDLINE):
            self.sensors.add(channel := Channel(name, units[name][0]))
            if channel not in self.channels and len(self.channels) < room:
                self.channels.append(channel)
        signals = np.full((len(group.data), len(self.channels), len(group.times)), np.nan, "f4")
        is_lateral = place.waveform in self._study(place).lateral_waveforms
        for row, (label, unit) in enumerate(self.channels):
            members = [label]
            if label in self._pools:
                pairs = lateral.named_pairs(self._pools[label], info)
                if pairs and not is_lateral:
                    continue
                keys = {erpkit.channel_key(pairs.get(name, name)) for name in self._pools[label]}
                members = [n for n in units if not keys or erpkit.channel_key(n) in keys]
            if members := [n for n in members if n in units and units[n][0] == unit]:
                data = group.data[:, [index[name] for name in members]].swapaxes(0, 1)
                signals[:, row] = intervals.mean(data) * units[members[0]][1]
        eeg = [index[n] for n in units if mne.channel_type(info, index[n]) == "eeg"]
        few = max(SUBJECT_SAMPLES // (samples * n_subjects), 1)
        for subject, whole, own in zip(group.subjects, group.data, signals, strict=True):
            self.own.setdefault(subject, {})[place] = group.times, own[:few].copy()
            if eeg:
                size = float(np.abs(np.nan_to_num(whole[eeg])).max()) * 1e6
                key = subject, place.session
                self.largest[key] = max(self.largest.get(key, 0), size)
        return signals

    def _compare(self, stacks: dict[Place, np.ndarray]) -> None:
        """Add the within-subject intervals, across variants and across conditions."""
        study = self.results.study
        sources = {variant.number: self.source(variant) for variant in self.variants}
        for waveform in study.waveforms:
            places = [place for place in stacks if place.waveform == waveform]
            # Variants that share their waveforms count once. The last has the most channels.
            distinct = {sources[place.variant]: place for place in places}
            found = dict(self._within(list(distinct.values()), stacks))
            for place in places if found else ():
                interval = found[distinct[sources[place.variant]]]
                self.grand[place].across_variants = interval[: len(self.grand[place].n)]
        for variant in self.variants:
            places = [
                p for p in stacks if p.variant == variant.number and p.waveform in study.conditions
            ]
            for place, interval in self._within(places, stacks):
                self.grand[place].across_conditions = interval

    def _within(
        self, places: list[Place], stacks: dict[Place, np.ndarray]
    ) -> list[tuple[Place, np.ndarray]]:
        times = [self.grand[place].times for place in places]
        if len(places) < 2 or any(
            t.shape != times[0].shape or not np.allclose(t, times[0], atol=1e-6) for t in times
        ):
            return []
        rows = max(stacks[place].shape[1] for place in places)
        cells = [
            cell
            if cell.shape[1] == rows
            else np.pad(cell, [(0, 0), (0, rows - cell.shape[1]), (0, 0)], constant_values=np.nan)
            for cell in map(stacks.__getitem__, places)
        ]
        people = {np.isfinite(cell[:, :, 0]).any(axis=1).tobytes() for cell in cells}
        note = (
            "Some subjects lack a waveform or a variant. Each average is over those who have it, "
            "and within-subject intervals are from those who have all that are compared."
        )
        if len(people) > 1 and note not in self.notes:
            self.notes.append(note)
        found = zip(places, intervals.within_subject(cells), strict=True)
        return [(place, interval[: len(self.grand[place].n)]) for place, interval in found]

    def labels(self, place: Place) -> dict[str, str]:
        """Return the columns that name a place in a figure's data."""
        variant = next(v for v in self.variants if v.number == place.variant)
        session = {"session": place.session} if place.session else {}
        group = {self.grouping.name: place.group} if self.grouping else {}
        return {**session, **variant.labels, "waveform": place.waveform, **group}

    def remarks(self) -> list[str]:
        """Say what the group figures had to do, and what they leave out."""
        remarks, total = self.notes[:6], len(self.results.variants)
        if self.primary_only:
            labels = ", ".join(f"{name} {label}" for name, label in self.variants[0].labels.items())
            remarks.append(
                f"These waveforms, maps and measures, and the subjects' plots, are those of the "
                f"primary variant ({labels}). Part 3 has all {total:,}."
            )
        elif total > len(self.variants):
            remarks.append(
                f"These figures show {len(self.variants)} of the {total:,} variants. The "
                "specification curves show all."
            )
        if absent := self.sensors.difference(self.channels):
            remarks.append(
                f"To keep this file small, the plots leave out {len(absent)} of the channels. "
                "The subjects' _ave.fif files hold every one."
            )
        return remarks


def _window(feature: erpkit.Feature | None, times: np.ndarray) -> slice:
    """Return a feature's samples, or none if the times that all subjects share lack some."""
    try:
        return erpkit.window_slice(times, feature.window if feature else None)
    except erpkit.StudyError:
        return slice(0, 0)
