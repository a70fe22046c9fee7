import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit_rejection import Drift


def simulated(types=("eeg", "eeg", "eog")):
    data = np.random.default_rng(0).standard_normal((30, 3, 101)).cumsum(axis=-1) * 3e-6
    info = mne.create_info(["Cz", "Pz", "VEOG"], 100, list(types))
    return mne.EpochsArray(data, info, tmin=-0.2, verbose="error")


@given(st.floats(5, 80), st.integers(0, 40), st.integers(50, 100))
def test_drift_keeps_the_trials_that_polyfit_keeps(limit, first, last):
    epochs = simulated()
    times = epochs.times[first : last + 1]
    lines = [np.polyfit(times, t[:2, first : last + 1].T, 1)[0] for t in epochs.get_data()]
    truth = np.abs(lines).max(axis=1) * np.ptp(times) * 1e6 <= limit
    window = float(times[0]), float(times[-1])
    assert np.array_equal(Drift(limit=limit, window=window).select(epochs), truth)


def test_an_offset_is_no_drift_and_bad_or_eye_channels_count_only_as_asked():
    epochs = simulated()
    epochs._data[:] = 0.03
    epochs._data[0, 1] -= np.linspace(0, 60e-6, 101)
    epochs._data[1, 2] += np.linspace(0, 60e-6, 101)
    epochs._data[2, 0, 5] = np.nan
    assert np.flatnonzero(~Drift(limit=59).select(epochs)).tolist() == [0, 2]
    assert np.flatnonzero(~Drift(limit=59, channels="veog").select(epochs)).tolist() == [1]
    epochs.info["bads"] = ["Pz"]
    assert np.flatnonzero(~Drift(limit=59).select(epochs)).tolist() == [2]


def test_drift_refuses_meg_alone_and_a_window_of_one_sample():
    with pytest.raises(erpkit.DataError, match="µV"):
        Drift(limit=50).select(simulated(["mag"] * 3))
    with pytest.raises(erpkit.StudyError, match="two samples"):
        Drift(limit=50, window=(0.1, 0.1)).select(simulated())
