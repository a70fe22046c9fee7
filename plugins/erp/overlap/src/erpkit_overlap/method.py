"""The estimator ``regression``."""

from __future__ import annotations

from collections.abc import Iterable

import mne
import numpy as np

import erpkit
from erpkit_overlap.figure import corrected_beside_plain
from erpkit_overlap.fit import fit
from erpkit_overlap.timeline import (
    Predictor,
    Timeline,
    events_called,
    lay_out,
    other_events,
    sharing_trials,
)
from erpkit_overlap.trials import baseline_of

MOST_UNKNOWNS = 8000
"""Their normal equations, with the factor, take 1 GB."""
LONGEST_LAG = 60
"""In seconds."""
NOISE_WINDOW = 0.1
"""In seconds."""
MOST_NOISE_GAIN = 3


class Regression(erpkit.Estimator):
    """Separate overlapping responses, by fitting all conditions to the continuous signal."""

    name = "regression"
    needs_continuous = True
    citations = (
        erpkit.Citation(
            "Smith, N. J. and Kutas, M.",
            2015,
            "Regression-based estimation of ERP waveforms: II. Nonlinear effects, overlap "
            "correction, and practical considerations",
            "Psychophysiology",
            "10.1111/psyp.12320",
        ),
    )

    events: dict[str, erpkit.Window] = {}
    """Other events to model, by label or code, each with the window of its response in seconds."""

    def check(self, study: erpkit.Study) -> None:
        """Refuse windows that are not in seconds."""
        for name, window in self.events.items():
            if max(map(abs, window)) > LONGEST_LAG:
                raise erpkit.StudyError(
                    f"The window of {name} reaches beyond {LONGEST_LAG} s. Give it in seconds."
                )

    def estimate(self, epochs: mne.BaseEpochs) -> mne.Evoked:
        """Return the response of the condition that ``erpkit.current().waveform`` names."""
        if erpkit.current().resample is not None:
            raise erpkit.NotMeasurable(
                "regression fits the continuous signal, so its trials cannot be drawn again"
            )
        recordings = erpkit.continuous()
        try:
            predictors = self._predictors(epochs, recordings)
            baseline = baseline_of(epochs, recordings, predictors[0])
            channels = _signal_channels(epochs, recordings)
            timeline = lay_out(recordings, channels, predictors)
            result = fit(timeline, predictors, max(round(NOISE_WINDOW * epochs.info["sfreq"]), 1))
        except erpkit.NotMeasurable as error:
            erpkit.warn(f"{erpkit.current().waveform} has no wave: {error}.")
            raise
        if result.noise_gain > MOST_NOISE_GAIN:
            erpkit.warn(
                f"The events' timing barely separates {predictors[0].name} from its neighbours: "
                f"regression multiplies its noise by up to {result.noise_gain:.1f}. Model fewer "
                "events, or shorten the windows."
            )
        _warn_of_drift(epochs.info, timeline, channels)
        response = result.response
        if baseline is not None:
            response = response - response[:, baseline].mean(axis=1, keepdims=True)
        evoked = epochs.average(picks=channels)
        corrected = response[[channels.index(name) for name in evoked.ch_names]]
        self._keep_both(evoked, corrected)
        evoked.data = corrected
        return evoked

    def _predictors(
        self, epochs: mne.BaseEpochs, recordings: list[erpkit.Continuous]
    ) -> list[Predictor]:
        """List the wanted condition, the other conditions, and then the other events."""
        wanted, sfreq = erpkit.current().waveform, epochs.info["sfreq"]
        names = dict.fromkeys(name for item in recordings for name in item.conditions)
        if wanted not in names:
            raise erpkit.NotMeasurable(
                'regression fits conditions, and not pairs of trials; write the contrast as "a - b"'
            )
        if shared := sharing_trials(recordings):
            raise erpkit.NotMeasurable(
                f"the conditions {', '.join(shared)} share trials, whose response regression would "
                "split among them; give each trial one condition, and pool them in [contrasts]"
            )
        first, none = round(epochs.tmin * sfreq), np.zeros(0, dtype=int)
        last = first + len(epochs.times) - 1
        predictors = [
            Predictor(name, [item.conditions.get(name, none) for item in recordings], first, last)
            for name in dict.fromkeys([wanted, *names])
        ]
        for name, (start, end) in self.events.items():
            samples = _events(name, recordings)
            predictors.append(Predictor(name, samples, round(start * sfreq), round(end * sfreq)))
        if (unknowns := sum(predictor.n_lags for predictor in predictors)) > MOST_UNKNOWNS:
            raise erpkit.DataError(
                f"The responses have {unknowns} samples in all, and the limit is {MOST_UNKNOWNS}. "
                "Resample to a lower rate in preprocess, or shorten the windows."
            )
        return predictors

    def _keep_both(self, plain: mne.Evoked, corrected: np.ndarray) -> None:
        """Save the waves of the first type of sensor, in its unit, for the figure."""
        by_type = erpkit.channels_by_type(plain.info, erpkit.good_channels(plain.info))
        kind, names = next(iter(by_type.items()))
        rows = [plain.ch_names.index(name) for name in names]
        self.keep(
            times=plain.times,
            channels=names,
            channel_type=kind,
            plain=plain.data[rows],
            corrected=corrected[rows],
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterable[erpkit.Figure]:
        """Draw each condition's corrected wave beside its plain average."""
        return corrected_beside_plain(results.saved(self.name))

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        others = [f"{name} ({a:g} to {b:g} s)" for name, (a, b) in self.events.items()]
        also = f", and those to the events {', '.join(others)}," if others else ""
        return (
            f"To correct for overlap, the responses of all conditions{also} were estimated "
            "together by least-squares regression on the continuous signal, without the spans of "
            "rejected trials."
        )


def _events(name: str, recordings: list[erpkit.Continuous]) -> list[np.ndarray]:
    if not any(events_called(name, item.raw).any() for item in recordings):
        labels = sorted({str(x) for item in recordings for x in item.raw.annotations.description})
        raise erpkit.DataError(
            f"There is no event {name!r} to model. Give events a label or code from: "
            f"{', '.join(labels[:20])}."
        )
    samples = [other_events(name, item) for item in recordings]
    if not any(map(len, samples)):
        erpkit.warn(f"Every {name} is a condition's trial, so its window in events has no effect.")
    return samples


def _signal_channels(epochs: mne.BaseEpochs, recordings: list[erpkit.Continuous]) -> list[str]:
    return [
        name
        for name, kind in zip(epochs.ch_names, epochs.get_channel_types(), strict=True)
        if kind != "stim"
        and name not in epochs.info["bads"]
        and all(name in item.raw.ch_names for item in recordings)
    ]


def _warn_of_drift(info: mne.Info, timeline: Timeline, channels: list[str]) -> None:
    """Warn of offsets, which a model with no constant takes for responses."""
    rows = [timeline.data[channels.index(name)] for name in erpkit.good_channels(info)]
    has_offset = any(abs(x[timeline.usable].mean()) > x[timeline.usable].std() for x in rows)
    if has_offset or not info["highpass"]:
        erpkit.warn(
            "The signal has an offset, or no known high-pass. regression takes offsets and drifts "
            "for responses, and the baseline does not undo that. Add a high-pass to preprocess."
        )
