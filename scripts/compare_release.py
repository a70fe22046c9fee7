"""Run the same studies under a released commit and under the working tree, and compare them.

The released code writes the demos' data and study files. The studies of the real test recordings
are in release_studies.toml. Every table, array and average must agree, apart from `CORRECTIONS`.
The runs write no report. The exit status is 1 if anything differs.
"""

import argparse
import csv
import json
import os
import re
import shutil
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Literal

import mne
import numpy as np
from check_installs import DATA, ROOT, call
from tasks import program

RELEASED = "1213aa7"
PLAN = tomllib.loads(Path(__file__).with_name("release_studies.toml").read_text("utf-8"))
# These tell how a run went, and hold no results.
NOT_RESULTS = ("provenance.json", "erpkit.log", ".erpkit/*")
# Results that were kept are made again when one of these pins changes.
NUMERIC_LIBRARY = re.compile(r"^(?:mne|numpy|pandas|scikit-learn|scipy|statsmodels)==.*", re.M)
# dataset_description.json names the release that wrote it.
OWN_VERSION = re.compile(rb'"Name": "erpkit",\s+"Version": "[^"]+"')
TABLE_DIGITS = 10
# The tolerance counts in µV, or else in fT and fT/cm. These are their values in SI units.
MICROVOLT = 1e-6
RATIOS = ("t", "F", "F_multivariate")
MEG_UNITS = {"mag": 1e-15, "ref_meg": 1e-15, "grad": 1e-13}

Row = dict[str, str]


@dataclass(frozen=True)
class Correction:
    """An intended difference from the release. Its patterns are regular expressions."""

    kind: Literal["file", "array", "line", "text", "blank", "number"]
    """A file, an array, a line of a file or text in a table's cells is added. "blank" cells become
    n/a, and "number" cells another number."""
    files: str
    """The study's name and the path in its results, as in "meg/features.tsv"."""
    reason: str
    added: str = ""
    """The array's name, the line or the text."""
    columns: str = "note"
    """The columns of those cells."""
    rows: str = ""
    """Something that those rows contain, with tabs between their cells."""


BIASED_ROWS = r"\t(response\t(p_value|detected)|mmn\tpeak_amplitude)\t"
CORRECTIONS = [
    Correction("file", r".*/\.bidsignore", "The folder failed the BIDS validator without it."),
    Correction(
        "line",
        ".*/dataset_description.json",
        "It says how far the folder follows BIDS.",
        added='  "Description": "Derived data in erpkit.s own layout. '
        'Only this file follows BIDS.",',
    ),
    Correction("file", r".*_(spectrum(Recorded|Clean)|trialsImage)\.npz", "The report shows them."),
    Correction("array", r".*/statistics/.*", "The figure orders channels so.", r".*_positions_\d+"),
    Correction("array", r".*_ica\.npz", "The report shows them.", "fingerprint|cleaned_.*"),
    Correction("file", ".*/features-wide-columns.tsv", "It leads from a column back to its names."),
    Correction(
        "text",
        "meg-auditory/waveforms.tsv",
        "Names with spaces are quoted, so that the list can be split.",
        added='"',
        columns="bad_channels",
    ),
    Correction(
        "text",
        "(references|trajectory)/statistics/.*_by_(reference|electrodes)(-posthoc)?.tsv",
        "A caution: variants with unequal noise differ in a biased measure.",
        added=" ?Noise biases this measure, and these variants leave unequal noise, so they differ "
        "in it even without a response.",
    ),
    Correction(
        "blank",
        "(guess-number|mining)/statistics/scores(-agreement)?.tsv",
        "Measures that noise biases get no verdict against zero.",
        columns="p|n_positive|n_negative|n_tested|n_significant_(positive|negative)",
        rows=BIASED_ROWS,
    ),
    Correction(
        "text",
        "(guess-number|mining)/statistics/scores(-agreement)?.tsv",
        "The note says why there is no verdict.",
        added=r"Noise alone biases this measure, so (no variant gets a verdict against zero\."
        r"|it is not tested against zero, and d and \|mean\| / SME are no evidence"
        r" of a response\. For a verdict, score a fixed window's mean\. )",
        rows=BIASED_ROWS,
    ),
    Correction(
        "text",
        "mining/statistics/scores-agreement.tsv",
        "A caution: variants with unequal numbers of trials differ in a biased measure.",
        added=r"Noise biases this measure, and the trial counts differ \([\d.]+ against \d+\), "
        r"which alone can make a difference\. Compare equal numbers of trials, or a fixed "
        r"window's mean\.",
    ),
    Correction(
        "text",
        "mmr-tf/statistics/(channels|compromise).tsv",
        "The note names the infant who did not hear every contrast.",
        added=r"(\. )?Some values are missing: 03\.",
    ),
    Correction(
        "number",
        "lateral-averages/statistics/mixed(-means|-variances)?.tsv",
        "A negative subject variance pooled two error terms. The test is now the paired t-test.",
        columns="F|p|p_wald|se|ci_low|ci_high|sd",
    ),
    Correction(
        "text",
        "lateral-averages/statistics/mixed.tsv",
        "The note says that errors are not pooled.",
        added=r"Each effect keeps its own error term\.",
    ),
]


