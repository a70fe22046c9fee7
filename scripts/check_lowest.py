"""Install the lowest versions that the distributions allow, and try erpkit on them.

It runs a study with its report, the plugin checks of every bundled method, and the tests of what
older libraries have got wrong. The study uses the real test recordings where they exist, and
simulated averages otherwise.
"""

import re
import shutil
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from check_installs import ROOT, call, recordings
from tasks import program

MEMBERS = [ROOT / "core", *(file.parent for file in ROOT.glob("plugins/*/*/pyproject.toml"))]
TESTS = [
    "tests/test_contract.py",
    "tests/test_versions.py",
    "tests/test_packaging.py::test_the_list_of_bundled_methods_is_that_of_the_plugins",
    "tests/core/test_cli.py::test_plugins_lists_every_method_and_explains_each",
]
STUDY = """
[data]
path = '{folder}/sub-{{subject}}-ave.fif'
[channels]
eog = ["IO1", "LO1", "LO2"]
[conditions]
novel = "novel"
standard = "standard"
[contrasts]
p3a = "novel - standard"
[epochs]
baseline = [-0.2, 0]
[compare]
reference = ["linked-mastoids", "average", "rest"]
[features.p3a]
use = "mean-amplitude"
channels = ["Cz"]
window = [0.18, 0.32]
[statistics.anova]
use = "rm-anova"
within = ["reference"]
"""
# What plain MNE and NumPy give for novelty-adults.
KNOWN_MICROVOLTS = {"linked-mastoids": 6.3807, "average": 3.5025, "rest": 4.3630}
KNOWN_F = 147.830


@dataclass(frozen=True)
class Outcome:
    """What one run of the study printed and wrote."""

    printed: str
    files: list[str]
    features: pd.DataFrame
    f_value: float


def lowest_set(projects: list[Path]) -> list[str]:
    """Pin each library to its lower bound, those of the extras and of the build included."""
    requirements = set()
    for folder in projects:
        settings = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))
        requirements.update(settings["build-system"]["requires"])
        requirements.update(settings["project"].get("dependencies", []))
        requirements.update(*settings["project"].get("optional-dependencies", {}).values())
    libraries = sorted(line for line in requirements if not line.startswith("erpkit"))
    for line in libraries:
        if not re.match(r"[\w.-]+>=\d", line):
            raise SystemExit(f"{line} does not start with a lower bound. Write it as NAME>=1.2.")
    # Exact pins fail on a bound that nobody can install, where a resolver would take a later one.
    return [line.replace(">=", "==") for line in libraries]


def install(scratch: Path) -> Path:
    """Make a fresh environment with the lowest set, and return its Python."""
    pins = lowest_set([ROOT, *MEMBERS])
    print("The lowest set:", *pins)
    (scratch / "wanted.txt").write_text("\n".join([*pins, "pytest", "hypothesis"]), "utf-8")
    # uv keeps what it can of an existing output, so the indirect libraries stay as CI has them.
    shutil.copy(ROOT / "constraints.txt", scratch / "resolved.txt")
    call(sys.executable, "-m", "venv", "--without-pip", "env", cwd=scratch)
    python = program(scratch / "env", "python")

    def uv_pip(*arguments: str | Path) -> None:
        call(sys.executable, "-m", "uv", "pip", *arguments, "--python", python, cwd=scratch)

    uv_pip("compile", "--only-binary", ":all:", "wanted.txt", "--output-file", "resolved.txt")
    uv_pip("install", "--requirement", "resolved.txt")
    uv_pip("install", "--no-deps", "--no-build-isolation", "--no-cache", *MEMBERS)
    return python


def run_study(python: Path | str, folder: Path, data: Path) -> Outcome:
    """Run the study in a new folder."""
    folder.mkdir()
    (folder / "study.toml").write_text(STUDY.format(folder=data), "utf-8")
    printed = call(python, "-m", "erpkit", "run", "study.toml", "--jobs", "1", cwd=folder)
    results = folder / "results"
    files = [file.relative_to(results) for file in results.rglob("*")]
    return Outcome(
        printed=printed.replace(str(folder), "."),
        # The names in the cache depend on the libraries' versions.
        files=sorted(str(file) for file in files if file.parts[0] != ".erpkit"),
        features=pd.read_csv(results / "features.tsv", sep="\t"),
        f_value=pd.read_csv(results / "statistics/anova.tsv", sep="\t")["F"].item(),
    )


def check_study(python: Path, scratch: Path) -> None:
    """Hold the study to that of the development install, and real data to their known result."""
    data = recordings(scratch)
    lowest = run_study(python, scratch / "lowest", data)
    usual = run_study(sys.executable, scratch / "usual", data)
    if "report.html" not in lowest.files:
        raise SystemExit(f"There is no report:\n{lowest.printed}")
    # A figure that cannot be drawn need not fail the run, but leaves a warning or a missing file.
    np.testing.assert_equal(lowest.printed, usual.printed)
    np.testing.assert_equal(lowest.files, usual.files)
    pd.testing.assert_frame_equal(lowest.features, usual.features, atol=1e-6)
    np.testing.assert_allclose(lowest.f_value, usual.f_value, rtol=1e-5)
    print("The study gives the measures, files and warnings of the development install.")
    if data.name == "novelty-adults":
        means = lowest.features.groupby("reference")["value"].mean()
        for reference, known in KNOWN_MICROVOLTS.items():
            np.testing.assert_allclose(means[reference], known, atol=1e-4, rtol=0)
        np.testing.assert_allclose(lowest.f_value, KNOWN_F, atol=1e-3, rtol=0)
        print("It gives the known result of novelty-adults.")


def check_methods(python: Path, scratch: Path) -> None:
    """Run the plugin checks and the other chosen tests."""
    options = "--quiet", "-p", "no:cacheprovider", "--basetemp", scratch / "tests"
    output = call(python, "-m", "pytest", *options, *TESTS, cwd=ROOT)
    print("Plugin checks and tests:", output.strip().splitlines()[-1])


def main() -> None:
    """Install, and then run the study and the checks side by side."""
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as pool:
        scratch = Path(name).resolve()
        python = install(scratch)
        jobs = [pool.submit(check, python, scratch) for check in (check_study, check_methods)]
        for job in jobs:
            job.result()


if __name__ == "__main__":
    main()
