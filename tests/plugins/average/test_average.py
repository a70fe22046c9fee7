import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit_average import Average

NAMES = ["Fz", "Cz", "VEOG", "Pz", "Oz", "M1"]
EEG = [name for name in NAMES if name != "VEOG"]


def recording(kind="evoked"):
    info = mne.create_info(NAMES, 100, ["eeg" if name in EEG else "eog" for name in NAMES])
    trials = np.random.default_rng(0).normal(size=(3, len(NAMES), 20)) * 1e-6
    if kind == "raw":
        return mne.io.RawArray(trials[0], info, verbose="error")
    epochs = mne.EpochsArray(trials, info, verbose="error")
    return epochs if kind == "epochs" else epochs.average(picks="all")


@pytest.mark.parametrize("kind", ["raw", "epochs", "evoked"])
def test_the_average_matches_mne_and_leaves_its_input(kind):
    inst = recording(kind)
    theirs = inst.copy().set_eeg_reference("average", verbose="error")
    np.testing.assert_allclose(Average().apply(inst).get_data(), theirs.get_data(), atol=1e-20)
    np.testing.assert_array_equal(inst.get_data(), recording(kind).get_data())


@given(st.permutations(NAMES), st.sampled_from(EEG))
def test_the_average_ignores_channel_order_and_the_recorded_reference(order, recorded):
    other = recording().reorder_channels(order).set_eeg_reference([recorded], verbose="error")
    out = Average().apply(other).reorder_channels(NAMES)
    np.testing.assert_allclose(out.data, Average().apply(recording()).data, atol=1e-20)


def test_only_the_subset_is_averaged():
    theirs = recording().drop_channels(["Oz", "M1"]).set_eeg_reference(verbose="error")
    out = Average().apply(recording(), ["Fz", "Cz", "Pz"])
    np.testing.assert_allclose(out.data, theirs.data, atol=1e-20)


def test_a_bad_channel_feeds_nothing_but_is_re_referenced():
    evoked = recording()
    evoked.info["bads"] = ["Fz"]
    out = Average().apply(evoked)
    before = evoked.get_data(EEG)
    np.testing.assert_allclose(out.get_data(EEG), before - before[1:].mean(axis=0), atol=1e-20)
    assert out.info["bads"] == ["Fz"]


def test_nan_in_a_bad_channel_does_not_spread():
    evoked = recording()
    evoked.info["bads"], evoked.data[0] = ["Fz"], np.nan
    assert np.isfinite(Average().apply(evoked).data[1:]).all()


def test_one_electrode_is_refused_instead_of_becoming_zero():
    with pytest.raises(erpkit.DataError, match="at least 2"):
        Average().apply(recording(), ["Cz"])
