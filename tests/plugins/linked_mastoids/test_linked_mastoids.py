import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit_linked_mastoids import Electrode, LinkedMastoids

SCALP = ["Fz", "Cz", "Pz"]


def recording(*others):
    names = [*SCALP, *others, "VEOG"]
    info = mne.create_info(names, 100, ["eeg"] * (len(names) - 1) + ["eog"])
    return mne.EvokedArray(np.random.default_rng(0).normal(size=(len(names), 20)) * 1e-6, info)


def assert_referenced_to(method, evoked, channels):
    theirs = evoked.copy().set_eeg_reference(channels, verbose="error")
    np.testing.assert_allclose(method.apply(evoked).data, theirs.data, atol=1e-20)


@pytest.mark.parametrize(
    ("others", "pair"),
    [
        (["TP9", "TP10", "LM", "RM", "A1", "A2", "M1", "M2"], ["M1", "M2"]),
        (["TP9", "TP10", "LM", "RM", "A1", "A2"], ["A1", "A2"]),
        (["TP9", "TP10", "LM", "RM"], ["LM", "RM"]),
        (["tp9", "EEG TP10-Ref"], ["tp9", "EEG TP10-Ref"]),
        (["A1", "A2", "A3", "LM", "RM"], ["LM", "RM"]),
    ],
)
def test_the_first_pair_present_is_the_reference(others, pair):
    assert_referenced_to(LinkedMastoids(), recording(*others), pair)


def test_named_mastoids_win_over_the_default():
    method = LinkedMastoids(channels=["p9", "p10"])
    assert_referenced_to(method, recording("M1", "M2", "P9", "P10"), ["P9", "P10"])


@pytest.mark.parametrize(("given", "channels"), [("cz", ["Cz"]), (SCALP, SCALP)])
def test_electrode_matches_mne(given, channels):
    assert_referenced_to(Electrode(channels=given), recording("Oz"), channels)


@pytest.mark.parametrize("method", [LinkedMastoids(), Electrode(channels="M1")])
@given(st.permutations([*SCALP, "M1", "M2", "VEOG"]), st.sampled_from([*SCALP, "M2"]))
def test_order_subset_and_recorded_reference_do_not_matter(method, order, recorded):
    evoked = recording("M1", "M2")
    other = evoked.copy().reorder_channels(order).set_eeg_reference([recorded], verbose="error")
    out = method.apply(other, ["Fz", "Pz"])
    assert sorted(out.ch_names) == ["Fz", "Pz", "VEOG"]
    np.testing.assert_allclose(out.data, method.apply(evoked).get_data(out.ch_names), atol=1e-20)


def test_a_bad_scalp_channel_is_re_referenced_and_stays_bad():
    evoked = recording("M1", "M2")
    clean = LinkedMastoids().apply(evoked)
    evoked.info["bads"] = ["Fz"]
    out = LinkedMastoids().apply(evoked)
    np.testing.assert_array_equal(out.data, clean.data)
    assert out.info["bads"] == ["Fz"]


def test_a_bad_mastoid_is_an_error_and_not_a_change_of_reference():
    evoked = recording("M1", "M2", "TP9", "TP10")
    evoked.info["bads"] = ["M2"]
    with pytest.raises(erpkit.DataError, match="M2, marked bad"):
        LinkedMastoids().apply(evoked)


def test_a_numbered_cap_has_no_earlobes():
    with pytest.raises(erpkit.DataError, match="none of the pairs M1/M2, LM/RM"):
        LinkedMastoids().apply(recording("A1", "A2", "A3"))


def test_a_missing_reference_channel_suggests_restoring_it():
    with pytest.raises(erpkit.DataError, match='recorded_reference = "M1"'):
        LinkedMastoids().apply(recording("M2"))
    with pytest.raises(erpkit.DataError, match='recorded_reference = "FCz"'):
        Electrode(channels="FCz").apply(recording())


def test_passing_over_half_a_pair_warns():
    with pytest.warns(UserWarning, match='TP9 and TP10 were taken.*recorded_reference = "M1"'):
        assert_referenced_to(LinkedMastoids(), recording("M2", "TP9", "TP10"), ["TP9", "TP10"])


def test_linked_mastoids_are_two_different_channels():
    with pytest.raises(ValueError, match="Name two mastoids"):
        LinkedMastoids(channels="M1")
    with pytest.raises(erpkit.StudyError, match="twice"):
        LinkedMastoids(channels=["M1", "m1"]).apply(recording("M1", "M2"))


def test_sentences_name_the_channels():
    assert "(P9 and P10)" in LinkedMastoids(channels=["P9", "P10"]).sentence()
    assert "the mean of Fz, Cz and Pz" in Electrode(channels=SCALP).sentence()
