"""The ``trajectory`` recipe: the P300's center of mass by reference."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import erpkit
from erpkit_recipes import simulation
from erpkit_recipes.recipes.trajectory_study import EPOCH, STAGES, WINDOW, tables
from erpkit_recipes.simulation import Dataset, Head, bump

_CODES = {"standard": 1, "target": 2}
_SOA, _SHARE, _LENGTH = (1.25, 1.45), 0.2, 1.1
_REFERENCE, _MASTOIDS = "FCz", ("M1", "M2")
# The source's way: seconds, and then x and y in head radii. It keeps `_DEPTH` from the centre.
_PATHS = {
    "target": [(0.2, -0.06, 0.38), (0.28, -0.12, 0.05), (0.35, -0.03, -0.24), (0.48, 0.04, -0.3),
               (0.61, 0.14, 0.02), (0.76, 0.06, 0.38)],
    "standard": [(0.16, -0.06, 0.38), (0.24, -0.2, 0), (0.31, -0.06, -0.44), (0.46, 0.16, -0.3),
                 (0.6, 0.22, 0.05), (0.76, 0.08, 0.38)],
}  # fmt: skip
_DEPTH = 0.6
# Its moment is a sum of bumps: nA·m, latency and width.
_MOMENTS = {
    "target": [(20, 0.21, 0.12), (45, 0.4, 0.2), (20, 0.68, 0.34)],
    "standard": [(24, 0.24, 0.16), (12, 0.58, 0.46)],
}


class Trajectory(erpkit.Recipe):
    """The center of mass of a visual oddball under three references (Qin et al. 2017)."""

    name = "trajectory"
    example = {"subjects": 1, "targets": 3}
    citations = (
        erpkit.Citation(
            "Qin, Y. and Xin, X. and Zhu, H. and Li, F. and Xiong, H. and Zhang, T. and Lai, Y.",
            2017,
            "A comparative study on the dynamic EEG center of mass with different references",
            "Frontiers in Neuroscience",
            "10.3389/fnins.2017.00509",
        ),
    )

    subjects: Annotated[int, Field(ge=1, le=99)] = 12
    """How many subjects to simulate. The paper has 12."""
    blocks: Annotated[int, Field(ge=1, le=9)] = 1
    """The blocks of each subject. The paper has 3."""
    targets: Annotated[int, Field(ge=3, le=300)] = 30
    """The targets in a block, among four times as many standards. The paper has 30."""
    rate: Annotated[int, Field(ge=100, le=1024)] = 125
    """The sampling rate in Hz. The paper records at 500 and analyses at 250."""
    noise: Annotated[float, Field(ge=0, le=100)] = 6
    """The background's root mean square in µV, against infinity."""
    blinks: Annotated[float, Field(ge=0, le=60)] = 3
    """Blinks a minute."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the simulation."""

    def simulate(self, folder: Path) -> Path:
        """Write each subject's oddball blocks, and the responses and centers that are in them."""
        dataset = Dataset(folder, self, "the reference and the center of mass", self.seed)
        cap = Head.wearing()
        kept = np.not_equal(cap.names, _REFERENCE)
        names = [name for name in cap.names if name != _REFERENCE]
        info = Head(names, cap.directions[kept], cap.centre, cap.radius).info(self.rate)
        eeg = erpkit.good_channels(info)
        scalp = np.isin(cap.names, [name for name in eeg if name not in _MASTOIDS])
        before = round(-EPOCH[0] * self.rate)
        times = np.arange(-before, round(_LENGTH * self.rate) + 1) / self.rate
        features: list[dict[str, Any]] = []
        for subject, rng in dataset.subjects(self.subjects):
            head = cap.moved(rng)  # The files have nominal positions, as a lab's do.
            waves, sources = _responses(rng, head, times), head.scattered_field(rng)
            after = {name: wave[:, before:] for name, wave in waves.items()}
            for run in range(1, self.blocks + 1):
                data, samples, labels = self._block(rng, head, sources, after)
                raw = simulation.as_raw(data[kept] - data[~kept], info, samples, labels)
                dataset.add_recording(raw, subject, "oddball", run=run, codes=_CODES)
            dataset.add_true_waves(subject, info, {n: w[kept] for n, w in waves.items()}, times[0])
            for name, wave in waves.items():
                place = {"subject": subject, "waveform": name, "feature": "cm"}
                measures = _true_measures(wave[scalp], cap.directions[scalp], times)
                features += [place | row for row in measures]
        dataset.add_true_table("features", features)
        outline = erpkit.Outline(
            events={name: name for name in ("target", "standard")},
            counts={"target": self.targets * self.blocks},
            standard="standard",
            channels=dict.fromkeys(eeg, "eeg"),
            mastoids=_MASTOIDS,
            sfreq=self.rate,
            span=(0, _SOA[0] * self.targets / _SHARE),
            n_subjects=self.subjects,
        )
        with erpkit.scope(notes=[]):  # The file's comments tell of the departures.
            return dataset.finish(tables(outline, guessed=False))

    def _block(
        self,
        rng: np.random.Generator,
        head: Head,
        sources: np.ndarray,
        waves: dict[str, np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return one block's volts against infinity, and its events' samples and labels."""
        targets = ["target"] * self.targets
        labels = simulation.oddball(rng, targets, share=_SHARE, between=(1, 8), lead=0)
        samples = simulation.onsets(rng, len(labels), _SOA, self.rate)
        length = samples[-1] + 3 * self.rate
        data = simulation.background(rng, sources, length, self.rate, self.noise * 1e-6)
        simulation.add_blinks(rng, data, head.blink_pattern(), self.rate, self.blinks)
        for name, wave in waves.items():
            simulation.add_responses(data, wave, samples[labels == name])
        return data, samples, labels

    def study_text(self, outline: erpkit.Outline) -> str:
        """Return the paper's settings, and warn of each that the data cannot carry."""
        return tables(outline)


def _responses(rng: np.random.Generator, head: Head, times: np.ndarray) -> dict[str, np.ndarray]:
    """Return one subject's conditions in volts against infinity: a radial dipole on its way."""
    from scipy.interpolate import PchipInterpolator

    own = times - rng.normal(0, 0.01)
    shift, size = rng.normal(0, 0.03, 2), rng.lognormal(0, 0.2)
    waves = {}
    for name, stops in _PATHS.items():
        when, where = np.array(stops)[:, 0], np.array(stops)[:, 1:]
        xy = PchipInterpolator(when, where + shift)(own.clip(when[0], when[-1]))
        places = np.column_stack([xy, np.sqrt(np.maximum(_DEPTH**2 - (xy**2).sum(axis=1), 0))])
        moment = sum(
            height * bump(own, latency, width) for height, latency, width in _MOMENTS[name]
        )
        # It starts and ends at zero, so that no response reaches into a baseline.
        gate = np.interp(times, [0, 0.1, 0.85, _LENGTH - 0.05], [0, 1, 1, 0])
        waves[name] = head.field(places, places) * (1e-9 * size * moment * gate)
    return waves


def _true_measures(
    wave: np.ndarray, directions: np.ndarray, times: np.ndarray
) -> Iterator[dict[str, Any]]:
    """Yield the measures of a noise-free wave's positive center of mass, as rows of features."""
    for prefix, window in ({"": WINDOW} | {f"{n}_": span for n, span in STAGES.items()}).items():
        span = erpkit.window_slice(times, window)
        mass = np.maximum(wave[:, span.start - 1 : span.stop], 0)
        path = 100 * mass.T @ directions / mass.sum(axis=0)[:, None]  # Eq. 5, in mm
        steps = np.linalg.norm(np.diff(path[:, :2], axis=0), axis=1)
        for axis, value in zip("xyz", path[1:].mean(axis=0), strict=True):
            yield {"measure": f"{prefix}cm_{axis}", "value": value, "unit": "mm"}
        speed = 1e-3 * steps.mean() / (times[1] - times[0])  # Eq. 6
        yield {"measure": f"{prefix}cm_velocity", "value": speed, "unit": "m/s"}
