"""A set of trials, whose baseline, reference and combinations are computed only when needed."""

from __future__ import annotations

import copy
import functools
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import mne
import numpy as np

from erpkit.data.columns import MEMBER, N_AVERAGED
from erpkit.data.names import eeg_names
from erpkit.data.windows import window_slice
from erpkit.errors import StudyError, suggest

if TYPE_CHECKING:
    import pandas as pd

Unit = Literal["recorded", "referenced", "csd"]
"""What a matrix makes of the EEG."""
# Trials that are combined at once: few enough to need little memory.
_BLOCK = 64
# Trials that are added at once: few enough to stay in the processor's cache.
_FEW = 8
# With fewer trials of an event, their sum is not worth holding.
_MANY = 32


def in_condition(epochs: mne.BaseEpochs, condition: str) -> np.ndarray:
    """Return a mask of the epochs that belong to a study's condition, or else have that label."""
    columns = [] if epochs.metadata is None else [str(name) for name in epochs.metadata.columns]
    if MEMBER + condition in columns:
        return epochs.metadata[MEMBER + condition].to_numpy(dtype=bool)
    tags = set(condition.split("/"))
    if codes := [code for label, code in epochs.event_id.items() if tags <= set(label.split("/"))]:
        return np.isin(epochs.events[:, 2], codes)
    known = [name.removeprefix(MEMBER) for name in columns if name.startswith(MEMBER)]
    hint = suggest(condition, known or epochs.event_id)
    raise StudyError(f"There is no condition {condition!r}. {hint}")


def is_averaged(inst: Any) -> bool:
    """Tell whether opened epochs are ready averages."""
    is_epochs = isinstance(inst, mne.BaseEpochs)
    return is_epochs and inst.metadata is not None and N_AVERAGED in inst.metadata


def needs_trials(what: str) -> StudyError:
    """Return the error for a step that was given ready averages."""
    return StudyError(
        f"{what} needs trials, and the data holds only averages. Remove it, or point [data] path "
        "to the continuous or epoched recordings."
    )


def on_times(inst: Any, times: np.ndarray) -> Any:
    """Undo MNE's rounding of the first time to a whole sample, in place."""
    if abs(inst.times[0] - times[0]) * inst.info["sfreq"] > 1e-3:
        inst.shift_time(times[0], relative=False)
    return inst


def onsets_of(epochs: mne.BaseEpochs) -> np.ndarray:
    """Return the events' times in seconds. MNE counts them at the rate of the first recording."""
    rate = getattr(epochs, "_raw_sfreq", None)
    return epochs.events[:, 0] / float(np.ravel(epochs.info["sfreq"] if rate is None else rate)[0])


def mark_referenced(info: mne.Info, electrodes: list[str], unit: Unit) -> None:
    """Say in place that the `electrodes` have a new reference, or are a current source density."""
    fiff = mne.io.constants.FIFF
    if unit == "recorded":
        return
    with info._unlock():
        is_csd = unit == "csd"
        info["custom_ref_applied"] = (
            fiff.FIFFV_MNE_CUSTOM_REF_CSD if is_csd else fiff.FIFFV_MNE_CUSTOM_REF_ON
        )
    for name in electrodes if is_csd else ():
        channel = info["chs"][info.ch_names.index(name)]
        channel.update(coil_type=fiff.FIFFV_COIL_EEG_CSD, unit=fiff.FIFF_UNIT_V_M2)


def joined_info(infos: list[mne.Info]) -> mne.Info:
    """Return a copy of the first, with the channels that only the others have at its end."""
    channels: dict[str, Any] = {}
    for channel in (channel for info in infos for channel in info["chs"]):
        channels.setdefault(channel["ch_name"], channel)
    joined = infos[0].copy()
    with joined._unlock(update_redundant=True):
        joined["chs"] = copy.deepcopy(list(channels.values()))
    return joined


