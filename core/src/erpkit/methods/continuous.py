"""The whole recordings behind a subject's trials, for the methods that need more than epochs."""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np

from erpkit.context import current
from erpkit.errors import StudyError


@dataclass(frozen=True)
class Continuous:
    """One recording, preprocessed and re-referenced. Samples count from its first, which is 0."""

    raw: mne.io.BaseRaw
    """The signals, with every event and mark as an annotation. Do not change it."""
    conditions: dict[str, np.ndarray]
    """For each of the study's conditions, the sample at time 0 of each clean trial."""
    dropped: np.ndarray
    """The same for the conditions' trials that were rejected or could not be cut."""
    shift: int = 0
    """The samples by which ``[epochs] shift`` moved those. The annotations are not moved."""
    offset: int = 0
    """What to add to a sample here, to get its number in ``epochs.events[:, 0]``."""


def continuous() -> list[Continuous]:
    """Return the subject's recordings, inside an estimator or feature of a running study.

    The method's class must set ``needs_continuous = True``, so that the engine holds them. Outside
    a study, supply your own with ``erpkit.scope(recordings=lambda: [Continuous(...)])``.
    """
    fetch = current().recordings
    if fetch is None:
        raise StudyError(
            "The continuous signal is there only in a study, for an estimator or feature whose "
            "class sets needs_continuous = True."
        )
    return list(fetch())
