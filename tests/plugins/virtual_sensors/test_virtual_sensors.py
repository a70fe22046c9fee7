from __future__ import annotations

import mne
import numpy as np
import pytest

import erpkit
import simulated_meg as meg
import synthetic
from erpkit_virtual_sensors import VirtualSensors, head

SOURCES = {"use": "peak", "channels": ["left", "right"], "polarity": "positive"}
STUDY = {
    "conditions": {"tone": "tone"},
    "epochs": {"window": None},
    "features": {"m100": SOURCES | {"window": [0.052, 0.152]}},
}


@pytest.fixture(scope="module")
def helmets(data):
    return meg.helmets(data)


@pytest.fixture(scope="module")
def leads(helmets):
    return {name: meg.forward(info, meg.TRUTH) for name, info in helmets.items()}


@pytest.fixture(scope="module")
def fields(helmets, leads):
    return {name: meg.patterns(info, lead=leads[name]) for name, info in helmets.items()}


@pytest.fixture(scope="module")
def kit(helmets, fields):
    return meg.trials(helmets["kit"], fields["kit"])


def fit(inst, **settings):
    """Return the output, the arrays of the fit, and the warnings."""
    with erpkit.scope(kept=[], notes=[]) as context:
        out = VirtualSensors(**settings).apply(inst)
    return out, context.kept[0][2], " ".join(n.text for n in context.notes if n.warning)


def assert_recovered(positions, waves):
    assert np.linalg.norm(positions - meg.TRUTH, axis=1).max() < 0.005
    for wave, truth in zip(waves, meg.WAVES, strict=True):
        assert np.corrcoef(wave, truth)[0, 1] > 0.95
        assert wave @ truth / (truth @ truth) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["vectorview", "kit"])
def test_the_lead_field_equals_mnes(helmets, leads, name):
    info, theirs = helmets[name], leads[name]
    for kind in {"vectorview": ["mag", "grad"], "kit": ["axial"]}[name]:
        names = head.choose_sensors(info, kind)[1]
        placement = head.place(info, names, {0: info})[0]
        ours = np.stack([placement.gain(p) for p in meg.TRUTH], axis=1)
        rows = [info.ch_names.index(name) for name in names]
        np.testing.assert_allclose(ours, theirs[rows], atol=1e-6 * np.abs(ours).max())


def test_the_real_auditory_average_gives_the_reference_fit_and_its_figures(data, tmp_path):
    real = {"data": {"path": data / "meg-auditory/auditory-ave.fif"}}
    real |= {"conditions": {"tone": "No comment"}, "pipeline": {"transform": ["virtual-sensors"]}}
    results = synthetic.run(tmp_path, **STUDY | real)
    assert not synthetic.warnings_of(results)
    assert list(results.features.unit[results.features.measure == "peak_amplitude"]) == ["nAm"] * 2
    dipoles, detail = VirtualSensors().figures(results, "virtual-sensors")
    table = dipoles.data.set_index("dipole").loc[["left", "right"]]
    places = table[["x_mm", "y_mm", "z_mm"]].to_numpy()
    assert np.linalg.norm(places - [[-56, 9, 56], [48, 12, 64]], axis=1).max() < 10
    np.testing.assert_allclose(table.latency_ms, 90, atol=5)
    np.testing.assert_allclose(table.goodness_percent, 92, atol=3)
    left = results.evoked("auditory", "tone").get_data("left")[0]
    np.testing.assert_allclose(detail.data.left_nAm, 1e9 * left, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "sensors", "kind"),
    [("kit", "auto", "axial"), ("vectorview", "auto", "grad"), ("vectorview", "mag", "mag")],
)
def test_simulated_dipoles_and_their_waveforms_are_recovered(helmets, fields, name, sensors, kind):
    epochs = meg.trials(helmets[name], fields[name])
    out, found, warnings = fit(epochs, sensors=sensors)
    assert (out.ch_names, found["sensors"], warnings) == (["left", "right"], kind, "")
    assert_recovered(found["positions"], out.get_data().mean(axis=0))
    assert out.metadata.equals(epochs.metadata)


def test_whitening_keeps_a_strong_background_source_out_of_the_channels(kit, fields):
    other = meg.patterns(kit.info, meg.TRUTH + np.array([0.01, -0.03, 0.01]))
    activity = 1e-7 * np.random.default_rng(1).normal(size=(60, 2, len(meg.TIMES)))
    data = meg.trials(kit.info, fields["kit"], 60).get_data() + other @ activity
    waves = fit(mne.EpochsArray(data, kit.info, tmin=kit.tmin))[0].get_data().mean(axis=0)
    plain = np.linalg.pinv(fields["kit"]) @ data.mean(axis=0)
    assert np.diag(np.corrcoef(plain, meg.WAVES), 2).min() < 0.95
    assert np.diag(np.corrcoef(waves, meg.WAVES), 2).min() > 0.95


