"""A subject's trials on their way through electrodes, reference, reject and transform."""

from __future__ import annotations

from dataclasses import dataclass, replace

import mne
import numpy as np

from erpkit.data.names import channel_key, eeg_names, find_channels
from erpkit.data.positions import montage_positions
from erpkit.data.trials import Trials
from erpkit.engine.cutting import Cut
from erpkit.errors import DataError, listing
from erpkit.methods import calling
from erpkit.methods.base import Method, blame
from erpkit.methods.calling import Changed
from erpkit.methods.stages import Reference


@dataclass(frozen=True)
class Clean:
    """The trials that are left of a `cut`."""

    cut: Cut
    trials: Trials
    lost: np.ndarray
    """For each of the cut's events, why its trial is not among `trials`, or ``""``."""
    electrodes: list[str]
    reasons: tuple[str, ...] = ()
    """The names under which steps have dropped trials, in the order in which they ran."""
    reference: Reference | None = None
    potentials: Trials | None = None
    """If the reference changed the unit: the same trials in volts, under the average reference."""
    changes: tuple[Reference | str, ...] = ()
    """What else has changed the signals: each further reference, and the name of anything else."""

    @classmethod
    def of(cls, cut: Cut) -> Clean:
        """Start with every trial that could be cut."""
        lost = cut.events["lost"].to_numpy(dtype=object, copy=True)
        return cls(cut, cut.trials, lost, eeg_names(cut.trials.info))

    def referenced(self, reference: Reference) -> Clean:
        """Apply the pipeline's reference."""
        trials = calling.referenced(reference, self.trials, self.electrodes, self.cut.baseline)
        potentials = None
        if self.electrodes and not eeg_names(trials.info):
            potentials = calling.under_average(self.trials, self.electrodes)
        return replace(self, trials=trials, reference=reference, potentials=potentials)

    def keeping(self, keep: np.ndarray, reason: str) -> Clean:
        """Keep the trials under a mask, and count the rest under `reason`."""
        lost = self.lost.copy()
        lost[np.flatnonzero(lost == "")[~keep]] = reason
        return replace(
            self,
            trials=self.trials.take(keep),
            potentials=None if self.potentials is None else self.potentials.take(keep),
            lost=lost,
            reasons=(*self.reasons, reason),
        )

    def transformed(self, changed: Changed, method: Method) -> Clean:
        """Take what a method made of the trials."""
        left = self.keeping(changed.kept, method.name)
        change = method if isinstance(method, Reference) else method.name
        return replace(left, trials=changed.trials, changes=(*self.changes, change))

    def with_signals(self, data: np.ndarray, step: str) -> Clean:
        """Put an array shaped like ``trials.data`` in its place. `step` names who made it."""
        return replace(self, trials=self.trials.with_data(data), changes=(*self.changes, step))

    def repaired(self, changed: Changed, method: Method) -> Clean:
        """Take what a preprocessor in ``reject`` made of the trials that it judged."""
        clean = self.transformed(changed, method)
        if self.potentials is None or self.reference is None:
            return clean
        electrodes = eeg_names(changed.trials.info)
        with blame(self.reference.name):
            trials = calling.referenced(
                self.reference, changed.trials, electrodes, self.cut.baseline
            )
        return replace(clean, trials=trials, potentials=changed.trials)


def electrodes_of(info: mne.Info, subset: str | list[str], dropped: list[str]) -> list[str]:
    """Return the EEG channels of a subset, in the data's order. The `dropped` are not missed."""
    names = eeg_names(info)
    if subset == "all":
        return names
    sites = montage_positions(f"biosemi{subset}") if isinstance(subset, str) else subset
    gone, present = set(map(channel_key, dropped)), set(map(channel_key, names))
    wanted = [name for name in sites if channel_key(name) not in gone]
    absent = [name for name in wanted if channel_key(name) not in present]
    if absent and isinstance(subset, str):
        raise DataError(
            f'The electrode set "{subset}" needs {listing(absent)}, which the EEG lacks. List your '
            "own set, or go without them by naming them as [channels] drop."
        )
    chosen = find_channels(names, wanted)
    return [name for name in names if name in chosen]
