"""The base class of features, and what they return."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import mne
import numpy as np
from pydantic import Field

from erpkit.data.names import channel_key, channels_by_type, good_channels, unit_of
from erpkit.data.windows import check_inside, window_slice
from erpkit.errors import NotMeasurable, StudyError, suggest
from erpkit.methods.base import Method
from erpkit.methods.noise import UnderNoise, allow_own_parameter
from erpkit.methods.parameters import Names, Window

if TYPE_CHECKING:
    import pandas as pd

    from erpkit.methods.waveform import Waveform
    from erpkit.study.model import Study


@dataclass(frozen=True)
class Measurement:
    """One row of ``features.tsv``. A value that cannot be measured is NaN, with a `note`."""

    measure: str
    channel: str
    value: float
    unit: str
    note: str = ""


@dataclass(frozen=True)
class Measured:
    """Measurements, with arrays and tables to save beside the subject's waveforms."""

    measurements: list[Measurement]
    arrays: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    single_trials: pd.DataFrame | None = None
    """Rows for ``single-trials/NAME.tsv``, which joins those of all subjects and variants."""


@dataclass(frozen=True)
class Signal:
    """A channel, or a pool of them, over the whole epoch and in the unit of the results.

    `data` has shape (n_times,) for an average and (n_trials, n_times) for trials.
    """

    channel: str
    data: np.ndarray
    times: np.ndarray
    window: slice
    unit: str


class Feature(Method):
    """Measures one waveform of one subject."""

    kind = "feature"
    # It has no default, so that a plugin may have a parameter of this name.
    needs_continuous: ClassVar[bool]
    """Set it to true in order to call ``erpkit.continuous()``."""
    measures: ClassVar[tuple[str, ...]] = ()
    """The names of its measures. Override `measure_names` if they depend on parameters."""

    waveforms: Names | None = Field(default=None, min_length=1)
    """What to measure. By default the contrasts, or the conditions if there are none."""
    channels: Names | None = Field(default=None, min_length=1)
    """Where to measure. By default every good channel of the subset."""
    pool: bool = False
    """Measure the mean of the channels instead of each one."""
    window: Window | None = None
    """When to measure, in seconds. By default the whole epoch."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        allow_own_parameter(cls)

    @abstractmethod
    def measure(self, waveform: Waveform) -> Iterable[Measurement] | Measured:
        """Measure the waveform, or raise ``erpkit.NotMeasurable`` with the reason."""

    def measure_names(self) -> list[str]:
        """Name the measures that `measure` gives with these parameters."""
        return list(self.measures)

    def under_noise(self, measure: str) -> UnderNoise:
        """Declare whether noise alone biases a measure, and its value under no effect."""
        return UnderNoise()

    def channel_labels(self, info: mne.Info) -> list[str]:
        """Return the ``channel`` of each row. Override this if rows are not those of `signals`."""
        if not self.pool:
            return self.channels or good_channels(info)
        if self.channels:
            return ["+".join(self.channels)]
        types = list(channels_by_type(info, good_channels(info)))
        return ["all"] if len(types) == 1 else types

    def usable_channels(self, info: mne.Info) -> list[str]:
        """Return the data's names for those of `channels` that are present and good."""
        if self.channels is None:
            return good_channels(info)
        present = {channel_key(name): name for name in info.ch_names}
        names = [n if n in info.ch_names else present.get(channel_key(n)) for n in self.channels]
        return [name for name in names if name is not None and name not in info["bads"]]

    def signals(self, inst: mne.Evoked | mne.BaseEpochs | Waveform) -> list[Signal]:
        """Apply `channels`, `pool` and `window`. Bad and absent channels are left out.

        A waveform gives the same as its ``evoked``, in much less time.
        """
        window = window_slice(inst.times, self.window)
        if not (names := self.usable_channels(inst.info)):
            return []
        groups = {name: [name] for name in names}
        if self.pool:
            by_type = channels_by_type(inst.info, names)
            if self.channels and len({unit_of(inst.info, name) for name in names}) > 1:
                raise StudyError("Channels with different units cannot be pooled. Name one type.")
            if self.channels and len(by_type.keys() & {"mag", "axial", "ref_meg"}) > 1:
                raise StudyError("Different kinds of MEG sensor cannot be pooled. Name one kind.")
            pools = [names] if self.channels else list(by_type.values())
            groups = dict(zip(self.channel_labels(inst.info), pools, strict=True))
        data = inst.get_data(copy=False) if isinstance(inst, mne.BaseEpochs) else inst.data
        signals = []
        for label, members in groups.items():
            unit, scale = unit_of(inst.info, members[0])
            mean = data[..., [inst.info.ch_names.index(n) for n in members], :].mean(axis=-2)
            signals.append(Signal(label, mean * scale, inst.times, window, unit))
        return signals

    def check(self, study: Study) -> None:
        """Check the names of the waveforms, and that the window lies in the epoch."""
        for name in self.waveforms or []:
            if name not in study.waveforms:
                raise StudyError(f"There is no waveform {name!r}. {suggest(name, study.waveforms)}")
        if self.window and study.epochs.window:
            # The sampling rate is not known yet: this is half a sample at 25 Hz.
            check_inside(self.window, study.epochs.window, slack=0.02)

    def evaluate(self, waveform: Waveform) -> Measured:
        """Call `measure`, and add ``n/a`` with the reason wherever it gave no value."""
        info, reason = waveform.info, ""
        usable = {channel_key(name) for name in self.usable_channels(info)}
        lost = {
            name: f"{name} is marked bad"
            if channel_key(name) in map(channel_key, info["bads"])
            else f"{name} is not among this subject's channels in this variant"
            for name in self.channels or []
            if channel_key(name) not in usable
        }
        try:
            if waveform.missing:
                raise NotMeasurable(waveform.missing)
            output = self.measure(waveform)
            result = output if isinstance(output, Measured) else Measured(list(output))
        except NotMeasurable as error:
            result, reason = Measured([]), str(error)
        own = {channel_key(name) for name in self.channels or []}
        without = "; ".join(lost.values())
        rows = []
        for row in result.measurements:
            notes = [row.note, without if channel_key(row.channel) not in own else ""]
            if not np.isfinite(row.value):
                row, notes[0] = replace(row, value=np.nan), row.note or "the result is not a number"
            rows.append(replace(row, value=float(row.value), note="; ".join(filter(None, notes))))
        for label in [name for name in self.channel_labels(info) if not rows or name in lost]:
            why = reason or lost.get(label) or without or "there is no good channel"
            rows += [
                Measurement(m, label, np.nan, "", why) for m in self.measure_names() or [self.name]
            ]
        return replace(result, measurements=rows)

    def apply(self, inst: mne.Evoked | mne.BaseEpochs | Waveform) -> pd.DataFrame:
        """Measure your own average or epochs, and return one row for each measurement."""
        import pandas as pd

        from erpkit.methods.waveform import Waveform

        waveform = inst if isinstance(inst, Waveform) else Waveform.from_mne(inst)
        return pd.DataFrame(self.evaluate(waveform).measurements)
