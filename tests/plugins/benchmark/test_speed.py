import shutil

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
from erpkit_benchmark.bench.command import bench
from erpkit_benchmark.bench.speed import mmr_tf, plain, recordings, studies, suite
from erpkit_benchmark.bench.speed.process import Usage, measure
from erpkit_benchmark.bench.speed.rows import agreement, ratio_row


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    data = tmp_path_factory.mktemp("speed") / "data"
    with mne.use_log_level("error"):
        recordings.simulate(data, subjects=1, trials=100, seed=1)
        plain.main(data, data / "script")
    return data, erpkit.run(recordings.study(data, 9), report=False)


def test_nine_variants_equal_the_plain_mne_script(both):
    data, results = both
    assert results.trials["dropped_by"].str.contains("amplitude").any()
    assert len(results.features) == 9
    assert studies.largest_difference(data / "results", data / "script") < 1e-5


def test_one_changed_sample_or_trial_is_noticed(both, tmp_path):
    data, _ = both
    script = shutil.copytree(data / "script", tmp_path / "script")
    file = script / "sub-01_rest_32_ave.fif"
    averages = mne.read_evokeds(file)
    averages[2].data[5, 7] += 2e-9
    mne.write_evokeds(file, averages, overwrite=True)
    gap = studies.largest_difference(data / "results", script)
    assert gap == pytest.approx(0.002, rel=0.01)
    with pytest.raises(erpkit.DataError, match="differs from the peer's"):
        agreement("study", "erpkit", gap, studies.TOLERANCE, "µV")
    averages[0].nave -= 1
    mne.write_evokeds(file, averages, overwrite=True)
    with pytest.raises(erpkit.DataError, match="different trials"):
        studies.largest_difference(data / "results", script)


def test_a_programs_peak_memory_is_its_own():
    small = measure("-S", "-c", "print('hello')")
    large = measure("-S", "-c", "held = b'x' * 100_000_000")
    assert small.output.strip() == "hello"
    assert small.memory < 50
    assert large.memory - small.memory == pytest.approx(100, abs=10)
    with pytest.raises(erpkit.DataError, match="ZeroDivisionError"):
        measure("-S", "-c", "1 / 0")


def test_a_ratio_is_the_geometric_mean_of_the_rounds():
    assert ratio_row("study", "a", "times as fast", [8, 6], [1, 3], "b").value == pytest.approx(4)


def test_the_timed_map_is_the_literal_one():
    assert mmr_tf.literal(np.random.default_rng(0).normal(size=(14, 1250)))["gap"] < 1e-8


def test_a_part_that_fails_gets_a_row_and_the_rest_run(tmp_path, monkeypatch):
    def lacking_dcor(_, module, task, *sizes):
        if module.endswith("hubs"):
            raise erpkit.DataError("This part needs dcor")
        seconds = 9 if task == "literal" else 3
        return Usage(1, 1, 50, f'{{"time": {seconds}, "pca": 1, "gap": 0}}')

    monkeypatch.setattr(suite, "measure", lacking_dcor)
    monkeypatch.setenv("MNE_USE_NUMBA", "false")
    bench("speed", tmp_path / "out", quick=True, scenario=["hubs", "mmr*"])
    scores = pd.read_csv(tmp_path / "out" / "scores.tsv", sep="\t")
    assert scores.query("metric == 'failed'")["note"].tolist() == ["This part needs dcor"]
    assert scores.query("metric == 'times as fast'")["value"].tolist() == pytest.approx([3, 4])
    assert "This part needs dcor" in (tmp_path / "out" / "report.html").read_text("utf-8")
