"""Install erpkit in each supported way, into fresh environments, and run a study in each.

The study uses the real test recordings where they exist, and simulated averages otherwise. Name
ways on the command line to try only those. One way also takes new plugins to the leaderboard.
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mne
import numpy as np
from tasks import program

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("ERPKIT_TEST_DATA") or ROOT.parent / "shared" / "data")
FEW = ("core", "plugins/io/files", "plugins/reference/rest", "plugins/erp/measures")
STUDY = """
[data]
path = '{folder}/sub-{{subject}}-ave.fif'
subjects = ["01", "02", "03"]
[channels]
eog = ["IO1", "LO1", "LO2"]
[conditions]
novel = "novel"
standard = "standard"
[contrasts]
p3a = "novel - standard"
[epochs]
baseline = [-0.2, 0]
[pipeline]
reference = "{reference}"
[features.p3a]
use = "mean-amplitude"
channels = ["Cz"]
window = [0.18, 0.32]
"""


def call(*command: str | Path, cwd: Path, status: int = 0) -> str:
    """Run a command, and return its output or stop with it."""
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode != status:
        line = " ".join(map(str, command))
        raise SystemExit(f"{line} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def recordings(scratch: Path) -> Path:
    """Return a folder of averages."""
    if (DATA / "novelty-adults").is_dir():
        return DATA.resolve() / "novelty-adults"
    if os.environ.get("ERPKIT_REQUIRE_DATA"):
        raise SystemExit(f"There is no test data at {DATA}.")
    print("There is no test data, so the study uses simulated averages.")
    cap = mne.channels.make_standard_montage("biosemi32").ch_names
    names = [*cap, "M1", "M2", "IO1", "LO1", "LO2"]
    info, rng = mne.create_info(names, 100, "eeg"), np.random.default_rng(0)
    for subject in "01", "02", "03":
        averages = [
            mne.EvokedArray(rng.normal(0, 2e-6, (len(names), 101)), info, -0.2, comment)
            for comment in ("novel", "standard")
        ]
        mne.write_evokeds(scratch / f"sub-{subject}-ave.fif", averages)
    return scratch


def measure(erpkit: Path, folder: Path, data: Path) -> list[float]:
    """Run the study under REST, and return its values."""
    (folder / "study.toml").write_text(STUDY.format(folder=data, reference="rest"), "utf-8")
    call(erpkit, "run", "study.toml", cwd=folder)
    with (folder / "results" / "features.tsv").open(encoding="utf-8") as file:
        return [float(row["value"]) for row in csv.DictReader(file, delimiter="\t")]


def targets(way: str, folder: Path) -> list[str | Path]:
    """Return what pip is asked to install."""
    if way == "few":
        return [ROOT / member for member in FEW]
    if way == "wheels":
        call(sys.executable, "-m", "uv", "build", "--all-packages", "-o", folder / "dist", cwd=ROOT)
        return list((folder / "dist").glob("*.whl"))
    if way == "git":
        if (ROOT / ".git").exists():
            return [f"git+{ROOT.as_uri()}"]
        copy = shutil.copytree(ROOT, folder / "copy", ignore=shutil.ignore_patterns(".*", "demo"))
        for arguments in "init", "add .", "-c user.name=ci -c user.email=ci commit -m copy":
            call("git", *arguments.split(), cwd=copy)
        return [f"git+{copy.as_uri()}"]
    return [ROOT]


def libraries(way: str) -> list[str]:
    """List what the distributions of this way declare, apart from each other."""
    members = (
        [ROOT / m for m in FEW] if way == "few" else [ROOT / "core", *ROOT.glob("plugins/*/*")]
    )
    projects = [
        tomllib.loads((m / "pyproject.toml").read_text("utf-8"))["project"] for m in members
    ]
    return [name for p in projects for name in p["dependencies"] if not name.startswith("erpkit")]


def contest(folder: Path, kind: str, name: str, suite: str, *options: str) -> None:
    """Take a new plugin from its template to the leaderboard, as its author would."""
    erpkit = program(folder / "env", "erpkit")
    call(erpkit, "new-plugin", kind, name, name, cwd=folder)
    pip = program(folder / "env", "pip")
    call(pip, "install", "--no-build-isolation", f"./{name}", cwd=folder)
    call(erpkit, "check-plugin", name, cwd=folder)
    call(erpkit, "bench", suite, "--quick", "--method", name, "--out", suite, *options, cwd=folder)
    with (folder / suite / "scores.tsv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["method"] == name]
    if all(row["value"] == "n/a" for row in rows):
        raise SystemExit(f"The new {kind} has no score in bench {suite}: {rows[:1]}")
    print(f"a new {kind} installs, passes its checks and is scored by bench {suite}")


def check(way: str, scratch: Path, data: Path, truth: list[float]) -> None:
    """Install in one way, and hold the study's values to those of the development install."""
    folder = scratch / way
    call(sys.executable, "-m", "venv", "--without-pip", folder / "env", cwd=scratch)
    # uv links the libraries from its cache, which saves pip minutes of unpacking in each way.
    pins = "-c", ROOT / "constraints.txt"
    uv = sys.executable, "-m", "uv", "pip", "install", "--python", program(folder / "env", "python")
    call(*uv, *pins, "pip", "hatchling", *libraries(way), cwd=folder)
    # Isolation installs the build tools again for each distribution. One way shows that it works.
    isolation = ["--no-build-isolation"] * (way != "checkout")
    pip = program(folder / "env", "pip")
    call(pip, "install", *pins, *isolation, *targets(way, folder), cwd=folder)
    erpkit = program(folder / "env", "erpkit")
    np.testing.assert_allclose(measure(erpkit, folder, data), truth, atol=1e-6)
    listed = call(erpkit, "plugins", cwd=folder)
    if way == "few":
        (folder / "study.toml").write_text(STUDY.format(folder=data, reference="average"), "utf-8")
        if "erpkit-average" not in call(erpkit, "run", "study.toml", cwd=folder, status=2):
            raise SystemExit("The error for a missing reference does not name its distribution.")
    elif listed != call(program(Path(sys.prefix), "erpkit"), "plugins", cwd=folder):
        raise SystemExit(f"{way}: the methods differ from the checkout's:\n{listed}")
    elif not (folder / "results" / "report.html").exists():
        raise SystemExit(f"{way}: there is no report.")
    if way == "wheels":
        contest(folder, "reference", "mine", "references", "--scenario", "dipoles/32/*")
        contest(folder, "selector", "my-selector", "miners", "--repeats", "2")
        contest(folder, "preprocessor", "my-cleaner", "cleaning")
    shutil.rmtree(folder, ignore_errors=True)  # On Windows, git's read-only files stay for now.
    print(f"{way}: installs and runs a study")


def main(ways: list[str]) -> None:
    """Try the ways, two at a time."""
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as pool:
        scratch = Path(name).resolve()
        data = recordings(scratch)
        truth = measure(program(Path(sys.prefix), "erpkit"), scratch, data)
        list(pool.map(lambda way: check(way, scratch, data, truth), ways))


if __name__ == "__main__":
    main(sys.argv[1:] or ["checkout", "git", "wheels", "few"])
