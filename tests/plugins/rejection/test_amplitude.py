import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit_rejection import Amplitude

KINDS = {"Fz": "eeg", "Cz": "eeg", "Pz": "eeg", "VEOG": "eog", "M": "mag", "G": "grad", "X": "misc"}
SI = np.array([1e-6, 1e-6, 1e-6, 1e-6, 1e-15, 1e-13, 1])[:, None]
WALKS = np.random.default_rng(0).normal(0, 8, (60, 7, 51)).cumsum(axis=2)


def trials(values=WALKS, bads=()):
    """Epochs from -0.1 to 0.4 s at 100 Hz, from values in the study file's units."""
    info = mne.create_info(list(KINDS), 100, list(KINDS.values()))
    info["bads"] = list(bads)
    epochs = mne.EpochsArray(values * SI, info, tmin=-0.1)
    epochs.get_data(copy=False).flags.writeable = False
    return epochs


@given(st.floats(20, 200), st.integers(0, 25), st.integers(25, 50))
def test_limit_follows_the_literal_rule(limit, start, stop):
    method = Amplitude(limit=limit, window=(start / 100 - 0.1, stop / 100 - 0.1))
    literal = [np.abs(trial[:2, start : stop + 1]).max() <= limit for trial in WALKS]
    assert method.select(trials(bads=["Pz"])).tolist() == literal


@given(st.floats(20, 150), st.integers(1, 50))
def test_moving_follows_the_literal_rule(limit, steps):
    ranges = [np.ptp(WALKS[:, :3, i : i + steps + 1], axis=2) for i in range(51 - steps)]
    keep = Amplitude(peak_to_peak=limit, moving=steps / 100).select(trials())
    assert np.array_equal(keep, np.max(ranges, axis=(0, 2)) <= limit)


@pytest.mark.parametrize("window", [None, (0.0, 0.3)])
def test_peak_to_peak_drops_what_mne_drops(window):
    epochs = trials(bads=["Fz"])
    keep = Amplitude(peak_to_peak=80, window=window).select(epochs)
    # MNE leaves out the sample at reject_tmax.
    tmin, tmax = (window[0], window[1] + 0.011) if window else (None, None)
    theirs = mne.EpochsArray(
        WALKS * SI,
        epochs.info,
        tmin=-0.1,
        reject={"eeg": 80e-6},
        reject_tmin=tmin,
        reject_tmax=tmax,
    )
    assert 0 < keep.sum() < len(keep)
    assert np.array_equal(np.flatnonzero(keep), theirs.selection)


@pytest.mark.parametrize(
    ("settings", "rows"),
    [
        ({"limit": 90, "channels": "veog"}, [3]),
        ({"mag_limit": 90}, [4]),
        ({"grad_limit": 90}, [5]),
        ({"limit": 90, "mag_limit": 90, "grad_limit": 90}, [0, 1, 2, 4, 5]),
    ],
)
def test_each_limit_judges_its_own_channels_in_their_unit(settings, rows):
    keep = Amplitude(**settings).select(trials())
    assert np.array_equal(keep, np.abs(WALKS[:, rows]).max(axis=(1, 2)) <= 90)


def test_either_rule_drops_a_trial():
    first, second = Amplitude(limit=100), Amplitude(peak_to_peak=100)
    both = Amplitude(limit=100, peak_to_peak=100).select(trials())
    assert np.array_equal(both, first.select(trials()) & second.select(trials()))


def test_a_value_on_the_limit_is_kept():
    data = np.array([100e-6, -100e-6, 100.001e-6])[:, None, None] * np.ones(5)
    epochs = mne.EpochsArray(data, mne.create_info(1, 100, "eeg"))
    assert Amplitude(limit=100).select(epochs).tolist() == [True, True, False]


@pytest.mark.parametrize(
    "settings",
    [{"limit": 9}, {"peak_to_peak": 9, "moving": 0.1}, {"peak_to_peak": 9, "window": (0.3, 0.4)}],
)
def test_a_missing_value_on_a_judged_channel_never_passes(settings):
    values = np.zeros((4, 7, 51))
    values[0, 0, 20], values[1, 1], values[2, 2:4] = np.nan, np.inf, np.nan
    keep = Amplitude(**settings).select(trials(values, bads=["Pz"]))
    assert keep.tolist() == [False, False, True, True]


def test_a_named_bad_channel_is_skipped_with_a_note():
    with erpkit.scope(notes=[]) as context:
        keep = Amplitude(limit=90, channels=["Fz", "Cz"]).select(trials(bads=["Fz"]))
    assert np.array_equal(keep, np.abs(WALKS[:, 1]).max(axis=1) <= 90)
    assert ["Fz" in note.text for note in context.notes] == [True]


def test_epochs_that_are_not_loaded_get_one_answer_each_and_stay_whole():
    data = np.zeros((1, 1000))
    data[0, 510] = 1e-3
    raw = mne.io.RawArray(data, mne.create_info(1, 100, "eeg"))
    epochs = mne.Epochs(raw, np.array([[2, 0, 1], [200, 0, 1], [500, 0, 1], [700, 0, 1]]))
    assert Amplitude(limit=100).select(epochs).tolist() == [False, True, False, True]
    assert len(epochs.events) == 4


@pytest.mark.parametrize(
    ("settings", "bads", "message"),
    [
        ({"limit": 90, "channels": "Fz"}, ["Fz"], "is bad"),
        ({"limit": 90}, ["Fz", "Cz", "Pz"], "limit applies to no channel"),
        ({"limit": 90, "mag_limit": 90, "channels": "Fz"}, [], "mag_limit applies to no"),
        ({"limit": 90, "channels": ["Fz", "G"]}, [], "Set grad_limit"),
        ({"limit": 90, "channels": ["Fz", "X"]}, [], "No limit applies to X"),
        ({"limit": 90, "channels": "HEOG"}, [], "no channel 'HEOG'"),
        ({"limit": 90, "window": (0, 0.6)}, [], "outside the epoch"),
        ({"peak_to_peak": 90, "moving": 0.3, "window": (0, 0.2)}, [], "must lie between"),
        ({"peak_to_peak": 90, "moving": 0.001}, [], "must lie between"),
    ],
)
def test_what_cannot_be_judged_is_an_error(settings, bads, message):
    with pytest.raises(erpkit.ErpkitError, match=message):
        Amplitude(**settings).select(trials(bads=bads))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "Set limit"),
        ({"limit": 100e-6}, "µV"),
        ({"mag_limit": 3e-12}, "fT"),
        ({"limit": 100, "moving": 0.2}, "window for peak_to_peak"),
        ({"peak_to_peak": 100, "moving": 200}, "seconds"),
        ({"peak_to_peak": 100, "moving": -0.1}, "greater than 0"),
        ({"limit": 100, "channels": []}, "empty"),
    ],
)
def test_settings_that_make_no_sense_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Amplitude(**settings)
