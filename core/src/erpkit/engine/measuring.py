"""Make a variant's waveforms from its averages, measure them, and write them as FIF."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd

from erpkit.cache.codec import storable
from erpkit.context import scope
from erpkit.data.trials import Trials
from erpkit.engine.averaging import Averages, Count, Gathered
from erpkit.engine.cutting import Reading
from erpkit.engine.record import as_arrays
from erpkit.methods.calling import Average
from erpkit.methods.feature import Feature, Measurement, as_measured_by
from erpkit.methods.stages import Estimator, Selector
from erpkit.methods.waveform import TrialSource, Waveform
from erpkit.results.average_writer import ToWrite, fif_bytes
from erpkit.study.sections import Contrast

storable(Measurement)
storable(Average)


@dataclass(frozen=True)
class Waveforms:
    """A variant's conditions and contrasts."""

    by_name: dict[str, Waveform]
    averages: Averages
    infos: Sequence[mne.Info]

    @classmethod
    def of(
        cls,
        averages: Averages,
        gathered: Callable[[], Gathered],
        contrasts: dict[str, Contrast],
        selector: Selector,
        estimator: Estimator,
    ) -> Waveforms:
        """Wrap the averages and add their sums. `gathered` is called only for trials."""
        gathered = functools.cache(gathered)

        def waveform(name: str, load: Callable[[], Trials], **more: Any) -> Waveform:
            source = TrialSource(averages.info, averages.times, averages.ready_made, load)
            return Waveform(name, source, averages.baseline, selector, estimator, **more)

        def trials_of(name: str, side: int | None = None) -> Trials:
            own = gathered().sets[name]
            return own.trials if side is None or own.sides is None else own.sides[side]

        by_name = {}
        for name, average in averages.by_name.items():
            if name not in contrasts:
                by_name[name] = waveform(name, functools.partial(trials_of, name), _known=average)
        for name, contrast in contrasts.items():
            if contrast.is_lateral:
                left, right = (by_name[part] for part in contrast.parts)
                by_name |= {x.name: x for x in Waveform.lateral(name, left, right, contrast.pairs)}
            elif contrast.paired:
                of, minus = contrast.parts
                first = waveform(of, functools.partial(trials_of, name, 0))
                second = waveform(minus, functools.partial(trials_of, name, 1))
                by_name[name] = waveform(
                    name,
                    functools.partial(trials_of, name),
                    paired=True,
                    _parts=((1.0, first), (-1.0, second)),
                    _known=averages.by_name[name],
                )
            else:
                parts = [(weight, by_name[part]) for part, weight in contrast.parts.items()]
                by_name[name] = Waveform.combine(name, parts)
        return cls(by_name, averages, _OnDemand(lambda: gathered().clean.cut.infos))


class _OnDemand(Sequence[Any]):
    """A sequence that is fetched when it is used."""

    def __init__(self, fetch: Callable[[], Sequence[Any]]) -> None:
        self._fetch = fetch

    def __getitem__(self, index: Any) -> Any:
        return self._fetch()[index]

    def __len__(self) -> int:
        return len(self._fetch())


@dataclass(frozen=True)
class Summary:
    """What the tables say of a variant's waveforms, and the FIF file that holds them."""

    n_trials: dict[str, int]
    missing: dict[str, str]
    """For each waveform, why there is none, or ``""``."""
    bad_channels: list[str]
    counts: list[Count]
    share_lost: float
    reading: Reading
    file: bytes
    """It is empty if no waveform exists."""

    @classmethod
    def of(cls, waveforms: Waveforms) -> Summary:
        """Count the waveforms' trials, and write those that exist."""
        averages, every = waveforms.averages, waveforms.by_name
        # A channel that held only NaN, and that nothing has rebuilt, gets its NaN back.
        dead = set(averages.reading.blank) & set(averages.info["bads"])

        def stored(waveform: Waveform) -> np.ndarray:
            # A file has one list of bad channels, so a lateral wave is NaN where it has no pair.
            absent = set(waveform.info["bads"]) if waveform.pairs else dead
            return np.where([[x in absent] for x in averages.info.ch_names], np.nan, waveform.data)

        existing = [
            ToWrite(name, waveform._nave, stored(waveform))
            for name, waveform in every.items()
            if not waveform.missing
        ]
        return cls(
            n_trials={name: waveform.n_trials for name, waveform in every.items()},
            missing={name: waveform.missing for name, waveform in every.items()},
            bad_channels=list(averages.info["bads"]),
            counts=averages.counts,
            share_lost=averages.share_lost,
            reading=averages.reading,
            file=fif_bytes(averages.info, averages.times, existing) if existing else b"",
        )


@storable
@dataclass(frozen=True)
class OfWaveform:
    """All that a feature returned for one waveform."""

    waveform: str
    measurements: list[Measurement]
    arrays: dict[str, np.ndarray]
    tables: dict[str, pd.DataFrame]
    single_trials: pd.DataFrame | None


Measures = list[OfWaveform]


def measure_all(feature: Feature, waveforms: list[Waveform]) -> Measures:
    """Run a feature on each waveform."""
    measures = []
    for waveform in waveforms:
        with scope(waveform=waveform.name):
            found = feature.evaluate(as_measured_by(feature, waveform))
        measures.append(
            OfWaveform(
                waveform=waveform.name,
                measurements=list(found.measurements),
                arrays=as_arrays(found.arrays),
                tables=dict(found.tables),
                single_trials=found.single_trials,
            )
        )
    return measures
