"""Channels as they really come."""

import mne
import numpy as np
import pytest

import erpkit
import synthetic
from synthetic import CHANNELS, recording, trials

A = range(1, 13, 2)
AVERAGE = {"reference": "average"}
RUNS = {"path": "data/sub-{subject}_run-{run}.fif"}
FORMS = pytest.mark.parametrize("form", [lambda raw: raw, synthetic.epochs, synthetic.averages])
BASELINE = {"baseline": [-0.1, 0]}
CAP = mne.channels.make_standard_montage("biosemi64")
SOCKETS = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)]


def mean_a(raw, onsets=A):
    return trials(raw, onsets).mean(axis=0)


def close(ours, known):
    np.testing.assert_allclose(ours, known, atol=1e-11)


def positions(evoked):
    return np.array([channel["loc"][:3] for channel in evoked.info["chs"]])


def test_spellings_and_old_names_are_recognized(tmp_path):
    tidy = recording(channels=["Fp1", "Fp2", "Fz", "Cz", "T7", "T8", "P7", "P8"])
    odd = recording(channels=["FP1", "fp2", "EEG Fz-Ref", "Cz..", "T3", "T4", "T5", "T6"])
    features = {"mean": {"use": "mean-amplitude", "channels": ["CZ"]}}
    results = synthetic.run(tmp_path, tidy, odd, pipeline={"reference": "rest"}, features=features)
    first, second = (results.evoked(subject, "a") for subject in ("01", "02"))
    assert first.ch_names == second.ch_names
    close(first.data, second.data)
    assert set(results.features["channel"]) == {"CZ"}


def test_biosemi_sockets_become_sites_and_a_renamed_exg_is_eeg(tmp_path):
    raw = recording(channels=[*SOCKETS, "EXG1", "EXG2", "EXG3"])
    channels = {"montage": "biosemi64", "rename": {"EXG1": "M1", "EXG2": "M2"}}
    results = synthetic.run(
        tmp_path, raw, channels=channels, pipeline={"reference": "linked-mastoids"}
    )
    ours, known = results.evoked("01", "a"), mean_a(raw)
    assert ours.ch_names == [*CAP.ch_names, "M1", "M2", "EXG3"]
    close(ours.data, [*(known[:66] - known[64:66].mean(axis=0)), known[66]])


@pytest.mark.parametrize("reference", ["linked-mastoids", "rest"])
def test_sockets_with_no_montage_are_neither_earlobes_nor_positions(tmp_path, reference):
    with pytest.raises((erpkit.DataError, erpkit.StudyError), match=reference):
        synthetic.run(
            tmp_path, recording(channels=SOCKETS), pipeline={"reference": reference}, features={}
        )


def test_other_sensors_typed_as_eeg_feed_no_reference_or_rejection(tmp_path):
    raw = recording(channels=[*CHANNELS, "EXG5", "VEOG", "ECG", "EMG1", "AUX1"])
    raw[10:, 110] = 1e-3
    pipeline = AVERAGE | {"reject": [{"use": "amplitude", "limit": 100}]}
    results = synthetic.run(tmp_path, raw, pipeline=pipeline)
    known = mean_a(raw)
    known[:10] -= known[:10].mean(axis=0)
    close(results.evoked("01", "a").data, known)
    assert all(name in synthetic.notes_of(results) for name in raw.ch_names[10:])


def test_an_exg_that_a_reference_names_is_eeg_with_a_note(tmp_path):
    raw = recording(channels=["Cz", "Pz", "EXG1"])
    pipeline = {"reference": {"use": "electrode", "channels": ["EXG1"]}}
    results = synthetic.run(tmp_path, raw, pipeline=pipeline)
    close(results.evoked("01", "a").data, mean_a(raw) - mean_a(raw)[2])
    assert "EXG1 counts as EEG" in synthetic.notes_of(results)


