import json
from pathlib import Path

import pytest

import erpkit
import synthetic

RAW = synthetic.recording()
FIRST = {"statistics": {"old": {"use": "describe"}}}


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and ".erpkit" not in path.parts]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_a_rerun_removes_its_stale_files_and_no_others(tmp_path):
    out = synthetic.run(tmp_path, RAW, RAW, **FIRST).folder
    for name in "notes.txt", "sub-01/mine.tsv":
        (out / name).write_text("mine")
    synthetic.run(tmp_path, data={"exclude": ["02"]})
    fresh = erpkit.run(tmp_path / "study.toml", tmp_path / "fresh", report=False).folder
    assert set(contents(out)) == {*contents(fresh), "notes.txt", "sub-01/mine.tsv"}
    assert not (out / "statistics").exists() and not (out / "sub-02").exists()


@pytest.mark.parametrize("step", ["1 of 2 subjects done", "Statistics", "Writing the results"])
def test_an_interrupted_run_leaves_the_earlier_results_whole(tmp_path, step):
    def interrupt(name, *_):
        if name == step:
            raise KeyboardInterrupt

    out = synthetic.run(tmp_path, RAW, RAW, **FIRST).folder
    before = contents(out)
    with pytest.raises(KeyboardInterrupt):
        erpkit.run(
            synthetic.write_study(tmp_path, conditions={"c": 2}), report=False, progress=interrupt
        )
    assert contents(out) == before


def test_the_next_run_recovers_from_a_crash_while_files_move(tmp_path, monkeypatch):
    out = synthetic.run(tmp_path, RAW, **FIRST).folder
    replace = Path.replace

    def crash(path, target):
        if path.name == "trials.tsv":
            raise OSError("The power failed")
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="power"):
        patch.setattr(Path, "replace", crash)
        synthetic.run(tmp_path, statistics={"new": {"use": "describe"}})
    synthetic.run(tmp_path)
    assert set(contents(out)) == set(json.loads((out / "provenance.json").read_text())["files"])


def test_results_in_the_studys_folder_spare_its_file_and_never_become_input(tmp_path):
    study = synthetic.write_study(tmp_path, RAW, data={"path": "*/*.fif"})
    study.write_bytes(study.read_text().encode("utf-16"))
    before = contents(tmp_path)
    first, second = (erpkit.run(study, tmp_path, report=False) for _ in range(2))
    assert second.features.equals(first.features)
    assert before.items() < contents(tmp_path).items()


@pytest.mark.parametrize(
    "name",
    ["features.tsv", "study.toml", "dataset_description.json", "statistics", "statistics/old.tsv"],
)
def test_a_foreign_file_is_never_overwritten(tmp_path, name):
    out = tmp_path / "theirs"
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text("theirs")
    with pytest.raises(erpkit.StudyError, match=f"{name} is in the way.*--out"):
        erpkit.run(synthetic.write_study(tmp_path, RAW, **FIRST), out, report=False)
    assert contents(out) == {name: b"theirs"}


def test_another_programs_provenance_gives_no_right_to_delete(tmp_path):
    out = tmp_path / "results"
    out.mkdir()
    (out / "provenance.json").write_text('{"files": ["thesis.txt", "provenance.json"]}')
    (out / "thesis.txt").write_text("theirs")
    with pytest.raises(erpkit.StudyError, match="in the way"):
        synthetic.run(tmp_path, RAW)
    assert {path.name for path in out.iterdir()} == {"provenance.json", "thesis.txt"}


def test_a_file_as_the_results_folder_is_explained(tmp_path):
    study = synthetic.write_study(tmp_path, RAW)
    with pytest.raises(erpkit.StudyError, match=r"Cannot write to .*--out"):
        erpkit.run(study, study, report=False)
