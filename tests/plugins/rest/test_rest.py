import warnings

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import erpkit
from erpkit_rest import Rest, lead_field
from erpkit_rest.sources import source_layer
from erpkit_rest.spheres import CONDUCTIVITY, RADII
from erpkit_rest.weights import CUTOFF, rest_weights, scaled_weights, sphere_weights

CAP = erpkit.montage_positions("biosemi32")
SIXTEEN = list(erpkit.montage_positions("biosemi16"))


def info_at(places):
    info = mne.create_info(list(places), 100, "eeg")
    for channel in info["chs"]:
        channel["loc"][:3] = places[channel["ch_name"]]
    return info


def operator(places, **parameters):
    return Rest(**parameters).matrix(info_at(places), list(places))


def centred(places):
    points = np.array(list(places.values()))
    return points - erpkit.fit_sphere(points)[0]


@pytest.fixture
def evoked():
    return mne.EvokedArray(np.random.default_rng(0).normal(size=(32, 20)) * 1e-6, info_at(CAP))


@pytest.mark.parametrize("count", [16, 32, 64])
def test_rest_matches_the_toolbox(expected, count):
    toolbox = np.load(expected / "rest.npz")
    places = {f"E{n}": xyz for n, xyz in enumerate(toolbox[f"elec{count}"])}
    np.testing.assert_allclose(operator(places), toolbox[f"operator{count}"], rtol=0, atol=1e-6)


def test_a_dense_cap_drops_the_singular_values_below_the_absolute_cutoff():
    places = erpkit.montage_positions("biosemi128")
    g = lead_field(centred(places), *source_layer())
    h = np.eye(len(g)) - 1 / len(g)
    singular = np.linalg.svd(h @ g, compute_uv=False)
    assert (singular < 0.05).sum() > 1
    literal = h + g.mean(axis=0) @ np.linalg.pinv(h @ g, 0.05 / singular[0]) @ h
    np.testing.assert_allclose(operator(places), literal, atol=1e-10)


@pytest.mark.parametrize("recorded", ["average", ["Cz"], ["T7", "T8"]])
def test_rest_ignores_the_recorded_reference(evoked, recorded):
    other = evoked.copy().set_eeg_reference(recorded, verbose="error")
    np.testing.assert_allclose(Rest().apply(other).data, Rest().apply(evoked).data, atol=1e-18)


@settings(max_examples=8)
@given(
    st.permutations(range(32)),
    st.sampled_from([1e-3, 1, 100, 1000]),
    st.tuples(*[st.floats(-1, 1)] * 3),
)
def test_rest_ignores_channel_order_and_the_unit_and_origin_of_positions(order, unit, origin):
    names = list(CAP)
    moved = {names[n]: (CAP[names[n]] + origin) * unit for n in order}
    np.testing.assert_allclose(operator(moved), operator(CAP)[np.ix_(order, order)], atol=1e-10)


@pytest.mark.parametrize("head", [{}, {"radii": (80, 86, 100), "conductivity": 0.05}])
def test_rest_has_under_half_the_error_of_the_average_against_infinity(head):
    rng = np.random.default_rng(1)
    dipoles = rng.uniform([-0.4, -0.4, 0], [0.4, 0.4, 0.5], (200, 3))
    rest = Rest(**head)
    truth = lead_field(
        centred(CAP),
        dipoles * rest.radii[2],
        rng.normal(size=(200, 3)),
        rest.radii,
        rest.conductivity,
    )
    error = np.linalg.norm(operator(CAP, **head) @ (truth - truth[0]) - truth)
    assert error < 0.5 * np.linalg.norm(truth - truth.mean(axis=0) - truth)


def test_radii_are_relative_and_both_options_change_the_model():
    np.testing.assert_allclose(operator(CAP, radii=(87, 92, 100)), operator(CAP), atol=1e-12)
    assert not np.allclose(operator(CAP, radii=(0.8, 0.9, 1)), operator(CAP))
    assert not np.allclose(operator(CAP, conductivity=0.05), operator(CAP))


def test_channels_outside_the_subset_need_no_position_and_have_no_effect(evoked):
    alone = Rest().apply(evoked.copy().pick([name for name in CAP if name in SIXTEEN]))
    outside = evoked.ch_names.index("AF3")
    evoked.info["chs"][outside]["loc"][:3] = evoked.data[outside] = np.nan
    np.testing.assert_allclose(Rest().apply(evoked, SIXTEEN).data, alone.data, atol=1e-18)
    with pytest.raises(erpkit.DataError, match="no position: AF3"):
        Rest().apply(evoked)


