"""A small simulated study that has a little of everything that a results folder can hold.

Run among the tests of release 0.1.0, ``python finished_study.py FOLDER`` wrote
``core/folder-of-0.1.0``. The study is built in Python there, so ``study.toml`` is empty.
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

import erpkit
import synthetic

OF_FIRST_RELEASE = Path(__file__).parent / "core" / "folder-of-0.1.0"
PEOPLE = "id,group,age\n01,-ve,20\n02,-ve,31\n03,+ve,n/a\n04,+ve,25\n05,+ve,40\n"
STUDY = {
    "title": "<b>Tones</b>",
    "simulated": True,
    "data": {"path": "data/sub-{subject}.fif", "participants": "people.csv"},
    "conditions": {"1": 1, "2": 2, "-5 dB": 3},
    "epochs": {"window": [-0.1, 0.3], "min_trials": 3},
    # Not in the order in which the stages run.
    "compare": {
        "reject": {"0.1": {"use": "amplitude", "limit": 500}, "16": []},
        "electrodes": {"01": ["Fz", "Cz", "Pz"]},
    },
    "features": {"mean": {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}},
    "statistics": {
        "t": {"use": "t-test", "feature": "mean"},
        "by tone": {"use": "rm-anova", "feature": "mean", "within": "waveform"},
        "when": {
            "use": "cluster-test",
            "channels": ["Cz"],
            "alpha": 0.2,
            "where": {"waveform": "1"},
        },
    },
}


def write_data(folder):
    """Subject 04 has too few trials of one condition, and the file of 05 is no recording."""
    for number, events in enumerate([*["1 2 3 " * 3] * 3, "1 2 3 1 2 3 1 2"], 1):
        raw = synthetic.recording(events, ("Fz", "Cz", "Pz"), sfreq=50, seed=number)
        synthetic.save(raw, folder, f"sub-{number:02}")
    (folder / "data" / "sub-05.fif").write_text("lost", "utf-8")
    (folder / "people.csv").write_text(PEOPLE, "utf-8")


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_data(Path())
        erpkit.run(erpkit.Study.model_validate(STUDY), "results", report=False, cache=False)
        shutil.copytree("results", target, ignore=shutil.ignore_patterns(".erpkit"))