def intended(file: str, *kinds: str) -> list[Correction]:
    """Return the corrections of these kinds to one file."""
    return [x for x in CORRECTIONS if x.kind in kinds and re.fullmatch(x.files, file)]


def uncorrected(before: Row, after: Row, column: str, file: str) -> str:
    """Return a new cell as it would be without the corrections."""
    cell, row = after[column], "\t".join(before.values())
    for correction in intended(file, "text", "blank", "number"):
        if not (re.fullmatch(correction.columns, column) and re.search(correction.rows, row)):
            continue
        if correction.kind == "text":
            cell = re.sub(correction.added, "", cell).strip()
        elif (cell == "n/a") == (correction.kind == "blank"):
            cell = before[column]
    return cell


def same_cell(old: str, new: str, tolerance: float) -> bool:
    """Compare numbers to the tolerance, or to one step of the last digit, and text exactly."""
    if old == new:
        return True
    try:
        before, after = float(old), float(new)
    except ValueError:
        return False
    if before == after or not np.isfinite([before, after]).all():
        # The same number in another spelling is another label, as with subjects 01 and 1.
        return False
    size = max(abs(before), abs(after))
    last_digit = 10 ** (np.floor(np.log10(size)) + 1 - TABLE_DIGITS)
    return bool(abs(before - after) <= max(tolerance, 1.01 * last_digit))


def same_ratio(old: str, new: str, tolerance: float) -> bool:
    """Compare test statistics, which have no unit, to that share of their size."""
    return "n/a" not in (old, new) and abs(float(old) - float(new)) <= tolerance * abs(float(old))


def read_table(path: Path) -> tuple[list[str], list[Row]]:
    """Return a table's columns and rows, as text."""
    with path.open(encoding="utf-8", newline="") as file:
        reader = csv.DictReader(file, delimiter="\t")
        return list(reader.fieldnames or []), list(reader)


def compare_tables(old: Path, new: Path, file: str, tolerance: float) -> Iterator[str]:
    """Describe each cell that differs. Rows and columns must keep their order."""
    (columns, old_rows), (new_columns, new_rows) = read_table(old), read_table(new)
    if columns != new_columns:
        yield f"the columns {columns} became {new_columns}"
        return
    if len(old_rows) != len(new_rows):
        yield f"{len(old_rows)} rows became {len(new_rows)}"
        return
    for line, (before, after) in enumerate(zip(old_rows, new_rows, strict=True), start=2):
        for column in columns:
            if same_cell(before[column], after[column], tolerance):
                continue
            if column in RATIOS and same_ratio(before[column], after[column], tolerance):
                continue
            if uncorrected(before, after, column, file) != before[column]:
                yield f"line {line}, {column}: {before[column]!r} became {after[column]!r}"


def compare_values(name: str, old: np.ndarray, new: np.ndarray, limit: float) -> Iterator[str]:
    """Describe how two arrays differ. Only floating-point numbers may differ, by `limit`."""
    if old.shape != new.shape or old.dtype.kind != new.dtype.kind:
        yield f"{name}: {old.dtype} {old.shape} became {new.dtype} {new.shape}"
    elif old.dtype.kind not in "fc":
        if not np.array_equal(old, new):
            yield f"{name}: {np.count_nonzero(old != new)} of {old.size} values differ"
    else:
        # Numbers that agree can still be rounded to neighbours when they are stored.
        rounding = float(np.finfo(old.dtype).eps)
        apart = ~np.isclose(new, old, rtol=rounding, atol=limit, equal_nan=True)
        if apart.any():
            largest = np.abs(new[apart] - old[apart]).max()
            yield f"{name}: {apart.sum()} of {old.size} values differ, by up to {largest:.3g}"


