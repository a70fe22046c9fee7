"""Side by side, on a cluster, or killed and run again, a study gives the same tables."""

import errno
import functools
import json
import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import erpkit
import synthetic
from erpkit.engine import cluster, workers
from erpkit.results import files

TABLES = {
    "pipeline": {
        "preprocess": [{"use": "filter", "high": 30}],
        "select": {"use": "random", "fraction": 0.7},
    },
    "compare": {"reference": ["average", "linked-mastoids"]},
}


def tables(folder):
    return {path.name: path.read_text() for path in folder.glob("*.tsv")} | {
        "log": (folder / "erpkit.log").read_text().partition("\n")[2],
        "files": json.loads((folder / "provenance.json").read_text())["files"],
    }


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    raws = [synthetic.recording(seed=seed) for seed in range(8)]
    raws[2].apply_function(lambda signal: signal * 0, picks="Oz")
    path = synthetic.write_study(folder, *raws, **TABLES)
    (folder / "data" / "sub-05.fif").write_bytes(b"not a recording")
    return path


@pytest.fixture(scope="module")
def serial(study):
    found = tables(erpkit.run(study, report=False).folder)
    assert "FAILED   subject 05" in found["log"] and "subject 03" in found["log"]
    return found


def wait_for(condition, seconds=300):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.005)


def test_two_jobs_give_the_tables_of_one(study, serial, tmp_path):
    assert tables(erpkit.run(study, tmp_path, report=False, jobs=2).folder) == serial


def test_the_default_number_of_jobs_fits_the_memory():
    assert workers.suitable_jobs(psutil.virtual_memory().total) == 1
    assert 1 <= workers.suitable_jobs(0) <= os.cpu_count()


def test_two_runs_into_one_folder_take_turns(study, serial, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(erpkit.run, study, tmp_path, report=False) for _ in range(2)]
    assert runs[0].result().features.equals(runs[1].result().features)
    assert tables(tmp_path)["features.tsv"] == serial["features.tsv"]


class Local(erpkit.Estimator):
    name = "test-local"

    def estimate(self, epochs):
        return epochs.average()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """A real scheduler and two workers, on loopback."""
    folder = tmp_path_factory.mktemp("dask")
    file = folder / "scheduler.json"
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--no-nanny", "--nthreads", "1"]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *shared, "--scheduler-file", file], cwd=folder
        )
        for role in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        from distributed import Client

        with Client(scheduler_file=file, set_as_default=False, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_worker_that_lacks_a_plugin_says_so_before_the_work(dask, tmp_path, monkeypatch):
    synthetic.install(monkeypatch, Local)
    path = synthetic.write_study(
        tmp_path, synthetic.recording(), pipeline={"estimator": Local.name}
    )
    with pytest.raises(erpkit.StudyError, match=r"The worker tcp.* lacks a plugin.*test-local"):
        erpkit.run(path, scheduler=dask[0])


def test_a_worker_names_the_data_that_it_cannot_see_and_code_that_differs(tmp_path):
    assert f"cannot see {tmp_path / 'absent'}" in cluster.problem(({}, [str(tmp_path / "absent")]))
    assert "another version of the reference" in cluster.problem(({("reference", "rest"): ""}, []))


def test_a_cluster_gives_the_same_tables_and_survives_a_workers_end(study, serial, dask, tmp_path):
    address, (victim, _) = dask

    def end_a_worker(step, *_):
        if step.startswith("1 of"):
            victim.kill()

    erpkit.run(study, tmp_path / "two", report=False, scheduler=address)
    assert tables(tmp_path / "two") == serial
    erpkit.run(study, tmp_path / "one", report=False, scheduler=address, progress=end_a_worker)
    assert victim.wait(10) == (-signal.SIGKILL if os.name == "posix" else 1)
    assert tables(tmp_path / "one") == serial


@pytest.mark.skipif(os.name != "posix", reason="It needs signals and process groups.")
@pytest.mark.parametrize(
    ("how", "jobs", "seed"), [("SIGKILL", 1, 0), ("SIGKILL", 2, 1), ("SIGINT", 2, 2)]
)
def test_a_killed_run_leaves_the_earlier_results_and_no_worker(
    study, serial, tmp_path, how, jobs, seed
):
    first = erpkit.load_study(study)
    only = first.data.model_copy(update={"subjects": ["01"]})
    erpkit.run(first.model_copy(update={"data": only}), tmp_path, report=False, cache=False)
    before, rng = tables(tmp_path), random.Random(seed)
    command = [sys.executable, "-m", "erpkit", "run", study, "--out", tmp_path, "--jobs", str(jobs)]
    # A shell starts a background job with Ctrl-C ignored, and its children inherit that.
    listen = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, start_new_session=True, preexec_fn=listen) as process:
        entries = rng.randint(1, 20)
        wait_for(lambda: len(list(tmp_path.glob(".erpkit/cache/*/*"))) > entries)
        children = psutil.Process(process.pid).children()
        (os.killpg if how == "SIGINT" else os.kill)(process.pid, signal.Signals[how])
    assert process.returncode in (-signal.SIGKILL, 130)
    assert (len(children) >= 2) == (jobs == 2)
    wait_for(lambda: not any(map(is_alive, children)), 60)
    assert tables(tmp_path) == before
    assert tables(erpkit.run(study, tmp_path, report=False).folder) == serial


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_full_disk_spares_the_earlier_results_and_the_cache_does_without(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = tables(synthetic.run(tmp_path, synthetic.recording()).folder)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(files, "write_table", full)
        synthetic.run(tmp_path, seed=5, **TABLES)
    assert tables(tmp_path / "results") == before
    replace = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda a, b: (full if "cache" in a.parts else replace)(a, b)
    )
    assert tables(synthetic.run(tmp_path, seed=6).folder) == before
    assert not list(tmp_path.rglob("*.tmp"))
