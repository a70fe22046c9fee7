"""What Windows and macOS do differently, imitated on any system."""

import errno
import os
import re
import runpy
import subprocess
import sys
from concurrent.futures import process
from pathlib import Path
from types import SimpleNamespace

import pytest

import erpkit
import synthetic
from erpkit import errors
from erpkit.engine import workers

ROOT = Path(__file__).parents[1]
RAW = synthetic.recording()
WINDOWS = SimpleNamespace(platform="win32")


def refuse(monkeypatch, place, times):
    """Refuse to move a file to `place`, as Windows does while a program has that file open."""
    replace, refusals = Path.replace, []

    def locked(file, target):
        if target == place and len(refusals) < times:
            refusals.append(file)
            raise PermissionError(errno.EACCES, "Used by another process")
        return replace(file, target)

    monkeypatch.setattr(Path, "replace", locked)
    return refusals


def test_a_file_that_a_scanner_holds_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    refusals = refuse(monkeypatch, tmp_path / "results/features.tsv", 2)
    results = synthetic.run(tmp_path, RAW)
    assert len(refusals) == 2
    assert len(erpkit.load_results(results.folder).features) == 2


def test_a_new_file_that_stays_locked_is_named_and_the_next_run_finishes(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(erpkit.ErpkitError, match=r"trials.*Pause"):
        refuse(patch, tmp_path / "results/trials.tsv", 100)
        synthetic.run(tmp_path, RAW)
    folder = synthetic.run(tmp_path).folder
    assert len(erpkit.load_results(folder).features) == 2 and not (folder / "earlier").exists()


def test_no_name_in_the_results_is_reserved_or_differs_only_in_case(tmp_path):
    for subject in "con", "aux":
        synthetic.save(RAW, tmp_path, f"sub-{subject}")
    names = ["con", "NUL", "Nul", "com1", "a:b?", "p3.", "P3"]
    statistics = {name: {"use": "describe"} for name in names}
    folder = synthetic.run(tmp_path, statistics=statistics).folder
    paths = [path.relative_to(folder) for path in folder.rglob("*")]
    assert len(list(folder.glob("statistics/*.tsv"))) >= len(names)
    assert len({str(path).lower() for path in paths}) == len(paths)
    # Microsoft, "Naming Files, Paths, and Namespaces".
    forbidden = re.compile(r'(?i)^(con|prn|aux|nul|com\d|lpt\d)(\.|$)|[<>:"|?*\\]|[. ]$')
    assert not [path for path in paths if forbidden.search(path.name)]


def test_a_study_file_under_another_spelling_is_not_replaced_by_its_copy(tmp_path):
    study = synthetic.write_study(tmp_path, RAW)
    other = tmp_path / "Study.toml"
    if not other.exists():
        os.link(study, other)  # Two names for one file, as where case is ignored.
    erpkit.run(other, tmp_path, report=False)
    assert study.samefile(other)


@pytest.mark.parametrize(("length", "is_long"), [(100, False), (270, True)])
def test_a_path_too_long_for_windows_is_called_that(monkeypatch, length, is_long):
    # Windows reports such a path as absent.
    error = FileNotFoundError(errno.ENOENT, "No such file or directory", "x" * length)
    monkeypatch.setattr(errors, "sys", WINDOWS)
    assert ("enable long paths" in errors.explain(error)) == is_long


def test_windows_gets_no_more_workers_than_python_allows_there(monkeypatch):
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="darwin"))
    assert workers._pool_size(128, 100) == 100
    monkeypatch.setattr(workers, "sys", WINDOWS)
    assert workers._pool_size(128, 100) == process._MAX_WINDOWS_WORKERS
    assert workers._pool_size(4, 100) == 4


def test_a_run_and_its_report_need_no_utf8_default(tmp_path):
    conditions = {"標準": 1, "−5 dB": 2}
    study = synthetic.write_study(tmp_path, RAW, title="Größe 標準", conditions=conditions)
    legacy = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    script = "from erpkit.cli.app import main\ntry: main()\nfinally: print('\\u22123 \\xb5V')"
    done = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", "-c", script, "run", study],
        env=os.environ | legacy | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        encoding="cp1252",
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith("-3 µV\n")
    assert not re.search(r"src.erpkit.*EncodingWarning", done.stderr)
    for name in "features.tsv", "study.toml", "provenance.json", "report.html":
        assert "標準" in (tmp_path / "results" / name).read_text("utf-8")


def test_the_makefile_and_the_workflow_call_the_one_list_of_checks():
    tasks = runpy.run_path(ROOT / "scripts/tasks.py")["TASKS"]
    makefile = (ROOT / "Makefile").read_text("utf-8")
    assert set(re.search(r"TASKS := (.*)", makefile)[1].split()) == set(tasks)
    assert re.findall(r"(?m)^\t(.*)", makefile) == ["$(PYTHON) scripts/tasks.py $@"]
    workflow = (ROOT / ".github/workflows/test.yml").read_text("utf-8")
    assert re.findall(r"run: (.*)", workflow) == ["python scripts/tasks.py test"]
