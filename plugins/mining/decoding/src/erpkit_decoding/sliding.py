"""Cross-validated classification at each sample, on arrays."""

from __future__ import annotations

import numpy as np

Fold = tuple[np.ndarray, np.ndarray]
"""The indices of the training trials, and those of the test trials."""


def stratified_folds(labels: np.ndarray, n_folds: int, seed: int) -> list[Fold]:
    """Deal trials at random into folds that each have the same share of both labels."""
    from sklearn.model_selection import StratifiedKFold

    return list(StratifiedKFold(n_folds, shuffle=True, random_state=seed).split(labels, labels))


def paired_folds(n_pairs: int, n_folds: int, seed: int) -> list[Fold]:
    """Deal pairs into folds, where trial i is paired with trial ``n_pairs + i``.

    Partners share slow noise. Training on one would bias the test of the other below chance.
    """
    from sklearn.model_selection import KFold

    folds = KFold(n_folds, shuffle=True, random_state=seed).split(np.arange(n_pairs))
    return [(np.r_[train, train + n_pairs], np.r_[test, test + n_pairs]) for train, test in folds]


def auc_curve(trials: np.ndarray, labels: np.ndarray, folds: list[Fold]) -> np.ndarray:
    """Return each sample's mean AUC over the folds, for (n_trials, n_channels, n_times)."""
    from mne.decoding import SlidingEstimator
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    curves = []
    for train, test in folds:
        classifier = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        model = SlidingEstimator(classifier, n_jobs=1, verbose=False)
        model.fit(trials[train], labels[train].astype(int))
        curves.append(roc_auc(model.decision_function(trials[test]), labels[test]))
    return np.asarray(np.mean(curves, axis=0))


def roc_auc(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the AUC of each column of `scores`: Mann and Whitney's U over the number of pairs."""
    from scipy.stats import rankdata

    n_true, n_false = labels.sum(), (~labels).sum()
    u = rankdata(scores, axis=0)[labels].sum(axis=0) - n_true * (n_true + 1) / 2
    return np.asarray(u / (n_true * n_false))
