import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit_rejection import Step


def simulated():
    data = np.random.default_rng(0).standard_normal((12, 3, 101)).cumsum(axis=-1) * 3e-6
    info = mne.create_info(["Cz", "Pz", "HEOG"], 100, ["eeg", "eeg", "eog"])
    return mne.EpochsArray(data, info, tmin=-0.2, verbose="error")


@given(st.floats(5, 25), st.integers(1, 10), st.integers(0, 30), st.integers(50, 100))
def test_step_keeps_the_trials_that_the_literal_formula_keeps(limit, half, first, last):
    epochs = simulated()
    x = epochs.get_data()[:, :2] * 1e6
    steps = [
        x[..., t : t + half].mean(axis=-1) - x[..., t - half : t].mean(axis=-1)
        for t in range(first + half, last + 2 - half)
    ]
    window = float(epochs.times[first]), float(epochs.times[last])
    kept = Step(limit=limit, width=half / 50, window=window).select(epochs)
    assert np.array_equal(kept, np.abs(steps).max(axis=(0, 2)) <= limit)


def test_a_saccade_counts_at_its_height_and_a_spike_or_an_offset_does_not():
    epochs = simulated()
    epochs._data[:] = 0.03
    epochs._data[0, 2, 40:] -= 33e-6
    epochs._data[1, 2, 40:] += 31e-6
    epochs._data[2, 2, 40] += 100e-6
    assert np.flatnonzero(~Step(limit=32, channels="heog").select(epochs)).tolist() == [0]
    assert Step(limit=32).select(epochs).all()


def test_a_width_beyond_the_judged_time_is_refused():
    with pytest.raises(erpkit.StudyError, match="width"):
        Step(limit=32, width=0.3, window=(0, 0.2)).select(simulated())
