"""The precision and the split halves of another feature's measures."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, model_validator

import erpkit
from erpkit_measures import sme
from erpkit_measures.citations import SME
from erpkit_measures.mean_amplitude import MeanAmplitude
from erpkit_measures.resampling import (
    Rows,
    bootstraps,
    halves,
    is_plain,
    measure,
    remeasure,
    weighted_trials,
)
from erpkit_measures.waves import window_mean
from erpkit_measures.wording import joined

if TYPE_CHECKING:
    import mne

_SHARED = ("waveforms", "channels", "pool", "window")
_SUFFIXES = ("sme", "odd", "even")
# With fewer of the resamples, their spread would describe only the lucky ones.
_LEAST_SHARE = 0.5
_REUSED = "some recorded trials enter twice, and this takes all as independent"


class Quality(erpkit.Feature):
    """Give a feature's standardized measurement error, and its values on odd and even trials."""

    name = "quality"
    citations = (SME,)
    example = {"of": {"use": "mean-amplitude", "channels": ["Pz"], "window": [0.3, 0.5]}}

    of: erpkit.Feature
    """The name of another feature of the study, or a feature's own table."""
    resamples: int = Field(default=200, ge=20, le=10_000)
    """How many averages to draw, at most 10,000. Chance moves the SME by about 5% at 200, and 10%
    under a selector. Four times as many halve that."""
    analytic: bool = True
    """Use the exact formula for a mean amplitude under the plain mean. If false, resample."""
    waveforms: erpkit.Names | None = Field(default=None, min_length=1)
    """What to measure. By default as in `of`."""
    channels: erpkit.Names | None = Field(default=None, min_length=1)
    """Where to measure. By default as in `of`."""
    pool: bool = False
    """Measure the mean of the channels instead of each one. If not set, as in `of`."""
    window: erpkit.Window | None = None
    """When to measure, in seconds. By default as in `of`."""

    @model_validator(mode="after")
    def _follow(self) -> Self:
        if isinstance(self.of, Quality):
            raise ValueError("of names another quality. Name the feature that measures the ERP.")
        # The engine and the report read these fields, so they hold what will be measured.
        vars(self).update({n: getattr(self.of, n) for n in set(_SHARED) - self.model_fields_set})
        return self

    @property
    def _feature(self) -> erpkit.Feature:
        return self.of.model_copy(update={name: getattr(self, name) for name in _SHARED})

    def measure_names(self) -> list[str]:
        """Name each of the feature's measures with each suffix."""
        return [f"{name}_{suffix}" for name in self.of.measure_names() for suffix in _SUFFIXES]

    def channel_labels(self, info: mne.Info) -> list[str]:
        """Return the feature's own labels."""
        return self._feature.channel_labels(info)

    def check(self, study: erpkit.Study) -> None:
        """Check the feature as it will be measured."""
        self._feature.check(study)

    def evaluate(self, waveform: erpkit.Waveform) -> erpkit.Measured:
        """Measure. The feature itself has accounted for bad channels and missing waveforms."""
        return erpkit.Measured(list(self.measure(erpkit.as_measured_by(self, waveform))))

    def measure(self, waveform: erpkit.Waveform) -> Iterator[erpkit.Measurement]:
        """Give three rows for each of the feature's, or NaN with the reason."""
        feature = self._feature
        reason = waveform.missing
        sizes = [] if reason else [len(term.trials) for _, term in waveform.terms]
        waveform = erpkit.as_measured_by(feature, waveform)
        whole = measure(feature, waveform)
        selects = any(term.selector.name != "all" for _, term in waveform.terms)
        if sizes and min(sizes) < (least := 4 if selects else 2):
            reason = f"it needs at least {least} trials in each condition"
        caveat = _REUSED if not reason and waveform.reuses_trials else ""
        if caveat:
            erpkit.warn(
                f"Some recorded trials enter {waveform.name} twice, which biases its SME and its "
                "odd-even reliability. Use conditions that do not overlap, without mean_of."
            )
        parts: list[Rows] = [{}, {}, {}]
        if not reason:
            alternate = [[np.arange(first, n, 2) for n in sizes] for first in (0, 1)]
            errors = self._errors(waveform, whole, sizes, selects)
            parts = [errors, *remeasure(feature, waveform, alternate)]
        for key, row in whole.items():
            absent = replace(row, value=math.nan, note=reason or row.note or "it was not measured")
            for suffix, part in zip(_SUFFIXES, parts, strict=True):
                found = part.get(key, absent)
                unit = row.unit or found.unit
                note = joined(found.note, caveat if math.isfinite(found.value) else "")
                yield replace(found, measure=f"{row.measure}_{suffix}", unit=unit, note=note)

    def _errors(
        self, waveform: erpkit.Waveform, whole: Rows, sizes: list[int], selects: bool
    ) -> Rows:
        """Return the SME of each measurement that has a value."""
        feature = self._feature
        rows = {key: row for key, row in whole.items() if math.isfinite(row.value)}
        errors: dict[tuple[str, str], tuple[float, float]] = {}
        if self.analytic and type(feature) is MeanAmplitude and is_plain(feature, waveform):
            for signal, terms in weighted_trials(feature, waveform):
                means = [window_mean(trials, signal.window) for trials in terms]
                errors["mean_amplitude", signal.channel] = sme.analytic(means), 1
        elif rows:
            # Duplicate trials distort a selector, so it gets none.
            draw, error = (
                (halves, sme.from_halves) if selects else (bootstraps, sme.from_bootstraps)
            )
            found = remeasure(feature, waveform, draw(sizes, self.resamples, self.rng()))
            for key in rows:
                errors[key] = error(np.array([r[key].value if key in r else np.nan for r in found]))
        for key, row in rows.items():
            value, share = errors[key]
            lost = f"{(1 - share) * 100:.3g}% of the resamples gave no value" if share < 1 else ""
            value = value if share >= _LEAST_SHARE else math.nan
            rows[key] = replace(row, value=value, note=joined(lost, row.note))
        return rows

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias of the SME. Odd and even trials do as the feature does."""
        name, _, suffix = measure.rpartition("_")
        if suffix == "sme":
            return erpkit.UnderNoise(biased=True)
        return erpkit.UnderNoise.by(self._feature, name)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        how = f"from {self.resamples} bootstraps of the trials"
        if self.analytic and type(self.of) is MeanAmplitude:
            how = f"analytically for the plain mean, and otherwise {how}"
        return (
            f"The standardized measurement error of the {self.of.name} measures was computed {how} "
            f"or, where trials were selected, from {self.resamples // 2} random splits into "
            "halves. The measures were also taken on odd and on even trials."
        )
