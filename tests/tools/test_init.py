import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import erpkit
import synthetic
from erpkit.cli.app import build_app
from erpkit.methods.discovery import discover
from erpkit_tools.survey.layout import guess_pattern

ODDBALL = ["1", "1", "1", "2"] * 10


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(*arguments):
    return CliRunner().invoke(build_app(), ["init", *map(str, arguments)])


def save(path, names=("Fz", "Cz", "Pz"), sfreq=100, labels=ODDBALL, size=5e-6, shared=0):
    signals = np.random.default_rng(0).normal(0, size, (len(names), (len(labels) + 2) * sfreq))
    signals += shared * np.random.default_rng(1).normal(0, size, signals.shape[1])
    raw = mne.io.RawArray(signals, mne.create_info(list(names), sfreq, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(len(labels)) + 1, 0, list(labels)))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, verbose="error")


def init_and_run(path):
    result = init(path)
    assert result.exit_code == 0, result.output
    results = erpkit.run("study.toml", report=False)
    assert not results.failures
    assert (results.trials["kept"] > 0).all()
    assert results.features["value"].notna().all()
    assert results.statistics
    return results


@pytest.mark.parametrize(
    ("name", "people", "contrasts"),
    [
        ("novelty-adults", 32, ["novel_minus_standard"]),
        ("vowel-mmn", 27, ["deviant_minus_standard"]),
        ("visual-oddball", 1, ["target_minus_standard"]),
        ("eeglab-tutorial", 1, []),
        ("tiny-bids", 1, []),
        ("guess-number", 4, []),
    ],
)
def test_real_data_runs_with_no_edit(data, name, people, contrasts):
    results = init_and_run(data / name)
    assert results.trials["subject"].nunique() == people
    assert list(results.study.contrasts) == contrasts


def test_the_muse_runs_need_no_edit_and_every_trial_is_accounted_for(data):
    init_and_run(data / "muse-auditory")
    trials = pd.read_csv("results/trials.tsv", sep="\t", keep_default_na=False)
    assert dict(zip(trials.condition, trials.found, strict=True)) == {
        "standard": 852,
        "deviant": 328,
    }
    markers = [pd.read_csv(path).Marker0 for path in (data / "muse-auditory").glob("*.csv")]
    for code, row in enumerate(trials.itertuples(), 1):
        dropped = {why: int(n) for why, n in re.findall(r"([^:;]+):(\d+)", row.dropped_by)}
        assert row.kept + sum(dropped.values()) == row.found
        # From -0.2 to 0.8 s is 51 samples back and 205 on.
        edge = sum((x[:51] == code).sum() + (x[-205:] == code).sum() for x in markers)
        assert dropped.get("edge", 0) == edge
        assert set(dropped) <= {"edge", "amplitude"}


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("sub-01_run-1 sub-01_run-2 sub-02_run-1", "sub-{subject}_run-{run}"),
        ("S1/S1_block1 S1/S1_block2 S2/S2_block1", "S{subject}/S{subject}_block{run}"),
        ("anna/p300 bert/p300", "{subject}/p300"),
        ("s1_pre s1_post s2_pre", "s{subject}_{session}"),
        ("pre/sub-1 pre/sub-2 post/sub-1", "{session}/sub-{subject}"),
        ("ctl_01 ctl_02 pat_01", "*_*"),
        ("20240101_a 20240101_b 20240102_c", "*_{subject}"),
        ("x_2020-01-02-10.00.00 x_2020-01-02-10.05.00", "x_2020-01-02-{run}"),
        ("ab_2014_21 cd2014_10 cd2014_11", "*2014_{subject}"),
        ("a_b_1 ab_2", "*"),
    ],
)
def test_the_pattern_pools_only_runs(names, pattern):
    for name in names.split():
        Path("raw", name).parent.mkdir(parents=True, exist_ok=True)
        Path("raw", f"{name}.fif").touch()
    assert guess_pattern("raw") == (f"raw/{pattern}.fif", [])


