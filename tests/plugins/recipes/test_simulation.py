import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from erpkit_recipes import simulation
from erpkit_rest import Rest


def test_an_oddball_block_has_the_papers_sequence():
    labels = simulation.oddball(np.random.default_rng(0), ["d"] * 100, standard="s")
    assert len(labels) == 666
    assert re.fullmatch("s{10}(s{3,8}d){100}", "".join(labels))


def test_background_has_its_stated_size_spectrum_and_covariance():
    rng = np.random.default_rng(0)
    field = rng.normal(size=(6, 3))
    noise = simulation.background(rng, field, 200_000, 128, 5e-6, own=0)
    assert noise.std() == pytest.approx(5e-6, rel=0.02)
    unit = field / np.linalg.norm(field, axis=1, keepdims=True)
    np.testing.assert_allclose(np.corrcoef(noise), unit @ unit.T, atol=0.03)
    freqs, power = signal.welch(noise[0], 128, nperseg=1024)
    band = (freqs > 1) & (freqs < 50)
    assert np.polyfit(np.log(freqs[band]), np.log(power[band]), 1)[0] == pytest.approx(-1, abs=0.05)


def test_a_central_dipole_in_a_uniform_sphere_gives_the_textbook_potential():
    head = replace(simulation.Head.wearing(), skull=1)
    expected = 3 * head.directions[:, 2] / (4 * np.pi * 0.33 * head.radius**2)
    np.testing.assert_allclose(head.field((0, 0, 1e-7), (0, 0, 1))[:, 0], expected, atol=1e-3)


def test_the_simulated_head_is_not_the_one_that_rest_assumes():
    head, dipole = simulation.Head.wearing(), ((0.5, 0.1, 0.2), (0, 0.6, 0.8))
    ours, rests = (h.field(*dipole) for h in (head, replace(head, skull=Rest().conductivity)))
    assert np.linalg.norm(ours - rests) > 0.2 * np.linalg.norm(ours)


def test_a_blink_is_largest_on_the_forehead_and_reverses_below_the_eye():
    head = simulation.Head.wearing()
    pattern = dict(zip(head.names, head.blink_pattern(), strict=True))
    assert max(head.names[:64], key=pattern.get).startswith(("Fp", "AF"))
    assert pattern["IO1"] < 0 < pattern["SO1"]
    assert abs(pattern["Oz"]) < 0.2
