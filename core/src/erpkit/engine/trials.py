"""A set of trials, whose reference and combinations are computed only when they are needed."""

from __future__ import annotations

import copy
import functools
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from erpkit.data.channels import warn_of_strangers
from erpkit.data.columns import MEMBER
from erpkit.data.names import eeg_names
from erpkit.data.windows import window_slice
from erpkit.errors import DataError, StudyError, suggest
from erpkit.methods.stages import AsRecorded, LinearReference, Reference

if TYPE_CHECKING:
    import pandas as pd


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
    """Trial i is ``matrix @ sum(weights[k] * stored[members[i, k]])``.

    `stored` has shape (n_stored, n_stored_channels, n_times) and is shared by every variant.
    `table` has a row for each stored trial. `info` describes the channels after `matrix`.
    """

    stored: np.ndarray
    table: pd.DataFrame
    info: mne.Info
    times: np.ndarray
    members: np.ndarray
    weights: np.ndarray = field(default_factory=lambda: np.ones(1))
    matrix: np.ndarray | None = None
    extremes: dict[bytes, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    """What `Envelope` last found in `stored`, which the references of one subset share."""

    @classmethod
    def of(cls, data: np.ndarray, table: pd.DataFrame, info: mne.Info, times: np.ndarray) -> Trials:
        """Hold each row of `data` as one trial."""
        stored = np.ascontiguousarray(data).view()
        stored.flags.writeable = False
        return cls(stored, table, info, times, np.arange(len(data))[:, None])

    def __len__(self) -> int:
        return len(self.members)

    @property
    def averaged(self) -> bool:
        """Whether each "trial" is a ready average."""
        return "n_averaged" in self.table

    @property
    def counts(self) -> np.ndarray:
        """How many recorded trials each one stands for."""
        if self.averaged:
            return self.table["n_averaged"].to_numpy()[self.members[:, 0]]
        return np.ones(len(self), dtype=int)

    def take(self, rows: np.ndarray) -> Trials:
        """Keep the trials at these indices, or under this mask."""
        return replace(self, members=self.members[rows])

    @functools.cached_property
    def data(self) -> np.ndarray:
        """The signals, of shape (n_trials, n_channels, n_times). They are read-only."""
        whole = np.array_equal(self.members, np.arange(len(self.stored))[:, None])
        if whole and self.matrix is None and self.weights[0] == 1:
            return self.stored
        data = np.empty((len(self), self.info["nchan"], len(self.times)))
        for start in range(0, len(self), 64):
            block = self.stored[self.members[start : start + 64]]
            plain = self.weights.tolist() == [1]
            block = block[:, 0] if plain else np.einsum("k,nkct->nct", self.weights, block)
            data[start : start + 64] = block if self.matrix is None else self.matrix @ block
        data.flags.writeable = False
        return data

    def mean(self) -> np.ndarray:
        """Average first and apply the matrix after. Ready averages weigh by their counts."""
        shares = np.outer(self.counts / self.counts.sum(), self.weights)
        weights = np.bincount(self.members.ravel(), shares.ravel(), minlength=len(self.stored))
        used, mean = np.flatnonzero(weights), np.zeros(self.stored.shape[1:])
        few = len(used) < len(weights) / 3
        # Reading the trials takes the time, so those and the channels without weight are skipped.
        if self.matrix is not None and (needed := self.matrix.any(axis=0)).mean() < 0.6:
            among = used if few else slice(None)
            for channel in np.flatnonzero(needed):
                mean[channel] = weights[among] @ self.stored[among, channel]
        elif few:
            for rows in np.array_split(used, len(used) // 8 + 1):
                mean += np.tensordot(weights[rows], self.stored[rows], axes=1)
        else:
            mean = np.tensordot(weights, self.stored, axes=1)
        return mean if self.matrix is None else self.matrix @ mean

    def epochs(self) -> mne.EpochsArray:
        """Return a fresh MNE object over the read-only signals."""
        metadata = self.table.iloc[self.members[:, 0]].reset_index(drop=True)
        labels, codes = np.unique(metadata["event"].to_numpy(dtype=str), return_inverse=True)
        # MNE refuses two events on one sample, so they are numbered. The metadata has the onsets.
        events = np.column_stack([np.arange(len(self)), np.zeros(len(self), dtype=int), codes + 1])
        event_id = {str(label): code + 1 for code, label in enumerate(labels)}
        epochs = mne.EpochsArray(
            self.data, self.info, events, self.times[0], event_id, metadata=metadata, proj=False,
            verbose="error",
        )  # fmt: skip
        return on_times(epochs, self.times)

    def replaced_by(self, epochs: mne.BaseEpochs, baseline: tuple[float, float] | None) -> Trials:
        """Hold what a method made of `epochs()`, with the baseline applied again."""
        if not isinstance(epochs, mne.BaseEpochs) or len(epochs) != len(self):
            raise DataError("It must return epochs, as many as it was given.")
        data = epochs.get_data(copy=False)
        if not np.isfinite(data).all():
            raise DataError("It returned values that are not numbers.")
        if baseline:
            data = data - data[..., window_slice(epochs.times, baseline)].mean(-1, keepdims=True)
        table = self.table.iloc[self.members[:, 0]].reset_index(drop=True)
        return Trials.of(data, table, epochs.info, epochs.times)

    def referenced(
        self, reference: Reference, electrodes: list[str], baseline: tuple[float, float] | None
    ) -> Trials:
        """Re-reference `electrodes`, leave the other EEG out, and pass the rest through."""
        eeg, names = eeg_names(self.info), self.info.ch_names
        if isinstance(reference, AsRecorded) and electrodes == eeg:
            return self
        if not eeg:
            raise StudyError("The data has no EEG channels to re-reference. Remove the reference.")
        if not isinstance(reference, LinearReference):
            if not len(self):
                return self.referenced(AsRecorded(), electrodes, baseline)
            warn_of_strangers(self.info, electrodes, getattr(reference, "channels", None))
            return self.replaced_by(reference.apply(self.epochs(), electrodes), baseline)
        rows, columns = ([names.index(name) for name in part] for part in (electrodes, eeg))
        matrix = np.eye(len(names))
        matrix[np.ix_(rows, columns)] = reference.checked_matrix(self.info, electrodes)
        feeds_others = (matrix - np.diag(np.diag(matrix))).any(axis=0)
        feeding = [name for name, feeds in zip(names, feeds_others, strict=True) if feeds]
        warn_of_strangers(self.info, feeding, getattr(reference, "channels", None))
        kept = sorted(set(range(len(names))) - set(columns) | set(rows))
        matrix = matrix[kept] if self.matrix is None else matrix[kept] @ self.matrix
        info = mne.pick_info(self.info, kept)
        if not isinstance(reference, AsRecorded):
            with info._unlock():
                info["custom_ref_applied"] = mne.io.constants.FIFF.FIFFV_MNE_CUSTOM_REF_ON
        return replace(self, info=info, matrix=matrix)
