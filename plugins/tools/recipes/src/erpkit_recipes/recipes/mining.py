"""The ``mining`` recipe: Gabriel-graph hubs in a multi-feature mismatch negativity study."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import erpkit
from erpkit_recipes import simulation
from erpkit_recipes.recipes import fitting, mining_study
from erpkit_recipes.recipes.mining_study import EPOCH, SEARCH, SITES
from erpkit_recipes.simulation import Dataset, Head, bump

_SOA = 0.5
# The paper's mean sizes (µV) and latencies (s) of the difference waves at Fz: Tables 2 and 5.
_DEVIANTS = {
    "direction_left": (6.4, 0.16),
    "frequency_high": (4.7, 0.16),
    "duration": (3.2, 0.16),
    "intensity_low": (4.3, 0.16),
    "gap": (3.1, 0.16),
    "direction_right": (4.7, 0.17),
    "frequency_low": (5.4, 0.17),
    "intensity_high": (4.2, 0.17),
}
# Left and right auditory cortex, pointing up and forward.
_DIPOLES = np.array([(-0.55, 0, 0.05), (0.55, 0, 0.05)])
_ORIENTATIONS = np.array([(0.1, 0.5, 0.85), (-0.1, 0.5, 0.85)])
_MASTOIDS, _WIDTH, _GAIN_SIGMA = ("M1", "M2"), 0.07, 0.4


class Mining(erpkit.Recipe):
    """Gabriel-graph hubs beside a random control and other estimators (Dimitriadis et al. 2018)."""

    name = "mining"
    example = {"subjects": 1, "deviants": 1, "trials": 10}
    citations = (
        erpkit.Citation(
            "Dimitriadis, S. I. and Brindley, L. and Evans, L. H. and Linden, D. E. and "
            "Singh, K. D.",
            2018,
            "A novel, fast, reliable, and data-driven method for simultaneous single-trial mining "
            "and amplitude-latency estimation based on proximity graphs and network analysis",
            "Frontiers in Neuroinformatics",
            "10.3389/fninf.2018.00059",
        ),
    )

    subjects: Annotated[int, Field(ge=1, le=99)] = 4
    """How many subjects to simulate. The paper has 42."""
    deviants: Annotated[int, Field(ge=1, le=8)] = 2
    """How many kinds of deviant there are. The paper has 8."""
    trials: Annotated[int, Field(ge=10, le=256)] = 64
    """The trials of each deviant. The paper has 128."""
    rate: Annotated[int, Field(ge=128, le=2048)] = 128
    """The sampling rate in Hz. The paper records at 2048 and analyses at 512."""
    noise: Annotated[float, Field(ge=0, le=100)] = 5
    """The background's root mean square in µV, against infinity."""
    jitter: Annotated[float, Field(ge=0, le=0.05)] = 0.015
    """The SD of the mismatch negativity's latency from trial to trial, in seconds."""
    blinks: Annotated[float, Field(ge=0, le=60)] = 0
    """Blinks a minute. By default none, as the paper removes them by ICA."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the simulation."""

    def simulate(self, folder: Path) -> Path:
        """Write a recording for each subject, its true responses, and four study files."""
        dataset = Dataset(folder, self, "mining the trials of a mismatch negativity", self.seed)
        cap, deviants = Head.wearing(eyes=False), list(_DEVIANTS)[: self.deviants]
        names = [*dict.fromkeys([*SITES, *erpkit.montage_positions("biosemi16")]), *_MASTOIDS]
        info = _only(cap, names).info(self.rate)
        codes = {name: code for code, name in enumerate(["standard", *deviants], 1)}
        times = np.arange(round(EPOCH[0] * self.rate), round(EPOCH[1] * self.rate) + 1) / self.rate
        measures: list[dict[str, Any]] = []
        trials: list[dict[str, Any]] = []
        for subject, rng in dataset.subjects(self.subjects):
            # The files have nominal positions, as a lab's do. BioSemi records against CMS.
            head = _only(cap.with_electrode("CMS", ["PO3", "POz"]), [*names, "CMS"]).moved(rng)
            labels = _sequence(rng, deviants, self.trials)
            samples = simulation.onsets(rng, len(labels), (_SOA, _SOA), self.rate)
            sources, length = head.scattered_field(rng), samples[-1] + 2 * self.rate
            data = simulation.background(rng, sources, length, self.rate, self.noise * 1e-6)
            simulation.add_blinks(rng, data, head.blink_pattern(), self.rate, self.blinks)
            waves, own = self._respond(rng, head, data, samples, labels, times)
            raw = simulation.as_raw(data[:-1] - data[-1], info, samples, labels)
            dataset.add_recording(raw, subject, "multifeature", codes=codes)
            dataset.add_true_waves(subject, info, {n: w[:-1] for n, w in waves.items()}, times[0])
            measures += [{"subject": subject} | row for row in _true_measures(waves, head, times)]
            trials += [{"subject": subject} | row for row in own]
        dataset.add_true_table("features", measures)
        dataset.add_true_table("trials", trials)
        outline = erpkit.Outline(
            events={name: name for name in codes},
            counts={name: int(np.sum(labels == name)) for name in codes},
            standard="standard",
            channels=dict.fromkeys(names, "eeg"),
            mastoids=_MASTOIDS,
            sfreq=self.rate,
            span=(0, length / self.rate),
            n_subjects=self.subjects,
        )
        why = "to save time" if self.blinks else "as none are simulated"
        with erpkit.scope(notes=[]):  # The files' comments tell of the departures.
            dataset.finish(mining_study.search(outline, why), "search.toml")
            dataset.finish(mining_study.shares(outline, why), "shares.toml")
            dataset.finish(mining_study.power(outline, why), "power.toml")
            return dataset.finish(mining_study.comparison(outline, why, guessed=False))

    def _respond(
        self,
        rng: np.random.Generator,
        head: Head,
        data: np.ndarray,
        samples: np.ndarray,
        labels: np.ndarray,
        times: np.ndarray,
    ) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        """Add the responses to `data`. Return their means against infinity, and each deviant's."""
        field = head.field(rng.normal(_DIPOLES, 0.03), rng.normal(_ORIENTATIONS, 0.1)).sum(axis=1)
        pattern = 1e-6 * field / _at(field, head, "Fz")  # Sizes are in µV at Fz, against mastoids.
        own, starts = times - rng.normal(0, 0.005), samples + round(times[0] * self.rate)
        p1_n1_p2 = (
            1.5 * bump(own, 0.06, 0.03) - 3 * bump(own, 0.1, 0.04) + 4 * bump(own, 0.18, 0.07)
        )
        waves = {"standard": np.outer(pattern, rng.lognormal(0, 0.2) * p1_n1_p2 * (times >= 0))}
        simulation.add_responses(data, waves["standard"], starts)
        scale, delay, rows = rng.lognormal(0, 0.25), rng.normal(0, 0.02), []
        for name, (size, latency) in list(_DEVIANTS.items())[: self.deviants]:
            gains = rng.lognormal(-(_GAIN_SIGMA**2) / 2, _GAIN_SIGMA, self.trials)  # Of mean 1.
            sizes, peaks = (
                -size * scale * gains,
                rng.normal(latency + delay, self.jitter, self.trials),
            )
            courses = sizes[:, None] * bump(times - peaks[:, None], 0, _WIDTH) * (times >= 0)
            for n, index in enumerate(np.flatnonzero(labels == name)):
                simulation.add_responses(data, np.outer(pattern, courses[n]), starts[[index]])
                rows.append(
                    {"waveform": f"mmn_{name}", "onset": samples[index] / self.rate}
                    | {"amplitude_uV": sizes[n], "latency_ms": 1e3 * peaks[n]}
                )
            mismatch = np.outer(pattern, courses.mean(axis=0))
            waves |= {name: waves["standard"] + mismatch, f"mmn_{name}": mismatch}
        return waves, rows

    def study_text(self, outline: erpkit.Outline) -> str:
        """Return the paper's settings, and warn of each that the data cannot carry."""
        if outline.kind == "averages":
            raise erpkit.DataError(
                "The recipe chooses among trials, and the data holds averages. Give it epochs or "
                "continuous recordings, or leave out --recipe."
            )
        return mining_study.comparison(outline, fitting.why_no_ica(outline), with_power=True)


