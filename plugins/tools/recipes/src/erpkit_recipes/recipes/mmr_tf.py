"""The ``mmr-tf`` recipe: time-frequency mismatch responses of sleeping infants."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import erpkit
from erpkit_recipes import simulation
from erpkit_recipes.recipes import fitting
from erpkit_recipes.recipes.fitting import comment, departure, lines, setting
from erpkit_recipes.simulation import Dataset, Head, bump

_EPOCH, _WINDOW, _SOA, _SHARE = (-0.5, 1.5), (-0.1, 0.7), 1.7, 0.15
_SITES = "F5", "Fz", "F6", "C5", "Cz", "C6", "P5", "Pz", "P6", "M1", "M2"
# Each burst's frequency (Hz) and latency (s). As in the paper, harder contrasts come later.
_BURSTS = {
    "tone": {"theta": (6.0, 0.26), "gamma": (34.0, 0.06)},
    "vowel": {"theta": (5.5, 0.30), "gamma": (36.0, 0.07)},
    "consonant": {"theta": (5.0, 0.34), "gamma": (36.0, 0.09)},
}
# Each burst's height at Cz against linked mastoids (µV), and its width at half height (s).
_SHAPES = {"theta": (6.0, 0.25), "gamma": (3.0, 0.06)}
# The paper gives no borders. The last five boxes hold the centroids of its Table 1, one each.
_REGIONS = {
    "theta": {"frequency": (2, 8), "window": (0, 0.7)},
    "gamma": {"frequency": (25, 50), "window": (0, 0.2)},
    "beta": {"frequency": (12, 25), "window": (0, 0.2)},
    "theta1": {"frequency": (2, 5.5), "window": (0, 0.19)},
    "theta2": {"frequency": (4, 8), "window": (0.19, 0.4)},
    "theta2b": {"frequency": (2, 4), "window": (0.4, 0.7)},
}
_COMPLETED = 17 / 24  # The share of the paper's infants who slept through the consonants too.
# Left and right auditory cortex, pointing up and a little forward.
_DIPOLES = np.array([(-0.55, 0, 0.05), (0.55, 0, 0.05)])
_ORIENTATIONS = np.array([(0.1, 0.2, 0.95), (-0.1, 0.2, 0.95)])


class MmrTf(erpkit.Recipe):
    """Time-frequency mismatch responses of infants to three contrasts (Gilley et al. 2017)."""

    name = "mmr-tf"
    example = {"subjects": 1, "unresponsive": 0, "deviants": 10}
    citations = (
        erpkit.Citation(
            "Gilley, P. M. and Uhler, K. and Watson, K. and Yoshinaga-Itano, C.",
            2017,
            "Spectral-temporal EEG dynamics of speech discrimination processing in infants "
            "during sleep",
            "BMC Neuroscience",
            "10.1186/s12868-017-0353-4",
        ),
    )

    subjects: Annotated[int, Field(ge=1, le=99)] = 6
    """How many infants to simulate. As in the paper, which has 24, 71% hear the consonants."""
    unresponsive: Annotated[int, Field(ge=0, le=99)] = 1
    """How many of them, from the first on, are pure noise."""
    deviants: Annotated[int, Field(ge=10, le=200)] = 45
    """The deviants in each block, which are 15% of its trials. The paper has about 90."""
    rate: Annotated[int, Field(ge=150, le=1000)] = 150
    """The sampling rate in Hz. The paper has 1000."""
    noise: Annotated[float, Field(ge=0.01, le=100)] = 5
    """The background's root mean square in µV, against infinity."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the simulation."""

    def simulate(self, folder: Path) -> Path:
        """Write an oddball block for each infant and contrast, and the bursts that are in it."""
        dataset = Dataset(folder, self, "mismatch responses of sleeping infants", self.seed)
        cap, shortest = _cap(), np.inf
        info = replace(cap, names=cap.names[:-1], directions=cap.directions[:-1]).info(self.rate)
        names = [f"{contrast}_{kind}" for contrast in _BURSTS for kind in ("standard", "deviant")]
        codes = {name: code for code, name in enumerate(names, 1)}
        times = np.arange(round(_EPOCH[1] * self.rate) + 1) / self.rate
        rows: list[dict[str, Any]] = []
        for number, (subject, rng) in enumerate(dataset.subjects(self.subjects)):
            head, responds = cap.moved(rng), number >= self.unresponsive
            pattern, sources = responds * _pattern(rng, head), head.scattered_field(rng)
            common = np.outer(pattern, 4 * bump(times, 0.2, 0.15) - 2 * bump(times, 0.45, 0.2))
            waves = {"standard": common}
            for contrast in list(_BURSTS)[: 2 + (number < round(_COMPLETED * self.subjects))]:
                bursts = _bursts(rng, contrast)
                mismatch = np.outer(pattern, sum(_course(rng, times, burst) for burst in bursts))
                waves[contrast] = mismatch
                data, samples, labels = self._block(rng, sources, contrast, common, mismatch)
                raw = simulation.as_raw(data[:-1] - data[-1], info, samples, labels)
                dataset.add_recording(raw, subject, contrast, codes=codes)
                shortest = min(shortest, raw.times[-1])
                for burst in bursts:
                    burst["amplitude_uV"] *= responds
                    rows.append({"subject": subject, "waveform": contrast} | burst)
            dataset.add_true_waves(subject, info, {n: wave[:-1] for n, wave in waves.items()}, 0)
            dataset.describe(subject, responsive="yes" if responds else "no")
        dataset.add_true_table("bursts", rows)
        outline = erpkit.Outline(
            events={name: name for name in codes},
            counts=dict.fromkeys(codes, self.deviants),
            channels=dict.fromkeys(_SITES, "eeg"),
            mastoids=("M1", "M2"),
            sfreq=self.rate,
            span=(0, shortest),
            n_subjects=self.subjects,
        )
        contrasts = (setting(name, f"{name}_deviant - {name}_standard") for name in _BURSTS)
        with erpkit.scope(notes=[]):  # The file's comments tell of the departures.
            return dataset.finish(_tables(outline, lines(*contrasts)))

    def _block(
        self,
        rng: np.random.Generator,
        sources: np.ndarray,
        contrast: str,
        common: np.ndarray,
        mismatch: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return one block's volts against infinity, and its events' samples and labels."""
        standard, deviant = f"{contrast}_standard", f"{contrast}_deviant"
        labels = simulation.oddball(
            rng, [deviant] * self.deviants, share=_SHARE, between=(1, 12), lead=0, standard=standard
        )
        samples = simulation.onsets(rng, len(labels), (_SOA, _SOA), self.rate)
        length = samples[-1] + 3 * self.rate
        data = simulation.background(rng, sources, length, self.rate, self.noise * 1e-6)
        simulation.add_responses(data, common, samples)
        simulation.add_responses(data, mismatch, samples[labels == deviant])
        return data, samples, labels

    def study_text(self, outline: erpkit.Outline) -> str:
        """Return the paper's settings, and warn of each that the data cannot carry."""
        if outline.kind == "averages":
            raise erpkit.DataError(
                "The recipe resamples trials, and the data holds averages. Give it epochs or "
                "continuous recordings, or leave out --recipe."
            )
        if len(outline.events) < 2:
            raise erpkit.DataError(
                "The recipe compares deviants with standards, and the data has one kind of event. "
                "See `erpkit inspect`, or leave out --recipe."
            )
        remark = ""
        if not outline.standard:
            commonest = max(outline.events, key=lambda name: outline.counts.get(name, 0))
            remark = departure(f"no event stands out as a standard, so {commonest} stands in.")
            outline = replace(outline, standard=commonest)
        return _tables(outline, lines(remark, fitting.differences(outline, "mmr_", not remark)))


def _cap() -> Head:
    """Return the paper's electrodes, and last the nasion, against which they were recorded."""
    full = Head.wearing(eyes=False)
    sites = full.directions[[full.names.index(name) for name in _SITES]]
    nasion = np.array([0, 0.92, -0.39])
    directions = np.vstack([sites, nasion / np.linalg.norm(nasion)])
    return replace(full, names=[*_SITES, "Nz"], directions=directions)


def _pattern(rng: np.random.Generator, head: Head) -> np.ndarray:
    """Return the volts at each electrode for 1 µV at Cz against linked mastoids."""
    field = head.field(rng.normal(_DIPOLES, 0.03), rng.normal(_ORIENTATIONS, 0.1)).sum(axis=1)
    vertex, left, right = (field[head.names.index(name)] for name in ("Cz", "M1", "M2"))
    return 1e-6 * field / (vertex - (left + right) / 2)


def _bursts(rng: np.random.Generator, contrast: str) -> list[dict[str, Any]]:
    """Return one infant's bursts for a contrast, as rows of the truth."""
    return [
        {
            "region": name,
            "frequency_Hz": frequency * rng.lognormal(0, 0.04),
            "latency_ms": 1e3 * rng.normal(latency, _SHAPES[name][1] / 15),
            "amplitude_uV": _SHAPES[name][0] * rng.lognormal(0, 0.2),
        }
        for name, (frequency, latency) in _BURSTS[contrast].items()
    ]


def _course(rng: np.random.Generator, times: np.ndarray, burst: dict[str, Any]) -> np.ndarray:
    """Return a burst in µV. Its phase is the same in every trial, and differs between infants."""
    envelope = bump(times, burst["latency_ms"] / 1e3, _SHAPES[burst["region"]][1])
    phase = 2 * np.pi * (burst["frequency_Hz"] * times + rng.uniform())
    return burst["amplitude_uV"] * envelope * np.cos(phase)


def _tables(outline: erpkit.Outline, contrasts: str) -> str:
    """Return the study file from ``[conditions]`` on."""
    names = fitting.electrodes(outline)
    pair, several = fitting.mastoids(outline), len(names) > 1
    if len(pair) < 2:
        transform = departure("no pair of good mastoids was found, so they are not the reference.")
    else:
        transform = setting("transform", [{"use": "linked-mastoids", "channels": pair}])
        if not outline.mastoids:
            transform = departure("TP9 and TP10 stand in for the mastoids.", transform)
    loadings = lines(
        comment("The spatial PCA by which the paper chose Cz and the mastoids."),
        '[statistics.channels]\nuse = "channel-loadings"\naverage_reference = true',
        setting("window", fitting.within(outline, _WINDOW)),
    )
    return fitting.fill(
        "mmr_tf.toml",
        conditions=lines(*map(setting, outline.events, outline.events.values())),
        contrasts=contrasts,
        epochs=fitting.epochs(outline, _EPOCH),
        preprocess=fitting.preprocess(outline, 2, 50),
        reference='reference = "average"'
        if several
        else departure("with one good electrode, the reference stays as recorded."),
        reject=setting("reject", [{"use": "joint-probability", "limit": 2.5}]),
        transform=transform,
        channels=fitting.channel(outline, "Cz"),
        window=fitting.window(outline, _WINDOW),
        regions=lines(*(f"regions.{setting(name, box)}" for name, box in _REGIONS.items())),
        loadings=loadings
        if len(names) > 2
        else departure("with under 3 good electrodes, there is no spatial PCA."),
    )
