"""The quick reader of averages, against MNE's."""

import mne
import numpy as np
import pytest

from erpkit.results.averages import AverageReader
from erpkit.results.names import fif_comment

COMMENTS = ["a", "標準 &amp;", "é &lt;"]


def write(path, seed=0, last_start=-0.1, bads=("Fz",), cal=0.25, is_complex=False):
    info = mne.create_info(["Fz", "Cz", "MEG 0111"], 100, ["eeg", "eeg", "mag"])
    info["chs"][1]["cal"], info["bads"] = cal, list(bads)
    data = np.random.default_rng(seed).normal(size=(3, 3, 20)) * (1e-6j if is_complex else 1e-6)
    data[:, 0] = np.nan
    written = [
        mne.EvokedArray(data[n], info, start, fif_comment(COMMENTS[n]), n + seed + 1)
        for n, start in enumerate([-0.1, -0.1, last_start])
    ]
    if last_start != -0.1:
        written[1].apply_baseline((None, 0))
    mne.write_evokeds(path, written)
    return path


def test_averages_are_those_that_mne_reads_whatever_was_read_before(tmp_path):
    reader = AverageReader()
    changes = [{}, {}, {"last_start": 0.2}, {"bads": ["Cz"]}, {"cal": 3.0}, {"is_complex": True}]
    for seed, change in enumerate(changes):
        path = write(tmp_path / f"{seed}-ave.fif", seed, **change)
        ours = reader.read(path, path.read_bytes())
        assert [average.comment for average in ours] == COMMENTS
        for own, known in zip(ours, mne.read_evokeds(path, proj=False), strict=True):
            np.testing.assert_array_equal(own.data, known.data)
            np.testing.assert_array_equal(own.times, known.times)
            assert mne.utils.object_diff(own.info, known.info) == ""
            for name in "comment", "nave", "baseline", "kind", "first", "last", "filename":
                assert getattr(own, name) == getattr(known, name)


def test_one_header_is_parsed_once(tmp_path, monkeypatch):
    first, second = (write(tmp_path / f"{seed}-ave.fif", seed) for seed in range(2))
    reader = AverageReader()
    reader.read(first, first.read_bytes())
    monkeypatch.setattr(mne, "read_evokeds", lambda *_, **__: pytest.fail("parsed again"))
    assert [average.nave for average in reader.read(second, second.read_bytes())] == [2, 3, 4]
