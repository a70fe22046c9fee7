from __future__ import annotations

from dataclasses import replace

import mne
import numpy as np
import pytest

import erpkit
from erpkit_benchmark.simulation import Head, dipole_grid

REFERENCES = {"rest": {}, "average": {}, "linked-mastoids": {}, "electrode": {"channels": ["Cz"]}}


def mean_errors(head, cap, noise=0):
    """Return each reference's mean error over every dipole, direction and sign."""
    info, sites = cap.info(250), [name for name in cap.names if name not in ("M1", "M2")]
    method = erpkit.find_method("center-of-mass", "feature")(channels=sites)
    maps = dipole_grid.grid_maps(head)
    maps = np.hstack([maps, -maps])
    noisy = maps + noise * maps.std(axis=0) * np.random.default_rng(1).normal(size=maps.shape)
    true = method.trajectory(mne.EvokedArray(maps, info))["position_mm"]
    errors = []
    for name, settings in REFERENCES.items():
        matrix = erpkit.find_method(name, "reference")(**settings).matrix(info, sites)
        evoked = mne.EvokedArray(matrix @ noisy, mne.pick_info(info, range(len(sites))))
        found = method.trajectory(evoked)["position_mm"]
        errors.append(np.nanmean(dipole_grid.relative_error(found, true)))
    return errors


def test_the_grid_has_the_papers_1994_places():
    assert dipole_grid.grid().shape == (1994, 3)


def test_the_time_course_is_equation_7_and_spends_equal_time_at_each_sign():
    t, course = (np.arange(71) - 35) / 250, dipole_grid.time_course()
    wanted = np.exp(-((2 * np.pi * 10 * t / 5) ** 2)) * np.cos(2 * np.pi * 10 * t + np.pi / 2)
    np.testing.assert_allclose(course, wanted, atol=1e-12)
    np.testing.assert_allclose(course, -course[::-1], atol=1e-12)


@pytest.mark.parametrize(
    ("size", "known"),
    [(64, (0.036, 0.152, 0.39)), (32, (0.066, 0.180, 0.40)), (16, (0.079, 0.166, 0.43))],
)
def test_the_references_rank_as_in_the_paper(size, known):
    cap = replace(Head.wearing(f"biosemi{size}", eyes=False), skull=1 / 80)
    rest, average, mastoids, cz = mean_errors(cap, cap)
    assert rest < average < mastoids < cz
    assert [rest, average] == pytest.approx(known[:2], abs=5e-4)
    assert cz == pytest.approx(known[2], abs=5e-3)
    assert 0.2 < mastoids < 0.4


def test_the_ranking_survives_another_skull_moved_electrodes_and_noise():
    cap = Head.wearing(eyes=False)
    errors = mean_errors(cap.moved(np.random.default_rng(0)), cap, noise=0.1)
    assert errors == sorted(errors)
