import mne
import numpy as np
import pytest

import erpkit
from erpkit_rejection import Flat
from erpkit_rejection.lines import least_scatter

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def simulated(kind="eeg", scale=1e-5):
    data = np.random.default_rng(0).standard_normal((6, 4, 101)) * scale
    return mne.EpochsArray(data, mne.create_info(4, 100, kind), verbose="error")


def dropped(selector, epochs):
    return np.flatnonzero(~selector.select(epochs)).tolist()


@pytest.mark.parametrize("width", [5, 21, 60])
def test_scatter_equals_that_of_a_line_fitted_to_every_stretch(width):
    data = np.random.default_rng(0).standard_normal((3, 60)).cumsum(axis=1) + 1e4
    windows = np.lib.stride_tricks.sliding_window_view(data, width, axis=1)
    squares = [np.polyfit(np.arange(width), row.T, 1, full=True)[1].min() for row in windows]
    np.testing.assert_allclose(least_scatter(data, width) ** 2 * width, squares, rtol=1e-7)


@pytest.mark.parametrize(("kind", "scale"), [("eeg", 1e-5), ("mag", 1e-13), ("grad", 1e-11)])
def test_a_channel_must_be_stuck_for_the_whole_duration(kind, scale):
    epochs = simulated(kind, scale)
    epochs._data[1, 0, 10:31] = 3 * scale
    epochs._data[2, 0, 10:30] = 3 * scale
    epochs._data[3, 1, 80:] = 20_000 * scale
    assert dropped(Flat(duration=0.2), epochs) == [1, 3]
    assert dropped(Flat(duration=0.2, window=(0, 0.5)), epochs) == [1]


def test_a_zero_reference_channel_drops_no_trial():
    epochs = simulated()
    epochs._data[:, 0] = 0
    epochs._data[4, 1] = 0
    assert dropped(Flat(), epochs) == [4]
    with pytest.raises(erpkit.DataError, match="is zero"):
        Flat(channels="0").select(epochs)


@pytest.mark.parametrize("reference", ["average", ["0"]])
def test_a_new_reference_hides_a_stuck_channel_and_gives_a_warning(reference):
    epochs = simulated()
    epochs._data[4, 1] = 0
    with pytest.warns(UserWarning, match="may miss a stuck electrode"):
        assert dropped(Flat(), epochs.set_eeg_reference(reference, verbose="error")) == []


@pytest.mark.parametrize(("reference", "kept"), [("as-recorded", 5), ("linked-mastoids", 6)])
def test_a_study_either_drops_a_stuck_trial_or_warns(tmp_path, reference, kept):
    epochs = simulated().rename_channels({"0": "Fz", "1": "Cz", "2": "M1", "3": "M2"})
    epochs._data[4, 1] = 0
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    (tmp_path / "study.toml").write_text(
        '[data]\npath = "a-epo.fif"\n[conditions]\ntone = 1\n[pipeline]\n'
        f'electrodes = ["Fz", "Cz"]\nreference = "{reference}"\nreject = ["flat"]\n'
    )
    results = erpkit.run(tmp_path / "study.toml", tmp_path / "out", report=False)
    assert results.trials["kept"].tolist() == [kept]
    assert any("may miss" in note.text for note in results.notes) == (kept == 6)


def test_a_duration_of_a_few_samples_is_refused():
    with pytest.raises(erpkit.StudyError, match="by chance"):
        Flat(duration=0.02).select(simulated())


@pytest.mark.parametrize("level", [0, 5e-3])
def test_in_filtered_real_eeg_only_the_trial_with_a_stuck_second_is_dropped(data, level):
    path = data / "eeglab-tutorial" / "eeglab_data.set"
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error")
    events, _ = mne.events_from_annotations(raw, {"square": 1}, verbose="error")
    raw[raw.ch_names.index("Cz"), events[10, 0] - 26 : events[10, 0] + 102] = level
    raw.filter(0.1, 30, verbose="error")
    assert dropped(Flat(), mne.Epochs(raw, events, 1, -0.2, 0.8, verbose="error")) == [10]
