"""The ``erp-core`` recipe: seven standard components, and a simulator of their six tasks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_recipes import simulation
from erpkit_recipes.recipes import erp_core_study as study
from erpkit_recipes.recipes.erp_core_study import COMPONENTS, DELAY, EYES
from erpkit_recipes.simulation import Dataset, Head, bump

SCALP = (
    *("FP1", "F3", "F7", "FC3", "C3", "C5", "P3", "P7", "P9", "PO7", "PO3", "O1", "Oz", "Pz"),
    *("CPz", "FP2", "Fz", "F4", "F8", "FC4", "FCz", "Cz", "C4", "C6", "P4", "P8", "P10", "PO8"),
    *("PO4", "O2"),
)
_EYE_SITES = dict(zip(("LO1", "LO2", "IO1"), EYES, strict=True))
_STIMULI = {
    "N170": [*range(1, 81), *range(101, 181)],
    "N2pc": study.EIGHT_CODES,
    "N400": [211, 212, 221, 222],
    "P3": study.RARE + study.FREQUENT,
    "flankers": study.ARROWS,
}


@dataclass(frozen=True)
class Planted:
    """A Gaussian in time, from a radial dipole under an electrode."""

    microvolts: float
    """Its height in the difference wave, at the measured channel, under the paper's reference."""
    latency: float
    width: float
    sites: dict[str, Sequence[int]]
    """The electrode, and the codes that evoke it there."""


PLANTED = {
    "N170": Planted(-4, 0.13, 0.05, {"PO8": range(1, 41)}),
    "MMN": Planted(-3, 0.18, 0.08, {"FCz": [70]}),
    "N2pc": Planted(-2, 0.24, 0.06, {"PO8": [111, 112, 211, 212], "PO7": [121, 122, 221, 222]}),
    "N400": Planted(-8, 0.39, 0.16, {"CPz": [221, 222]}),
    "P3": Planted(9, 0.43, 0.2, {"Pz": study.RARE}),
    "LRP": Planted(-3, -0.05, 0.08, {"C4": [111, 112, 121, 122], "C3": [211, 212, 221, 222]}),
    "ERN": Planted(-11, 0.05, 0.07, {"FCz": [112, 122, 211, 221]}),
}


