import itertools
import tracemalloc

import mne
import numpy as np
import pytest
from scipy.signal import freqz

import erpkit
from erpkit_cleaning import Filter, fir

SFREQ = 200.0


def recording(seconds=60, kinds=("eeg", "eeg"), offset=0.02):
    data = np.random.default_rng(0).normal(offset, 2e-5, (len(kinds), int(seconds * SFREQ)))
    return mne.io.RawArray(data, mne.create_info(len(kinds), SFREQ, list(kinds)), first_samp=123)


def impulse_response(method):
    data = np.zeros((1, 20001))
    data[0, 10000] = 1
    return method.apply(mne.io.RawArray(data, mne.create_info(1, SFREQ, "eeg"))).get_data()[0]


def gains(method, frequencies):
    return np.abs(freqz(impulse_response(method), worN=np.array(frequencies), fs=SFREQ)[1])


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", ["fir", "iir"])
@pytest.mark.parametrize(("low", "high"), [(0.1, 30), (1, None), (None, 40), (8, 12), (1, 95)])
def test_a_recording_is_filtered_as_by_mne(low, high, method):
    raw = recording()
    ours = Filter(low=low, high=high, method=method).apply(raw)
    theirs = raw.copy().filter(low, high, method=method)
    assert_same(ours.get_data(), theirs.get_data())
    assert all(ours.info[key] == theirs.info[key] for key in ("highpass", "lowpass"))


def test_a_real_recording_is_filtered_as_by_mne(data):
    raw = mne.io.read_raw(next((data / "eeglab-tutorial").rglob("*.set")))
    ours = Filter(low=0.1, high=30).apply(raw)
    assert_same(ours.get_data("eeg"), raw.load_data().filter(0.1, 30).get_data("eeg"))


@pytest.mark.filterwarnings("ignore:.*longer than")
@pytest.mark.parametrize("method", ["fir", "iir"])
@pytest.mark.parametrize("low", [None, 1, 0.1])
def test_epochs_and_averages_are_filtered_as_by_mne(low, method):
    epochs = mne.make_fixed_length_epochs(recording(10, offset=0))
    for inst in epochs, epochs.copy().average():
        ours = Filter(low=low, high=30, method=method).apply(inst)
        loaded = inst.copy().load_data() if inst is epochs else inst.copy()
        assert_same(ours.get_data(), loaded.filter(low, 30, method=method).get_data())
    assert not epochs.preload


def test_every_channel_but_the_trigger_is_filtered():
    raw = recording(kinds=("eeg", "eog", "ecg", "emg", "ref_meg", "dipole", "misc", "stim"))
    raw.info["bads"] = ["0"]
    ours = Filter(low=1, high=30).apply(raw).get_data()
    assert_same(ours[:-1], mne.filter.filter_data(raw.get_data()[:-1], SFREQ, 1, 30))
    assert np.array_equal(ours[-1], raw.get_data()[-1])


@pytest.mark.parametrize("method", ["fir", "iir"])
def test_each_stretch_is_filtered_as_if_alone(method):
    raw, band = recording(), Filter(low=1, high=30, method=method)
    raw.set_annotations(mne.Annotations([20, 40], [0, 1], [erpkit.BREAK, "BAD_ACQ_SKIP"]))
    ours, before = band.apply(raw).get_data(), raw.get_data()
    for part in slice(0, 4000), slice(4000, 8000), slice(8200, None):
        alone = mne.filter.filter_data(before[:, part], SFREQ, 1, 30, method=method)
        assert_same(ours[:, part], alone)
    assert np.array_equal(ours[:, 8000:8200], before[:, 8000:8200])


@pytest.mark.parametrize("method", ["fir", "iir"])
def test_short_stretches_give_one_warning_and_leak_no_offset(method):
    results = []
    for offset in 0, 0.02:
        raw = recording(offset=offset)
        raw.set_annotations(mne.Annotations([2, 2.005, 5], 0, erpkit.BREAK))
        with pytest.warns(UserWarning, match="longer than 3 of the 4 stretches") as caught:
            results.append(Filter(low=0.1, high=30, method=method).apply(raw).get_data())
        assert len(caught) == 1
    np.testing.assert_allclose(*results, rtol=0, atol=1e-10)


