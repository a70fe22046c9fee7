from __future__ import annotations

from dataclasses import replace

import mne
import numpy as np
import pytest

import erpkit
from erpkit_recipes.simulation import Head, dipole_grid

REFERENCES = {"rest": {}, "average": {}, "linked-mastoids": {}, "electrode": {"channels": ["Cz"]}}


def mean_errors(head, cap, noise=0):
    """Return each reference's mean error over every dipole, direction and sign."""
    info, sites = cap.info(250), [name for name in cap.names if name not in ("M1", "M2")]
    method = erpkit.find_method("center-of-mass", "feature")(channels=sites)
    places = dipole_grid.grid()
    maps = head.field(np.tile(places, (3, 1)), np.repeat(np.eye(3), len(places), axis=0))
    # Eq. 7 spends as long at each sign, and a center of mass ignores a map's size.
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
