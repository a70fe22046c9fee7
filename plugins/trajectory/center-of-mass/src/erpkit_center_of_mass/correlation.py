"""The statistic ``velocity-correlation``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

import erpkit
from erpkit_center_of_mass.centres import mean_of_known
from erpkit_center_of_mass.feature import QIN, CenterOfMass
from erpkit_center_of_mass.trajectories import same_times, with_trajectories

if TYPE_CHECKING:
    import pandas as pd

CAUTION = "Neighbouring samples are not independent, so p is too small: read r as a description."
# In m/s. A center that stands still has velocities of this size from rounding alone.
_STILL = 1e-6


class VelocityCorrelation(erpkit.Statistic):
    """Correlate two waveforms' group-mean center-of-mass velocities over time."""

    name = "velocity-correlation"
    example_study = {
        "features": {"cm": {"use": "center-of-mass", "waveforms": ["target", "standard"]}}
    }
    citations = (QIN,)
    columns = ("r", "df", "p", "slope", "intercept", "lag_ms", "n_samples", "n")
    example = {"waveforms": ["target", "standard"], "windows": [[0.25, 0.35], [0.21, 0.31]]}

    feature: str | None = None
    """The ``center-of-mass`` feature. By default each one that measures both waveforms."""
    measure: Literal["cm_velocity"] = "cm_velocity"
    """It is always the velocity. `windows` says when."""
    average_over: erpkit.Names = []
    """It cannot be set: each variant and session gets its own correlation."""
    split_waveform: erpkit.Names = []
    """It cannot be set: `waveforms` takes whole names."""
    waveforms: erpkit.Names = Field(min_length=2, max_length=2)
    """The two waveforms."""
    windows: tuple[erpkit.Window, erpkit.Window]
    """A window for each, in seconds and of equal length. One window serves for both."""

    @field_validator("windows", mode="before")
    @classmethod
    def _one_for_both(cls, windows: Any) -> Any:
        if isinstance(windows, list | tuple) and len(windows) == 1:
            return [windows[0]] * 2
        if isinstance(windows, list | tuple) and all(isinstance(x, int | float) for x in windows):
            return [windows] * 2
        return windows

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        first, second = (end - start for start, end in self.windows)
        if abs(first - second) > 1e-6:
            raise ValueError(
                f"The windows last {first:.6g} and {second:.6g} s. Give them the same length, "
                "since their samples are paired."
            )
        if self.average_over or self.split_waveform or "waveform" in self.where:
            raise ValueError(
                "waveforms names the two to correlate, in each variant and session. Remove "
                "average_over, split_waveform and any waveform under where."
            )
        return self

    def factors(self) -> list[str]:
        """Name the column that varies within one correlation."""
        return ["waveform"]

    def _features(self, study: erpkit.Study) -> dict[str, CenterOfMass]:
        return {
            name: feature
            for name in study.features
            for feature in study.alternatives("features", name)
            if isinstance(feature, CenterOfMass)
            and self.feature in (None, name)
            and set(self.waveforms) <= set(study.waveforms_of(feature))
        }

    def check(self, study: erpkit.Study) -> None:
        """Check that a center of mass is taken of both waveforms, and the windows."""
        for name in self.waveforms:
            if name not in study.waveforms:
                hint = erpkit.suggest(name, study.waveforms)
                raise erpkit.StudyError(f"There is no waveform {name!r}. {hint}")
        if not self._features(study):
            first, second = self.waveforms
            raise erpkit.StudyError(
                f"It needs the center of mass of {first} and {second}. Write "
                f'[features.{self.feature or "NAME"}] with use = "center-of-mass" and '
                f'waveforms = ["{first}", "{second}"].'
            )
        super().check(study)
        for window in self.windows:
            for epochs in study.alternatives("epochs"):
                CenterOfMass(window=window).check(study.model_copy(update={"epochs": epochs}))

    def design(self, results: erpkit.Results) -> list[str]:
        """Leave out the choices that change only other features."""
        idle = set(results.keys) - set(
            self.keys_that_matter(results, self._features(results.study))
        )
        return [name for name in super().design(results) if name not in idle]

    def compute(self, results: erpkit.Results) -> erpkit.Outcome:
        """Correlate the saved velocities, for each variant and session."""
        rows = results.features
        rows = rows[
            rows["feature"].isin(list(self._features(results.study)))
            & rows["waveform"].isin(self.waveforms)
            & (rows["measure"] == self.measure)
        ]
        rows = self.narrow(rows, results)
        rows = self.without_repeats(rows, results, self._features(results.study))
        table = with_trajectories(rows, results)
        # A subject counts if there is a trajectory, whatever the feature's own window gave.
        table = table.assign(value=np.where(table["trajectory"].isna(), np.nan, 1))
        table.attrs = rows.attrs
        return self.apply(table, self.design(results))

    def correlate(self, subjects: Mapping[str, Mapping[str, Any]]) -> erpkit.Outcome:
        """Correlate your own data: for each subject and waveform, `CenterOfMass.trajectory`."""
        import pandas as pd

        rows = [
            {"subject": subject, "waveform": name, "value": np.nan, "trajectory": own.get(name)}
            for subject, own in subjects.items()
            for name in self.waveforms
        ]
        return self.apply(pd.DataFrame(rows))

    def test(self, table: pd.DataFrame) -> erpkit.Outcome:
        """Correlate the rows' ``trajectory``, and add the paired velocities as ``samples``."""
        import pandas as pd
        from scipy.stats import linregress

        if "trajectory" not in table:
            raise erpkit.StudyError("It works on trajectories. Call correlate, or run a study.")
        known = table.dropna(subset="trajectory").set_index(["subject", "waveform"])["trajectory"]
        everyone = list(table["subject"].unique())
        subjects = [s for s in everyone if all((s, name) in known.index for name in self.waveforms)]
        if not subjects:
            raise erpkit.NotMeasurable("No subject has a usable trajectory of both waveforms.")
        (x_times, xs), (y_times, ys) = (
            _stack([known[subject, name] for subject in subjects], window)
            for name, window in zip(self.waveforms, self.windows, strict=True)
        )
        notes = [CAUTION]
        if out := [str(subject) for subject in everyone if subject not in subjects]:
            notes.append(f"Left out for lacking a waveform: {', '.join(out)}.")
        count = min(len(x_times), len(y_times))
        if len(x_times) != len(y_times):
            notes.append(f"The windows snap to unequal lengths, so both were cut to {count}.")
        lags = y_times[:count] - x_times[:count]
        if not same_times(lags, np.full(count, lags[0])):
            raise erpkit.NotMeasurable("The waveforms' sampling rates differ. Resample them.")
        xs, ys = xs[:, :count], ys[:, :count]
        if gaps := np.isnan(xs).sum() + np.isnan(ys).sum():
            notes.append(f"The means lack {gaps} of the subjects' {2 * xs.size} velocities.")
        samples = pd.DataFrame(
            {
                "first_time_ms": 1e3 * x_times[:count],
                "second_time_ms": 1e3 * y_times[:count],
                "first_velocity": mean_of_known(xs),
                "second_velocity": mean_of_known(ys),
            }
        ).dropna()
        x, y = samples["first_velocity"].to_numpy(), samples["second_velocity"].to_numpy()
        if len(x) < 3:
            raise erpkit.NotMeasurable(
                f"A correlation needs 3 samples with a velocity, and the windows have {len(x)}."
            )
        if min(np.ptp(x), np.ptp(y)) < _STILL:
            raise erpkit.NotMeasurable("A waveform's velocity is constant over its window.")
        fit = linregress(x, y)
        values = fit.rvalue, len(x) - 2, fit.pvalue, fit.slope, fit.intercept, 1e3 * lags[0]
        row = dict(zip(self.columns, (*values, len(x), len(subjects)), strict=True))
        return erpkit.Outcome(pd.DataFrame([row | {"note": " ".join(notes)}]), {"samples": samples})

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write r. The p-value stays in the table, as it is no valid test."""
        if not np.isfinite(row["r"]):
            return str(row.get("note", ""))
        r = f"{row['r']:.2f}".replace("0.", ".").replace("-", "−")
        return f"r = {r} over {row['n_samples']:.0f} samples, n = {row['n']:.0f}"

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        first, second = (
            f"{name} from {1e3 * start:g} to {1e3 * end:g} ms"
            for name, (start, end) in zip(self.waveforms, self.windows, strict=True)
        )
        return (
            f"The group-mean velocity of the center of mass for {first} was correlated, sample by "
            f"sample, with that for {second} (Pearson's r; Qin et al., 2017). Neighbouring samples "
            "are not independent, so the correlation is descriptive."
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterable[erpkit.Figure]:
        """Draw the scatter behind each correlation."""
        from erpkit_center_of_mass.scatter import scatter_figures

        return scatter_figures(results, name, self)


def _stack(
    trajectories: list[Mapping[str, np.ndarray]], window: erpkit.Window
) -> tuple[np.ndarray, np.ndarray]:
    """Return a window's times, and the velocities in it with shape (n_subjects, n_times)."""
    spans = [erpkit.window_slice(own["times"], window) for own in trajectories]
    pairs = list(zip(trajectories, spans, strict=True))
    times = [own["times"][span] for own, span in pairs]
    if not all(same_times(times[0], other) for other in times):
        raise erpkit.NotMeasurable(
            "The subjects' samples are at different times. Add resample to preprocess."
        )
    return times[0], np.array([own["velocity"][span] for own, span in pairs])
