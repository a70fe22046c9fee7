"""Make a variant's waveforms from its averages, measure them, and write them as FIF."""

from __future__ import annotations

import functools
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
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
from erpkit.errors import DataError, listing
from erpkit.methods.calling import Average
from erpkit.methods.feature import Feature, Measurement
from erpkit.methods.stages import Estimator, Selector
from erpkit.methods.waveform import TrialSource, Waveform
from erpkit.results.names import fif_comment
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
            if contrast.paired:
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


@storable
@dataclass(frozen=True)
class Summary:
    """What the tables say of a variant's waveforms, and the FIF file that holds them."""

    n_trials: dict[str, int]
    missing: dict[str, str]
    """For each waveform, why there is none, or ``""``."""
    bad_channels: list[str]
    counts: list[Count]
    reading: Reading
    file: np.ndarray
    """The bytes, which are none if no waveform exists."""

    @classmethod
    def of(cls, waveforms: Waveforms) -> Summary:
        """Count the waveforms' trials, and write those that exist."""
        averages, every = waveforms.averages, waveforms.by_name
        existing = [waveform.evoked for waveform in every.values() if not waveform.missing]
        return cls(
            n_trials={name: waveform.n_trials for name, waveform in every.items()},
            missing={name: waveform.missing for name, waveform in every.items()},
            bad_channels=list(averages.info["bads"]),
            counts=averages.counts,
            reading=averages.reading,
            file=_as_fif(existing, averages.reading.blank),
        )


def _as_fif(averages: list[mne.Evoked], blank: list[str]) -> np.ndarray:
    """Return a file's bytes. A `blank` channel that is still bad gets its NaN back."""
    if not averages:
        return np.zeros(0, np.uint8)
    for average in averages:
        average.comment = fif_comment(average.comment)
        average.data[np.isin(average.ch_names, list({*blank} & {*average.info["bads"]}))] = np.nan
    with tempfile.TemporaryDirectory(prefix="erpkit-") as folder:
        path = Path(folder) / "waveforms_ave.fif"
        try:
            mne.write_evokeds(path, averages, verbose="error")
        except UnicodeEncodeError as error:
            if odd := [name for name in averages[0].ch_names if not name.isascii()]:
                raise DataError(
                    f"A FIF file cannot hold the channel names {listing(odd)}. Give them names of "
                    "plain Latin letters and digits, with rename under [channels]."
                ) from error
            raise
        return np.fromfile(path, np.uint8)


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
            found = feature.evaluate(waveform)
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
