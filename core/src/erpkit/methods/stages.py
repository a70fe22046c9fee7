"""The base classes of the pipeline's stages, and the three methods that leave data as it is."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import mne
import numpy as np

from erpkit.data.names import eeg_names, find_channels
from erpkit.data.trials import Unit, mark_referenced
from erpkit.errors import DataError
from erpkit.methods.base import Method

if TYPE_CHECKING:
    from erpkit.data.envelope import Envelope


class Preprocessor(Method):
    """Changes a recording, or in ``reject`` and ``transform``, a subject's epochs."""

    kind = "preprocessor"
    needs_trials: ClassVar[bool] = False
    """Whether ready averages are refused. If not, they come as epochs of one average each."""

    @abstractmethod
    def apply(self, inst: Any) -> Any:
        """Return a new Raw, Epochs or Evoked. Epochs keep their order.

        In ``reject`` and ``transform`` it may drop epochs, which ``trials.tsv`` counts.
        """

    def apply_in_place(self, inst: Any) -> Any:
        """Return what `apply` does, for loaded data that is not needed again.

        This may change `inst`. Override it to save the time and memory of a copy.
        """
        return self.apply(inst)

    def new_channels(self) -> list[str]:
        """Name the channels that `apply` adds, so that a study file may use them."""
        return []


class Reference(Method):
    """Re-references EEG."""

    kind = "reference"

    @abstractmethod
    def apply(self, inst: Any, electrodes: list[str] | None = None) -> Any:
        """Return a new Raw, Epochs or Evoked with `electrodes` re-referenced (default: all EEG).

        Other EEG channels may be read and are then left out. Non-EEG channels pass through.
        """


class LinearReference(Reference):
    """A reference that is a matrix, which the engine can apply after averaging."""

    # It has no default, so that a plugin may have a parameter of this name.
    output_type: ClassVar[Literal["eeg", "csd"]]
    """Set it to ``"csd"`` if the result is a current source density, in V/m²."""

    @abstractmethod
    def matrix(self, info: mne.Info, electrodes: list[str]) -> np.ndarray:
        """Return shape (len(electrodes), info["nchan"]); `info` holds every EEG channel."""

    def checked_matrix(self, info: mne.Info, electrodes: list[str]) -> np.ndarray:
        """Return `matrix` over the EEG of any `info`, checking its shape and its use of bads."""
        if not (names := eeg_names(info)):
            raise DataError("The data has no EEG channels to re-reference. Remove the reference.")
        eeg = info.copy()
        if len(names) < info["nchan"]:
            mne.pick_info(eeg, [info.ch_names.index(name) for name in names], copy=False)
        matrix = np.asarray(self.matrix(eeg, list(electrodes)), dtype=float)
        if matrix.shape != (len(electrodes), len(names)) or not np.isfinite(matrix).all():
            shape = len(electrodes), len(names)
            raise DataError(f"Its matrix must be finite with shape {shape}, and is {matrix.shape}.")
        for bad in eeg["bads"]:
            if matrix[[name != bad for name in electrodes], names.index(bad)].any():
                raise DataError(f"It reads {bad}, which is bad. Interpolate it or choose another.")
        return matrix

    def apply(self, inst: Any, electrodes: list[str] | None = None) -> Any:
        """Return a new Raw, Epochs or Evoked with `electrodes` re-referenced (default: all EEG)."""
        names = eeg_names(inst.info)
        chosen = names if electrodes is None else find_channels(names, electrodes)
        chosen = [name for name in names if name in chosen]
        matrix = self.checked_matrix(inst.info, chosen)
        out = inst.copy()
        if hasattr(out, "load_data"):
            out.load_data()
        data = out.get_data(picks=names)
        missing = ~np.isfinite(data)
        # Zero times NaN is NaN, so a plain product would spread one gap to every channel.
        result = matrix @ np.where(missing, 0, data)
        if missing.any():
            result[(matrix != 0) @ missing] = np.nan
        out.drop_channels([name for name in names if name not in chosen])
        out.apply_function(lambda _: result, picks=chosen, channel_wise=False)
        out.set_eeg_reference([], ch_type="eeg", verbose="error")
        mark_referenced(out.info, chosen, output_of(self))
        return out


def output_of(reference: LinearReference) -> Unit:
    """Tell what a reference's class declares that it makes of the EEG."""
    if isinstance(reference, AsRecorded):
        return "recorded"
    return "csd" if getattr(type(reference), "output_type", None) == "csd" else "referenced"


class Selector(Method):
    """Chooses trials: among all of a subject's in ``reject``, or one waveform's in ``select``."""

    kind = "selector"

    @abstractmethod
    def select(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return one boolean for each trial, true to keep it. Trials come in recorded order."""

    def select_by_envelope(self, envelope: Envelope) -> np.ndarray | None:
        """Return what `select` would, if the EEG's extremes decide it, and otherwise None.

        Overriding this spares the engine from re-referencing every trial for each variant.
        """
        return None


class Estimator(Method):
    """Turns one waveform's trials into an ERP."""

    kind = "estimator"
    # It has no default, so that a plugin may have a parameter of this name.
    needs_continuous: ClassVar[bool]
    """Set it to true in order to call ``erpkit.continuous()``."""

    @abstractmethod
    def estimate(self, epochs: mne.BaseEpochs) -> mne.Evoked:
        """Return the ERP, on the epochs' own times. A ``nave`` over 1 counts the trials used."""


class AsRecorded(LinearReference):
    """Keep the reference of the recording."""

    name = "as-recorded"

    def matrix(self, info: mne.Info, electrodes: list[str]) -> np.ndarray:
        """Return the rows of the identity that pick `electrodes`."""
        return np.eye(info["nchan"])[[info.ch_names.index(name) for name in electrodes]]

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return "The data kept their recorded reference."


class All(Selector):
    """Keep every trial."""

    name = "all"

    def select(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return true for each trial."""
        return np.ones(len(epochs), dtype=bool)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return "All clean trials were used."


class Mean(Estimator):
    """Take the arithmetic mean of the trials."""

    name = "mean"

    def estimate(self, epochs: mne.BaseEpochs) -> mne.Evoked:
        """Return the mean on every channel."""
        return epochs.average(picks="all")

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return "Trials were averaged with equal weights."


BUILT_IN: tuple[type[Method], ...] = (AsRecorded, All, Mean)
