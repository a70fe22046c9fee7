import mne
import numpy as np
import pytest

import erpkit
from erpkit_cleaning import Notch


def tones(frequencies, sfreq, duration):
    times = np.arange(round(duration * sfreq)) / sfreq
    return 1e-5 * np.sin(2 * np.pi * np.outer(frequencies, times) + 1)


def as_raw(data, sfreq, types="eeg"):
    return mne.io.RawArray(data, mne.create_info(len(data), sfreq, types), verbose="error")


def test_notch_agrees_with_mne():
    raw = as_raw(np.random.default_rng(0).standard_normal((2, 15_000)) * 1e-5, 500)
    theirs = raw.copy().notch_filter([50, 100, 150, 200], verbose="error").get_data()
    np.testing.assert_allclose(Notch(frequency=50).apply(raw).get_data(), theirs, atol=1e-12)


@pytest.mark.parametrize(
    ("settings", "sfreq", "gone", "kept"),
    [
        ({"frequency": 50}, 500, [50, 100, 200], [10, 48, 60]),
        ({"frequency": 50, "harmonics": False}, 500, [50], [100]),
        ({"frequency": [50, 60]}, 1000, [50, 60, 300, 480], [55]),
        ({"frequency": [50, 50.4]}, 250, [50, 50.2, 50.4], [48]),
        ({"frequency": 50, "width": 2}, 200.5, [49.1, 50.9, 100], [47]),
    ],
)
def test_lines_go_and_other_frequencies_stay(settings, sfreq, gone, kept):
    data = tones(gone + kept, sfreq, 20)
    out = Notch(**settings).apply(as_raw(data + 0.03, sfreq)).get_data() - 0.03
    data[: len(gone)] = 0
    middle = slice(round(4 * sfreq), round(16 * sfreq))
    np.testing.assert_allclose(out[:, middle], data[:, middle], atol=1.5e-7)


def test_nothing_crosses_a_break_and_triggers_and_the_input_are_unchanged():
    data = np.random.default_rng(0).standard_normal((2, 5000)) * 1e-5
    data[0, 2500:] += 0.01
    raw = as_raw(data.copy(), 250, ["eeg", "stim"])
    raw.annotations.append(10, 0, erpkit.BREAK)
    notch = Notch(frequency=50)
    halves = [notch.apply(as_raw(half, 250)).get_data()[0] for half in np.hsplit(data[:1], 2)]
    np.testing.assert_allclose(notch.apply(raw).get_data(), [np.hstack(halves), data[1]])
    assert np.array_equal(raw.get_data(), data)


def test_epochs_and_averages_lose_the_hum_up_to_their_edges():
    wave = 0.02 + 1e-5 * np.exp(-(((np.arange(333) - 150) / 25) ** 2))
    data = (wave + tones([50, 150], 500, 0.666).sum(axis=0)) * np.ones((3, 1, 1))
    epochs = mne.EpochsArray(data, mne.create_info(1, 500, "eeg"), verbose="error")
    for inst in epochs, epochs.average():
        assert np.abs(Notch(frequency=50).apply(inst).get_data() - wave).max() < 1e-8


def test_a_frequency_above_nyquist_is_refused_and_a_tiny_epoch_is_named():
    with pytest.raises(erpkit.DataError, match="Nyquist"):
        Notch(frequency=60).apply(as_raw(tones([10], 100, 10), 100))
    with pytest.warns(UserWarning, match="keep their hum"):
        Notch(frequency=50).apply(as_raw(tones([50], 500, 0.05), 500))
