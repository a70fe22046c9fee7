"""The recipe ``choices`` plants what it says, and its study finds it."""

import mne
import numpy as np
import pytest

import erpkit
from erpkit_recipes import Choices


def test_without_noise_the_primary_variant_measures_the_planted_response(tmp_path):
    file = Choices(subjects=1, deviants=20, noise=0, blinks=0).simulate(tmp_path)
    study = erpkit.load_study(file)
    assert len(study.variants()) == 288
    # One pipeline shows as much as eighteen.
    text = file.read_text("utf-8").replace("[0.1, 0.5, 1]", "[0.1]").replace("[100, 75]", "[100]")
    file.write_text(text.replace(', "average", "rest"', ""), "utf-8")
    measured = erpkit.run(file, report=False).features.value.iloc[0]
    truth = mne.read_evokeds(tmp_path / "truth/sub-01_ave.fif", "mmn", verbose="error")
    fz, *mastoids = truth.crop(0.15, 0.25).get_data(["Fz", "M1", "M2"], units="uV").mean(axis=1)
    assert measured == pytest.approx(fz - np.mean(mastoids), abs=0.05)
    assert measured < -0.5


def test_a_size_of_zero_leaves_no_response(tmp_path):
    Choices(subjects=1, deviants=5, size=0).simulate(tmp_path)
    waves = mne.read_evokeds(tmp_path / "truth/sub-01_ave.fif", verbose="error")
    assert {wave.comment: wave.data.any() for wave in waves} == {
        "standard": True,
        "deviant": True,
        "mmn": False,
    }
