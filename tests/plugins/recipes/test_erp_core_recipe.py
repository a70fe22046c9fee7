"""The recipe erp-core, on its own simulation and on simulated signals beside ERP CORE's events."""

import os
import shutil
import tomllib

import numpy as np
import pandas as pd
import pybv
import pytest

import erpkit
from erpkit_recipes import ErpCore
from erpkit_recipes.recipes.erp_core import PLANTED, true_measures
from erpkit_recipes.recipes.fitting import setting
from erpkit_tools.commands.init import init

NAMES = ["N170", "MMN", "N2pc", "N400", "P3", "LRP", "ERN"]
SITES = ["PO7", "PO8", "C3", "C4", "FCz", "CPz", "Pz", "P9", "P10"]


def beside(events, root, signals, names, rate):
    """Copy an events file into a BIDS folder, with `signals` written or linked beside it."""
    folder, stem = root / events.parts[-3] / "eeg", events.name.replace("events.tsv", "eeg")
    linked = not isinstance(signals, np.ndarray)
    data = np.zeros((len(names), 1)) if linked else signals
    pybv.write_brainvision(
        data=data, sfreq=rate, ch_names=names, fname_base=stem, folder_out=folder
    )
    if linked:
        (folder / f"{stem}.eeg").unlink()
        os.link(signals, folder / f"{stem}.eeg")
    shutil.copyfile(events, folder / events.name)
    (root / "dataset_description.json").write_text('{"Name": "Simulated", "BIDSVersion": "1.9.0"}')


def initialized(root):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        init("bids", "erp-core")
    return root


def measured(results, name, feature, measure):
    rows = results.features.query(
        "waveform == @name.lower() and feature == @feature and measure == @measure"
    )
    return rows["value"].item()


@pytest.fixture(scope="module")
def one_subject(data, tmp_path_factory):
    root, rng = tmp_path_factory.mktemp("planted"), np.random.default_rng(1)
    for file in sorted(data.glob("erp-core-events/sub-001/eeg/*_events.tsv")):
        events, task = pd.read_csv(file, sep="\t"), file.name.split("_")[1].removeprefix("task-")
        raw = ErpCore(noise=0.5, blinks=0).recording(
            rng, task, events["onset"].to_numpy(), events["value"].to_numpy()
        )
        # Under 16 electrodes there is no ICA, which would take most of the time.
        raw.pick([*SITES, "FP2", "HEOG_left", "HEOG_right", "VEOG_lower"])
        beside(file, root / "bids", raw.get_data(), raw.ch_names, 256)
    return initialized(root)


@pytest.mark.parametrize("name", NAMES)
def test_each_file_runs_unedited_and_finds_what_was_planted(one_subject, name):
    results = erpkit.run(one_subject / f"{name}.toml", report=name == "LRP")
    assert (one_subject / f"results-{name}" / "features.tsv").is_file()
    latency = measured(results, name, "peak", "peak_latency")
    assert latency == pytest.approx(1000 * PLANTED[name].latency, abs=8)
    truth = {row["waveform"]: row["value"] for row in true_measures(1, 256)}[name.lower()]
    # The N170's truth holds for the average of the whole cap, and this is a third of it.
    tolerance = 0.3 if name == "N170" else 0.1
    assert measured(results, name, "mean", "mean_amplitude") == pytest.approx(truth, rel=tolerance)


def test_one_file_in_the_way_keeps_all_from_being_written(one_subject, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ERN.toml").write_text("mine")
    with pytest.raises(erpkit.StudyError, match=r"ERN\.toml here already"):
        init(str(one_subject / "bids"), "erp-core")
    assert [file.read_text() for file in tmp_path.glob("*.toml")] == ["mine"]


def test_bins_are_refused_with_a_recipe(tmp_path):
    with pytest.raises(erpkit.StudyError, match="Leave one out"):
        init("data", "erp-core", tmp_path / "bins.txt")


def test_only_the_components_whose_task_is_there_get_a_file():
    sizes = {"events": {}, "counts": {}, "sfreq": 1024, "span": (0, 600), "n_subjects": 1}
    sizes["channels"] = dict.fromkeys(SITES, "eeg")
    with erpkit.scope(notes=[]):
        files = ErpCore().study_files(erpkit.Outline(**sizes, tasks=("Flankers", "rest")))
    assert [(file.name, file.task) for file in files] == [("LRP", "Flankers"), ("ERN", "Flankers")]
    with pytest.raises(erpkit.DataError, match="The data's tasks: rest"):
        ErpCore().study_files(erpkit.Outline(**sizes, tasks=("rest",)))


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return ErpCore(subjects=1, trials=40, noise=0.2, blinks=0).simulate(
        tmp_path_factory.mktemp("simulated")
    )


@pytest.mark.parametrize("name", ["N170", "N2pc", "ERN"])
def test_the_simulated_studies_give_their_truth(simulated, name):
    truth = pd.read_csv(simulated.parent / "truth/features.tsv", sep="\t", index_col="waveform")
    value = measured(
        erpkit.run(simulated.with_name(f"{name}.toml"), report=False),
        name,
        "mean",
        "mean_amplitude",
    )
    assert value == pytest.approx(truth.loc[name.lower(), "value"], rel=0.1)


@pytest.fixture(scope="module")
def everyone(data, tmp_path_factory):
    """All 20 subjects' events at 1,024 Hz, each beside the same simulated noise."""
    root, files = tmp_path_factory.mktemp("counts"), data.glob("erp-core-events/*/eeg/*_events.tsv")
    ends = {file: pd.read_csv(file, sep="\t")["onset"].max() for file in files}
    shape = round(1024 * (max(ends.values()) + 2)), 1
    np.random.default_rng(1).normal(0, 10, shape).astype("<f4").tofile(root / "noise")
    for file in ends:
        beside(file, root / "bids", root / "noise", ["Cz"], 1024)
    return root


@pytest.mark.parametrize("name", NAMES)
def test_every_count_equals_the_reference(one_subject, everyone, expected, name):
    # The file that init wrote, less the signal processing, which has no part in finding trials.
    written = tomllib.loads((one_subject / f"{name}.toml").read_text("utf-8"))
    kept = {key: written[key] for key in ("data", "events", "conditions") if key in written}
    kept["epochs"] = {"window": [-0.01, 0.01]}
    (everyone / f"{name}.toml").write_text("\n".join(map(setting, kept, kept.values())))
    trials = erpkit.run(
        everyone / f"{name}.toml", everyone / name, report=False, cache=False
    ).trials
    found = {(int(row.subject), row.condition): row.found for row in trials.itertuples()}
    wanted = pd.read_csv(expected / "erp-core-trials.tsv", sep="\t").query("component == @name")
    assert len(wanted) == 40
    assert [found[row.subject, row.condition] for row in wanted.itertuples()] == [*wanted["trials"]]
