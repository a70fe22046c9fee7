import json
import re
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pybv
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
        ("s1_2020-01-02 s1_2020-01-05 s2_2020-01-02", "s{subject}_{session}"),
        ("ann_26-01-2015 ann_27-01-2015 bo_28-01-2015", "{subject}_{session}"),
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
    assert init("raw").exit_code == 0
    results = erpkit.run("study.toml", report=False)
    assert results.study.data.exclude == ["3"]
    assert [rule.limit for rule in results.study.pipeline.reject] == [100]
    assert results.trials.query("subject == '2'")["kept"].sum() == len(ODDBALL)
    assert "most trials of s1.fif" in Path("study.toml").read_text("utf-8")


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
    save(
        "raw/a.fif",
        [*list(erpkit.montage_positions("biosemi32"))[:placed], "odd", "VEOG"],
        shared=3,
    )
    assert init("raw").exit_code == 0
    file = Path("study.toml")
    assert [step.name for step in erpkit.load_study(file).pipeline.preprocess] == steps
    file.write_text(file.read_text("utf-8").replace('# { use = "ica"', '{ use = "ica"'), "utf-8")
    names = [step.name for step in erpkit.load_study(file).pipeline.preprocess]
    assert names == [*steps[:2], "ica", *steps[2:]]


def drafted(path):
    result = init(path)
    assert result.exit_code == 0, result.output
    return erpkit.load_study("study.toml")


def test_the_search_for_bad_channels_is_off_where_it_would_fail_the_subject():
    save("a.fif", list(erpkit.montage_positions("biosemi32"))[:20])
    assert [step.name for step in init_and_run("a.fif").study.pipeline.preprocess] == ["filter"]


def test_a_high_rate_is_lowered_first():
    save("a.fif", sfreq=2048, labels=ODDBALL[:12])
    first = drafted("a.fif").pipeline.preprocess[0]
    assert (first.name, first.rate) == ("resample", 256)
    assert "usual for ERPs" not in Path("study.toml").read_text("utf-8")


@pytest.mark.parametrize(("size", "scale"), [(10, 1e-6), (1e-8, 1e3), (3e-3, None), (1e-5, None)])
def test_scale_is_set_only_where_no_artefact_explains_the_size(size, scale):
    save("a.fif", size=size)
    reader = drafted("a.fif").data.reader
    assert (reader and reader.scale) == scale


def test_each_target_is_contrasted_with_its_own_standard():
    save("a.fif", labels=["xo/target", "xo/standard", "ab/target", "ab/standard"] * 4)
    assert [contrast.parts for contrast in drafted("a.fif").contrasts.values()] == [
        {"ab/target": 1, "ab/standard": -1},
        {"xo/target": 1, "xo/standard": -1},
    ]


def test_an_egi_net_gets_the_sites_of_its_makers_map():
    save("a.fif", [f"E{n}" for n in range(1, 129)], labels=ODDBALL[:12], shared=2)
    study = init_and_run("a.fif").study
    assert (study.channels.montage, study.channels.recorded_reference) == ("GSN-HydroCel-129", "Cz")
    assert study.pipeline.reference.channels == ["E57", "E100"]
    assert study.features["amplitude"].channels == ["E11", "Cz", "E62"]
    file = Path("study.toml")
    file.write_text(file.read_text("utf-8").replace('"E11"', '"Fz"'), "utf-8")
    with pytest.raises((erpkit.StudyError, erpkit.DataError), match="nearest to Fz is E11"):
        erpkit.run(file, report=False)


def test_erp_core_gets_a_study_for_each_task_with_the_papers_codes(data):
    source, folder = data / "erp-core-events", Path("bids/sub-001/eeg")
    folder.mkdir(parents=True)
    for file in source.glob("*.json"):
        shutil.copyfile(file, Path("bids", file.name))
    for events in source.glob("sub-001/eeg/*events.tsv"):
        table = pd.read_csv(events, sep="\t", keep_default_na=False).drop(columns="sample")
        table.to_csv(folder / events.name, sep="\t", index=False)
        signals = np.random.default_rng(0).normal(0, 5e-6, (3, int(table.onset.max() + 2) * 50))
        pybv.write_brainvision(
            data=signals,
            sfreq=50,
            ch_names=["Pz", "PO7", "PO8"],
            fname_base=events.name.replace("events.tsv", "eeg"),
            folder_out=folder,
        )
    assert init("bids").exit_code == 0
    studies = {file.stem[6:]: erpkit.load_study(file) for file in Path().glob("*.toml")}
    assert {task: next(iter(study.contrasts)) for task, study in studies.items()} == {
        "MMN": "deviant_minus_standard",
        "N170": "face_minus_car",
        "N2pc": "contra_minus_ipsi",
        "N400": "unrelated_minus_related",
        "P3": "target_minus_nontarget",
        "flankers": "incongruent_minus_congruent",
    }
    assert studies["P3"].conditions["target"].events == [11, 22, 33, 44, 55]
    assert studies["N400"].conditions["related"].events == [211, 212]
    assert studies["N2pc"].conditions["left"].events == [111, 112, 211, 212]
    assert studies["N170"].conditions["face"].events == ["1..40"]
    assert studies["flankers"].conditions["congruent"].events == [11, 12]
    listed = CliRunner().invoke(build_app(), ["inspect", "bids", "--json"])
    assert set(json.loads(listed.stdout)["tasks"]) == set(studies)
