import numpy as np
from scipy import stats

from erpkit_report import intervals

RNG = np.random.default_rng(0)
CELLS = RNG.normal(size=(3, 9, 2)) + 10 * RNG.normal(size=(9, 1))


def morey(cells):
    normalised = cells - cells.mean(axis=0) + cells.mean(axis=(0, 1))
    n_cells, n = cells.shape[:2]
    return (
        stats.t.ppf(0.975, n - 1) * stats.sem(normalised, axis=1) * np.sqrt(n_cells / (n_cells - 1))
    )


def test_the_interval_of_the_mean_is_scipys_over_those_who_have_a_value():
    values = np.array([1.0, np.nan, 4, 2.5, 9])
    low, high = stats.ttest_1samp(values, 0, nan_policy="omit").confidence_interval()
    np.testing.assert_allclose(intervals.of_mean(values), (high - low) / 2)


def test_one_subject_has_no_interval():
    assert np.isnan(intervals.of_mean(np.array([[1.0], [np.nan]]))).all()


def test_within_subject_intervals_follow_moreys_formula():
    np.testing.assert_allclose(intervals.within_subject(list(CELLS)), morey(CELLS))


def test_with_two_cells_the_interval_is_the_paired_one_over_root_two():
    low, high = stats.ttest_rel(*CELLS[:2]).confidence_interval()
    for half in intervals.within_subject(list(CELLS[:2])):
        np.testing.assert_allclose(half, (high - low) / 2 / np.sqrt(2))


def test_a_subject_who_lacks_a_cell_feeds_no_within_subject_interval():
    cells = CELLS.copy()
    cells[1, 0] = np.nan
    np.testing.assert_allclose(intervals.within_subject(list(cells)), morey(CELLS[:, 1:]))


def test_a_cell_that_nobody_has_does_not_count():
    *others, empty = intervals.within_subject([*CELLS, np.full((9, 2), np.nan)])
    np.testing.assert_allclose(others, morey(CELLS))
    assert np.isnan(empty).all()
