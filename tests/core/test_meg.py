"""MEG through a whole study: each kind of sensor in its own unit, and never pooled."""

from __future__ import annotations

import struct

import mne
import numpy as np
import pytest

import erpkit
import simulated_meg as meg
import synthetic
from erpkit_measures import MeanAmplitude

WINDOW = [0.05, 0.15]
FEATURES = {
    "gfp": {"use": "gfp", "window": WINDOW},
    "mean": {"use": "mean-amplitude", "window": WINDOW, "pool": True},
}


@pytest.fixture(scope="module")
def helmets(data):
    return meg.helmets(data)


def values(results, measure):
    rows = results.features[results.features.measure == measure]
    return {row.channel: (row.value, row.unit) for row in rows.itertuples()}


def test_magnetometers_and_planar_gradiometers_keep_their_own_limits_and_units(helmets, tmp_path):
    info = helmets["vectorview"]
    data = meg.trials(info, np.zeros((306, 2)), count=8).get_data()
    mag, grad = (mne.pick_types(info, meg=kind) for kind in ("mag", "grad"))
    # In SI units the last spike is above the magnetometers' limit, but it is below its own.
    for trial, row, size in (0, mag[0], 3000e-15), (1, grad[0], 2000e-13), (2, grad[0], 500e-13):
        data[trial, row] += size * meg.bump(0.1)
    epochs = mne.EpochsArray(data, info, tmin=-0.1)
    results = synthetic.run(
        tmp_path, epochs, conditions={"a": 1}, epochs={"window": None}, features=FEATURES,
        pipeline={"reject": [{"use": "amplitude", "mag_limit": 2000, "grad_limit": 1000}]},
    )  # fmt: skip
    assert list(results.trials.dropped_by) == ["amplitude:2"]
    average = epochs[2:].average().crop(*WINDOW)
    for kind, unit in ("mag", "fT"), ("grad", "fT/cm"):
        own = average.get_data(kind, units=unit)
        peak = np.sqrt(np.mean(own**2, axis=0)).max()
        assert values(results, "gfp_peak")[kind] == (pytest.approx(peak, rel=1e-5), unit)
        assert values(results, "mean_amplitude")[kind] == (
            pytest.approx(own.mean(), rel=1e-4),
            unit,
        )


def test_a_kit_file_is_filtered_judged_measured_and_drawn_without_its_references(data, tmp_path):
    content = bytearray((data / "vendor/kit/test.sqd").read_bytes())
    start = struct.unpack_from("<I", content, 9 * 16)[0]
    counts = np.frombuffer(content, "<i2", 2000 * 192, start).reshape(2000, 192)
    onsets = np.arange(300, 1700, 200)
    counts[:, 160:] = 0
    counts[np.add.outer(onsets, np.arange(10)), 160] = 1800
    (path := tmp_path / "a.sqd").write_bytes(content)
    study = synthetic.write_study(
        tmp_path, data={"path": path}, conditions={"a": 160}, epochs={"window": [-0.1, 0.2]},
        features={"gfp": FEATURES["gfp"]},
        pipeline={
            "preprocess": [{"use": "filter", "high": 40}],
            "reject": [{"use": "amplitude", "mag_limit": 3000}],
        },
    )  # fmt: skip
    results = erpkit.run(study)
    raw = mne.io.read_raw_kit(path, stim=None, preload=True).filter(None, 40, ["mag", "ref_meg"])
    events = np.column_stack([onsets, 0 * onsets, 0 * onsets + 1])
    theirs = mne.Epochs(raw, events, tmin=-0.1, tmax=0.2, preload=True)
    assert np.abs(theirs.get_data("ref_meg")).max() > 3000e-15
    assert list(results.trials.kept) == [len(onsets)]
    own = theirs.average().crop(*WINDOW).get_data("mag", units="fT")
    peak = np.sqrt(np.mean(own**2, axis=0)).max()
    assert values(results, "gfp_peak") == {"mag": (pytest.approx(peak, rel=1e-4), "fT")}
    page = (results.folder / "report.html").read_text("utf-8")
    assert "Scalp maps, axial gradiometers" in page
    assert "could not be drawn" not in page


def test_axial_gradiometers_magnetometers_and_references_share_a_unit_but_no_pool():
    info = mne.create_info(["m", "a", "r"], 100, ["mag", "mag", "ref_meg"])
    info["chs"][1]["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_KIT_GRAD
    evoked = mne.EvokedArray(np.outer([1e-15, 3e-15, 9e-15], np.ones(5)), info)
    assert erpkit.axial_gradiometers(info) == {"a"}
    rows = MeanAmplitude(pool=True).apply(evoked)
    assert dict(zip(rows.channel, rows.value, strict=True)) == pytest.approx({"mag": 1, "axial": 3})
    for channels in ["m", "a"], ["a", "r"]:
        with pytest.raises(erpkit.StudyError, match="cannot be pooled"):
            MeanAmplitude(pool=True, channels=channels).apply(evoked)


@pytest.mark.parametrize(
    ("pipeline", "cause"),
    [
        ({"reference": "average"}, "no EEG channels to re-reference"),
        ({"reference": {"use": "electrode", "channels": "Cz"}}, "no EEG channels to re-reference"),
        ({"transform": ["average"]}, "no EEG channels to re-reference"),
        ({"reject": [{"use": "amplitude", "limit": 100}]}, "no good EEG"),
        ({"reject": [{"use": "amplitude", "grad_limit": 900}]}, "no good planar gradiometer"),
    ],
)
def test_a_step_for_sensors_that_the_data_lacks_says_so(helmets, tmp_path, pipeline, cause):
    info = mne.pick_info(helmets["kit"], range(4))
    epochs = meg.trials(info, np.zeros((4, 2)), count=2)
    with pytest.raises(erpkit.ErpkitError, match=cause):
        synthetic.run(
            tmp_path, epochs, conditions={"a": "tone"}, epochs={"window": None},
            features=FEATURES, pipeline=pipeline,
        )  # fmt: skip
