"""What all of a study's recordings can bear."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import erpkit

MASTOIDS = ("m1", "m2"), ("a1", "a2"), ("lm", "rm"), ("tp9", "tp10")
"""The pairs that ``linked-mastoids`` looks for, in its order."""


@dataclass(frozen=True)
class Recorded:
    """One recording, after ``[channels]``. Channels go by ``erpkit.channel_key``."""

    kind: str
    sfreq: float
    band: tuple[float, float]
    """The edges of the filters that the file says it has been through."""
    stretch: float
    """The seconds that a filter has to work on: an epoch, or the shortest span between breaks."""
    epoch: tuple[float, float]
    eeg: dict[str, str]
    """The name of each EEG channel."""
    good: set[str]
    eyes: set[str]
    """The names of the good eye channels."""
    directions: dict[str, np.ndarray]
    """A unit vector from the head's centre to each electrode that has a position."""


@dataclass(frozen=True)
class Facts:
    """A study, the same under each subject's own settings, and its readable recordings."""

    study: erpkit.Study
    subjects: list[erpkit.Study]
    recordings: list[Recorded]

    @classmethod
    def of(cls, study: erpkit.Study) -> Facts:
        """Read every recording. One that is unreadable will fail in the run too, which says so."""
        found, recordings, errors = erpkit.study_recordings(study), [], []
        for recording in found:
            try:
                recordings.append(_examine(*recording.open(), recording.study))
            except Exception as error:  # A damaged file can make a reader raise anything.
                errors.append(f"{recording.source.recording.path}: {erpkit.explain(error)}")
        if not recordings:
            raise erpkit.DataError("\n".join(errors[:20]))
        subjects = {id(study): study} | {id(own.study): own.study for own in found}
        return cls(study, list(subjects.values()), recordings)

    @property
    def kinds(self) -> set[str]:
        """Which of continuous, epochs and averages the recordings are."""
        return {recording.kind for recording in self.recordings}

    @property
    def sfreq(self) -> float:
        """The lowest sampling rate, before or after resampling."""
        rates = [m.settings()["rate"] for _, m in self.study.methods() if m.name == "resample"]
        return float(min([*rates, *(recording.sfreq for recording in self.recordings)]))

    @property
    def epoch(self) -> tuple[float, float]:
        """The times that every epoch has."""
        spans = [recording.epoch for recording in self.recordings]
        spans += [own.window for own in self.study.alternatives("epochs") if own.window]
        return max(start for start, _ in spans), min(end for _, end in spans)

    def in_use(self, keys: set[str]) -> set[str]:
        """Keep the electrodes that every compared electrode set has."""
        for subset in self.study.alternatives("electrodes"):
            if subset != "all":
                is_cap = isinstance(subset, str)
                names = erpkit.montage_positions(f"biosemi{subset}") if is_cap else subset
                keys = keys & set(map(erpkit.channel_key, names))
        return keys

    def good_everywhere(self) -> set[str]:
        """Return the electrodes that are present and good in every recording."""
        return set.intersection(*(recording.good for recording in self.recordings))

    def mastoids(self) -> tuple[str, ...]:
        """Return the pair that ``linked-mastoids`` would take, good or not, or nothing."""
        keys = {key for recording in self.recordings for key in recording.eeg}
        pairs = [p for p in MASTOIDS if p != ("a1", "a2") or not erpkit.is_numbered_cap(keys)]
        return next((pair for pair in pairs if keys & set(pair)), ())

    def degrees(self, one: str, other: str) -> float:
        """Return the angle between two electrodes, which is infinite if either has no position."""
        directions = self.recordings[0].directions
        if one not in directions or other not in directions:
            return math.inf
        return math.degrees(math.acos(np.clip(directions[one] @ directions[other], -1, 1)))


def _examine(inst: Any, kind: str, study: erpkit.Study) -> Recorded:
    info = inst.info
    types = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
    eeg = [name for name in types if types[name] == "eeg"]
    if kind == "continuous":
        samples = min(stop - start for start, stop in erpkit.segments(inst))
        epoch = -math.inf, math.inf
    else:
        samples, times = len(inst.times), inst.times - study.epochs.shift
        epoch = float(times[0]), float(times[-1])
    return Recorded(
        kind=kind,
        sfreq=info["sfreq"],
        band=(info["highpass"], info["lowpass"]),
        stretch=samples / info["sfreq"],
        epoch=epoch,
        eeg={erpkit.channel_key(name): name for name in eeg},
        good={erpkit.channel_key(n) for n in eeg if n not in info["bads"] and not erpkit.is_eye(n)},
        eyes={n for n, t in types.items() if t == "eog" and n not in info["bads"]},
        directions=_directions(info, eeg),
    )


def _directions(info: Any, eeg: list[str]) -> dict[str, np.ndarray]:
    places = {erpkit.channel_key(c["ch_name"]): c["loc"][:3] for c in info["chs"]}
    keys = [k for k in map(erpkit.channel_key, eeg) if np.nan_to_num(places[k]).any()]
    if len(keys) < 6:  # Too few to tell where the head's centre is.
        return {}
    points = np.array([places[key] for key in keys])
    try:
        points = points - erpkit.fit_sphere(points)[0]
    except erpkit.DataError:  # They lie in one plane.
        return {}
    return dict(zip(keys, points / np.linalg.norm(points, axis=1, keepdims=True), strict=True))