def test_a_biosemi_oddball_gets_its_montage_eyes_and_contrast():
    names = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)]
    labels = [*ODDBALL, *["R  1"] * 30, "255"]
    save("raw/a.fif", [*names, "IO1", "M1", "M2"], labels=labels, shared=2)
    study = init_and_run(Path("raw").absolute()).study
    assert study.data.path == "raw/a.fif"
    assert (study.channels.montage, study.channels.eog) == ("biosemi64", ["IO1"])
    assert study.pipeline.reference.channels == ["M1", "M2"]
    assert {n: c.events for n, c in study.conditions.items()} == {"standard": [1], "deviant": [2]}
    assert study.contrasts["deviant_minus_standard"].parts == {"deviant": 1, "standard": -1}


def test_awkward_text_survives_in_the_study_file():
    labels = ['say "a" \\ 😀'] * 12 + ["b - c # $limit"] * 4
    save("dätä [1] 'x'/a.fif", ['E"1', "E\\2"], labels=labels)
    study = init_and_run("dätä [1] 'x'").study
    assert {condition.events[0] for condition in study.conditions.values()} == set(labels)


def test_slow_noisy_and_broken_recordings_still_run():
    save("raw/s1.fif", sfreq=50, size=3e-4)
    save("raw/s2.fif")
    Path("raw/s3.fif").touch()
    study = init_and_run("raw").study
    assert (study.data.exclude, study.pipeline.reject) == (["3"], [])


def test_many_codes_give_few_conditions():
    save("a.fif", labels=[str(code) for code in range(1, 41)] * 3)
    assert len(init_and_run("a.fif").study.conditions) <= 12


def test_only_installed_methods_are_written(monkeypatch):
    readers = [entry for entry in discover().methods if entry.method.kind == "reader"]
    monkeypatch.setattr(erpkit, "installed", lambda: readers)
    save("a.fif")
    assert init("a.fif").exit_code == 0
    assert "use =" not in Path("study.toml").read_text()


def test_a_study_file_is_never_overwritten():
    save("a.fif")
    Path("study.toml").write_text("mine")
    assert init("a.fif").exit_code == 2
    assert Path("study.toml").read_text() == "mine"


def test_data_without_events_leaves_no_file():
    save("a.fif", labels=[])
    result = init("a.fif")
    assert result.exit_code == 2
    assert "no events" in result.stderr
    assert not Path("study.toml").exists()


def test_a_recipe_is_told_which_events_occur_in_which_task(monkeypatch):
    class Spy(erpkit.Recipe):
        """Refuse the data, and name its tasks' events."""

        name = "spy"

        def simulate(self, folder):
            return folder

        def study_text(self, outline):
            raise erpkit.DataError(str(outline.task_events))

    synthetic.install(monkeypatch, Spy)
    save("data/sub-01_task-one_raw.fif", labels=["a", "b"] * 5)
    save("data/sub-01_task-two_raw.fif", labels=["b", "c"] * 5)
    result = init("data/sub-{subject}_task-{task}_raw.fif", "--recipe", "spy")
    assert "{'one': ('a', 'b'), 'two': ('b', 'c')}" in result.output


@pytest.mark.parametrize(
    ("placed", "steps"), [(16, ["bad-channels", "filter", "interpolate"]), (15, ["filter"])]
)
def test_sixteen_placed_electrodes_are_searched_and_blink_correction_is_offered(placed, steps):
    save("raw/a.fif", [*list(erpkit.montage_positions("biosemi32"))[:placed], "odd", "VEOG"])
    assert init("raw").exit_code == 0
    file = Path("study.toml")
    assert [step.name for step in erpkit.load_study(file).pipeline.preprocess] == steps
    file.write_text(file.read_text("utf-8").replace('# { use = "ica"', '{ use = "ica"'), "utf-8")
    names = [step.name for step in erpkit.load_study(file).pipeline.preprocess]
    assert names == [*steps[:2], "ica", *steps[2:]]
