import errno
import json
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import erpkit
import synthetic

RAW = synthetic.recording()
FIRST = {"statistics": {"old": {"use": "describe"}}}


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and ".erpkit" not in path.parts]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def kept(results):
    """Return the content of the one folder that the run's first warning names."""
    (place,) = results.folder.glob("earlier/*")
    assert results.notes[0].warning and str(place) in results.notes[0].text
    assert str(place) in (results.folder / "erpkit.log").read_text("utf-8")
    return contents(place)


def assert_nothing_kept(results):
    assert not (results.folder / "earlier").exists() and not synthetic.warnings_of(results)


def without_hashes(out):
    """Make the provenance one that lists no hashes, and keep its time."""
    path = out / "provenance.json"
    status, record = path.stat(), json.loads(path.read_text())
    path.write_text(json.dumps({k: record[k] for k in record.keys() - {"hashes", "study_file"}}))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_edited_files_are_kept_once_whether_replaced_or_stale(tmp_path):
    out = synthetic.run(tmp_path, RAW, **FIRST).folder
    names = ["study.toml", "statistics/old.tsv", "sub-01/sub-01_ave.fif", "provenance.json"]
    edited = {name: (out / name).read_bytes() + b"my edit" for name in names}
    edited["features.tsv"] = (out / "features.tsv").read_bytes().replace(b"Cz", b"Pz")
    for name, content in edited.items():
        status = (out / name).stat()
        (out / name).write_bytes(content)
        os.utime(out / name, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert kept(synthetic.run(tmp_path)) == edited
    assert not synthetic.warnings_of(synthetic.run(tmp_path))
    assert [contents(place) for place in out.glob("earlier/*")] == [edited]


def test_editing_moving_or_renaming_a_study_keeps_no_copy(tmp_path):
    synthetic.run(tmp_path / "a", RAW, **FIRST)
    shutil.copytree(tmp_path / "a", tmp_path / "b", copy_function=shutil.copyfile)
    (tmp_path / "b/results/trials.tsv").unlink()
    assert_nothing_kept(synthetic.run(tmp_path / "b", conditions={"c": 2}))
    renamed = (tmp_path / "b/study.toml").rename(tmp_path / "b/final.toml")
    assert_nothing_kept(erpkit.run(renamed, report=False))


@pytest.mark.parametrize("hashes", [True, False])
@pytest.mark.parametrize("second", ["a/other.toml", "b/study.toml"])
def test_another_studys_results_are_kept_whole(tmp_path, second, hashes):
    out = synthetic.run(tmp_path / "a", RAW, **FIRST).folder
    if not hashes:
        without_hashes(out)
    before = contents(out)
    study = synthetic.write_study(tmp_path / "b", synthetic.recording(seed=1))
    results = erpkit.run(study.rename(tmp_path / second), out, report=False)
    assert kept(results) == before
    assert not (out / "statistics").exists()


def test_kept_waveforms_never_become_input(tmp_path):
    synthetic.save(RAW, tmp_path / "deep/er")
    study = synthetic.write_study(tmp_path, data={"path": "*/*/*/*.fif"})
    first = erpkit.run(study, tmp_path, report=False)
    other = tmp_path / "other.toml"
    other.write_text(study.read_text() + "seed = 1\n")
    study.unlink()
    for _ in range(2):
        assert erpkit.run(other, tmp_path, report=False).features.equals(first.features)
    assert list(tmp_path.glob("earlier/*/*/*.fif"))


@pytest.mark.parametrize("what", ["nothing", "edit", "copy"])
def test_a_folder_with_no_hashes_is_judged_by_its_times(tmp_path, what):
    out = synthetic.run(tmp_path, RAW).folder
    without_hashes(out)
    if what != "nothing":
        (out / "features.tsv").write_text("mine")
        for name in contents(out) if what == "copy" else ["features.tsv"]:
            os.utime(out / name, (time.time() + 60,) * 2)
    before, results = contents(out), synthetic.run(tmp_path, seed=1)
    if what == "nothing":
        assert_nothing_kept(results)
    else:
        assert kept(results) == (before if what == "copy" else {"features.tsv": b"mine"})


def failing(monkeypatch, where, error):
    """Make it impossible to move or remove one file, or to put another in its place."""

    def guard(real):
        def guarded(path, *others, **options):
            if where(path, *others):
                raise error
            return real(path, *others, **options)

        return guarded

    for name in "replace", "rename", "unlink":
        monkeypatch.setattr(Path, name, guard(getattr(Path, name)))


@pytest.mark.parametrize("name", ["features.tsv", "sub-01/sub-01_ave.fif", "provenance.json"])
def test_a_locked_file_leaves_the_earlier_results_whole(tmp_path, monkeypatch, name):
    out = synthetic.run(tmp_path, RAW, **FIRST).folder
    (out / "erpkit.log").write_text("mine")
    before, locked = contents(out), PermissionError(errno.EACCES, "Used by another process")
    with monkeypatch.context() as patch, pytest.raises(PermissionError, match=f"{name}.*Close it"):
        failing(patch, lambda *paths: out / name in paths, locked)
        synthetic.run(tmp_path)
    assert contents(out) == before and not (out / "earlier").exists()
    assert kept(synthetic.run(tmp_path)) == {"erpkit.log": b"mine"}


@pytest.mark.parametrize("side", [0, 1], ids=["moving out", "moving in"])
def test_a_kill_while_files_move_loses_no_edit(tmp_path, monkeypatch, side):
    out = synthetic.run(tmp_path, RAW, **FIRST).folder
    for name in "features.tsv", "waveforms.tsv":
        (out / name).write_text("mine")
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        failing(patch, lambda *paths: out / "trials.tsv" in paths[side : side + 1], SystemExit())
        synthetic.run(tmp_path)
    assert kept(synthetic.run(tmp_path)) == {"features.tsv": b"mine", "waveforms.tsv": b"mine"}
    assert not (out / "statistics").exists()


class Keeps(erpkit.Feature):
    name = "keeps"

    def measure(self, waveform):
        table = pd.DataFrame({"name": [waveform.name]})
        return erpkit.Measured([], arrays={"data": waveform.evoked.data}, tables={"t": table})


def test_results_say_when_a_later_run_has_replaced_their_files(tmp_path, monkeypatch):
    synthetic.install(monkeypatch, Keeps)
    features = {"k": {"use": "keeps"}}
    first = synthetic.run(tmp_path, RAW, features=features)
    item = first.saved("k")[0]
    second = synthetic.run(tmp_path, features=features, conditions={"b": 1, "a": 2})
    for read in lambda: first.evoked("01", "a"), lambda: first.group("a"):
        with pytest.raises(erpkit.DataError, match="replaced"):
            read()
    for read in lambda: item.arrays, lambda: item.table("t"):
        with pytest.raises(erpkit.DataError, match="replaced"):
            read()
    truth = synthetic.trials(RAW, RAW.annotations.onset[1::2]).mean(axis=0)
    np.testing.assert_allclose(second.evoked("01", "a").data, truth, atol=1e-11)


@pytest.mark.parametrize(
    ("number", "fix"), [(errno.ENOSPC, "cache"), (errno.EDQUOT, "cache"), (errno.EFBIG, "ulimit")]
)
def test_a_full_disk_is_named_with_the_remedies(tmp_path, monkeypatch, number, fix):
    def full(*_, **__):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("mne.write_evokeds", full)
    with pytest.raises(OSError, match=f"Cannot write to .*results: .*{fix}.*--out") as caught:
        synthetic.run(tmp_path, RAW)
    assert caught.value.errno == number and isinstance(caught.value, erpkit.ErpkitError)
