"""The test for outliers, against the literal procedure and its promised rate of false alarms."""

import numpy as np
from scipy import stats

from erpkit_report.outliers import outlying


def literal(sample, alpha):
    """Rosner's procedure, one removal at a time."""
    left, removed, found = list(sample), [], []
    for _ in range(len(sample) // 8):
        n, z = len(left), np.abs(stats.zscore(left, ddof=1))
        t = stats.t.ppf(1 - alpha / (2 * n), n - 2)
        removed.append(left.pop(z.argmax()))
        if z.max() > (n - 1) * t / np.sqrt((n - 2 + t**2) * n):
            found = list(removed)
    return sorted(found)


def test_rows_with_missing_subjects_match_the_literal_procedure():
    rng = np.random.default_rng(0)
    values = rng.standard_t(1.5, (40, 30))
    values[rng.random(values.shape) < 0.2] = np.nan
    marked = outlying(values)
    assert set(marked.sum(axis=1)) >= {0, 1, 2}
    for row, marks in zip(values, marked, strict=True):
        assert sorted(row[marks]) == literal(row[np.isfinite(row)], 0.05 / 40)


def test_normal_studies_seldom_raise_an_alarm_however_many_measures_they_have():
    rng = np.random.default_rng(1)
    for shape in (1, 8), (50, 8), (50, 32):
        alarms = sum(outlying(rng.normal(size=shape)).any() for _ in range(200))
        assert 0 < alarms <= stats.binom.ppf(0.999, 200, 0.05)


def test_two_outliers_do_not_mask_each_other_and_ties_and_small_groups_are_left_alone():
    pair = np.r_[np.linspace(-1, 1, 14), 50, 50]
    tied, few = np.r_[[296.0] * 15, 304], np.r_[pair[:6], 50, [np.nan] * 9]
    assert np.argwhere(outlying(np.array([pair, tied, few]))).tolist() == [[0, 14], [0, 15]]