def compare_arrays(old: Path, new: Path, file: str, tolerance: float) -> Iterator[str]:
    """Describe the arrays that differ."""
    with np.load(old) as before, np.load(new) as after:
        allowed = [correction.added for correction in intended(file, "array")]
        added = {name for name in after if any(re.fullmatch(one, name) for one in allowed)}
        if set(before) != set(after) - (added - set(before)):
            yield f"the arrays {sorted(before)} became {sorted(after)}"
            return
        for name in before:
            # An array states no unit. One in volts or teslas is held relative to its own size.
            size = 1.0
            if before[name].dtype.kind in "fc":
                size = np.abs(before[name][np.isfinite(before[name])]).max(initial=0)
            yield from compare_values(name, before[name], after[name], tolerance * min(size, 1))


def compare_averages(old: Path, new: Path, file: str, tolerance: float) -> Iterator[str]:
    """Describe the averages that differ, in their values or in what they say of themselves."""
    before, after = (mne.read_evokeds(x, proj=False, verbose="error") for x in (old, new))
    names, new_names = [x.comment for x in before], [x.comment for x in after]
    if names != new_names:
        yield f"the averages {names} became {new_names}"
        return
    for first, second in zip(before, after, strict=True):
        facts, new_facts = describe(first), describe(second)
        if changed := [key for key in facts if facts[key] != new_facts[key]]:
            yield f"{first.comment}: other {', '.join(changed)}"
            continue
        yield from compare_values(first.comment, in_units(first), in_units(second), tolerance)
        places, new_places = (np.array([x["loc"] for x in y.info["chs"]]) for y in (first, second))
        yield from compare_values(f"{first.comment}, positions", places, new_places, 1e-7)


def describe(evoked: mne.Evoked) -> dict[str, object]:
    """Return what must stay exactly the same in an average."""
    return {
        "number of trials": evoked.nave,
        "channels": evoked.ch_names,
        "channel types": evoked.get_channel_types(),
        "bad channels": evoked.info["bads"],
        "times": evoked.times.tolist(),
        "baseline": evoked.baseline,
        "filter": (evoked.info["highpass"], evoked.info["lowpass"]),
    }


def in_units(evoked: mne.Evoked) -> np.ndarray:
    """Return an average in µV, fT and fT/cm, at the single precision of its file."""
    units = np.array([MEG_UNITS.get(kind, MICROVOLT) for kind in evoked.get_channel_types()])
    return np.asarray(evoked.data / units[:, None], np.float32)


def compare_bytes(old: Path, new: Path, file: str, tolerance: float) -> Iterator[str]:
    """Tell if any other file differs."""
    before, lines = (OWN_VERSION.sub(b"", x.read_bytes()).split(b"\n") for x in (old, new))
    for correction in intended(file, "line"):
        lines = [line for line in lines if not re.fullmatch(correction.added.encode(), line)]
    if before != lines:
        yield "the content differs"


def result_files(folder: Path) -> set[str]:
    """List the files to compare."""
    files = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    return {x for x in files if not any(fnmatchcase(x, pattern) for pattern in NOT_RESULTS)}


def compare_results(study: str, old: Path, new: Path, tolerance: float) -> dict[str, list[str]]:
    """Return the differences between two results folders, for each file that has any."""
    before, after = result_files(old), result_files(new)
    found = {name: ["is missing"] for name in before - after}
    found |= {x: ["is new"] for x in after - before if not intended(f"{study}/{x}", "file")}
    ways = {".tsv": compare_tables, ".npz": compare_arrays, ".fif": compare_averages}
    for name in before & after:
        compare = ways.get(Path(name).suffix, compare_bytes)
        if differences := list(compare(old / name, new / name, f"{study}/{name}", tolerance)):
            found[name] = differences
    return dict(sorted(found.items()))


def install(commit: str, scratch: Path) -> Path:
    """Install a commit beside the working tree's versions of the libraries. Return its Python."""
    call("git", "archive", "--output", scratch / "source.tar", commit, cwd=ROOT)
    (scratch / "source").mkdir()
    call("tar", "-xf", scratch / "source.tar", cwd=scratch / "source")
    call(sys.executable, "-m", "venv", "--without-pip", "env", cwd=scratch)
    python, source = program(scratch / "env", "python"), scratch / "source"
    members = [source / "core", *(x.parent for x in source.glob("plugins/*/*/pyproject.toml"))]
    options = ["--python", str(python), "--no-sources", "--constraint", f"{ROOT}/constraints.txt"]
    call(sys.executable, "-m", "uv", "pip", "install", *options, *members, cwd=scratch)
    return python


