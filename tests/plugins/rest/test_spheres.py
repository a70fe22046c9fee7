import mne
import numpy as np
import pytest

import erpkit
from erpkit_rest import lead_field
from erpkit_rest.sources import source_layer
from erpkit_rest.spheres import CONDUCTIVITY, RADII, coefficients

rng = np.random.default_rng(0)
ELECTRODES = rng.normal(size=(20, 3))
ELECTRODES /= np.linalg.norm(ELECTRODES, axis=1, keepdims=True)
DIPOLES, MOMENTS = rng.uniform(-0.4, 0.4, (30, 3)), rng.normal(size=(30, 3))


def test_coefficients_match_the_toolbox(expected):
    toolbox = np.load(expected / "rest.npz")["K"]
    np.testing.assert_allclose(coefficients(RADII, CONDUCTIVITY), toolbox, rtol=1e-10)


def test_equal_conductivities_give_the_closed_form_of_one_sphere():
    dipoles = np.vstack([np.zeros(3), DIPOLES[1:]])
    e = ELECTRODES[:, None]
    d = e - dipoles
    length = np.linalg.norm(d, axis=2, keepdims=True)
    along = (e * d).sum(axis=2, keepdims=True)
    field = 2 * d / length**3 + (e * length + d) / (length * (length + along))
    np.testing.assert_allclose(
        lead_field(ELECTRODES, dipoles, MOMENTS, conductivity=1),
        (field * MOMENTS).sum(axis=2) / (4 * np.pi),
        atol=1e-8,
    )


@pytest.mark.parametrize(("radii", "skull"), [(RADII, CONDUCTIVITY), ((0.8, 0.9, 1.0), 0.05)])
def test_si_units_agree_with_the_sphere_model_of_mne(radii, skull):
    head, names = 0.09, [f"E{n}" for n in range(len(ELECTRODES))]
    montage = mne.channels.make_dig_montage(
        dict(zip(names, ELECTRODES * head, strict=True)), coord_frame="head"
    )
    info = mne.create_info(names, 100, "eeg").set_montage(montage)
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model(
            (0, 0, 0), head, relative_radii=radii, sigmas=(0.33, 0.33 * skull, 0.33)
        )
        up = np.tile([0.0, 0, 1], (len(DIPOLES), 1))
        sources = mne.setup_volume_source_space(pos={"rr": DIPOLES * head, "nn": up})
        gain = mne.make_forward_solution(info, None, sources, sphere)["sol"]["data"]
    theirs = (gain.reshape(len(names), -1, 3) * MOMENTS).sum(axis=2)
    metres = tuple(head * radius for radius in radii)
    ours = lead_field(erpkit.positions(info, names), DIPOLES * head, MOMENTS, metres, skull) / 0.33
    # MNE approximates the series with three dipoles.
    assert np.linalg.norm(ours - theirs) < 0.005 * np.linalg.norm(theirs)


@pytest.mark.parametrize("brain", [0.7, 0.87, 0.95])
def test_the_layer_has_3000_unit_dipoles_inside_the_brain(brain):
    dipoles, moments = source_layer(brain)
    assert dipoles.shape == (3000, 3)
    assert np.linalg.norm(dipoles, axis=1).max() < brain
    np.testing.assert_allclose(np.linalg.norm(moments, axis=1), 1)


def test_a_dipole_outside_the_brain_is_refused():
    with pytest.raises(ValueError, match="in the brain"):
        lead_field(ELECTRODES, [[0, 0, 0.9]], [[0, 0, 1]])
