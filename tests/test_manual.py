"""The README, the tutorial and the Python page, followed block by block as a reader would.

| on a page | the test |
|---|---|
| ``sh`` | runs each line |
| ``toml`` or ``python`` that starts ``# NAME`` or ``# add to NAME`` | writes that file |
| ``toml`` that starts ``# change in NAME`` | replaces the line that has the same key |
| other ``python`` | runs it |
| ``text`` | finds its lines in the last command's output |
| a table under ``<!-- rows of FILE -->`` | finds its rows in that file |

A study file that no command runs is run at the end. Any other block or command fails.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import erpkit
from erpkit.cli.app import build_app

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"^ *(?:```|~~~)(?P<language>[^\n]*)\n(?P<code>.*?)^ *(?:```|~~~)$"
    r"|^<!-- rows of (?P<file>\S+) -->\n\n(?P<table>(?:\|[^\n]*\n)+)",
    re.DOTALL | re.MULTILINE,
)
SAVED = re.compile(r"# (add to )?(\w+\.(?:py|toml))\n")
CHANGED = re.compile(r"# change in (\w+\.toml)\n((\w+) = .*)\n$")
TASKS = runpy.run_path(ROOT / "scripts" / "tasks.py")["TASKS"]
SMALL_DEMO = "--set", "subjects=1", "--set", "deviants=5", "--set", "rate=100"


def page(name):
    return (ROOT / name).read_text("utf-8")


def run_by_ci():
    return TASKS[re.search(r"(?m)^make (\w+)$", page(".ci/run"))[1]]


def call(*arguments):
    done = CliRunner().invoke(build_app(), arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def run_line(line):
    """Run a command. One that installs is too slow, and must be one that CI runs itself."""
    match shlex.split(line, comments=True):
        case ["erpkit", *arguments]:
            return call(*arguments)
        case ["python", "scripts/tasks.py", task] | ["make", task]:
            assert task in TASKS, f"There is no task {task}"
            for command in sorted(set(TASKS[task]) - set(run_by_ci())):
                assert command.startswith("erpkit demo"), f"CI does not run {command}"
                assert "report.html" in call(*command.split()[1:], *SMALL_DEMO)
        case ["python", script]:
            runpy.run_path(script, run_name="__main__")
        case ["pip", "install", *targets]:
            assert "python scripts/check_installs.py" in run_by_ci()
            with pytest.MonkeyPatch.context() as patch:
                patch.syspath_prepend(ROOT / "scripts")
                installs = runpy.run_path(ROOT / "scripts" / "check_installs.py")
            assert [ROOT / name for name in targets] == installs["targets"]("checkout", None)
        case _:
            pytest.fail(f"No test runs the command {line!r}")
    return ""


def agrees(shown, value):
    """Tell whether a cell shows this text, or this number rounded."""
    if "." not in shown:
        return shown == value
    return shown.replace("−", "-") == f"{float(value):.{len(shown.partition('.')[2])}f}"


def find_rows(table, file):
    header, _, *rows = ([c.strip() for c in row.split("|")[1:-1]] for row in table.splitlines())
    written = pd.read_csv(file, sep="\t", dtype=str)[header]
    for row in rows:
        assert any(all(map(agrees, row, found)) for found in written.to_numpy()), (row, written)


def follow(text):
    """Do what a page says in the current folder, and return the names that its Python defined."""
    names, output, unused = {}, "", set()
    for block in BLOCK.finditer(text):
        language, code = block["language"], block["code"]
        if block["file"]:
            find_rows(block["table"], block["file"])
        elif changed := CHANGED.match(code):
            study = Path(changed[1])
            new, count = re.subn(rf"(?m)^{changed[3]} = .*", changed[2], study.read_text("utf-8"))
            assert count == 1, f"{study} has {count} lines that set {changed[3]}"
            study.write_text(new, "utf-8")
            unused.add(changed[1])
        elif saved := SAVED.match(code):
            assert saved[1] or saved[2] not in unused, f"{saved[2]} is replaced before it has run"
            unused.add(saved[2])
            with Path(saved[2]).open("a" if saved[1] else "w", encoding="utf-8") as file:
                file.write(code)
        elif language == "python":
            Path("block.py").write_text(code, "utf-8")
            names = runpy.run_path("block.py", names)
        elif language == "sh":
            for line in code.splitlines():
                output = run_line(line)
                unused -= set(line.split())
        elif language == "text":
            assert set(code.splitlines()) - {"…"} <= set(output.splitlines()), output
        else:
            pytest.fail(f"No test runs the block {block[0]!r}")
    for study in unused:
        call("run", study, "--no-report")
    return names


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        follow(page("docs/start/tutorial.md"))
    return folder


def test_the_tutorial_ends_with_a_report_and_the_planted_mmn(tutorial):
    assert "simulated oddball" in (tutorial / "results-multiverse/report.html").read_text("utf-8")
    tests = pd.read_csv(tutorial / "results/statistics/present.tsv", sep="\t", index_col=0)
    # The script's mean size, its pattern at Fz less that at the mastoids, and its wave's mean.
    planted = -3 * (0.99 + 0.5) * np.exp(-((np.arange(-3, 4) / 4) ** 2)).mean()
    assert tests.ci_low["linked-mastoids"] < planted < tests.ci_high["linked-mastoids"] < 0


def test_the_tutorials_loose_electrode_is_found_and_rebuilt_unaided(tutorial):
    assert "subjects" not in (tutorial / "study.toml").read_text("utf-8")
    results = erpkit.load_results(tutorial / "results")
    rebuilt = {
        note.subject: note.text.rpartition("channels: ")[2].partition(".")[0]
        for note in results.notes
        if "Interpolated" in note.text
    }
    assert rebuilt == {"02": "F3", "03": "T7, M1"}


@pytest.mark.filterwarnings("ignore:.*standard_1005")
def test_the_python_page_repeats_the_study_with_methods_alone(tutorial, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(tutorial, tmp_path / "copy"))
    found = follow(page("docs/reference/python.md"))
    rest = found["amplitudes"]["rest"]
    assert found["measured"].value.item() == pytest.approx(rest["01"], abs=1e-6)
    at_fz = found["grand_average"].copy().crop(0.17, 0.23).get_data("Fz", units="uV")
    assert at_fz.mean() == pytest.approx(rest.mean(), abs=1e-5)
    assert found["outcome"].table.F.item() == pytest.approx(found["anova"].F.item())


def write_bdf(raw, path):
    rate, (*eeg, status) = raw.info["sfreq"], raw.get_data()
    signals = [
        edfio.BdfSignal(volts * 1e6, rate, label=name, physical_dimension="uV")
        for volts, name in zip(eeg, raw.ch_names[:-1], strict=True)
    ]
    port = edfio.BdfSignal(status, rate, label="Status", physical_range=(-(2**23), 2**23 - 1))
    edfio.Bdf([*signals, port]).write(path)


def test_the_readme_runs_on_biosemi_files(tutorial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()
    for subject in "01", "02", "04":
        raw = mne.io.read_raw_fif(tutorial / f"raw/sub-{subject}_raw.fif", verbose="error")
        write_bdf(raw, f"raw/sub-{subject}.bdf")
    monkeypatch.setattr("erpkit_tools.varying.proposal.MOST_VARIANTS", 8)  # To save time.
    follow(page("README.md"))
    assert Path("demo/results/report.html").exists()
    results = erpkit.run("study.toml", report=False)
    assert not results.failures
    assert len(results.features) == 18 and (results.features.value < 0).all()
    assert results.statistics["robust-joint"].n_variants.tolist() == [6]


@pytest.mark.parametrize(
    "block",
    [
        "```sh\nuv sync\n```",
        "```sh\nmake lint installs\n```",
        "```sh\npython scripts/tasks.py nonsense\n```",
        "```sh\npip install erpkit\n```",
        "```sh\nerpkit plugins --nonsense\n```",
        "```console\nerpkit plugins\n```",
        "```toml\nseed = 1\n```",
        "```toml\n# study.toml\nsede = 1\n```",
        "```text\nnever printed\n```",
        "<!-- rows of table.tsv -->\n\n| t |\n|---|\n| 1.24 |\n",
    ],
)
def test_a_block_that_is_wrong_or_unknown_fails(block, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("table.tsv").write_text("t\n1.234\n", "utf-8")
    with pytest.raises((AssertionError, pytest.fail.Exception)):
        follow(block)


def test_the_validation_page_links_every_method():
    linked = set(re.findall(r"/methods/([\w-]+)\.md", page("docs/evidence/validation.md")))
    assert linked >= {path.stem for path in ROOT.glob("docs/methods/*.md")} - {"index"}


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_outside_the_built_manual_lead_to_files(name):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page(name))
    assert links and not [link for link in links if not (ROOT / link).exists()]