def _only(head: Head, names: list[str]) -> Head:
    rows = [head.names.index(name) for name in names]
    return replace(head, names=names, directions=head.directions[rows])


def _sequence(rng: np.random.Generator, deviants: list[str], trials: int) -> np.ndarray:
    """Return two standards before each deviant. Each round has every deviant once, shuffled."""
    order = np.concatenate([rng.permutation(deviants) for _ in range(trials)])
    return np.array([label for name in order for label in ("standard", "standard", name)])


def _at(wave: np.ndarray, head: Head, site: str) -> np.ndarray:
    """Return a site's row against linked mastoids."""
    row, left, right = (wave[head.names.index(name)] for name in (site, *_MASTOIDS))
    return row - (left + right) / 2


def _true_measures(
    waves: dict[str, np.ndarray], head: Head, times: np.ndarray
) -> Iterator[dict[str, Any]]:
    """Yield the peaks of the noise-free difference waves, as rows of ``features``."""
    step = times[1] - times[0]
    searched = np.flatnonzero((times >= SEARCH[0] - step / 2) & (times <= SEARCH[1] + step / 2))
    for name in (name for name in waves if name.startswith("mmn_")):
        for site in SITES:
            wave = 1e6 * _at(waves[name], head, site)
            peak = searched[wave[searched].argmin()]
            for measure, value, unit in (
                ("peak_amplitude", wave[peak], "uV"),
                ("peak_latency", 1e3 * times[peak], "ms"),
            ):
                place = {"waveform": name, "feature": "mmn", "measure": measure, "channel": site}
                yield place | {"value": value, "unit": unit}
