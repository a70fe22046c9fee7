from __future__ import annotations

import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import erpkit
import synthetic
from erpkit.cli.app import build_app
from erpkit.methods.discovery import discover
from erpkit_tools.checks.contract import verdicts
from erpkit_tools.commands.new_plugin import LONGEST_NAME, new_plugin, render

GUIDE = Path(__file__).parents[2] / "docs/how-to/plugins.md"
# Each name is awkward for Python in its own way.
NAMES = {
    "reader": "3d-cap",
    "preprocessor": "w" * LONGEST_NAME,
    "reference": "class",
    "selector": "test",
    "estimator": "my-own-2",
    "feature": "none",
    "statistic": "7",
    "writer": "features",
}


def call(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


def tool(*arguments, cwd):
    command = [sys.executable, "-m", *map(str, arguments)]
    env = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "MNE_USE_NUMBA": "false"}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def blocks(path):
    return re.findall(r"^```(\w+)\n(.*?)^```", path.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    for kind, name in NAMES.items():
        new_plugin(kind, name, folder / kind)
    return folder


@pytest.fixture
def install(monkeypatch):
    """Do what an editable install does. scripts/check_installs.py does it with pip."""

    def install(folder):
        project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
        [(entry, package)] = project["entry-points"]["erpkit"].items()
        record = folder / "src" / f"{package}-{project['version']}.dist-info"
        record.mkdir(exist_ok=True)
        (record / "METADATA").write_text(f"Name: {project['name']}\n")
        (record / "entry_points.txt").write_text(f"[erpkit]\n{entry} = {package}\n")
        monkeypatch.syspath_prepend(folder / "src")
        discover.cache_clear()

    yield install
    discover.cache_clear()


def test_every_kind_passes_ruff(made):
    tool("ruff", "check", "--no-cache", ".", cwd=made)
    tool("ruff", "format", "--no-cache", "--check", ".", cwd=made)


def test_every_kind_passes_its_own_tests(made):
    options = "-c", "reader/pyproject.toml", "--rootdir", ".", "-p", "no:cacheprovider"
    paths = " ".join(f"../{kind}/src" for kind in NAMES)
    assert "16 passed" in tool("pytest", *options, "-o", f"pythonpath={paths}", *NAMES, cwd=made)


def test_all_kinds_run_in_one_study_as_their_readmes_show(made, install, tmp_path):
    tables = {}
    for kind in NAMES:
        install(made / kind)
        usage = dict(blocks(made / kind / "README.md"))["toml"]
        for key, table in tomllib.loads(usage).items():
            tables.setdefault(key, {}).update(table)
    assert not discover().problems
    data = np.random.default_rng(0).normal(0, 10, (3, 3, 1200))
    events = {"onsets": np.arange(1, 11), "labels": ["1", "2"] * 5}
    for number, signal in enumerate(data):
        file = tmp_path / f"sub-{number}.3d-cap.npz"
        np.savez(file, data=signal, channels=["Fz", "Cz", "Pz"], sfreq=100, **events)
    results = synthetic.run(tmp_path, **tables)
    assert not results.failures
    assert results.features["value"].between(1, 20).all()
    # A root mean square lies above zero in pure noise too, so it gets no sign test.
    assert results.statistics["signs"]["note"].str.contains("noise alone").all()
    table = results.features.groupby("subject", as_index=False)["value"].mean()
    assert results.study.statistics["signs"].apply(table).table["p"].item() == 0.25
    medians = erpkit.read_table(results.folder / "features-medians.tsv", ["median"])
    assert len(medians) * 3 == len(results.features)


@pytest.mark.parametrize(
    ("kind", "name", "message"),
    [
        ("refrence", "mine", "Did you mean 'reference'?"),
        ("reference", "My_Method", "such as 'my-method'"),
        ("reference", "../up", "such as 'up'"),
        ("reference", "", "such as 'my-method'"),
        ("reference", "w" * (LONGEST_NAME + 1), f"up to {LONGEST_NAME}"),
        ("reference", "rest", "erpkit-rest has a reference named 'rest'"),
        ("selector", "mean", "erpkit-core has"),
        ("feature", "core", "would replace it"),
    ],
)
def test_a_wrong_kind_or_name_is_explained_and_writes_nothing(kind, name, message, tmp_path):
    result = call("new-plugin", kind, name, tmp_path / "new")
    assert result.exit_code == 2 and message in result.output
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("obstacle", ["new", "new/README.md", "new/tests"])
def test_nothing_is_written_if_a_file_is_in_the_way(obstacle, tmp_path):
    file = tmp_path / obstacle
    file.parent.mkdir(exist_ok=True)
    file.write_text("Mine.")
    result = call("new-plugin", "reference", "mine", tmp_path / "new")
    assert result.exit_code == 2 and f"{file} exists already" in result.output
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [file]
    assert file.read_text() == "Mine."


def test_the_guide_leads_from_a_template_to_the_leaderboard(install, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MNE_USE_NUMBA", "false")  # As bench does, but undone afterwards.
    for language, code in blocks(GUIDE):
        title, _, body = code.partition("\n")
        if language == "sh":
            for program, *arguments in map(shlex.split, code.splitlines()):
                if program == "pip":
                    install(tmp_path / arguments[2])
                elif program == "pytest":
                    [file] = Path(*arguments).glob("tests/test_*.py")
                    for name, test in runpy.run_path(str(file)).items():
                        if name.startswith("test_"):
                            test()
                else:
                    result = call(*arguments)
                    assert (program, result.exit_code) == ("erpkit", 0), result.output
        elif title.startswith("class "):
            continue  # The test below checks these.
        elif title.startswith("# in "):
            assert body in Path(title.removeprefix("# in ")).read_text("utf-8")
        elif title == "# add to study.toml":
            raw = synthetic.recording(channels=["Fp1", "Fp2", "Cz", "Oz"])
            results = synthetic.run(tmp_path / "study", raw, **tomllib.loads(body))
            assert set(results.features["reference"]) == {"quiet-average", "average"}
        else:
            file = Path(title.removeprefix("# "))
            assert file.exists()
            file.write_text(body, "utf-8")
            # The next command would be a new process, and import the plugin afresh.
            for module in [name for name in sys.modules if name.startswith("erpkit_quiet")]:
                del sys.modules[module]
            discover.cache_clear()
    assert "without" in erpkit.find_method("quiet-average", "reference").model_fields
    scores = erpkit.read_table(tmp_path / "contest" / "scores.tsv", ["method"])
    own = scores[scores["method"] == "quiet-average"]
    assert set(own["scenario"][own["value"] != ""]) == set(scores["scenario"])


def test_the_guides_features_pass_every_check_that_needs_no_module(tmp_path):
    classes = [code for _, code in blocks(GUIDE) if code.startswith("class ")]
    (file := tmp_path / "features.py").write_text("\n".join(classes), "utf-8")
    made = runpy.run_path(str(file), {"erpkit": erpkit, "np": np, "pd": pd})
    for name in "Background", "TrialPeaks":
        status = {verdict.check: verdict.status for verdict in verdicts(made[name])}
        del status["worker"], status["shortcut"]
        assert set(status.values()) == {"passed"}


@pytest.mark.parametrize("kind", NAMES)
def test_a_template_gives_every_library_a_lower_bound(kind):
    project = tomllib.loads(render(kind, "mine")["pyproject.toml"])["project"]
    assert all(re.fullmatch(r"[a-z-]+>=[\d.]+", item) for item in project["dependencies"])
