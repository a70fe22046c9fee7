"""Lay a subject's recordings end to end, with their events and the samples that may be fitted."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import mne
import numpy as np

import erpkit


@dataclass(frozen=True)
class Predictor:
    """One kind of event, whose response lasts from lag `first` to lag `last`, in samples."""

    name: str
    samples: list[np.ndarray]
    """The events in each recording."""
    first: int
    last: int

    @property
    def n_lags(self) -> int:
        """The samples in its response."""
        return self.last - self.first + 1


@dataclass(frozen=True)
class Timeline:
    """Unbroken stretches, with gaps between them that no response reaches across."""

    data: np.ndarray
    """Of shape (n_channels, n_samples), and 0 where it is not `usable`."""
    usable: np.ndarray
    onsets: list[np.ndarray]
    """Each predictor's events."""


def lay_out(
    recordings: list[erpkit.Continuous], channels: list[str], predictors: list[Predictor]
) -> Timeline:
    """Join the recordings. The first predictor's window is the span of a dropped trial."""
    gap = max(max(abs(p.first), abs(p.last)) for p in predictors) + 1
    stretches = [erpkit.segments(item.raw) for item in recordings]
    length = gap + sum(stop - start + gap for own in stretches for start, stop in own)
    data, usable = np.zeros((len(channels), length)), np.zeros(length, dtype=bool)
    onsets: list[list[int]] = [[] for _ in predictors]
    position = gap
    for number, item in enumerate(recordings):
        clean = _clean_samples(item, predictors[0])
        for start, stop in stretches[number]:
            place = slice(position, position + stop - start)
            data[:, place] = item.raw.get_data(channels, start, stop)
            usable[place] = clean[start:stop]
            for found, predictor in zip(onsets, predictors, strict=True):
                own = predictor.samples[number]
                found.extend(own[(own >= start) & (own < stop)] - start + position)
            position = place.stop + gap
    usable &= np.isfinite(data).all(axis=0)
    data[:, ~usable] = 0
    return Timeline(data, usable, [np.array(found, dtype=int) for found in onsets])


def _clean_samples(item: erpkit.Continuous, trial: Predictor) -> np.ndarray:
    """Mark the samples that lie in no dropped trial and no BAD annotation."""
    raw = item.raw
    clean = np.ones(raw.n_times, dtype=bool)
    for sample in item.dropped:
        clean[max(sample + trial.first, 0) : max(sample + trial.last + 1, 0)] = False
    marks = raw.annotations
    for index, start in enumerate(_samples(raw)):
        is_bad = marks.description[index].lower().startswith("bad")
        if is_bad and not marks.extras[index].get(erpkit.IS_EVENT):
            stop = start + round(np.nan_to_num(marks.duration[index]) * raw.info["sfreq"])
            clean[max(start, 0) : max(stop, 0)] = False
    return clean


def events_called(name: str, raw: mne.io.BaseRaw) -> np.ndarray:
    """Mark the annotations that have this label, or else this code."""
    marks, code = raw.annotations, erpkit.code_of(name)
    labels = marks.description.tolist()
    if name in labels or code is None:
        return np.array([label == name for label in labels], dtype=bool)
    values = [cells.get(erpkit.CODE, cells.get("value")) for cells in marks.extras]
    texts = [x if value is None else str(value) for x, value in zip(labels, values, strict=True)]
    return np.array([erpkit.code_of(text) == code for text in texts], dtype=bool)


def other_events(name: str, item: erpkit.Continuous) -> np.ndarray:
    """Return the samples of the events called `name`, without those that are trials."""
    samples, is_named = _samples(item.raw), events_called(name, item.raw)
    trials = np.concatenate([item.dropped, *item.conditions.values()]) - item.shift
    # A response may fall on a stimulus's own sample, and is then still a response.
    at_trial = np.isin(samples, trials) & ~np.isin(samples, samples[~is_named])
    return np.asarray(samples[is_named & ~at_trial])


def sharing_trials(recordings: list[erpkit.Continuous]) -> list[str]:
    """List the conditions that have a trial in common with another."""
    names = set()
    for item in recordings:
        sets = {name: set(samples.tolist()) for name, samples in item.conditions.items()}
        uses = Counter(sample for own in sets.values() for sample in own)
        names |= {name for name, own in sets.items() if any(uses[sample] > 1 for sample in own)}
    return sorted(names)


def _samples(raw: mne.io.BaseRaw) -> np.ndarray:
    seconds = raw.annotations.onset - raw.first_time
    return np.asarray(np.rint(seconds * raw.info["sfreq"]), dtype=int)
