"""The manual's notebook, run as a script, finds the response that it simulates."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import erpkit

NOTEBOOK = Path(__file__).parents[1] / "docs" / "start" / "mne-to-multiverse.ipynb"
SPANS = {"centred": (0.15, 0.2), "early": (0.125, 0.175), "wide": (0.1, 0.25)}
# The response's share at each site, and in each reference.
AT_SITE = {"Fz": 1.0, "front": 0.95}
IN_REFERENCE = {"linked-mastoids": 0.0, "average": 3.4 / 8}


def planted(variant):
    """Return the mean of the simulated wave, in µV, as this variant should measure it."""
    start, end = SPANS[variant.span]
    times = np.arange(round(start * 200), round(end * 200) + 1) / 200
    wave = -4 * np.exp(-0.5 * ((times - 0.175) / 0.04) ** 2)
    return wave.mean() * (AT_SITE[variant.site] - IN_REFERENCE[variant.reference])


def test_the_notebook_finds_its_planted_response_in_every_variant(tmp_path):
    cells = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    (tmp_path / "cells.py").write_text("\n\n".join(code), "utf-8")
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "cells.py"],
        cwd=tmp_path,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    # A failure or a warning would be a further line.
    verdict, peak = done.stdout.splitlines()
    assert verdict.startswith("The effect holds in all 24 variants")
    assert peak == "The difference wave peaks at Fz, at 175 ms."

    tables = erpkit.load_results(tmp_path / "results-notebook").statistics
    expected = [planted(variant) for variant in tables["robust"].itertuples()]
    assert tables["robust"]["mean"].tolist() == pytest.approx(expected, abs=0.3)
    # All ten subjects respond, so no other pattern of signs is as extreme.
    assert tables["robust-joint"]["p"].item() == pytest.approx(2 / 2**10)
    assert tables["robust-shares"].set_index("choice")["share_of_mean"].idxmax() == "reference"
