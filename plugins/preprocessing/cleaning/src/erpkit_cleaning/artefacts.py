"""Tell which independent components are eyes, heart or muscle."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TypedDict

import mne
import numpy as np

import erpkit
from erpkit_cleaning.channels import placed
from erpkit_cleaning.training import Training

EYE_BAND = (1.0, 10.0)
HEART_BAND = (8.0, 16.0)
MUSCLE_BAND = (7.0, 45.0)
BLINK_SKEWNESS = 0.8
_FOREHEAD = ("fp1", "fp2", "fpz", "af7", "af8")

Found = dict[int, tuple[str, float]]
"""For each component to remove, what it follows or shows, and its score."""


class Likeness(TypedDict):
    """For each component, the signal that it follows best, that |r|, and whether it may count.

    The lists are empty if there is no channel to follow.
    """

    follows: list[str]
    scores: list[float]
    plausible: list[bool]
    stand_ins: list[str]
    """The EEG channels that were used for want of an EOG."""


@dataclass(frozen=True)
class Components:
    """A decomposition of the channels `rows`, in SI units, with the data that it came from."""

    info: mne.Info
    rows: list[int]
    maps: np.ndarray
    filters: np.ndarray
    training: Training

    @property
    def eeg(self) -> list[int]:
        """Where the EEG channels are among `rows`."""
        return [i for i, kind in enumerate(self.info.get_channel_types(self.rows)) if kind == "eeg"]

    def follow(
        self, kind: str, band: tuple[float, float], chosen: np.ndarray
    ) -> tuple[np.ndarray, dict]:
        """Return the decomposed channels in a band, and the good channels of a type by name."""
        others = list(mne.pick_types(self.info, **{kind: True}))
        data = self.training.band(self.rows + others, chosen, *band)
        signals = zip(others, data[len(self.rows) :], strict=True)
        named = {self.info.ch_names[row]: x for row, x in signals if x.std() > 1e-12}
        return data[: len(self.rows)], named


def eye_likeness(components: Components, chosen: np.ndarray) -> Likeness:
    """Compare the `chosen` samples with the eye channels, or else the blinks on the forehead."""
    data, eog = components.follow("eog", EYE_BAND, chosen)
    sources, eeg = components.filters @ data, components.eeg
    names = [components.info.ch_names[components.rows[index]] for index in eeg]
    front = _front(components.info, names)
    plausible = np.ones(len(sources), dtype=bool)
    if eeg:
        maps = components.maps[eeg]
        # Every channel holds the reference's signal, so its even map follows the EOG as well.
        plausible &= np.ptp(maps, axis=0) > 0.5 * np.abs(maps).max(axis=0)
        peaks = np.abs(maps - np.median(maps, axis=0)).argmax(axis=0)
        plausible &= np.array([front.get(names[peak], 1.0) > 0.4 for peak in peaks])
    probes = list(eog.items())
    probes += [(f"{a} - {b}", eog[a] - eog[b]) for a, b in itertools.combinations(eog, 2)]
    forehead: list[str] = []
    if not eog:
        forehead = [name for name in names if erpkit.channel_key(name) in _FOREHEAD]
        forehead = forehead or [
            n for n in sorted(front, key=front.__getitem__)[-2:] if front[n] > 0.6
        ]
        if not forehead:
            return _best_matches(sources, [])
        eog = {name: data[eeg[names.index(name)]] for name in forehead}
        # Frontal brain activity follows these channels too, but only blinks swing one way.
        plausible &= np.abs((sources**3).mean(axis=1)) > BLINK_SKEWNESS * sources.std(axis=1) ** 3
    if eeg:
        average = data[eeg].mean(axis=0)
        probes += [(name, signal - average) for name, signal in eog.items()]
    likeness = _best_matches(sources, probes)
    likeness["plausible"], likeness["stand_ins"] = plausible.tolist(), forehead
    return likeness


def eyes(likeness: Likeness, threshold: float) -> Found:
    """Find the components that are like the eyes, and warn if there is none."""
    if not likeness["scores"]:
        erpkit.warn(
            "ICA cannot look for eye components, as there is no good EOG or frontal EEG "
            "channel. List the eye channels as [channels] eog, or name components as "
            "exclude under [subjects.ID.ica]."
        )
        return {}
    if forehead := ", ".join(likeness["stand_ins"]):
        erpkit.note(f"With no good EOG channel, ICA looked for blinks on {forehead}.")
    found = _reaching(likeness, threshold)
    if not found:
        best = int(np.argmax(likeness["scores"]))
        score, follows = likeness["scores"][best], likeness["follows"][best]
        why = "is below threshold" if likeness["plausible"][best] else "does not look like eyes"
        erpkit.warn(
            f"ICA found no eye component, so any blinks remain. The closest is number {best} "
            f"(|r| = {score:.2f} with {follows}), which {why}. Look at the "
            "maps in the report, and if one is of the eyes, name it as exclude under "
            "[subjects.ID.ica]."
        )
    return found


def heart_likeness(components: Components, chosen: np.ndarray) -> Likeness | None:
    """Compare the `chosen` samples with the ECG. Return None if none was recorded in its band."""
    info = components.info
    if not len(mne.pick_types(info, ecg=True)) or info["sfreq"] <= 2 * HEART_BAND[0]:
        return None
    data, ecg = components.follow("ecg", HEART_BAND, chosen)
    return _best_matches(components.filters @ data, list(ecg.items()))


def heart(likeness: Likeness | None, threshold: float) -> Found:
    """Find the components that follow an ECG channel."""
    if likeness is None:
        return {}
    found = _reaching(likeness, threshold)
    if not found:
        erpkit.note("ICA found no component that follows the ECG.")
    return found


def muscle(components: Components) -> Found:
    """Find the components whose power rises with frequency, and that lie under few sensors."""
    from scipy.signal import periodogram

    info = components.info
    low, high = MUSCLE_BAND[0], min(MUSCLE_BAND[1], info["lowpass"], 0.4 * info["sfreq"])
    if high < 30:
        raise erpkit.DataError(
            f"Muscle shows at high frequencies, and these data end at {high:g} Hz. Put ica before "
            "the low-pass filter or resample, or set muscle = false."
        )
    sources = components.filters @ components.training.seconds(components.rows)
    frequencies, power = periodogram(sources, info["sfreq"], "hann", detrend="linear")
    band = (frequencies >= low) & (frequencies <= high)
    slopes = np.polyfit(np.log(frequencies[band]), np.log(power.mean(axis=0)[:, band]).T, 1)[0]
    types = np.array(info.get_channel_types(components.rows))
    maps = components.maps.copy()
    for kind in set(types):
        own = maps[types == kind]
        maps[types == kind] = (own - np.median(own, axis=0)) / (own.std() or 1.0)
    shares = np.sort(maps**2, axis=0)[::-1] / (maps**2).sum(axis=0)
    focal = shares[: max(len(maps) // 10, 2)].sum(axis=0) > 0.5
    return {int(n): ("", float(slopes[n])) for n in np.flatnonzero(focal & (slopes > 0))}


def _best_matches(sources: np.ndarray, probes: list[tuple[str, np.ndarray]]) -> Likeness:
    """Return, for every source, the probe with which it correlates most, and that |r|."""
    if not probes:
        return Likeness(follows=[], scores=[], plausible=[], stand_ins=[])
    signals = np.array([signal for _, signal in probes])
    norms = np.outer(np.linalg.norm(sources, axis=1), np.linalg.norm(signals, axis=1))
    r = np.abs(sources @ signals.T) / np.where(norms > 0, norms, np.inf)
    return Likeness(
        follows=[probes[best][0] for best in r.argmax(axis=1)],
        scores=r.max(axis=1).tolist(),
        plausible=[True] * len(r),
        stand_ins=[],
    )


def _reaching(likeness: Likeness, threshold: float) -> Found:
    return {
        number: (likeness["follows"][number], score)
        for number, score in enumerate(likeness["scores"])
        if score >= threshold and likeness["plausible"][number]
    }


def _front(info: mne.Info, names: list[str]) -> dict[str, float]:
    """Return how far forward each placed electrode is, from -1 at the back to 1 at the nose."""
    points = placed(info, names)
    if len(points) < 4:
        return {}
    try:
        centre, radius = erpkit.fit_sphere(np.array(list(points.values())))
    except erpkit.DataError:
        return {}
    return {name: float(xyz[1] - centre[1]) / radius for name, xyz in points.items()}
