import shutil

import mne
import numpy as np
import pandas as pd
import pytest
import typer

import erpkit
from erpkit_benchmark.bench.command import bench
from erpkit_benchmark.bench.speed import (
    bdf_files,
    bdf_studies,
    mmr_tf,
    multiverses,
    plain,
    plain_bdf,
    plain_multiverse,
    recordings,
    studies,
    suite,
)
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


def test_a_multiverse_equals_the_script_and_a_changed_value_or_count_is_noticed(both, tmp_path):
    data = recordings.repeat(both[0], tmp_path / "data", 1)
    results, script = data / "results", data / "script"
    plain_multiverse.main(data, script, [0.5], [30, 20])
    choices = {**multiverses.CHOICES, "highpass": [0.5], "lowpass": [30, 20]}
    assert len(erpkit.run(multiverses.study(data, choices), report=False).features) == 216
    assert multiverses.largest_difference(results, script) < 1e-4
    table = pd.read_csv(script / "features.tsv", sep="\t")
    assert table["standard"].nunique() > 1
    table.loc[100, "value"] += 0.002
    table.to_csv(script / "features.tsv", sep="\t", index=False)
    assert multiverses.largest_difference(results, script) == pytest.approx(0.002, abs=1e-4)
    table.loc[100, "standard"] -= 1
    table.to_csv(script / "features.tsv", sep="\t", index=False)
    with pytest.raises(erpkit.DataError, match="different trials of standard"):
        multiverses.largest_difference(results, script)


def test_mne_reads_the_signal_and_triggers_that_were_written_as_bdf(tmp_path):
    signal = np.array([[-0.02], [0.03]]) + 1e-3 * np.sin(2 * np.pi * np.arange(513) / 256)
    status = np.zeros(4096, int)
    status[3000:3016] = 2
    bdf_files.write(tmp_path / "a.bdf", ["Fz", "Cz"], signal, status, np.random.default_rng(0), 3)
    raw = mne.io.read_raw_bdf(tmp_path / "a.bdf", verbose="error")
    wanted = np.array([[-0.02], [0.03]]) + 1e-3 * np.sin(2 * np.pi * np.arange(3 * 4096) / 2048)
    np.testing.assert_allclose(raw.get_data("eeg"), wanted, rtol=0, atol=25e-6)
    events = mne.find_events(raw, verbose="error")
    assert events[:, ::2].tolist() == [[3000, 2], [7096, 2], [11192, 2]]


@pytest.fixture(scope="module")
def bdf(tmp_path_factory):
    data = tmp_path_factory.mktemp("speed") / "bdf"
    bdf_files.simulate(data, subjects=1, seconds=40, seed=1)
    plain_bdf.main(data, data / "script")
    return data


def test_a_bdf_study_equals_the_script_that_has_its_kernel(bdf):
    plain_bdf.main(bdf, bdf / "same", same_kernel=True)
    erpkit.run(bdf_files.study(bdf), report=False)
    results, keys = bdf / "results", ("subject", "reference")
    assert studies.largest_difference(results, bdf / "same", keys) < 1e-4
    assert studies.largest_difference(results, bdf / "script", keys) > 1e-3
    assert bdf_studies.relative_difference(results, bdf / "script") < 0.01


def test_a_study_with_ica_is_close_to_the_script_with_ica_and_to_no_other(bdf, tmp_path):
    data = recordings.repeat(bdf, tmp_path / "data", 1)
    plain_bdf.main(data, data / "script", components=8)
    erpkit.run(bdf_files.study(data, components=8), report=False)
    gap = bdf_studies.relative_difference(data / "results", data / "script")
    assert gap < bdf_studies.MOST_DIFFERENCE
    with pytest.raises(erpkit.DataError, match="different trials"):
        bdf_studies.relative_difference(data / "results", bdf / "script")


def test_only_the_speed_suite_takes_one_repeat(tmp_path):
    with pytest.raises(typer.BadParameter, match="at least 2"):
        bench("references", tmp_path / "out", repeats=1)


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
    bench("speed", tmp_path / "out", quick=True, repeats=1, scenario=["hubs", "mmr*"])
    scores = pd.read_csv(tmp_path / "out" / "scores.tsv", sep="\t")
    assert scores.query("metric == 'failed'")["note"].tolist() == ["This part needs dcor"]
    assert scores.query("metric == 'times as fast'")["value"].tolist() == pytest.approx([3, 4])
    assert "This part needs dcor" in (tmp_path / "out" / "report.html").read_text("utf-8")
