"""Mixed models of single trials for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_trial_model.trial_model import TrialModel

__all__ = ["TrialModel"]


@erpkit.hookimpl
def erpkit_statistics() -> list[type[erpkit.Statistic]]:
    """Register the model."""
    return [TrialModel]
