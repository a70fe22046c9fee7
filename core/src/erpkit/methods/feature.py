"""The base class of features, and what they return."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import mne
import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    model_validator,
)

from erpkit.data.names import channel_key, channel_named, channels_by_type, good_channels, unit_of
from erpkit.data.windows import check_inside, window_slice
from erpkit.errors import DataError, NotMeasurable, StudyError, suggest
from erpkit.methods.base import Method
from erpkit.methods.noise import UnderNoise, allow_own_parameter
from erpkit.methods.parameters import Names, Settings, Window, as_list, entry
from erpkit.methods.stages import Preprocessor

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


class SharedKeys(Settings):
    """The keys that the engine holds for every feature that has no parameter of that name."""

    transform: Annotated[list[Preprocessor], BeforeValidator(as_list)] = []
    """Preprocessors for the average that this feature alone measures."""


class Feature(Method):
    """Measures one waveform of one subject."""

    kind = "feature"
    # It has no default, so that a plugin may have a parameter of this name.
    needs_continuous: ClassVar[bool]
    """Set it to true in order to call ``erpkit.continuous()``."""
    measures: ClassVar[tuple[str, ...]] = ()
    """The names of its measures. Override `measure_names` if they depend on parameters."""
    measures_conditions: ClassVar[bool]
    """Set it to true if `waveforms` should be the conditions by default, as for single trials."""

    waveforms: Names | None = Field(default=None, min_length=1)
    """What to measure. By default the contrasts, or the conditions if there are none."""
    channels: Names | None = Field(default=None, min_length=1)
    """Where to measure. By default every good channel of the subset."""
    pool: bool = False
    """Measure the mean of the channels instead of each one."""
    window: Window | None = None
    """When to measure, in seconds. By default the whole epoch."""

    # The shared key "transform" is no field, so that a plugin may have its own use for that name.
    _shared_transform: tuple[Preprocessor, ...] = PrivateAttr(default=())

    @model_validator(mode="wrap")
    @classmethod
    def _with_transform(
        cls, table: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        is_ours = cls.name and isinstance(table, dict) and "transform" not in cls.model_fields
        if not is_ours or (given := entry(table, "transform")) is None:
            return handler(table)
        feature = handler({k: item for k, item in table.items() if str(k).lower() != "transform"})
        shared = SharedKeys.model_validate({"transform": given}, context=info.context)
        for step in shared.transform:
            if step.needs_trials:
                raise ValueError(f"transform: {step.name} needs trials. Move it to [pipeline].")
        feature._shared_transform = tuple(shared.transform)
        return feature

    def __iter__(self) -> Any:
        """Yield each setting after its name, as a study file has them."""
        yield from super().__iter__()
        if self._shared_transform:
            yield "transform", list(self._shared_transform)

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
        names = [n if n in info.ch_names else channel_named(n, present) for n in self.channels]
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
        waveform = as_measured_by(self, waveform)
        info, reason = waveform.info, ""
        if named := _named_pairs(self.channels or [], waveform):
            return _evaluate_at_pairs(self, waveform, named)
        usable = {channel_key(name) for name in self.usable_channels(info)}
        lost = {
            name: _why_unusable(name, waveform)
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


def transform_of(method: Method) -> list[Preprocessor]:
    """Return the preprocessors under a feature's shared key ``transform``."""
    return list(method._shared_transform) if isinstance(method, Feature) else []


def as_measured_by(feature: Feature, waveform: Waveform) -> Waveform:
    """Apply a feature's ``transform`` to a waveform, unless that was the last thing done to it."""
    steps = transform_of(feature)
    last = waveform.transforms[len(waveform.transforms) - len(steps) :]
    is_done = [id(step) for step in last] == [id(step) for step in steps]
    return waveform if is_done else waveform.transformed(steps)


def _named_pairs(channels: list[str], waveform: Waveform) -> dict[str, str]:
    """Return a channel for each name such as PO7/PO8, whose two channels this waveform has."""
    by_key = {channel_key(name): name for name in waveform.info.ch_names} if channels else {}
    named = {}
    for name in [name for name in channels if "/" in name and channel_key(name) not in by_key]:
        if (first := channel_named(name, by_key)) is not None:
            members = {channel_key(member) for member in name.split("/")}
            if members not in [set(map(channel_key, pair)) for pair in waveform.pairs]:
                raise DataError(f"{name} is not a pair of channels in {waveform.name}.")
            named[name] = first
    return named


def _evaluate_at_pairs(feature: Feature, waveform: Waveform, named: dict[str, str]) -> Measured:
    """Measure at one channel of each named pair, and give the results the pair's name."""
    channels = [named.get(name, name) for name in feature.channels or []]
    if len(set(map(channel_key, channels))) < len(channels):
        raise StudyError("channels names a pair and one of its channels too. Remove one.")
    plain = feature.model_copy(update={"channels": channels})
    labels = dict(zip(*(x.channel_labels(waveform.info) for x in (plain, feature)), strict=True))
    found = plain.evaluate(waveform)
    rows = [
        replace(row, channel=labels.get(row.channel, row.channel)) for row in found.measurements
    ]
    trials = found.single_trials
    if trials is not None and "channel" in trials:
        trials = trials.assign(channel=trials["channel"].replace(labels))
    return replace(found, measurements=rows, single_trials=trials)


def _why_unusable(name: str, waveform: Waveform) -> str:
    key = channel_key(name)
    if key not in map(channel_key, waveform.info["bads"]):
        return f"{name} is not among this subject's channels in this variant"
    if not waveform.pairs:
        return f"{name} is marked bad"
    for pair in waveform.pairs:
        if key in map(channel_key, pair):
            return f"one of {pair[0]} and {pair[1]} is marked bad"
    return f"{name} has no partner on the other side"