@FORMS
def test_the_recorded_reference_and_bipolar_channels_are_added(tmp_path, form):
    raw = recording(channels=["Fp1", "Fz", "Pz", "IO1", "Oz"], first_samp=50)
    channels = {
        "recorded_reference": "Cz",
        "bipolar": {"VEOG": ["Fp1", "IO1"]},
        "drop": ["IO1"],
        "misc": ["Oz"],
    }
    results = synthetic.run(
        tmp_path, form(raw), channels=channels, pipeline=AVERAGE, epochs=BASELINE
    )
    ours, known = results.evoked("01", "a"), mean_a(raw)
    common = known[:3].sum(axis=0) / 4
    assert ours.ch_names == ["Fp1", "Fz", "Pz", "Oz", "VEOG", "Cz"]
    close(ours.data, [*(known[:3] - common), known[4], known[0] - known[3], -common])
    assert not ours.info["bads"]


def test_the_error_for_a_missing_channel_suggests_recorded_reference(tmp_path):
    with pytest.raises(erpkit.StudyError, match='recorded_reference = "Cz"'):
        synthetic.run(tmp_path, recording(channels=["Fz", "Pz"]))


@pytest.mark.parametrize(("scale", "offset"), [(1000, 0), (100, 0), (1, 0.3), (1000, 128)])
def test_positions_in_other_units_or_off_centre_give_the_same_rest(tmp_path, scale, offset):
    tidy = recording(channels=CAP.ch_names).set_montage(CAP)
    moved = tidy.copy()
    for channel in moved.info["chs"]:
        channel["loc"][:3] = channel["loc"][:3] * scale + offset
    results = synthetic.run(tmp_path, tidy, moved, pipeline={"reference": "rest"})
    first, second = (results.evoked(subject, "a") for subject in ("01", "02"))
    close(first.data, second.data)
    spans = [np.ptp(positions(evoked), axis=0) for evoked in (first, second)]
    np.testing.assert_allclose(*spans, rtol=1e-4)


def test_a_method_that_needs_positions_names_the_channels_without_one(tmp_path):
    with pytest.raises(erpkit.DataError, match="no position: X9"):
        synthetic.run(
            tmp_path, recording(channels=[*CHANNELS, "X9"]), pipeline={"reference": "rest"}
        )


@FORMS
def test_flat_nan_and_listed_channels_are_bad_and_feed_no_reference(tmp_path, form):
    raw = recording()
    known = mean_a(raw)[3:]
    raw[0, :], raw[1, :] = 0, np.nan
    results = synthetic.run(
        tmp_path,
        form(raw),
        pipeline=AVERAGE,
        epochs=BASELINE,
        subjects={"01": {"channels": {"bad": ["fz"]}}},
        features={"mean": {"use": "mean-amplitude", "channels": CHANNELS[:4], "waveforms": ["a"]}},
    )
    close(results.evoked("01", "a").data[3:], known - known.mean(axis=0))
    lost = results.features[results.features["value"].isna()]
    assert set(lost["note"]) == {f"{name} is marked bad" for name in CHANNELS[:3]}
    assert "flat: Fp1" in synthetic.warnings_of(results)
    assert "NaN: Fp2" in synthetic.warnings_of(results)


@pytest.mark.parametrize(
    ("form", "why"), [(lambda raw: raw, "break:1"), (synthetic.epochs, "nan:1")]
)
def test_a_few_nan_samples_cost_only_their_trial(tmp_path, form, why):
    raw = recording(first_samp=500)
    raw[0, 310:315] = np.nan
    results = synthetic.run(tmp_path, form(raw), epochs=BASELINE)
    close(results.evoked("01", "a").data, mean_a(raw, [1, 5, 7, 9, 11]))
    assert results.trials["dropped_by"].tolist() == [why, ""]


def test_a_nan_channel_that_is_interpolated_is_measured(tmp_path, monkeypatch):
    class Repair(erpkit.Preprocessor):
        name = "test-repair"

        def apply(self, inst):
            return inst.copy().interpolate_bads(origin=(0, 0, 0.04), verbose="error")

    synthetic.install(monkeypatch, Repair)
    raw = recording(channels=CAP.ch_names).set_montage(CAP)
    marked = raw.copy()
    marked.info["bads"] = ["Cz"]
    known = mean_a(Repair().apply(marked))
    raw["Cz", :] = np.nan
    compare = {"preprocess": {"with": [Repair.name], "without": []}}
    results = synthetic.run(tmp_path, raw, pipeline=AVERAGE, compare=compare)
    close(results.evoked("01", "a", results.variants[0]).data, known - known.mean(axis=0))
    assert results.features["value"].isna().tolist() == [False, False, True, True]


