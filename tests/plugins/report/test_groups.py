"""The report of a study whose statistics compare groups."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import erpkit
import synthetic

CAP = ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2", "Cz", "Pz")
GROUPS = ["young", "old", "young", "n/a", "old", "young"]
MEMBERS = {"old": [1, 4], "young": [0, 2, 5]}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Return the report's folder, and each subject's average of a in µV."""
    folder = tmp_path_factory.mktemp("groups")
    raws = [synthetic.recording(channels=CAP, seed=seed) for seed in range(6)]
    for number in MEMBERS["old"]:
        raws[number].info["bads"] = ["O2"]
    rows = [f"{n:02}\t{group}\t{n * n}\n" for n, group in enumerate(GROUPS, 1)]
    (folder / "people.tsv").write_text("subject\tcohort\tscore\n" + "".join(rows))
    feature = {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}
    results = synthetic.run(
        folder,
        *raws,
        data={"participants": "people.tsv"},
        compare={"reference": ["as-recorded", "average"]},
        features={"size": feature | {"waveforms": ["a"]}},
        statistics={"test": {"use": "describe", "between": ["cohort"], "covariates": ["score"]}},
    )
    erpkit.find_method("report", "writer")().write(results, folder)
    return folder, np.array([synthetic.trials(raw, range(1, 13, 2)).mean(0) for raw in raws]) * 1e6


def drawn(folder, name):
    table = pd.read_csv(folder / "figures" / f"size-{name}-by-cohort.tsv", sep="\t")
    return table[table["reference"] == "as-recorded"]


@pytest.mark.parametrize("group", MEMBERS)
def test_each_groups_figures_are_of_its_own_subjects(study, group):
    folder, averages = study
    own = averages[MEMBERS[group]]
    cz, n = own[:, CAP.index("Cz")], len(own)
    wave = drawn(folder, "waveforms").query("cohort == @group")
    assert set(wave["n"]) == {n}
    assert np.allclose(wave["mean"], cz.mean(0), atol=1e-3)
    half = stats.t.ppf(0.975, n - 1) * stats.sem(cz)
    assert np.allclose(wave["ci_high"], cz.mean(0) + half, atol=1e-2)
    scalp = drawn(folder, "maps-eeg").query("cohort == @group")
    assert ("O2" in set(scalp["channel"])) == (group == "young")
    rows = [CAP.index(name) for name in scalp["channel"]]
    assert np.allclose(scalp["mean"], own[:, rows, 20:41].mean((0, 2)), atol=1e-3)
    points = drawn(folder, "measures").query("cohort == @group")
    assert np.allclose(points["value"], cz[:, 20:41].mean(1), atol=1e-3)


def test_the_page_has_each_groups_mean_and_names_who_has_no_group(study):
    folder, averages = study
    page = (folder / "report.html").read_text("utf-8")
    assert 'class="failure"' not in page
    assert "old (2) and young (3). Left out, with no value for cohort: 1 subject (04)" in page
    table = page[page.index("s means, with SDs") :]
    for group, members in MEMBERS.items():
        values = averages[members, CAP.index("Cz"), 20:41].mean(1)
        row = table[table.index(f"<td>{group}</td>") :]
        cells = [float(x) for x in re.findall(r'data-value="(.*?)"', row)[:3]]
        assert cells == pytest.approx([len(values), values.mean(), values.std(ddof=1)], abs=1e-3)


def test_chromium_draws_a_line_for_each_group(study, browser):
    folder, averages = study
    browser.open(folder / "report.html")
    browser.wait_for(".by-group polyline")
    lines = browser.run(
        "[...document.querySelectorAll('.by-group polyline')]"
        ".map(line => [line.textContent, [...line.points].map(point => point.y)])"
    )
    assert [name for name, _ in lines] == ["old (n = 2)", "young (n = 3)"]
    means = np.concatenate([averages[own, CAP.index("Cz")].mean(0) for own in MEMBERS.values()])
    assert np.corrcoef(np.concatenate([y for _, y in lines]), means)[0, 1] < -0.999
    assert not browser.errors