class ErpCore(erpkit.Recipe):
    """ERP CORE's N170, MMN, N2pc, N400, P3, LRP and ERN (Kappenman et al. 2021)."""

    name = "erp-core"
    example = {"subjects": 1, "trials": 20}
    citations = (
        erpkit.Citation(
            "Kappenman, E. S. and Farrens, J. L. and Zhang, W. and Stewart, A. X. and Luck, S. J.",
            2021,
            "ERP CORE: An open resource for human event-related potential research",
            "NeuroImage",
            "10.1016/j.neuroimage.2020.117465",
        ),
    )

    component: Literal["N170", "MMN", "N2pc", "N400", "P3", "LRP", "ERN"] = "N2pc"
    """The study that ``erpkit demo`` runs. All seven are written."""
    subjects: Annotated[int, Field(ge=1, le=99)] = 4
    """How many subjects to simulate. The paper has 40."""
    trials: Annotated[int, Field(ge=20, le=1000)] = 80
    """The trials in each task. The paper has 120 to 1,000."""
    rate: Annotated[int, Field(ge=100, le=1024)] = 256
    """The sampling rate in Hz. The paper records at 1,024."""
    noise: Annotated[float, Field(ge=0, le=100)] = 4
    """The background's root mean square in µV, against infinity."""
    blinks: Annotated[float, Field(ge=0, le=60)] = 2
    """Blinks a minute."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the simulation."""

    def study_files(self, outline: erpkit.Outline) -> list[erpkit.StudyFile]:
        """Return a study file for each component whose task is there."""
        return study.study_files(outline)

    def simulate(self, folder: Path) -> Path:
        """Write six tasks for each subject and seven study files, and return `component`'s."""
        dataset = Dataset(folder, self, "the tasks of ERP CORE", self.seed)
        rows: list[dict[str, Any]] = []
        for subject, rng in dataset.subjects(self.subjects):
            size = rng.lognormal(0, 0.2)
            for task in dict.fromkeys(component.task for component in COMPONENTS.values()):
                times, codes = _events(rng, task, self.trials)
                raw = self.recording(rng, task, times, codes, size)
                labels = {str(code): int(code) for code in codes}
                dataset.add_recording(raw, subject, task, codes=labels)
            rows += ({"subject": subject, **row} for row in true_measures(size, self.rate))
        dataset.add_true_table("features", rows)
        outline = erpkit.Outline(
            events={},
            counts={},
            channels=dict.fromkeys(SCALP, "eeg"),
            eyes=EYES,
            sfreq=self.rate,
            span=(0, raw.times[-1]),
            n_subjects=self.subjects,
        )
        for name, component in COMPONENTS.items():
            with erpkit.scope(notes=[]):  # The file's comments tell of the departures.
                tables = study.tables(name, outline, "to save time")
            file = dataset.finish(f'task = "{component.task}"\n\n{tables}', f"{name}.toml")
            file.write_text(f'out = "results-{name}"\n{file.read_text("utf-8")}', "utf-8")
        return folder / f"{self.component}.toml"

    def recording(
        self,
        rng: np.random.Generator,
        task: str,
        times: np.ndarray,
        codes: np.ndarray,
        size: float = 1,
    ) -> mne.io.Raw:
        """Simulate signals for events at `times`, with components `size` times `PLANTED`."""
        head, samples = _head(), np.round(times * self.rate).astype(int)
        length = samples.max() + 3 * self.rate
        field = head.scattered_field(rng)
        data = simulation.background(rng, field, length, self.rate, self.noise * 1e-6)
        simulation.add_blinks(rng, data, head.blink_pattern(), self.rate, self.blinks)
        around = np.arange(-self.rate // 2, self.rate) / self.rate
        for name, planted in PLANTED.items():
            if COMPONENTS[name].task != task:
                continue
            delay = 0 if task in ("MMN", "flankers") else DELAY
            starts = samples + round(delay * self.rate) + round(around[0] * self.rate)
            wave = 1e-6 * size * planted.microvolts * bump(around, planted.latency, planted.width)
            for site, evoking in planted.sites.items():
                response = np.outer(_pattern(head, name, site), wave)
                simulation.add_responses(data, response, starts[np.isin(codes, evoking)])
        raw = simulation.as_raw(data, head.info(self.rate), samples, codes.astype(str))
        return raw.rename_channels(_EYE_SITES, verbose="error")


def true_measures(size: float, rate: float) -> Iterator[dict[str, Any]]:
    """Yield the mean amplitude of each noise-free difference wave, as a row of ``features``."""
    times = np.arange(-rate, rate) / rate
    for name, planted in PLANTED.items():
        component = COMPONENTS[name]
        inside = times[erpkit.window_slice(times, component.window)]
        yield {
            "waveform": name.lower(),
            "feature": "mean",
            "measure": "mean_amplitude",
            "channel": component.channel,
            "value": size
            * planted.microvolts
            * bump(inside, planted.latency, planted.width).mean(),
            "unit": "uV",
        }


def _head() -> Head:
    cap, names = Head.wearing(), [*SCALP, *_EYE_SITES]
    keys = list(map(erpkit.channel_key, cap.names))
    rows = [keys.index(erpkit.channel_key(name)) for name in names]
    return replace(cap, names=names, directions=cap.directions[rows])


def _pattern(head: Head, name: str, site: str) -> np.ndarray:
    """Return a radial dipole's field, scaled to 1 as the component is measured."""
    direction = head.directions[head.names.index(site)]
    field = head.field(0.65 * direction, direction)[:, 0]
    ipsi = [other for other in PLANTED[name].sites if other != site]
    against = ipsi or (SCALP if name == "N170" else ["P9", "P10"])
    zero = field[[head.names.index(channel) for channel in against]].mean()
    return field / (field[head.names.index(site)] - zero)


def _events(rng: np.random.Generator, task: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and codes of `count` trials, a fifth of them with a wrong response."""
    if task == "MMN":
        tones = simulation.oddball(rng, ["deviant"] * (count // 5), lead=15)
        codes = np.where(tones == "deviant", 70, 80)
        codes[:15] = 180
        return 3 + np.cumsum(rng.uniform(0.55, 0.65, len(codes))), codes
    stimuli = rng.permutation(np.resize(rng.permutation(_STIMULI[task]), count))
    onsets = 3 + np.cumsum(rng.uniform(1.4, 1.6, count) + 1.1 * (task == "N400"))
    wrong = rng.permutation(count) < count // 5
    # A flankers response is 100 (left hand) or 200 (right) plus the stimulus's code.
    hands = np.where(wrong, 3 - stimuli % 10, stimuli % 10)
    responses = 100 * hands + stimuli if task == "flankers" else 201 + wrong
    events = [(onsets, stimuli), (onsets + rng.uniform(0.35, 0.7, count), responses)]
    if task == "N400":
        events.append((onsets - 1.1, stimuli - 100))
    times, codes = np.concatenate([t for t, _ in events]), np.concatenate([c for _, c in events])
    return np.sort(times), codes[np.argsort(times)]