def test_subjects_with_other_channels_and_rates_are_measured_on_their_own(tmp_path):
    recordings = recording(), recording(channels=["Pz", "Oz", "Cz"], sfreq=250)
    results = synthetic.run(tmp_path, *recordings, recording(channels=["Fz"]), conditions={"a": 1})
    known = [
        mean_a(recordings[0])[4, 20:41].mean(),
        mean_a(recordings[1])[2, 50:101].mean(),
        np.nan,
    ]
    np.testing.assert_allclose(results.features["value"], np.multiply(known, 1e6))


def test_a_channel_that_one_run_lacks_is_bad_in_all(tmp_path):
    first, second = recording(), recording(seed=1)
    known = (mean_a(first) + mean_a(second))[1:] / 2
    synthetic.save(first.drop_channels("Fp1"), tmp_path, "sub-01_run-1")
    synthetic.save(second, tmp_path, "sub-01_run-2")
    results = synthetic.run(tmp_path, data=RUNS, pipeline=AVERAGE)
    close(results.evoked("01", "a").get_data(CHANNELS[1:]), known - known.mean(axis=0))
    assert "absent in some: Fp1" in synthetic.warnings_of(results)


def test_runs_at_two_rates_need_resample(tmp_path):
    for rate in 100, 200:
        synthetic.save(recording(sfreq=rate), tmp_path, f"sub-01_run-{rate}")
    with pytest.raises(erpkit.DataError, match='use = "resample", rate = 100'):
        synthetic.run(tmp_path, data=RUNS)
    pipeline = {"preprocess": [{"use": "resample", "rate": 100}]}
    assert synthetic.run(tmp_path, data=RUNS, pipeline=pipeline).trials["kept"].tolist() == [12, 12]


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1e3, 1e6])
def test_a_wrong_unit_is_told_with_the_scale_that_mends_it(tmp_path, factor):
    results = synthetic.run(tmp_path, recording().apply_function(lambda x: x * factor))
    assert f"scale = {1 / factor:g}" in synthetic.warnings_of(results)
    results = synthetic.run(tmp_path, data={"reader": {"use": "fif", "scale": 1 / factor}})
    assert not synthetic.warnings_of(results)
    close(results.evoked("01", "a").data, mean_a(recording()))


def test_a_reference_on_meg_alone_is_refused(tmp_path):
    raw = recording(channels=["MEG 0111", "MEG 0121"], types="mag")
    with pytest.raises(erpkit.StudyError, match="no EEG channels"):
        synthetic.run(tmp_path, raw, pipeline=AVERAGE, features={})


@FORMS
def test_a_stored_projector_is_applied_without_the_bad_channels(tmp_path, form):
    raw = recording()
    known = mean_a(raw)[2:]
    raw[0, :] = np.nan
    inst, vector = form(raw), np.arange(1.0, 11)
    table = {"nrow": 1, "ncol": 10, "row_names": None, "col_names": list(CHANNELS)}
    table["data"] = vector[None] / np.linalg.norm(vector)
    projector = mne.Projection(data=table, desc="blink")
    for part in inst if isinstance(inst, list) else [inst]:
        part.add_proj(projector, verbose="error")
    channels = {"bad": ["Fp2"], "rename": {"Oz": "O1"}, "bipolar": {"HEOG": ["C3", "C4"]}}
    results = synthetic.run(tmp_path, inst, channels=channels | {"misc": ["Fp1"]}, epochs=BASELINE)
    unit = vector[2:] / np.linalg.norm(vector[2:])
    close(results.evoked("01", "a").data[2:10], known - np.outer(unit, unit @ known))


def test_a_stored_average_reference_is_not_applied(tmp_path):
    raw = recording().set_eeg_reference(projection=True, verbose="error")
    results = synthetic.run(tmp_path, raw, channels={"eog": ["Fp1"]})
    (file,) = results.folder.rglob("*_ave.fif")
    close(mne.read_evokeds(file, verbose="error")[0].data, mean_a(raw))