@dataclass(frozen=True)
class Trials:
    """Trial i is ``matrix @ sum(weights[k] * (stored - offsets)[members[i, k]])``."""

    stored: np.ndarray
    """Shape (n_stored, n_stored_channels, n_times). It is shared and read-only, and may be
    float32."""
    table: pd.DataFrame
    """A row for each stored trial."""
    info: mne.Info
    """The channels after `matrix`."""
    times: np.ndarray
    onsets: np.ndarray
    """When each stored trial happened, in seconds, on a line that runs through all recordings."""
    members: np.ndarray
    weights: np.ndarray = field(default_factory=lambda: np.ones(1))
    offsets: np.ndarray | None = None
    """The baselines, of shape (n_stored, n_stored_channels)."""
    matrix: np.ndarray | None = None
    extremes: dict[bytes, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    """What `Envelope` last found in `stored`, which the references of one subset share."""
    sums: dict[Any, np.ndarray] = field(default_factory=dict)
    """Sums over the trials or channels of `stored`, which all its variants share."""
    infos: dict[Any, tuple[mne.Info, mne.Info]] = field(default_factory=dict)
    """The channels before and after each `mixed`."""

    def __post_init__(self) -> None:
        self.stored.flags.writeable = False

    @classmethod
    def of(
        cls,
        data: np.ndarray,
        table: pd.DataFrame,
        info: mne.Info,
        times: np.ndarray,
        onsets: np.ndarray | None = None,
    ) -> Trials:
        """Hold each row of `data` as one trial. Without `onsets`, they follow each other."""
        if onsets is None:
            onsets = np.arange(len(data)) * len(times) / info["sfreq"]
        stored = np.ascontiguousarray(data).view()
        return cls(stored, table, info, times, onsets, np.arange(len(data))[:, None])

    @classmethod
    def from_mne(cls, inst: mne.BaseEpochs | mne.Evoked) -> Trials:
        """Hold epochs, or an average as one ready trial."""
        import pandas as pd

        if isinstance(inst, mne.Evoked):
            row = {"event": [inst.comment or "average"], N_AVERAGED: [max(inst.nave, 1)]}
            return cls.of(inst.data[None], pd.DataFrame(row), inst.info, inst.times)
        data = inst.get_data()
        labels = {code: label for label, code in inst.event_id.items()}
        table = pd.DataFrame({"event": [labels[code] for code in inst.events[:, 2]]})
        return cls.of(data, table, inst.info, inst.times, onsets_of(inst))

    def __len__(self) -> int:
        return len(self.members)

    @property
    def averaged(self) -> bool:
        """Whether each "trial" is a ready average."""
        return N_AVERAGED in self.table

    @property
    def counts(self) -> np.ndarray:
        """How many recorded trials each one stands for."""
        if self.averaged:
            return self.table[N_AVERAGED].to_numpy()[self.members[:, 0]]
        return np.ones(len(self), dtype=int)

    def take(self, rows: np.ndarray) -> Trials:
        """Keep the trials at these indices, or under this mask."""
        return replace(self, members=self.members[rows])

    def with_data(self, data: np.ndarray) -> Trials:
        """Return the same trials with other signals, in place of `data`."""
        rows = self.members[:, 0]
        table = self.table.iloc[rows].reset_index(drop=True)
        return Trials.of(data, table, self.info, self.times, self.onsets[rows])

    def less_baseline(self, window: tuple[float, float], rows: np.ndarray | None = None) -> Trials:
        """Subtract the mean over a window from each stored trial, or from those under a mask."""
        part = self.stored[..., window_slice(self.times, window)]
        offsets = np.einsum("nct->nc", part).astype(float) / part.shape[-1]  # Quicker than mean.
        if rows is not None:
            offsets[~rows] = 0
        return replace(self, offsets=offsets, extremes={})

    def mixed(self, matrix: np.ndarray, electrodes: list[str], unit: Unit = "recorded") -> Trials:
        """Replace the EEG by `electrodes`, whose signals are `matrix` times those of all EEG."""
        names = self.info.ch_names
        rows = [names.index(name) for name in electrodes]
        columns = [names.index(name) for name in eeg_names(self.info)]
        whole = np.eye(len(names))
        whole[np.ix_(rows, columns)] = matrix
        kept = sorted(set(range(len(names))) - set(columns) | set(rows))
        whole = whole[kept] if self.matrix is None else whole[kept] @ self.matrix
        # Variants that have the same channels get the same object, which is then written once.
        key = id(self.info), tuple(kept), unit
        if key not in self.infos:
            info = mne.pick_info(self.info, kept)
            mark_referenced(info, electrodes, unit)
            self.infos[key] = self.info, info
        return replace(self, info=self.infos[key][1], matrix=whole)

    @functools.cached_property
    def data(self) -> np.ndarray:
        """The signals, of shape (n_trials, n_channels, n_times). They are read-only."""
        whole = np.array_equal(self.members, np.arange(len(self.stored))[:, None])
        plain = self.weights.tolist() == [1]
        is_unchanged = whole and plain and self.matrix is None and self.offsets is None
        if is_unchanged and self.stored.dtype == float:
            return self.stored
        data = np.empty((len(self), self.info["nchan"], len(self.times)))
        for start in range(0, len(self), _BLOCK):
            rows = self.members[start : start + _BLOCK]
            block = self.stored[rows].astype(float, copy=False)
            if self.offsets is not None:
                block -= self.offsets[rows][..., None]
            block = block[:, 0] if plain else np.einsum("k,nkct->nct", self.weights, block)
            data[start : start + _BLOCK] = block if self.matrix is None else self.matrix @ block
        data.flags.writeable = False
        return data

    def mean(self) -> np.ndarray:
        """Average first and apply the matrix after. Ready averages weigh by their counts."""
        shares = np.outer(self.counts / self.counts.sum(), self.weights)
        weights = np.bincount(self.members.ravel(), shares.ravel(), minlength=len(self.stored))
        mean = self._weighted_sum(weights)
        if self.offsets is not None:
            mean -= (weights @ self.offsets)[:, None]
        return mean if self.matrix is None else self.matrix @ mean

    def _weighted_sum(self, weights: np.ndarray) -> np.ndarray:
        """Add up the stored trials, reading as few of them as possible.

        Variants mostly keep nearly all trials of an event. So each event's sum is made once, and a
        variant takes from it the few that it lacks.
        """
        total, rest = np.zeros(self.stored.shape[1:]), weights.copy()
        if "events" not in self.sums:
            self.sums["events"] = self.table["event"].factorize()[0]
        events = self.sums["events"]
        for event in np.unique(events[weights != 0]):
            rows = np.flatnonzero(events == event)
            usual = np.sort(weights[rows])[len(rows) // 2]
            if usual and len(rows) >= _MANY and np.mean(weights[rows] == usual) > 0.6:
                if (event,) not in self.sums:
                    self.sums[event,] = self._sum(rows, np.ones(len(rows)))
                # Beside a huge artefact, the other trials would be lost in rounding.
                if self._is_even(event, rows):
                    total += usual * self.sums[event,]
                    rest[rows] -= usual
        rows = np.flatnonzero(rest)
        return total + self._sum(rows, rest[rows])

    def _is_even(self, event: int, rows: np.ndarray) -> bool:
        """Tell whether an event's mean is, on every channel, about as small as a usual trial."""
        if (event, "even") not in self.sums:
            some = np.abs(self.stored[rows[:: len(rows) // 8]]).max(axis=-1)
            mean = np.abs(self.sums[event,]).max(axis=-1) / len(rows)
            self.sums[event, "even"] = np.asarray(np.all(mean <= 10 * np.median(some, axis=0)))
        return bool(self.sums[event, "even"])

    def _sum(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        total, weights = np.zeros(self.stored.shape[1:]), weights.astype(self.stored.dtype)
        for start in range(0, len(rows), _FEW):
            block = self.stored[rows[start : start + _FEW]]
            total += (weights[start : start + _FEW] @ block.reshape(len(block), -1)).reshape(
                total.shape
            )
        return total

    def samples(self) -> np.ndarray:
        """Return each trial's sample. MNE refuses two on one sample, so a repeat takes the next."""
        samples = np.rint(self.onsets[self.members[:, 0]] * self.info["sfreq"]).astype(int)
        order, places = np.argsort(samples, kind="stable"), np.arange(len(samples))
        samples[order] = np.maximum.accumulate(samples[order] - places) + places
        return samples

    def epochs(self) -> mne.EpochsArray:
        """Return a fresh MNE object over the read-only signals."""
        metadata = self.table.iloc[self.members[:, 0]].reset_index(drop=True)
        labels, codes = np.unique(metadata["event"].to_numpy(dtype=str), return_inverse=True)
        epochs = mne.EpochsArray(
            self.data,
            self.info,
            np.column_stack([self.samples(), np.zeros(len(self), dtype=int), codes + 1]),
            self.times[0],
            {str(label): code + 1 for code, label in enumerate(labels)},
            metadata=metadata,
            proj=False,
            verbose="error",
        )
        return on_times(epochs, self.times)