def run(python: Path, folder: Path, out: Path) -> None:
    """Run a folder's study from nothing. A subject who fails stops the comparison."""
    options = ["--jobs", "1", "--no-cache", "--no-report"]
    call(python, "-m", "erpkit", "run", "study.toml", "--out", out, *options, cwd=folder)


def released_results(name: str, folder: Path, commit: str, python: Callable[[], Path]) -> Path:
    """Write a study and the release's results into `folder`, unless they are there already."""
    settings = PLAN["demos"].get(name)
    study = PLAN["studies"].get(name, "").replace("DATA", (DATA / name).resolve().as_posix())
    libraries = NUMERIC_LIBRARY.findall((ROOT / "constraints.txt").read_text("utf-8"))
    stamp, made_from = folder / "made-from.json", json.dumps([commit, settings, study, libraries])
    if stamp.exists() and stamp.read_text("utf-8") == made_from:
        return folder / "released"
    if stamp.exists():
        shutil.rmtree(folder)
    elif folder.exists():
        raise SystemExit(f"{folder} is not from this script. Choose another folder for --keep.")
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        draft = Path(scratch, name)
        if settings is None:
            draft.mkdir()
            (draft / "study.toml").write_text(study, "utf-8")
        else:
            options = [word for setting in settings for word in ("--set", setting)]
            call(python(), "-m", "erpkit", "simulate", name, draft, *options, cwd=draft.parent)
        run(python(), draft, draft / "released")
        (draft / stamp.name).write_text(made_from, "utf-8")
        draft.rename(folder)
    return folder / "released"


def arguments() -> argparse.Namespace:
    """Read the command line."""
    names = [*PLAN["demos"], *PLAN["studies"]]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=names, help=f"any of {', '.join(names)}")
    parser.add_argument("--commit", default=RELEASED, help="the release (default: %(default)s)")
    parser.add_argument("--released-python", type=Path, help="a Python that has that commit")
    parser.add_argument("--python", type=Path, default=Path(sys.executable), help="the new side")
    parser.add_argument("--keep", type=Path, help="a folder in which the released side is reused")
    parser.add_argument(
        "--tolerance", type=float, default=1e-4, help="in µV, fT or a table's unit (%(default)s)"
    )
    options = parser.parse_args()
    if unknown := set(options.studies) - set(names):
        parser.error(f"There is no study {', '.join(unknown)}. Choose from {', '.join(names)}.")
    if not 0 <= options.tolerance < 1:
        parser.error("--tolerance must be at least 0 and less than 1.")
    return options


def main() -> int:
    """Compare each study, and print the first differences in each file."""
    options = arguments()
    agree: list[str] = []
    differ: list[str] = []
    skipped: list[str] = []
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        kept = (options.keep or scratch / "kept").absolute()
        kept.mkdir(parents=True, exist_ok=True)

        @cache
        def released_python() -> Path:
            return Path(options.released_python or install(options.commit, scratch)).absolute()

        for name in options.studies:
            if name in PLAN["studies"] and not (DATA / name).is_dir():
                if os.environ.get("ERPKIT_REQUIRE_DATA"):
                    raise SystemExit(f"There is no test data at {DATA / name}.")
                print(f"{name}: skipped, as there is no test data at {DATA / name}")
                skipped.append(name)
                continue
            try:
                old = released_results(name, kept / name, options.commit, released_python)
                run(options.python.absolute(), kept / name, scratch / name)
            except SystemExit as failure:
                print(f"{name}: did not run. {failure}", flush=True)
                differ.append(name)
                continue
            found = compare_results(name, old, scratch / name, options.tolerance)
            print(
                f"{name}: {len(result_files(old))} files compared, {len(found)} differ", flush=True
            )
            for file, differences in found.items():
                more = [f"and {len(differences) - 3} more"] if len(differences) > 3 else []
                print(*(f"  {file}: {x}" for x in differences[:3] + more), sep="\n", flush=True)
            (differ if found else agree).append(name)
    print(f"{len(agree)} studies agree, {len(differ)} do not, and {len(skipped)} were skipped.")
    return 1 if differ or not agree else 0


if __name__ == "__main__":
    sys.exit(main())