def test_a_bad_channel_feeds_nothing_but_is_re_referenced(evoked):
    without = Rest().apply(evoked.copy().drop_channels("Fp1"))
    evoked.info["bads"] = ["Fp1"]
    evoked.info["chs"][0]["loc"][:3] = np.nan
    out = Rest().apply(evoked)
    np.testing.assert_allclose(out.data[1:], without.data, atol=1e-18)
    np.testing.assert_allclose(out.data - out.data[1], evoked.data - evoked.data[1], atol=1e-18)
    assert out.info["bads"] == ["Fp1"]


def test_every_use_with_fewer_than_16_good_electrodes_warns():
    info = info_at(CAP)
    with warnings.catch_warnings(action="error"):
        Rest().matrix(info, SIXTEEN)
    info["bads"] = ["Cz"]
    for _ in range(2):
        with pytest.warns(UserWarning, match="only 15 good"):
            Rest().matrix(info, SIXTEEN)
    with pytest.raises(erpkit.DataError, match="at least 4"):
        Rest().matrix(info, ["Fz", "Cz", "Pz"])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"radii": [1, 0.92, 0.87]}, "rising"),
        ({"conductivity": 80}, "80 times less"),
        ({"conductivity": 0}, "above 0"),
        ({"forward": "a-fwd.fif", "conductivity": 0.05}, "replaces the spheres"),
    ],
)
def test_impossible_heads_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        Rest(**parameters)


@pytest.fixture(scope="module")
def model():
    info = mne.create_info(list(CAP), 100, "eeg").set_montage("biosemi32")
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model("auto", "auto", info)
        sources = mne.setup_volume_source_space(sphere=sphere, pos=20.0, exclude=10.0)
        return mne.make_forward_solution(info, None, sources, sphere)


def saved(model, folder, change=lambda gain: gain):
    model = model.copy()
    model["sol"]["data"] = model["_orig_sol"] = change(model["sol"]["data"])
    mne.write_forward_solution(folder / "head-fwd.fif", model, overwrite=True, verbose="error")
    return folder / "head-fwd.fif"


@pytest.mark.parametrize("unit", [1, 1e-9, 1e6])
def test_a_forward_model_in_any_unit_gives_the_rest_of_mne(evoked, model, tmp_path, unit):
    ours = Rest(forward=saved(model, tmp_path, lambda gain: gain * unit)).apply(evoked)
    theirs = evoked.copy().set_eeg_reference("REST", forward=model, verbose="error")
    np.testing.assert_allclose(ours.data, theirs.data, atol=1e-11)


def test_the_standard_lead_field_in_another_unit_keeps_its_cutoff():
    points = centred(erpkit.montage_positions("biosemi128"))
    field = lead_field(points, *source_layer())
    standard = sphere_weights(points, RADII, CONDUCTIVITY)
    np.testing.assert_allclose(scaled_weights(field * 400, points), standard, atol=1e-10)
    assert not np.allclose(rest_weights(field * 400, CUTOFF), standard, atol=1e-6)


def test_a_forward_model_is_matched_by_name_and_the_data_needs_no_positions(model, tmp_path):
    rest = Rest(forward=saved(model, tmp_path))
    shouted = [name.upper() for name in reversed(SIXTEEN)]
    np.testing.assert_allclose(
        rest.matrix(mne.create_info(shouted, 100, "eeg"), shouted)[::-1, ::-1],
        rest.matrix(mne.create_info(SIXTEEN, 100, "eeg"), SIXTEEN),
        atol=1e-10,
    )
    with pytest.raises(erpkit.DataError, match="lacks M1"):
        rest.matrix(mne.create_info([*SIXTEEN, "M1"], 100, "eeg"), [*SIXTEEN, "M1"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda gain: gain - gain.mean(axis=0), "re-referenced"),
        (lambda gain: gain - gain[3], "re-referenced"),
        (lambda gain: gain * np.nan, "NaN"),
    ],
)
def test_a_forward_model_that_is_not_against_infinity_is_refused(model, tmp_path, change, message):
    with pytest.raises(erpkit.StudyError, match=message):
        operator(CAP, forward=saved(model, tmp_path, change))


def test_a_missing_or_overwritten_forward_model_is_named(model, tmp_path):
    with pytest.raises(erpkit.StudyError, match="no forward model at"):
        operator(CAP, forward=tmp_path / "head-fwd.fif")
    path = saved(model, tmp_path)
    operator(CAP, forward=path)
    path.write_text("not a model")
    with pytest.raises(erpkit.StudyError, match=r"Cannot read .*head-fwd\.fif"):
        operator(CAP, forward=path)


def test_the_sentence_gives_the_head_that_was_used():
    assert "0.8, 0.9 and 1" in Rest(radii=(80, 90, 100)).sentence()
    assert "head-fwd.fif" in Rest(forward="models/head-fwd.fif").sentence()
