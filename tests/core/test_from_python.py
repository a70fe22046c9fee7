"""Studies as dicts and objects, and data in memory."""

import tomllib

import mne
import numpy as np
import pytest

import erpkit
import synthetic
from synthetic import recording

MEAN = {"use": "mean-amplitude", "channels": ["Cz"], "window": (0.1, 0.3)}
STUDY = {
    "conditions": {"a": 1, "b": 2},
    "contrasts": {"d": "b - a"},
    "channels": {"bad": ["Oz"], "rename": {"Fp1": "AF3"}},
    "epochs": {"window": np.array([-0.1, 0.4]), "baseline": [-0.1, 0]},
    "pipeline": {"preprocess": [{"use": "filter", "high": 30}]},
    "compare": {"estimator": ["mean"], "reference": ["average", "linked-mastoids"]},
    "features": {"mean": MEAN},
}
DATA = {"data": {"path": "data/sub-{subject}.fif"}}


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(study, out="results", **options):
    return erpkit.run(study, out, report=False, **options)


@pytest.mark.parametrize("wrap", [dict, lambda table: erpkit.Study(**table)])
def test_the_study_file_that_is_written_gives_the_same_results(tmp_path, wrap):
    synthetic.save(recording(), tmp_path)
    median = erpkit.find_method("median", "estimator")()
    table = STUDY | DATA | {"compare": {"estimator": ["mean", median], "reference": ["average"]}}
    results = run(wrap(table))
    (tmp_path / "again.toml").write_text((results.folder / "study.toml").read_text())
    assert run("again.toml", "again").features.equals(results.features)
    assert list(results.features["estimator"]) == ["mean", "median"]


def test_a_changed_copy_is_recorded_as_changed_and_an_unchanged_one_as_written(tmp_path):
    path = synthetic.write_study(tmp_path, recording())
    path.write_text("# My comment.\n" + path.read_text())
    study = erpkit.load_study(path)
    assert (run(study).folder / "study.toml").read_text() == path.read_text()
    median = erpkit.find_method("median", "estimator")()
    changed = study.model_copy(update={"pipeline": {"estimator": median}})
    written = tomllib.loads((run(changed).folder / "study.toml").read_text())
    assert written["pipeline"] == {"estimator": {"use": "median"}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"features": {"mean": MEAN | {"waveforms": ["dd"]}}}, "Did you mean 'd'"),
        ({"pipeline": {"reference": "rest"}}, "both"),
        ({"epochs": {"window": [-100, 400]}}, "seconds"),
    ],
)
def test_a_dict_and_a_study_are_checked_as_a_file_is(tmp_path, change, message):
    synthetic.save(recording(), tmp_path)
    for study in STUDY | DATA | change, erpkit.Study(**STUDY, **DATA).model_copy(update=change):
        with pytest.raises(erpkit.StudyError, match=message):
            run(study)


def fingerprint(inst):
    parts = inst if isinstance(inst, list) else [inst]
    return [(mne.utils.object_hash(x.info), x.get_data().tobytes()) for x in parts]


@pytest.mark.parametrize("form", [lambda raw: raw, synthetic.epochs, synthetic.averages])
def test_data_in_memory_gives_what_its_files_do_and_is_not_changed(tmp_path, form):
    data = {"01": form(recording()), "02": [form(recording(seed=n)) for n in (1, 2)]}
    synthetic.save(data["01"], tmp_path, "sub-01_run-1")
    for number, inst in enumerate(data["02"], 1):
        synthetic.save(inst, tmp_path, f"sub-02_run-{number}")
    before = [fingerprint(inst) for inst in (data["01"], *data["02"])]
    ours = run(STUDY, data=data)
    known = run(STUDY | {"data": {"path": "data/sub-{subject}_run-{run}.fif"}}, "files")
    np.testing.assert_allclose(ours.features["value"], known.features["value"], atol=1e-5)
    assert ours.trials.equals(known.trials)
    assert [fingerprint(inst) for inst in (data["01"], *data["02"])] == before
    with pytest.raises(erpkit.StudyError, match="given in Python"):
        run(ours.folder / "study.toml", "again")


@pytest.mark.parametrize(
    "edit",
    [
        lambda raw: raw.apply_function(lambda x: 2 * x, "Cz"),
        lambda raw: raw.annotations.delete(0),
        lambda raw: raw.info["bads"].append("Pz"),
    ],
)
def test_the_cache_notices_a_change_to_data_in_memory(edit):
    raw = recording()
    first = run(STUDY, data={"01": raw}).features
    edit(raw)
    second = run(STUDY, data={"01": raw}).features
    assert not second.equals(first)
    assert second.equals(run(STUDY, "fresh", data={"01": raw}, cache=False).features)


def test_a_file_needs_no_path_for_data_in_memory_and_workers_get_it(tmp_path):
    (tmp_path / "study.toml").write_text("conditions.a = 1\nepochs.window = [-0.1, 0.4]\n")
    data = {1: recording(), 2: recording("1 1")}
    assert run("study.toml", data=data, jobs=2).trials["kept"].tolist() == [6, 2]


@pytest.mark.parametrize("data", [{}, [recording()], {"01": "a.fif"}, {"01": []}])
def test_data_that_is_no_recording_is_refused(data):
    with pytest.raises(erpkit.StudyError, match="data"):
        run(STUDY, data=data)
