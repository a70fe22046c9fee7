"""The feature ``center-of-mass``."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal

import mne
import numpy as np
from pydantic import Field, field_validator

import erpkit
from erpkit_center_of_mass.centres import (
    Polarity,
    center_of_mass,
    mean_of_known,
    on_sphere,
    velocity,
)

QIN = erpkit.Citation(
    "Qin, Y. and Xin, X. and Zhu, H. and Li, F. and Xiong, H. and Zhang, T. and Lai, Y.",
    2017,
    "A comparative study on the dynamic EEG center of mass with different references",
    "Frontiers in Neuroscience",
    "10.3389/fnins.2017.00509",
)
UNITS = {"cm_x": "mm", "cm_y": "mm", "cm_z": "mm", "cm_velocity": "m/s"}
LABEL = "eeg"
# In radii. A sphere whose centre is further than this from the whole cap's is not the head.
_FURTHEST_CENTRE = 0.25


class CenterOfMass(erpkit.Feature):
    """The center of mass of the scalp map over time: where it is and how fast it travels."""

    name = "center-of-mass"
    measures = tuple(UNITS)
    citations = (QIN,)
    example = {"window": [0.2, 0.8], "stages": {"S1": [0.21, 0.35]}}

    channels: erpkit.Names | None = Field(default=None, min_length=2)
    """The electrodes that carry mass. By default every good EEG channel of the subset."""
    pool: Literal[False] = False
    """It cannot be set, since the center is taken over the channels."""
    exclude: erpkit.Names = []
    """Electrodes to leave out, such as the mastoids. They still feed the reference."""
    polarity: Polarity = "positive"
    """Which potentials are the mass: those above zero, those below, or the size of all."""
    stages: dict[str, erpkit.Window] = {}
    """More windows by name, in seconds. ``S1`` adds the measures ``S1_cm_x`` and so on."""

    @field_validator("stages")
    @classmethod
    def _named(cls, stages: dict[str, erpkit.Window]) -> dict[str, erpkit.Window]:
        if not all(name.strip() and name.isprintable() for name in stages):
            raise ValueError("Give each stage a name, as in stages = { S1 = [0.21, 0.35] }.")
        return stages

    def _windows(self) -> dict[str, erpkit.Window | None]:
        """Return each window by the prefix of its measures."""
        return {"": self.window} | {f"{name}_": span for name, span in self.stages.items()}

    def measure_names(self) -> list[str]:
        """Name the measures of `window`, and then those of each stage."""
        return [prefix + measure for prefix in self._windows() for measure in UNITS]

    def channel_labels(self, info: mne.Info) -> list[str]:
        """Return the one ``channel`` of every row."""
        return [LABEL]

    def usable_channels(self, info: mne.Info) -> list[str]:
        """Return the good ones of `channels`, or by default all good ones that are not excluded."""
        out = set() if self.channels else set(map(erpkit.channel_key, self.exclude))
        return [n for n in super().usable_channels(info) if erpkit.channel_key(n) not in out]

    def check(self, study: erpkit.Study) -> None:
        """Check that each stage lies in the epoch, too."""
        super().check(study)
        for name, window in self.stages.items():
            try:
                erpkit.Feature.check(self.model_copy(update={"window": window}), study)
            except erpkit.StudyError as error:
                raise erpkit.StudyError(f"Stage {name}: {error}") from error

    def evaluate(self, waveform: erpkit.Waveform) -> erpkit.Measured:
        """Measure, with no rows of their own for lost channels: the notes name those."""
        result = super().evaluate(waveform)
        rows = [row for row in result.measurements if row.channel == LABEL]
        return erpkit.Measured(rows, result.arrays)

    def trajectory(self, evoked: mne.Evoked) -> dict[str, np.ndarray]:
        """Return the arrays that a run saves, over the whole epoch.

        They are ``times`` in s, ``position_mm`` with shape (n_times, 3), ``velocity`` in m/s,
        ``channels``, and ``electrodes_mm`` with shape (n_channels, 3). NaN means no center.
        """
        names = self._electrodes(evoked.info)
        points = erpkit.positions(evoked.info, names)
        electrodes = on_sphere(points, _head_centre(evoked.info, points))
        maps = evoked.data[[evoked.ch_names.index(name) for name in names]]
        path = center_of_mass(maps, electrodes, self.polarity)
        return {
            "times": evoked.times.copy(),
            "position_mm": 1e3 * path,
            "velocity": velocity(path, evoked.info["sfreq"]),
            "channels": np.array(names),
            "electrodes_mm": 1e3 * electrodes,
        }

    def _electrodes(self, info: mne.Info) -> list[str]:
        kinds = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
        usable = self.usable_channels(info)
        if self.channels and (others := [name for name in usable if kinds[name] != "eeg"]):
            raise erpkit.StudyError(
                f"The center of mass is for scalp EEG, and {others[0]} is {kinds[others[0]]}. "
                "Remove it from channels."
            )
        present = set(map(erpkit.channel_key, info.ch_names))
        if absent := [name for name in self.exclude if erpkit.channel_key(name) not in present]:
            erpkit.warn(
                f"The center of mass excludes {', '.join(absent)}, which the channels in use do "
                "not have. Check the spelling under exclude."
            )
        out = set(map(erpkit.channel_key, self.exclude))
        names = [n for n in usable if kinds[n] == "eeg" and erpkit.channel_key(n) not in out]
        if len(names) < 2:
            raise erpkit.NotMeasurable("a center of mass needs two or more good EEG channels")
        return names

    def measure(self, waveform: erpkit.Waveform) -> erpkit.Measured:
        """Return the means over `window` and each stage, and the whole trajectory."""
        evoked = waveform.evoked
        arrays = self.trajectory(evoked)
        used = evoked.data[[evoked.ch_names.index(name) for name in arrays["channels"]]]
        return erpkit.Measured(list(self._means(arrays, np.isfinite(used).all(axis=0))), arrays)

    def _means(
        self, arrays: dict[str, np.ndarray], whole: np.ndarray
    ) -> Iterator[erpkit.Measurement]:
        series = [*arrays["position_mm"].T, arrays["velocity"]]
        lacking = f"no {self.polarity} potential".replace("absolute ", "")
        for prefix, window in self._windows().items():
            span = erpkit.window_slice(arrays["times"], window)
            for (measure, unit), values in zip(UNITS.items(), series, strict=True):
                # A velocity reads the sample before it, and the epoch's first has none.
                back = int(measure == "cm_velocity")
                own = values[max(span.start, back) : span.stop]
                value, note = float(mean_of_known(own)), ""
                if not whole[max(span.start - back, 0) : span.stop].all():
                    value, note = np.nan, "a channel has missing samples"
                elif not len(own):
                    note = "the epoch's first sample has no velocity"
                elif np.isnan(value):
                    note = f"the maps have {lacking}" + " at two samples in a row" * back
                elif gaps := np.isnan(own).sum():
                    note = f"without {gaps} of {len(own)} samples, for maps with {lacking}"
                yield erpkit.Measurement(prefix + measure, LABEL, value, unit, note)

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias: a map of noise has a center too, which moves fast."""
        return erpkit.UnderNoise(biased=True)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        sites = ", ".join(self.channels) if self.channels else "all good electrodes"
        sites += f" except {', '.join(self.exclude)}" * bool(self.exclude)
        spans = [_span(self.window) if self.window else "the whole epoch"]
        spans += [f"stage {name} ({_span(window)})" for name, window in self.stages.items()]
        return (
            f"The center of mass of the {self.polarity} potentials (Qin et al., 2017) was computed "
            f"at each sample over {sites}, projected on a sphere of radius 100 mm. Its position "
            f"and its velocity in the horizontal plane were averaged over {' and '.join(spans)}."
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterable[erpkit.Figure]:
        """Draw the group's trajectories over a head, and their velocities over time."""
        from erpkit_center_of_mass.figures import trajectory_figures

        return trajectory_figures(results, name)


def _span(window: erpkit.Window) -> str:
    return f"{1e3 * window[0]:g} to {1e3 * window[1]:g} ms"


def _head_centre(info: mne.Info, points: np.ndarray) -> np.ndarray:
    """Return the centre of the points' sphere, or the whole cap's if they do not tell it."""
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    placed = np.isfinite(places).all(axis=1) & places.any(axis=1)
    try:
        cap, radius = erpkit.fit_sphere(places[placed & np.equal(info.get_channel_types(), "eeg")])
    except erpkit.DataError:
        raise erpkit.NotMeasurable(
            "the head's sphere needs four or more EEG electrodes that do not lie in one plane"
        ) from None
    try:
        own = erpkit.fit_sphere(points)[0]
    except erpkit.DataError:
        own = np.full(3, np.inf)
    if np.linalg.norm(own - cap) <= _FURTHEST_CENTRE * radius:
        return own
    erpkit.note(
        "The center of mass's electrodes cover too little of the head to fit its sphere, so that "
        "was fitted to all EEG electrodes."
    )
    return cap
