"""The preprocessor ``virtual-sensors``."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

import mne
import numpy as np
from pydantic import Field, field_validator

import erpkit
from erpkit_virtual_sensors import head
from erpkit_virtual_sensors.channels import SIDES, as_epochs, with_sources
from erpkit_virtual_sensors.dipoles import fit_dipoles, goodness, spatial_filter
from erpkit_virtual_sensors.noise import deviations, whitener
from erpkit_virtual_sensors.verdict import announce

FEWEST_BASELINE_SAMPLES = 5


class VirtualSensors(erpkit.Preprocessor):
    """Turn MEG sensors into the activity of two dipoles, in the left and right auditory cortex."""

    name = "virtual-sensors"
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

    condition: str | dict[str, str] | None = None
    """The condition to fit, or a table that gives each task its own. By default all trials."""
    window: erpkit.Window = (0.052, 0.152)
    """Where to find the peak of the global field power, in seconds."""
    estimator: erpkit.Estimator = Field(default="mean", validate_default=True)
    """How to average the condition for the fit."""
    keep_sensors: bool = False
    """Keep the recorded channels beside `left` and `right`."""
    sensors: Literal["auto", "grad", "axial", "mag"] = "auto"
    """Planar or axial gradiometers, or magnetometers. By default the first of these in the data."""
    prior: tuple[float, float, float] = (40, -21, 9)
    """The right dipole's expected place, in MNI mm. The left one's is its mirror image."""
    prior_sd: float = Field(default=10, ge=0.5, le=50)
    """The standard deviation of each dipole's place about its prior, in mm."""

    @field_validator("prior")
    @classmethod
    def _in_a_hemisphere(cls, prior: tuple[float, float, float]) -> tuple[float, float, float]:
        if abs(prior[0]) < 5 or np.linalg.norm(prior) > 110:
            raise ValueError(
                "prior is a place in the brain in MNI mm, at least 5 mm from the midline, such as "
                "[40, -21, 9]."
            )
        return prior

    def example_data(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """Return simulated MEG for the checks."""
        from erpkit_virtual_sensors.example import auditory_fields

        return auditory_fields(raw, self.prior)

    def new_channels(self) -> list[str]:
        """Name the two sources."""
        return list(SIDES)

    def check(self, study: erpkit.Study) -> None:
        """Check the stage and the names of the conditions."""
        if any(place[0] == "preprocess" and m is self for place, m in study.methods()):
            raise erpkit.StudyError("It works on clean epochs. Move it to transform.")
        table = self.condition if isinstance(self.condition, dict) else {"": self.condition}
        for name in table.values():
            if name is not None and name not in study.conditions:
                hint = erpkit.suggest(name, study.conditions)
                raise erpkit.StudyError(f"There is no condition {name!r}. {hint}")
        self.estimator.check(study)

    def apply(self, inst: Any) -> Any:
        """Return Epochs or an Evoked with the channels ``left`` and ``right``, in Am."""
        epochs = as_epochs(inst)
        kind, names = head.choose_sensors(epochs.info, self.sensors)
        infos, numbers = erpkit.current().infos, _column(epochs, "recording")
        if not infos or numbers is None:
            infos, numbers = (epochs.info,), np.zeros(len(epochs), dtype=int)
        data, picks = epochs.get_data(copy=False), [epochs.ch_names.index(n) for n in names]
        sources = np.empty((len(epochs), 2, len(epochs.times)))
        for task, condition, rows in self._tasks(epochs):
            recordings = {int(number): infos[number] for number in np.unique(numbers[rows])}
            placements = head.place(epochs.info, names, recordings)
            fitted = rows & erpkit.in_condition(epochs, condition) if condition else rows
            label = ", ".join(filter(None, [task and f"task {task}", condition]))
            if not fitted.any():
                raise erpkit.DataError(
                    f"No clean trial is left to fit the dipoles to ({label}). Change condition, "
                    "or reject fewer trials."
                )
            filters, record = self._fit(epochs, fitted, numbers[fitted], picks, placements)
            announce(record, head.KINDS[kind], label, self.prior_sd)
            self.keep(task=task, condition=condition, sensors=kind, channels=names, **record)
            for row in np.flatnonzero(rows):
                sources[row] = filters[numbers[row]] @ data[row, picks]
        return with_sources(inst, epochs, sources, self.keep_sensors)

    def _tasks(self, epochs: mne.BaseEpochs) -> list[tuple[str, str, np.ndarray]]:
        """Return each fit's task, its condition, and a mask of the trials that it filters."""
        if not isinstance(self.condition, dict):
            return [("", self.condition or "", np.ones(len(epochs), dtype=bool))]
        tasks = _column(epochs, "task")
        if tasks is None or not all(map(str, tasks)):
            raise erpkit.StudyError(
                "condition is a table of tasks, but the recordings have no task. Put {task} in "
                "the data's path, or name one condition."
            )
        tasks = tasks.astype(str)
        present = list(map(str, dict.fromkeys(tasks)))
        if absent := [task for task in present if task not in self.condition]:
            raise erpkit.StudyError(
                f"condition has nothing to fit for the task {absent[0]!r}. Add it to the table."
            )
        return [(task, self.condition[task], tasks == task) for task in present]

    def _fit(
        self,
        epochs: mne.BaseEpochs,
        rows: np.ndarray,
        numbers: np.ndarray,
        picks: list[int],
        placements: dict[int, head.Placement],
    ) -> tuple[dict[int, np.ndarray], dict[str, Any]]:
        """Fit the trials `rows`. Return each recording's filter, and the arrays to keep."""
        times, info = epochs.times, mne.pick_info(epochs.info, picks)
        window = erpkit.window_slice(times, self.window)
        trials = epochs.get_data(copy=False)[np.ix_(rows, np.array(picks))]
        for trial, number in zip(trials, numbers, strict=True):
            trial[:] = placements[number].project(trial)
        if not np.isfinite(trials).all():
            raise erpkit.DataError("Some sensors hold NaN. Mark them bad, or drop those trials.")
        counts = _column(epochs, "n_averaged")
        weights = np.ones(len(trials)) if counts is None else counts[rows].astype(float)
        n_trials, weights = int(weights.sum()), weights / weights.sum()
        noise, white = _noise(trials, times, weights, info.ch_names)
        average = self._average(trials, None if counts is None else weights, info, times)
        power = np.sqrt(np.mean(average**2, axis=0))
        peak = window.start + int(power[window].argmax())
        shares = {int(n): weights[numbers == n].sum() for n in np.unique(numbers)}

        def gain(position: np.ndarray) -> np.ndarray:
            # The average of runs in different head positions has the average of their lead fields.
            return np.sum([w * placements[n].gain(position) for n, w in shares.items()], axis=0)

        priors = head.priors_in_head(self.prior)
        dipoles = fit_dipoles(average[:, peak], white, gain, priors, self.prior_sd / 1000)
        # Each orientation is the moment's at the peak, which makes both sources positive there.
        pairs = list(zip(dipoles.positions, dipoles.orientations, strict=True))
        filters = {}
        for number, placement in placements.items():
            own = np.column_stack([placement.gain(place) @ along for place, along in pairs])
            filters[number] = placement.project(spatial_filter(own, white).T).T
        lead = np.column_stack([gain(place) @ along for place, along in pairs])
        inverse, first = spatial_filter(lead, white), next(iter(placements.values()))
        unit, factor = erpkit.unit_of(info, info.ch_names[0])
        return filters, {
            "n_trials": n_trials,
            "latency": times[peak],
            "at_edge": window.stop - window.start > 2 and peak in (window.start, window.stop - 1),
            "positions": dipoles.positions,
            "moments": dipoles.moments,
            "moment_errors": np.linalg.norm(np.linalg.pinv(white @ lead), axis=1),
            "priors": priors,
            "goodness": goodness(average[:, peak], dipoles.model, noise),
            "centre": first.centre,
            "radius": first.radius,
            "times": times,
            "sources": inverse @ average,
            "unit": unit,
            "power": factor * power,
            "residual": factor * np.sqrt(np.mean((average - lead @ inverse @ average) ** 2, 0)),
            "field": factor * average[:, peak],
            "model": factor * dipoles.model,
        }

    def _average(
        self, trials: np.ndarray, weights: np.ndarray | None, info: mne.Info, times: np.ndarray
    ) -> np.ndarray:
        """Average trials with the estimator, or ready averages by their `weights`."""
        if self.estimator.name == "mean":
            return np.average(trials, axis=0, weights=weights)
        if weights is not None:
            raise erpkit.StudyError(
                f"The estimator {self.estimator.name} needs trials, and the data holds only "
                "averages. Remove estimator from virtual-sensors."
            )
        epochs = mne.EpochsArray(trials, info, tmin=times[0], proj=False, verbose="error")
        try:
            # What the estimator keeps would be taken for that of a waveform.
            with erpkit.scope(kept=None):
                return self.estimator.estimate(epochs).get_data(picks=info.ch_names)
        except erpkit.NotMeasurable as error:
            raise erpkit.DataError(f"There is no average to fit: {error}.") from error

    def figures(self, results: erpkit.Results, name: str) -> Iterable[erpkit.Figure]:
        """Draw everyone's dipoles in the head, and the poorest fit in detail."""
        from erpkit_virtual_sensors.figures import draw

        return draw(results.saved(self.name))

    def sentence(self) -> str:
        """Return sentences for a paper's methods section."""
        if isinstance(self.condition, dict):
            what = " and ".join(f"{name} (task {task})" for task, name in self.condition.items())
            what += ", separately,"
        else:
            what = self.condition or "all trials"
        x, y, z = self.prior
        kind = head.KINDS.get(self.sensors, "MEG sensors of one type")
        return (
            f"Two dipoles were fitted together to the {self.estimator.name} estimate of the "
            f"response to {what} at its peak of global field power between "
            f"{self.window[0] * 1000:g} and {self.window[1] * 1000:g} ms, in a sphere fitted to "
            f"the head shape, with the {kind} whitened by their baseline noise. Orientations were "
            f"free, and positions had Gaussian priors (SD {self.prior_sd:g} mm) about MNI "
            f"(±{abs(x):g}, {y:g}, {z:g}). The pseudo-inverse of their whitened lead field gave "
            "left and right source waveforms, signed to be positive at that peak."
        )


def _column(epochs: mne.BaseEpochs, name: str) -> np.ndarray | None:
    table = epochs.metadata
    return table[name].to_numpy() if table is not None and name in table else None


def _noise(
    trials: np.ndarray, times: np.ndarray, weights: np.ndarray, names: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sensor's SD in the weighted average, and the whitener, from the time up to 0."""
    if (count := int(np.sum(times < 1e-9))) < FEWEST_BASELINE_SAMPLES:
        raise erpkit.DataError(
            f"The sensors' noise is measured up to time 0, where the epoch has {count} samples and "
            f"needs {FEWEST_BASELINE_SAMPLES}. Start the epoch earlier."
        )
    noise = deviations(trials[..., :count], weights)
    if (silent := np.flatnonzero(noise <= 1e-6 * np.median(noise))).size:
        raise erpkit.DataError(
            f"The baseline is flat on {silent.size} of the sensors, such as {names[silent[0]]}, so "
            "their noise is unknown. List them as [channels] bad."
        )
    return noise, whitener(trials[..., :count], noise)
