"""The ``meg`` recipe: the acoustic change complex beside the mismatch field."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_recipes import simulation
from erpkit_recipes.recipes import meg_study
from erpkit_recipes.recipes.meg_study import EPOCH, SOURCES
from erpkit_recipes.simulation import Dataset, bump
from erpkit_recipes.simulation.helmet import MegHead

# One sound of the acoustic-change paradigm. It has five parts, and then one of silence.
_SOUND, _PART = ("onset", "pitch_change", "pitch_return", "vowel_change", "vowel_return"), 1.5
_SOA, _DEVIANT_SHARE = (0.45, 0.55), 0.14
_EVENTS = {
    "acc": ("onset", "pitch_change", "vowel_change"),
    "mmf": ("standard", "pitch_deviant", "vowel_deviant"),
}
# Left and right auditory cortex in MNI metres, 8 mm from the analysis's prior. The dipoles point
# down and back, as the M100 does.
_DIPOLES, _DIRECTION = np.array([(-0.048, -0.021, 0.009), (0.048, -0.021, 0.009)]), (0, -0.5, -0.85)
# The peaks' sizes in nA·m and latencies in seconds. The paper's interaction is planted here.
_CHANGES = {"onset": (45, 0.1), "pitch": (28, 0.125), "vowel": (22, 0.125)}
_MISMATCHES = {"pitch": (18, 0.17), "vowel": (30, 0.15)}
# The analysis makes each task's fitted peak positive. The standard's is an M50, which points up.
_SIGNS = {"acc": 1, "mmf": -1}
_WITHOUT_PITCH_MMF = 4


class Meg(erpkit.Recipe):
    """The acoustic change complex and the mismatch field at virtual sensors (Yau et al. 2017)."""

    name = "meg"
    example = {"subjects": 1, "changes": 5, "deviants": 5}
    citations = (
        erpkit.Citation(
            "Yau, S. H. and Bardy, F. and Sowman, P. F. and Brock, J.",
            2017,
            "The magnetic acoustic change complex and mismatch field: a comparison of "
            "neurophysiological measures of auditory discrimination",
            "AIMS Neuroscience",
            "10.3934/Neuroscience.2017.1.14",
        ),
    )

    subjects: Annotated[int, Field(ge=1, le=99)] = 6
    """How many subjects to simulate. The paper has 14."""
    changes: Annotated[int, Field(ge=5, le=200)] = 20
    """The pitch changes, and the vowel changes, of the acoustic-change task. The paper has 96."""
    deviants: Annotated[int, Field(ge=5, le=200)] = 24
    """The pitch deviants, and the vowel deviants, of the mismatch task. The paper has 112."""
    rate: Annotated[int, Field(ge=100, le=1000)] = 125
    """The sampling rate in Hz. The paper records at 1000 and analyses at 250."""
    noise: Annotated[float, Field(ge=0.1, le=2000)] = 80
    """The background's root mean square in fT. It is low, to make up for the few trials."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the simulation."""

    def simulate(self, folder: Path) -> Path:
        """Write both tasks for each subject, with the true dipoles and their waveforms."""
        dataset = Dataset(folder, self, "acoustic change and mismatch in MEG", self.seed)
        before = int(np.ceil(-EPOCH[0] * self.rate))
        times = np.arange(-before, int(np.ceil(EPOCH[1] * self.rate)) + 1) / self.rate
        source_info = mne.create_info(list(SOURCES), self.rate, "dipole")
        dipoles: list[dict[str, Any]] = []
        measures: list[dict[str, Any]] = []
        counts, shortest = Counter[str](), np.inf
        for number, (subject, rng) in enumerate(dataset.subjects(self.subjects), 1):
            head = MegHead.drawn(rng)
            places = rng.normal(head.place(_DIPOLES), 0.003)
            directions = head.tangential(places, rng.normal(_DIRECTION, 0.15, (2, 3)))
            scattered = head.scattered(rng)
            everywhere = np.vstack([places, scattered[0]]), np.vstack([directions, scattered[1]])
            waves = _responses(rng, times, pitch_mmf=number % _WITHOUT_PITCH_MMF > 0)
            for task, (samples, labels) in self._sequences(rng).items():
                info = head.in_helmet(rng, self.rate)  # The head lies differently in each task.
                field, length = head.field(info, *everywhere), samples[-1] + 2 * self.rate
                data = simulation.background(
                    rng, field[:, 2:], length, self.rate, self.noise / 1e15
                )
                for label in dict.fromkeys(labels):
                    starts = samples[labels == label] - before
                    simulation.add_responses(data, field[:, :2] @ waves[label], starts)
                dataset.add_recording(simulation.as_raw(data, info, samples, labels), subject, task)
                counts |= Counter(labels.tolist())
                shortest = min(shortest, length / self.rate)
            truth = _as_analysed(waves)
            dataset.add_true_waves(subject, source_info, truth, times[0])
            measures += [{"subject": subject} | row for row in _true_measures(truth, times)]
            dipoles += [
                {"subject": subject, "channel": side, "x_mm": x, "y_mm": y, "z_mm": z}
                for side, (x, y, z) in zip(SOURCES, 1e3 * places, strict=True)
            ]
        dataset.add_true_table("dipoles", dipoles)
        dataset.add_true_table("features", measures)
        outline = erpkit.Outline(
            events={name: name for names in _EVENTS.values() for name in names},
            counts=dict(counts),
            standard="standard",
            channels=dict.fromkeys(info.ch_names, "mag"),
            sfreq=self.rate,
            span=(0, shortest),
            n_subjects=self.subjects,
            tasks=tuple(_EVENTS),
            task_events=dict(_EVENTS),
        )
        with erpkit.scope(notes=[]):  # The file's comments tell of the departures.
            return dataset.finish(meg_study.tables(outline, guessed=False))

    def _sequences(self, rng: np.random.Generator) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Return the samples and labels of each task's events."""
        slots = simulation.onsets(rng, self.changes * (len(_SOUND) + 1), (_PART, _PART), self.rate)
        parts = slots.reshape(self.changes, -1)[:, : len(_SOUND)].ravel()
        deviants = _EVENTS["mmf"][1:] * self.deviants
        tones = simulation.oddball(rng, deviants, share=_DEVIANT_SHARE, between=(2, 12))
        return {
            "acc": (parts, np.tile(_SOUND, self.changes)),
            "mmf": (simulation.onsets(rng, len(tones), _SOA, self.rate), tones),
        }

    def study_text(self, outline: erpkit.Outline) -> str:
        """Return the paper's settings, and warn of each that the data cannot carry."""
        return meg_study.tables(outline)