def test_a_reversed_field_gives_the_same_positive_sources(kit):
    average = kit.average()
    opposite = mne.combine_evoked([average], [-1])
    np.testing.assert_allclose(fit(opposite)[0].data, fit(average)[0].data, atol=1e-12)


@pytest.mark.parametrize("applied", [True, False])
def test_projectors_do_not_shrink_the_sources(kit, fields, applied):
    names = head.choose_sensors(kit.info, "axial")[1]
    vector = fields["kit"][: len(names), 0] / np.linalg.norm(fields["kit"][:, 0]) + 0.1
    table = {"nrow": 1, "ncol": len(names), "row_names": None, "col_names": names}
    epochs = kit.copy().add_proj(mne.Projection(data=table | {"data": vector[None]}, desc="SSP"))
    out, found, _ = fit(epochs.apply_proj() if applied else epochs)
    assert_recovered(found["positions"], out.get_data().mean(axis=0))


def test_bad_sensors_reference_sensors_and_channel_order_do_not_count(kit):
    clean = kit.copy()
    clean.info["bads"] = ["MEG 020"]
    spoilt = clean.copy().apply_function(lambda x: x * np.nan, picks=["MEG 020", "MEG 158"])
    spoilt.reorder_channels(spoilt.ch_names[::-1])
    np.testing.assert_allclose(fit(spoilt)[0].get_data(), fit(clean)[0].get_data(), atol=1e-12)


def test_kept_sensors_and_the_input_are_unchanged(kit):
    before = kit.get_data()
    out = fit(kit, keep_sensors=True)[0]
    assert out.ch_names == [*kit.ch_names, "left", "right"]
    np.testing.assert_array_equal(out.get_data()[:, :-2], before)
    np.testing.assert_array_equal(kit.get_data(), before)


def test_the_estimator_keeps_an_artefact_out_of_the_fit(kit):
    data = kit.get_data()
    data[0, :40] += 3e-11 * meg.bump(0.12)
    epochs = mne.EpochsArray(data, kit.info, tmin=kit.tmin)
    assert "below 80%" in fit(epochs)[2]
    _, found, warnings = fit(epochs, estimator="median")
    assert not warnings
    assert_recovered(found["positions"], found["sources"])


@pytest.mark.parametrize("condition", ["tone", {"acc": "tone", "mmf": "tone"}])
def test_each_recording_is_filtered_in_its_own_head_position(helmets, kit, tmp_path, condition):
    lower = meg.moved(helmets["kit"], [0.012, 0, 0.015])
    synthetic.save(kit, tmp_path, "sub-01_acc")
    synthetic.save(meg.trials(lower, meg.patterns(lower), seed=1), tmp_path, "sub-01_mmf")
    own = {task: {"events": "tone", "where": {"task": task}} for task in ("acc", "mmf")}
    results = synthetic.run(
        tmp_path,
        **STUDY | {"conditions": {"tone": "tone", **own}},
        data={"path": "data/sub-{subject}_{task}.fif"},
        pipeline={"transform": [{"use": "virtual-sensors", "condition": condition}]},
    )
    assert "differs by up to 19 mm" in synthetic.warnings_of(results)
    fits = results.saved("virtual-sensors")
    assert len(fits) == (1 if condition == "tone" else 2)
    for saved in fits:
        for task in own:
            assert_recovered(saved.arrays["positions"], results.evoked("01", task).data)


def test_a_doubtful_fit_gives_a_warning(fields, kit):
    assert "right dipole is too weak" in fit(meg.trials(kit.info, fields["kit"] * [1, 0]))[2]
    warnings = fit(kit, window=(0.04, 0.08), prior=(40, -75, 9))[2]
    assert "window's edge" in warnings
    assert "from its prior" in warnings


def test_what_cannot_be_fitted_is_refused_with_the_cause(kit):
    unplaced, shapeless = kit.copy(), kit.copy().set_montage(None)
    unplaced.info["dev_head_t"] = None
    for inst, settings, cause in [
        (synthetic.epochs(synthetic.recording()), {}, "no good MEG sensors"),
        (unplaced, {}, "position in the helmet is unknown"),
        (shapeless, {}, "no digitized head shape"),
        (kit, {"sensors": "grad"}, "has 157 axial gradiometers"),
        (kit.copy().crop(0), {}, "Start the epoch earlier"),
        (kit, {"condition": {"mmf": "tone"}}, "have no task"),
        (kit.average(), {"estimator": "median"}, "needs trials"),
    ]:
        with pytest.raises(erpkit.ErpkitError, match=cause):
            fit(inst, **settings)


@pytest.mark.parametrize(
    ("stage", "condition", "cause"),
    [("preprocess", "tone", "Move it to transform"), ("transform", "ton", "no condition 'ton'")],
)
def test_a_wrong_study_file_is_refused_before_any_work(tmp_path, stage, condition, cause):
    pipeline = {stage: [{"use": "virtual-sensors", "condition": condition}]}
    with pytest.raises(erpkit.StudyError, match=cause):
        erpkit.load_study(synthetic.write_study(tmp_path, **STUDY, pipeline=pipeline))