def test_missing_samples_do_not_spread():
    raw = recording(kinds=["eeg"] * 3)
    raw[0, 5000:5010] = np.nan
    raw[1, :] = np.nan
    with pytest.warns(UserWarning, match="missing on 1 of"):
        ours = Filter(low=1, high=30).apply(raw).get_data()
    assert np.array_equal(np.isnan(ours), np.isnan(raw.get_data()))
    assert_same(ours[0, :5000], mne.filter.filter_data(raw.get_data()[0, :5000], SFREQ, 1, 30))


@pytest.mark.filterwarnings("error::scipy.signal.BadCoefficients")
@pytest.mark.parametrize("order", [1, 2, 3, 8, 16])
def test_order_is_that_of_one_pass(order):
    frequencies = np.array([2.0, 5, 10, 40])
    warped = np.tan(np.pi * frequencies / SFREQ) / np.tan(np.pi * 5 / SFREQ)
    ours = gains(Filter(high=5, method="iir", order=order), frequencies)
    np.testing.assert_allclose(ours, 1 / (1 + warped ** (2 * order)), atol=1e-9)


@pytest.mark.parametrize("length", [0.125, 0.25, 1, 5])
def test_length_is_the_extent_of_the_impulse_response(length):
    band = Filter(low=8, high=12, length=length)
    response = impulse_response(band)
    support = np.flatnonzero(np.abs(response) > 1e-13)
    assert abs(np.ptp(support) - length * SFREQ) <= 2
    assert_same(response, response[::-1])
    assert gains(band, [0.0, 10]) == pytest.approx([0, 1], abs=1e-9)


@pytest.mark.parametrize("length", [None, 4, 10])
def test_the_sentence_gives_the_true_cutoffs(length):
    band = Filter(low=1, high=30, length=length)
    assert "0.5 and 33.75 Hz" in band.sentence()
    assert gains(band, [0.5, 33.75]) == pytest.approx(0.5, abs=0.01)


def test_a_length_too_short_for_the_edge_gives_a_warning():
    with pytest.warns(UserWarning, match="keeps only"):
        Filter(low=0.1, high=30, length=0.5).apply(recording())


def test_read_only_data_is_copied_once_and_left_alone():
    raw = recording(kinds=["eeg"] * 65).drop_channels(["0"])
    raw._data.flags.writeable = False
    before, band = raw.get_data(), Filter(low=1, high=30)
    band.apply(raw)
    tracemalloc.start()
    band.apply(raw)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * before.nbytes
    assert np.array_equal(raw.get_data(), before)
    assert raw.info["highpass"] == 0


@pytest.mark.parametrize("edges", [{"high": 100}, {"low": 120}, {"high": 100, "method": "iir"}])
def test_an_edge_at_nyquist_is_refused(edges):
    with pytest.raises(erpkit.DataError, match="Nyquist"):
        Filter(**edges).apply(recording())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "Set low"),
        ({"low": 30, "high": 1}, "must be below"),
        ({"low": 1, "order": 2}, "order is for"),
        ({"low": 1, "method": "iir", "length": 2}, "length is for"),
    ],
)
def test_settings_that_conflict_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Filter(**settings)


@pytest.mark.parametrize("sfreq", [100, 128, 250, 256, 500, 600.614990234375, 1000, 2048])
def test_the_default_taps_are_mnes(sfreq):
    for low, high in itertools.product([None, 0.05, 0.1, 0.5, 1, 3, 12], [None, 20, 30, 45]):
        if low or high:
            theirs = mne.filter.create_filter(None, sfreq, low, high, verbose="error")
            ours = fir.default_design(low, high, sfreq)
            np.testing.assert_allclose(
                np.pad(ours, (len(theirs) - len(ours)) // 2), theirs, atol=1e-14
            )
