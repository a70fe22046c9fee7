import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from erpkit_measures.waves import NO_PEAK, find_peak, mean_around

# Small integers make ties and plateaus common.
WAVES = arrays(float, (2, 3, 16), elements=st.integers(-3, 3).map(float), fill=st.nothing())
EDGES = st.lists(st.integers(0, 16), min_size=2, max_size=2, unique=True).map(sorted)


def literal_peak(wave, window, n):
    def local(i):
        return n <= i < len(wave) - n and wave[i] > max(
            wave[i - 1], wave[i + 1], wave[i - n : i].mean(), wave[i + 1 : i + n + 1].mean()
        )

    found = [i for i in range(window.start, window.stop) if n == 0 or local(i)]
    return max(found, key=lambda i: wave[i]) if found and len(set(wave[window])) > 1 else NO_PEAK


@given(WAVES, EDGES, st.sampled_from([1, -1]), st.sampled_from([0, 1, 2, 3, 7, 8, 20]))
def test_peaks_of_many_waves_follow_the_literal_rule(waves, edges, sign, n):
    window = slice(*edges)
    literal = [[literal_peak(sign * wave, window, n) for wave in row] for row in waves]
    np.testing.assert_array_equal(find_peak(waves, window, sign, n), literal)


@given(WAVES, arrays(int, (2, 3), elements=st.integers(NO_PEAK, 15)), st.integers(0, 9))
def test_the_mean_around_a_sample_is_whole_or_nan(waves, index, reach):
    means = mean_around(waves, index, reach)
    for place, i in np.ndenumerate(index):
        samples = [x for j, x in enumerate(waves[place]) if abs(j - i) <= reach]
        whole = np.mean(samples) if len(samples) == 2 * reach + 1 else np.nan
        np.testing.assert_allclose(means[place], whole)
