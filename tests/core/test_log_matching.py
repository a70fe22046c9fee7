import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from erpkit.data.matching_codes import UNMATCHED, match_by_code
from erpkit.data.matching_times import Timed, match_by_time

SEEDS = st.integers(0, 2**32 - 1)
SHARES = st.sampled_from([0, 0.02, 0.1, 0.3])
GAPS = {
    "wide": lambda rng, n: rng.uniform(0.8, 2.5, n),
    "jittered": lambda rng, n: rng.uniform(1.4, 1.6, n),
    "three": lambda rng, n: rng.choice([1.0, 1.25, 1.5], n),
    "fixed": lambda rng, n: np.full(n, 0.5),
}


def session(seed, n, gaps, lost_markers, lost_rows, kinds=1, unit=1.0, drift=0.0, pause=0.0):
    """Return the markers, the rows, and each marker's true row."""
    rng = np.random.default_rng(seed)
    times, codes = 5 + np.cumsum(GAPS[gaps](rng, n)), rng.integers(kinds, size=n)
    marked = np.flatnonzero(rng.random(n) >= lost_markers)
    logged = np.flatnonzero(rng.random(n) >= lost_rows)
    logs = (times + rng.normal(0, 0.002, n) + rng.uniform(-4, 5000)) * (1 + drift) / unit
    logs[n // 2 :] += pause / unit
    truth = np.where(np.isin(marked, logged), np.searchsorted(logged, marked), UNMATCHED)
    return Timed(times, codes).take(marked), Timed(logs, codes).take(logged), truth


def matched(markers, rows, stretches=None):
    stretches = np.zeros(len(markers.times), int) if stretches is None else stretches
    return match_by_time(markers, stretches, rows, 500).rows


def none_is_wrong(found, truth):
    return ((found == truth) | (found == UNMATCHED)).all()


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    SEEDS,
    st.integers(40, 300),
    st.sampled_from(["wide", "jittered", "three"]),
    SHARES,
    SHARES,
    st.sampled_from([1, 2]),
    st.sampled_from([1, 1e-3, 1e-4]),
    st.floats(-2e-3, 2e-3),
)
def test_by_time_every_marker_gets_its_own_row(seed, n, gaps, markers, rows, kinds, unit, drift):
    markers, rows, truth = session(seed, n, gaps, markers, rows, kinds, unit, drift)
    assert matched(markers, rows).tolist() == truth.tolist()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(SEEDS, st.integers(60, 300), SHARES, SHARES)
def test_at_a_fixed_rate_the_codes_decide(seed, n, markers, rows):
    markers, rows, truth = session(seed, n, "fixed", markers, rows, kinds=2, drift=1e-4)
    assert matched(markers, rows).tolist() == truth.tolist()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(SEEDS, st.sampled_from([0.1, 0.3]), st.sampled_from([0.1, 0.3]))
def test_a_fixed_rate_without_codes_is_not_guessed_at(seed, markers, rows):
    markers, rows, _ = session(seed, 100, "fixed", markers, rows)
    assert (matched(markers, rows) == UNMATCHED).all()


@settings(max_examples=30, derandomize=True, deadline=None)
@given(SEEDS, st.sampled_from(["wide", "jittered"]), st.floats(0.3, 60), st.booleans())
def test_a_pause_in_the_recording_costs_few_trials_or_none(seed, gaps, pause, is_marked):
    markers, rows, truth = session(seed, 120, gaps, 0.05, 0.05, pause=pause)
    whole, *_ = session(seed, 120, gaps, 0, 0)
    later = (markers.times >= whole.times[60]).astype(int)
    found = matched(markers, rows, later * is_marked)
    assert none_is_wrong(found, truth)
    assert np.sum(found != truth) <= (0 if is_marked else 12)


def test_a_clock_that_starts_again_in_each_block_is_followed():
    markers, rows, truth = session(1, 90, "wide", 0.05, 0.05)
    rows.times[40:] -= rows.times[40] - rows.times[0]
    assert matched(markers, rows).tolist() == truth.tolist()


@pytest.mark.parametrize("gaps", ["wide", "jittered", "three"])
def test_another_sessions_log_is_matched_to_nothing(gaps):
    for seed in range(10):
        markers, *_ = session(seed, 100, gaps, 0, 0)
        _, rows, _ = session(seed + 1000, 100, gaps, 0, 0)
        assert (matched(markers, rows) == UNMATCHED).all()


@settings(max_examples=200, derandomize=True, deadline=None)
@given(SEEDS, st.integers(1, 200), SHARES, st.booleans(), st.sampled_from([2, 4, 50]))
def test_by_code_no_marker_gets_anothers_row_if_one_side_is_whole(seed, n, share, side, kinds):
    markers, rows, truth = session(seed, n, "fixed", share * side, share * (not side), kinds)
    found, both_lost = match_by_code(markers.codes, rows.codes)
    assert none_is_wrong(found, truth) and not both_lost
    assert share or found.tolist() == truth.tolist()


def test_by_code_a_loss_costs_only_the_run_of_equal_codes_around_it():
    found, _ = match_by_code(np.array([1, 2, 1, 1, 2, 1]), np.array([1, 2, 1, 1, 1, 2, 1]))
    assert found.tolist() == [0, 1, UNMATCHED, UNMATCHED, 5, 6]


def test_codes_of_items_survive_losses_on_both_sides():
    items = np.random.default_rng(0).permutation(50)
    found, both_lost = match_by_code(np.delete(items, 10), np.delete(items, 30))
    assert both_lost
    assert found.tolist() == [*range(10), *range(11, 30), UNMATCHED, *range(30, 49)]
