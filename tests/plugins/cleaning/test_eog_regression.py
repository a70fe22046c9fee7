import mne
import numpy as np
import pytest
from scipy.signal import butter, find_peaks, sosfiltfilt

import erpkit
from erpkit_cleaning import EOGRegression

SITES, SPREAD = ["Fpz", "Fz", "Cz", "Pz"], np.array([0.9, 0.4, 0.2, 0.05])


def simulated(seed=0, blink=200e-6):
    """Return a minute of noise with blinks, and the noise alone."""
    rng, times = np.random.default_rng(seed), np.arange(6000) / 100
    eye = blink * np.exp(-0.5 * ((times % 4 - 2) / 0.06) ** 2) + rng.normal(0, 5e-6, 6000)
    noise = rng.normal(0, 10e-6, (4, 6000))
    info = mne.create_info([*SITES, "VEOG"], 100, ["eeg"] * 4 + ["eog"])
    for channel in info["chs"][:4]:
        channel["loc"][:3] = erpkit.montage_positions("biosemi64")[channel["ch_name"]]
    data = np.vstack([noise + np.outer(SPREAD, eye), eye])
    return mne.io.RawArray(data, info, verbose="error"), noise


def corrected(inst, **parameters):
    with erpkit.scope(notes=[], kept=[]) as context:
        out = EOGRegression(**parameters).apply(inst)
    return out, context.kept[0][2], " ".join(n.text for n in context.notes if n.warning)


def with_channel(raw, name, signal):
    info = mne.create_info([name], raw.info["sfreq"], "eog")
    added = mne.io.RawArray(signal, info, verbose="error")
    return raw.copy().add_channels([added], force_update_info=True)


def test_it_equals_mne_and_finds_the_planted_weights():
    raw, _ = simulated()
    out, kept, warnings = corrected(raw)
    np.testing.assert_allclose(kept["weights"][:, 0], SPREAD, atol=0.015)
    raw.set_eeg_reference([], verbose="error")
    theirs = mne.preprocessing.EOGRegression().fit(raw).apply(raw)
    np.testing.assert_allclose(out.get_data(), theirs.get_data(), rtol=0, atol=1e-15)
    assert not warnings


def test_breaks_bad_spans_and_bad_channels_do_not_sway_the_fit():
    raw, _ = simulated()
    raw[:, 3000:] = raw.get_data()[:, 3000:] + 0.01
    raw[:, 500:600] = np.random.default_rng(1).normal(0, 0.01, 100)
    raw[3, :] = np.nan
    raw.info["bads"] = ["Pz"]
    raw.set_annotations(mne.Annotations([5, 30], [1, 0], ["BAD_move", erpkit.BREAK]))
    np.testing.assert_allclose(corrected(raw)[1]["weights"][:, 0], SPREAD[:3], atol=0.015)


def test_trials_keep_their_baseline():
    events = mne.make_fixed_length_events(raw := simulated()[0], start=1.5, stop=58, duration=2)
    out = corrected(mne.Epochs(raw, events, tmin=-0.2, tmax=0.8, verbose="error"))[0]
    np.testing.assert_allclose(out.get_data()[..., :21].mean(axis=2), 0, atol=1e-15)
    assert np.abs(out.average().data).max() < 10e-6


def test_noise_gives_no_warning_and_an_eye_channel_that_misses_the_blinks_does():
    assert not any(corrected(simulated(seed, blink=0)[0])[2] for seed in range(20))
    raw, _ = simulated()
    raw[4, :] = simulated(1, blink=0)[0].get_data("VEOG")
    assert "probably blinks" in corrected(raw)[2]
    assert "keep their blinks: Fpz" in corrected(raw, channels=["fpz"])[2]


def test_unusable_eye_channels_and_data_are_refused():
    raw, _ = simulated()
    marked = raw.copy()
    marked.info["bads"] = ["VEOG"]
    fpz, eye = raw.get_data("Fpz"), raw.get_data("VEOG")
    for inst, parameters, message in [
        (marked, {}, "needs a good eye channel"),
        (marked, {"channels": ["VEOG"]}, "marked bad"),
        (with_channel(raw, "twice", 2 * eye), {}, "combination of the others"),
        (with_channel(raw, "flat", 0 * eye), {}, "flat"),
        (with_channel(raw, "pair", fpz - eye), {}, "Fpz is a combination"),
        (raw.copy().crop(0, 5), {}, "needs 10 s"),
        (mne.EvokedArray(raw.get_data(), raw.info), {}, "An average"),
    ]:
        with pytest.raises(erpkit.DataError, match=message):
            corrected(inst, **parameters)


def test_the_real_tutorial_gives_the_known_blinks_and_p3(data):
    path = data / "eeglab-tutorial/eeglab_data.set"
    raw = mne.io.read_raw_eeglab(path, eog=["EOG1", "EOG2"], preload=True, verbose="error")
    raw.filter(0.1, 30, picks="all", verbose="error")
    band = sosfiltfilt(butter(4, [1, 10], "bandpass", fs=128, output="sos"), raw.get_data("FPz")[0])
    peaks, _ = find_peaks(band, height=80e-6, distance=64)
    raw = with_channel(raw, "VEOG", raw.get_data("FPz") - raw.get_data("EOG1"))
    events, _ = mne.events_from_annotations(raw, {"square": 1}, verbose="error")
    for eyes, blink, p3 in (["EOG1", "EOG2"], 172.44, 3.9767), (["VEOG"], 9.21, 3.6287):
        out, _, warnings = corrected(raw, channels=eyes)
        fpz = out.get_data("FPz")[0] * 1e6
        heights = [fpz[peak] - fpz[peak - 64 : peak - 38].mean() for peak in peaks]
        assert np.mean(heights) == pytest.approx(blink, abs=0.01)
        assert ("probably blinks" in warnings) == (len(eyes) == 2)
        out.set_eeg_reference(verbose="error")
        average = mne.Epochs(out, events, tmin=-0.2, tmax=0.8, verbose="error").average("Pz")
        assert average.data[0, 26 + 38 : 26 + 65].mean() * 1e6 == pytest.approx(p3, abs=1e-4)


def test_the_real_oddball_gives_the_known_effect(data):
    epochs = mne.read_epochs(data / "visual-oddball/oddball-epo.fif", verbose="error")
    epochs.set_channel_types({"SO1": "eog", "SO2": "eog"})
    theirs = epochs.copy().set_eeg_reference([], verbose="error")
    theirs = mne.preprocessing.EOGRegression().fit(theirs).apply(theirs)
    unbaselined = mne.EpochsArray(epochs.get_data(), epochs.info, epochs.events, epochs.tmin)
    pz = corrected(unbaselined)[0].pick("Pz").crop(0.3, 0.45).get_data() * 1e6
    target = np.isin(epochs.selection, epochs["target"].selection)
    assert pz[target].mean() - pz[~target].mean() == pytest.approx(4.6062, abs=1e-4)
    # MNE shifts each trial's baseline, so it must be subtracted again.
    ours, expected = corrected(epochs)[0].get_data("eeg"), theirs.get_data("eeg")
    expected -= expected[..., :21].mean(axis=2, keepdims=True)
    expected += epochs.get_data("eeg")[..., :21].mean(axis=2, keepdims=True)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-15)