def _responses(
    rng: np.random.Generator, times: np.ndarray, pitch_mmf: bool
) -> dict[str, np.ndarray]:
    """Return the two dipoles' moments in A·m after each event, shape (2, n_times)."""
    gains = 1e-9 * rng.lognormal(0, 0.2) * rng.lognormal(0, 0.1, 2)
    own = times - rng.normal(0, 0.005)

    def at_dipoles(course: np.ndarray) -> np.ndarray:
        return np.outer(gains * rng.lognormal(0, 0.1, 2), course * (times >= 0))

    waves = {}
    for label in _SOUND:
        size, n1 = _CHANGES[label.partition("_")[0]]
        p1, p2 = bump(own, n1 - 0.05, 0.03), bump(own, n1 + 0.09, 0.07)
        waves[label] = at_dipoles(size * (bump(own, n1, 0.045) - 0.25 * p1 - 0.4 * p2))
    # At two tones a second the M100 has adapted, and the M50 is the larger.
    waves["standard"] = at_dipoles(5 * bump(own, 0.125, 0.04) - 18 * bump(own, 0.075, 0.04))
    for stimulus, (size, latency) in _MISMATCHES.items():
        present = pitch_mmf or stimulus != "pitch"
        mismatch = at_dipoles(present * size * bump(own, latency, 0.08))
        waves[f"{stimulus}_deviant"] = waves["standard"] + mismatch
    return waves


def _as_analysed(waves: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the four measured waveforms, with the signs that the analysis should give them."""
    truth = {}
    for stimulus in _MISMATCHES:
        mismatch = waves[f"{stimulus}_deviant"] - waves["standard"]
        truth[f"acc/{stimulus}"] = _SIGNS["acc"] * waves[f"{stimulus}_change"]
        truth[f"mmf/{stimulus}"] = _SIGNS["mmf"] * mismatch
    return truth


def _true_measures(truth: dict[str, np.ndarray], times: np.ndarray) -> Iterator[dict[str, Any]]:
    """Yield the peaks of the noise-free waveforms and whether there is one, as in ``features``."""
    for name, waves in truth.items():
        for side, wave in zip(SOURCES, 1e9 * waves, strict=True):
            peak, present = abs(wave).argmax(), bool(wave.any())
            for feature, measure, value, unit in (
                ("peak", "peak_amplitude", wave[peak], "nAm"),
                ("peak", "peak_latency", 1e3 * times[peak] if present else np.nan, "ms"),
                ("response", "detected", int(present), ""),
            ):
                place = {"waveform": name, "feature": feature, "measure": measure, "channel": side}
                yield place | {"value": value, "unit": unit}
