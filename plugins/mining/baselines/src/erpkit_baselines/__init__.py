"""PCA, SVD and regression estimators of single trials for erpkit."""

from __future__ import annotations

import erpkit
from erpkit_baselines.low_rank import Pca, Svd
from erpkit_baselines.mlr import Mlr, Mlrd
from erpkit_baselines.single_trial import SingleTrial

__all__ = ["Mlr", "Mlrd", "Pca", "SingleTrial", "Svd"]


@erpkit.hookimpl
def erpkit_estimators() -> list[type[erpkit.Estimator]]:
    """Register the estimators."""
    return [Pca, Svd, Mlr, Mlrd]


@erpkit.hookimpl
def erpkit_features() -> list[type[erpkit.Feature]]:
    """Register the feature."""
    return [SingleTrial]
