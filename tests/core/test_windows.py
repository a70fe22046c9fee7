"""Windows snap to the nearest sample, outward on a tie, and include both edges."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit.data.windows import snap, window_slice

RATES = st.sampled_from([100, 128, 250, 500, 512, 1000, 2048])
EDGES = st.lists(st.integers(-200, 800), min_size=2, max_size=2).map(sorted)


def nearest(milliseconds, rate, outward):
    exact = Fraction(milliseconds * rate, 1000)
    return min(range(int(exact) - 1, int(exact) + 2), key=lambda n: (abs(n - exact), -outward * n))


@given(RATES, EDGES, st.sampled_from([np.float32, np.float64]))
def test_edges_equal_those_of_exact_arithmetic(rate, edges, precision):
    window = edges[0] / 1000, edges[1] / 1000
    start, stop = nearest(edges[0], rate, -1), nearest(edges[1], rate, 1)
    assert snap(window, rate) == (start, stop)
    samples = np.arange(nearest(-200, rate, -1), nearest(800, rate, 1) + 1)
    times = (samples / rate).astype(precision).astype(float)
    assert samples[window_slice(times, window)].tolist() == list(range(start, stop + 1))


def test_a_tie_goes_outward_at_both_edges():
    assert snap((0.015, 0.025), 100) == (1, 3)
    assert snap((-0.025, -0.015), 100) == (-3, -1)


def test_half_a_sample_outside_the_epoch_is_allowed_and_no_more():
    times = np.arange(-10, 41) / 100
    assert window_slice(times, (-0.105, 0.405)) == window_slice(times, None) == slice(0, 51)
    for window in (-0.106, 0), (0, 0.406):
        with pytest.raises(erpkit.StudyError, match="outside the epoch"):
            window_slice(times, window)
