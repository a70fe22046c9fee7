import runpy
from pathlib import Path

import mne
import numpy as np
import pytest

import erpkit
from erpkit_autoclean import BadChannels

SCRIPT = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "validate_bad_channels.py"))


@pytest.fixture
def tutorial(data):
    path = data / "eeglab-tutorial" / "eeglab_data.set"
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error")
    return raw.set_channel_types({"EOG1": "eog", "EOG2": "eog"})


@pytest.fixture
def loose():
    rng = np.random.default_rng(0)
    raw = SCRIPT["simulated"]("biosemi32", 20, 15, rng)
    SCRIPT["plant"](raw, "C3", "loose", rng)
    return raw


def test_five_planted_faults_fail_the_criteria_that_pyprep_gives(tutorial):
    rng = np.random.default_rng(0)
    for channel, fault in ("C3", "noise"), ("P8", "dead"), ("O1", "bursts"):
        SCRIPT["plant"](tutorial, channel, fault, rng)
    for channel, fault in ("FC6", "drift"), ("T7", "hum"):
        SCRIPT["plant"](tutorial, channel, fault, rng)
    assert BadChannels().find(tutorial) == {
        "C3": "unusual amplitude, noisy at high frequencies, unlike every other channel, "
        "unusual spectrum",
        "P8": "unusual amplitude, noisy at high frequencies, unlike every other channel",
        "FC6": "unusual amplitude",
        "O1": "unlike every other channel, unusual spectrum",
        "T7": "unusual amplitude, noisy at high frequencies",
    }


def test_the_untouched_recording_has_no_bad_channel(tutorial):
    assert BadChannels().find(tutorial) == {}


def test_re_referencing_is_warned_of_and_the_forehead_is_spared_its_blinks(tutorial):
    with pytest.warns(UserWarning, match="re-referenced"):
        found = BadChannels().find(tutorial.set_eeg_reference(verbose="error"))
    assert set(found) == {"F4", "FC2"}  # pyprep alone adds FPz, for its spectrum.


def test_ready_epochs_give_the_one_channel_that_pyprep_finds(data):
    epochs = mne.read_epochs(data / "visual-oddball" / "oddball-epo.fif", verbose="error")
    epochs.set_channel_types({"SO1": "eog", "SO2": "eog"})
    assert BadChannels().apply(epochs).info["bads"] == ["AF7"]


def test_a_low_pass_is_warned_of(loose):
    with pytest.warns(UserWarning, match="low-pass at 30 Hz"):
        BadChannels(most=1).apply(loose.filter(None, 30, verbose="error"))


def test_channels_that_were_bad_stay_so_count_towards_most_and_are_not_reported(loose):
    loose.info["bads"] = ["Oz"]
    with erpkit.scope(kept=[]) as context:
        out = BadChannels(most=2 / 32).apply(loose)
    assert (out.info["bads"], loose.info["bads"]) == (["Oz", "C3"], ["Oz"])
    assert np.array_equal(out.get_data(), loose.get_data())
    assert context.kept[0][2]["cleaned_channel"] == ["C3"]
    with pytest.raises(erpkit.DataError, match="2 of 32 EEG channels are bad"):
        BadChannels(most=1 / 32).apply(loose)


def test_a_restored_reference_is_not_a_dead_channel(loose):
    loose.apply_function(lambda signal: 0 * signal, picks=["Cz"])
    assert list(BadChannels().find(loose)) == ["C3"]


def test_gaps_and_bad_stretches_are_no_fault_of_a_channel(loose):
    loose[:, 100:200] = np.nan
    loose[0, 1280:1536] = 0
    assert "Fp1" in BadChannels().find(loose)
    loose.set_annotations(mne.Annotations(10, 2, "BAD_cable"))
    assert list(BadChannels().find(loose)) == ["C3"]


def test_too_little_data_is_refused(loose):
    with pytest.raises(erpkit.DataError, match="16 or more good EEG channels, and there are 15"):
        BadChannels().apply(loose.copy().pick(range(15)))
    with pytest.raises(erpkit.DataError, match="needs 10 s"):
        BadChannels().apply(loose.crop(0, 5))


def test_noise_that_no_head_conducted_fails_the_subject(loose):
    loose[:] = np.random.default_rng(0).normal(0, 1e-5, (32, loose.n_times))
    with pytest.raises(erpkit.DataError, match="32 of 32"):
        BadChannels().apply(loose)
