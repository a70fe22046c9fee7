"""The quick reader of averages, against MNE's."""

import mne
import numpy as np
import pytest

from erpkit_report.stored import read_averages


@pytest.mark.parametrize("last_start", [-0.1, 0.2])
def test_averages_are_those_that_mne_reads(tmp_path, last_start):
    info = mne.create_info(["Fz", "Cz", "MEG 0111"], 100, ["eeg", "eeg", "mag"])
    info["chs"][1]["cal"], info["bads"] = 0.25, ["Fz"]
    data = np.random.default_rng(0).normal(size=(3, 3, 20)) * 1e-6
    data[:, 0] = np.nan
    starts = [-0.1, -0.1, last_start]
    written = [mne.EvokedArray(data[n], info, starts[n], "a" * (n + 1), n + 1) for n in range(3)]
    mne.write_evokeds(path := tmp_path / "three-ave.fif", written)
    ours = read_averages(path)
    for own, known in zip(ours, mne.read_evokeds(path), strict=True):
        np.testing.assert_allclose(own.data, known.data, rtol=1e-7)
        np.testing.assert_array_equal(own.times, known.times)
        assert own.info["bads"] == known.info["bads"]
    assert (ours[0].info is ours[2].info) == (last_start == -0.1)
