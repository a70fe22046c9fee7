from __future__ import annotations

import mne
import numpy as np
import pytest

import erpkit
import synthetic
from erpkit_cleaning import ReferenceSensors


def noisy_room():
    """Return a simulated minute of 4 sensors, 3 references and an electrode, and its brain part."""
    rng = np.random.default_rng(0)
    brain, room = 1e-13 * rng.normal(size=(4, 6000)), 1e-11 * rng.normal(size=(3, 6000))
    data = np.vstack([brain + 0.1 * rng.normal(size=(4, 3)) @ room, room, 1e8 * brain[:1]])
    info = mne.create_info(8, 100, ["mag"] * 4 + ["ref_meg"] * 3 + ["eeg"])
    return mne.io.RawArray(data, info), brain


def test_a_real_kit_recording_is_cleaned_as_by_mnes_regression(data):
    raw = mne.io.read_raw_kit(data / "vendor/kit/test.sqd", stim=None, preload=True)
    with pytest.warns(UserWarning, match="little data"):
        ours = ReferenceSensors().apply(raw)
    theirs, _ = mne.preprocessing.regress_artifact(raw, "mag", picks_artifact="ref_meg")
    np.testing.assert_allclose(ours.get_data(), theirs.get_data(), rtol=0, atol=1e-20)


def test_bad_spans_and_bad_references_do_not_enter_the_fit():
    raw, brain = noisy_room()
    raw.add_channels([raw.copy().pick(["4"]).rename_channels({"4": "broken"})])
    raw["broken", :], raw["0", :100] = np.nan, 1e-8
    raw.info["bads"] = ["broken"]
    raw.annotations.append(0, 1, "BAD_jump")
    out = ReferenceSensors().apply(raw).get_data()
    assert (out[:4] - brain)[:, 100:].std(axis=1).max() < 0.05 * brain.std()
    np.testing.assert_array_equal(out[4:], raw.get_data()[4:])


@pytest.mark.parametrize("stage", ["preprocess", "transform"])
def test_a_study_recovers_the_average_from_under_the_room(tmp_path, stage):
    raw, brain = noisy_room()
    onsets = np.arange(1, 59)
    raw.set_annotations(mne.Annotations(onsets, 0, "1"))
    results = synthetic.run(
        tmp_path, raw, conditions={"a": 1}, epochs={"baseline": False}, features=None,
        pipeline={stage: ["reference-sensors"]},
    )  # fmt: skip
    truth = np.mean([brain[:, 100 * t - 10 : 100 * t + 41] for t in onsets], axis=0)
    error = results.evoked("01", "a").get_data("mag") - truth
    assert error.std(axis=1).max() < 0.1 * truth.std()


def test_data_without_reference_sensors_is_refused():
    with pytest.raises(erpkit.DataError, match="no good MEG reference sensors"):
        ReferenceSensors().apply(noisy_room()[0].pick("mag"))
