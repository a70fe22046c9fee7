"""Second base classes, by which a preprocessor offers a quicker way to the result of ``apply``.

Each counts only while ``apply`` is that of the class which offers it. ``erpkit check-plugin`` holds
the two ways to each other.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import mne
import numpy as np

from erpkit.data.blocks import Blocks


class ReadsInBlocks(ABC):
    """For a preprocessor that makes a recording smaller, such as by lowering its rate."""

    @abstractmethod
    def apply_in_blocks(self, recording: Blocks) -> mne.io.BaseRaw:
        """Return what ``apply`` would, reading a little at a time and mostly in order.

        It is called for the first step of ``preprocess``. Flat channels are marked bad only
        afterwards, so the result must not depend on ``info["bads"]``.
        """


class HighPasses(ABC):
    """For a preprocessor that convolves every channel with a symmetric kernel which sums to 0.

    Each stretch between breaks is continued by point reflection, as in MNE. Compared filters then
    share the recording's Fourier transform.
    """

    @abstractmethod
    def reach(self) -> float | None:
        """Return about half the kernel's length in seconds, or None if it is no such filter."""

    @abstractmethod
    def kernel(self, header: mne.io.BaseRaw) -> np.ndarray:
        """Return the taps for a recording, and change ``header.info`` as ``apply`` would."""


class Fits(ABC):
    """For a preprocessor whose time goes into a fit with a small result, which the cache keeps."""

    def for_fitting(self) -> Any:
        """Return the method with its default for each parameter that `fit` does not read."""
        return self

    @abstractmethod
    def fit(self, inst: Any) -> dict[str, Any]:
        """Learn from a recording without changing it. Return arrays, numbers, text or lists."""

    @abstractmethod
    def apply_fitted(self, inst: Any, fitted: dict[str, Any]) -> Any:
        """Return what ``apply`` would, given what `fit` returned. This may change `inst`."""


def has_shortcut(method: Any, base: type) -> bool:
    """Tell whether a method offers one of these, for the ``apply`` that it has."""
    if not isinstance(method, base):
        return False
    own = set(getattr(base, "__abstractmethods__", ()))
    plain = {"apply", "apply_in_place"}
    owner = next(cls for cls in type(method).__mro__ if (own | plain) & set(vars(cls)))
    return base in owner.__bases__ or own <= set(vars(owner))
