import mne
import numpy as np
import pytest
from mne.preprocessing import compute_current_source_density

import erpkit
import synthetic
from erpkit_laplacian import Laplacian

CAP = mne.channels.make_standard_montage("biosemi32")


def recording(seed=0):
    return synthetic.recording(channels=CAP.ch_names, seed=seed).set_montage(CAP)


def by_mne(inst, **settings):
    sphere = erpkit.fit_sphere(erpkit.positions(recording().info, CAP.ch_names))
    return compute_current_source_density(inst, (*sphere[0], sphere[1]), **settings)


def test_a_spherical_harmonic_is_scaled_by_its_eigenvalue():
    raw = recording()
    points = erpkit.positions(raw.info, raw.ch_names)
    centre, radius = erpkit.fit_sphere(points)
    x = (points - centre)[:, :1]
    found = Laplacian(smoothing=0).apply(mne.EvokedArray(x, raw.info)).data
    np.testing.assert_allclose(found, 2 * x / radius**2, atol=0.02 * 2 / radius)


def test_a_subset_with_a_bad_channel_equals_mne_without_the_others():
    raw, subset = recording(), CAP.ch_names[4:]
    raw.info["bads"] = ["C3"]
    good = [name for name in subset if name != "C3"]
    found = Laplacian(stiffness=3, smoothing=1e-4, terms=20).apply(raw, subset)
    known = by_mne(raw.copy().pick(good), stiffness=3, lambda2=1e-4, n_legendre_terms=20)
    np.testing.assert_allclose(found.get_data(good), known.get_data(), atol=1e-9)
    assert (found.ch_names, found.info["bads"]) == (subset, ["C3"])


def test_unusable_electrodes_are_refused():
    with pytest.raises(erpkit.DataError, match="at least 4"):
        Laplacian().apply(recording(), ["Cz", "Pz"])
    with pytest.raises(erpkit.DataError, match="no position"):
        Laplacian().apply(recording().set_montage(None))
    raw = recording()
    for channel in raw.info["chs"]:
        channel["loc"][:3] *= 1000
    with pytest.raises(erpkit.DataError, match="in metres"):
        Laplacian().apply(raw)
    raw.info["chs"][1]["loc"][:] = raw.info["chs"][0]["loc"]
    with pytest.raises(erpkit.DataError, match="same position"):
        Laplacian().apply(raw)


@pytest.mark.parametrize("ready", [False, True])
def test_a_lateral_contrast_beside_potentials_equals_mne(tmp_path, ready):
    raw = recording()
    results = synthetic.run(
        tmp_path,
        synthetic.averages(raw) if ready else raw,
        conditions={"a": "1", "b": "2"},
        epochs={"baseline": [-0.1, 0]},
        contrasts={"lrp": {"left": "a", "right": "b"}},
        compare={"reference": ["average", "laplacian"]},
        features={"m": {"use": "mean-amplitude", "channels": ["C3"], "window": [0.1, 0.3]}},
    )
    a, b = (by_mne(e).get_data(["C4", "C3"]) for e in synthetic.averages(raw))
    wave = 1e3 * ((a - b)[0] - (a - b)[1]) / 2
    rows = results.features.query("waveform == 'lrp'").set_index("reference")
    assert rows["unit"].to_dict() == {"average": "uV", "laplacian": "mV/m2"}
    known = wave[20:41].mean() - wave[:11].mean()
    assert rows["value"]["laplacian"] == pytest.approx(known, rel=1e-4)


def test_the_real_tutorial_gives_the_known_values(data):
    path = data / "eeglab-tutorial/eeglab_data.set"
    raw = mne.io.read_raw_eeglab(path, eog=["EOG1", "EOG2"], preload=True, verbose="error")
    raw.filter(0.1, 30, verbose="error")
    events, _ = mne.events_from_annotations(raw, {"square": 1}, verbose="error")
    average = mne.Epochs(raw, events, tmin=-0.2, tmax=0.8, verbose="error").average()
    for inst in average, average.copy().set_eeg_reference(verbose="error"):
        found = 1e3 * Laplacian().apply(inst).get_data(["Pz", "Cz"])[:, 64:91].mean(axis=1)
        assert found == pytest.approx([3.2241, 2.4856], abs=1e-4)


def test_the_real_oddball_needs_no_digitization(tmp_path, data):
    results = synthetic.run(
        tmp_path,
        mne.read_epochs(data / "visual-oddball/oddball-epo.fif", verbose="error"),
        channels={"eog": ["SO1", "SO2"]},
        conditions={"target": "target", "standard": "standard"},
        contrasts={"effect": "target - standard"},
        epochs={"window": None},
        pipeline={"reference": "laplacian"},
        features={"m": {"use": "mean-amplitude", "channels": ["Pz"], "window": [0.3, 0.45]}},
    )
    found = results.features.query("waveform == 'effect'")["value"].item()
    assert found == pytest.approx(0.9992, abs=1e-4)


def test_the_benchmark_does_not_score_it_as_a_potential():
    from erpkit_benchmark.bench.reference_scenarios import Mismatch
    from erpkit_benchmark.bench.suite import Options, find_suite

    assert not find_suite("references", Options()).admits(Laplacian)
    scenario = Mismatch(32, "same-head")
    with pytest.raises(erpkit.DataError, match="not a potential"):
        scenario.run(Laplacian(), scenario.simulate(np.random.default_rng(0), 0).data)


@pytest.mark.parametrize(("count", "n_bad"), [(1, 0), (2, 1), (6, 1)])
def test_the_checks_can_spoil_example_data_with_few_channels(count, n_bad):
    from erpkit_tools.checks.simulated import altered, spare_channel

    raw = recording().pick(range(count))
    spoiled = altered(raw, spare_channel(Laplacian(), raw.info), "spoiled")
    assert (spoiled.get_data() != raw.get_data()).any(axis=1).sum() == n_bad
