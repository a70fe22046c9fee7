import mne
import numpy as np
import pytest

from erpkit_rejection import JointProbability
from erpkit_rejection.histogram import improbability, z_scores


def as_epochs(data):
    return mne.EpochsArray(data, mne.create_info(data.shape[1], 100, "eeg"), verbose="error")


def test_scores_and_rejections_match_eeglab(expected):
    eeglab = np.load(expected / "joint-probability.npz")
    scores = np.array([improbability(channel.T) for channel in eeglab["X"]])
    np.testing.assert_allclose(scores, eeglab["jp_raw"], rtol=0, atol=1e-10)
    np.testing.assert_allclose([z_scores(s) for s in scores], eeglab["jp_z"], rtol=0, atol=1e-10)
    keep = JointProbability().select(as_epochs(eeglab["X"].transpose(2, 0, 1) * 1e-6))
    assert np.array_equal(~keep, eeglab["reject"].any(axis=0))
    assert not keep.all()


def test_a_zero_channel_and_a_trial_with_nan_do_not_change_the_other_verdicts():
    data = np.random.default_rng(0).standard_normal((41, 3, 200)) * 1e-5
    data[3, 0] *= 4
    data[:, 2] *= 1e-16
    data[40, 0, 0] = np.nan
    plain = JointProbability().select(as_epochs(data[:40, :2]))
    assert not plain[3]
    assert JointProbability().select(as_epochs(data)).tolist() == [*plain, False]


@pytest.mark.parametrize("count", [1, 8])
def test_too_few_trials_to_reject_any_give_a_warning(count):
    data = np.random.default_rng(0).standard_normal((count, 2, 200)) * 1e-5
    with pytest.warns(UserWarning, match="can reject nothing"):
        assert JointProbability().select(as_epochs(data)).all()
