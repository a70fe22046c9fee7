from __future__ import annotations

import json
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pluggy
import pytest
from scipy import stats
from typer.testing import CliRunner

import erpkit
from erpkit.cli.app import build_app
from erpkit.methods.discovery import Installed, discover
from erpkit_benchmark import Case, Metric, Scenario, erpkit_hookspecs
from erpkit_benchmark.bench import intervals
from erpkit_benchmark.bench.contest import hold
from erpkit_benchmark.bench.reference_maps import slice_figures
from erpkit_benchmark.bench.scores import leaderboard
from erpkit_benchmark.bench.suite import Options, find_suite

ODD = "<b>$\\oops$ toy"


class Median(erpkit.Reference):
    name = "median"

    def apply(self, inst, electrodes=None):
        out = inst.copy().pick(electrodes[::-1])
        out.data -= np.median(out.data, axis=0)
        return out


class Untidy(Median):
    name = "a-untidy"

    def apply(self, inst, electrodes=None):
        inst.data[:] = 0
        raise RuntimeError("out of <ideas>")


class Toy(Scenario):
    """Methods are told apart by name alone. REST fails on the second case."""

    suite, name, repeats = "references", ODD, 4
    metrics = (Metric("miss"),)

    def simulate(self, rng, repeat):
        return Case((repeat, rng.normal()), 0)

    def run(self, method, data):
        if method.name == "rest" and data[0] == 1:
            raise erpkit.DataError("too <hard>")
        return data[1] + {"average": 0, "rest": -9}.get(method.name, 2)

    def score(self, output, truth):
        return {"miss": output - truth}


@pytest.fixture
def third_party(monkeypatch):
    registry = discover()
    more = [Installed(cls, "mine", "1") for cls in (Median, Untidy)]
    monkeypatch.setattr(registry, "methods", registry.methods + more)
    monkeypatch.setitem(registry.offers, "erpkit_scenarios", [Toy()])


def contest(*scenarios, **options):
    return hold("references", find_suite("references", Options(scenarios=scenarios, **options)))


def rows(held):
    return {(row.method, row.metric): row for row in held.rows}


def bench(*arguments):
    return CliRunner().invoke(build_app(), ["bench", *map(str, arguments)])


def test_qins_dipoles_give_the_known_errors_and_fill_the_slices():
    held = contest("dipoles/16/same-head", methods=("rest", "electrode"))
    found = rows(held)
    assert found["rest", "cm_error"].value == pytest.approx(0.079, abs=5e-4)
    assert found["average", "cm_error"].value == pytest.approx(0.166, abs=5e-4)
    assert found["electrode", "cm_error"].value == pytest.approx(0.43, abs=5e-3)
    [figure] = slice_figures(held)
    drawn = figure.data.query("method == 'rest'")["cm_error_z"]
    assert drawn.count() == 1994
    assert drawn.mean() == pytest.approx(found["rest", "cm_error_z"].value, abs=1e-3)


def test_the_average_references_error_is_the_true_maps_mean():
    suite = find_suite("references", Options())
    scenario = next(s for s in suite.scenarios() if s.name == "mmn/32/other-skull")
    case = scenario.simulate(np.random.default_rng(0), 0)
    output = scenario.run(erpkit.find_method("average", "reference")(), case.data)
    true = case.truth.volts
    wanted = np.sqrt(32) * np.linalg.norm(true.mean(axis=0)) / np.linalg.norm(true)
    assert scenario.score(output, case.truth).values["potential_error"] == pytest.approx(wanted)


def test_a_nonlinear_plugin_competes_and_a_failing_one_spoils_nothing(third_party):
    everyone = rows(contest("mmn/16/combined", repeats=2))
    assert everyone["a-untidy", "failed"].note == "RuntimeError: out of <ideas>"
    assert 0 < everyone["median", "potential_error"].value < 1
    alone = rows(contest("mmn/16/combined", repeats=2, methods=("median",)))
    assert alone["median", "cm_error"] == everyone["median", "cm_error"]
    other = rows(contest("mmn/16/combined", repeats=2, methods=("median",), seed=2))
    assert other["median", "cm_error"].value != alone["median", "cm_error"].value


def test_without_the_center_of_mass_the_potentials_are_scored(monkeypatch):
    kept = [entry for entry in discover().methods if entry.method.name != "center-of-mass"]
    monkeypatch.setattr(discover(), "methods", kept)
    held = contest("dipoles/16/noise", repeats=2, methods=("average",))
    assert [row.metric for row in held.rows] == ["potential_error"]
    assert "center of mass is not scored" in held.notes[0]
    assert not list(slice_figures(held))


def test_differences_are_paired_and_a_method_with_gaps_is_not_ranked(third_party):
    held = contest(ODD, methods=("rest", "rest:conductivity=0.04", "median"))
    found = rows(held)
    shift = found["median", "miss minus average"]
    assert [shift.ci_low, shift.ci_high] == pytest.approx([2, 2])
    assert found["rest", "miss"].n == 3
    assert found["rest", "miss"].note == "no value in 1 of 4 repeats: too <hard>"
    assert held.entrants[2].method.conductivity == 0.04
    [standings] = leaderboard(held).values()
    assert [(s.method, s.rank) for s in standings[:3]] == [
        ("average", 1),
        ("median", 2),
        ("rest", None),
    ]


def test_the_command_writes_its_files_and_replaces_only_its_own(third_party, tmp_path):
    arguments = "references", "--scenario", ODD, "--out", tmp_path
    result = bench(*arguments)
    assert result.exit_code == 0, result.output
    assert "[1/1]" in result.output
    scores, first = tmp_path / "scores.tsv", (tmp_path / "scores.tsv").read_bytes()
    columns = ["scenario", "method", "metric", "value", "ci_low", "ci_high", "n", "note"]
    assert list(pd.read_csv(scores, sep="\t")) == columns
    record = json.loads((tmp_path / "provenance.json").read_text())
    assert record["methods"]["electrode"]["settings"]["channels"] == ["Cz"]
    html = (tmp_path / "report.html").read_text("utf-8")
    assert "too &lt;hard&gt;" in html and "<b>" not in html and "http" not in html
    [svg] = (path.read_text("utf-8") for path in tmp_path.glob("figures/*.svg"))
    assert "Simulated data" in svg and "$\\oops$ toy</text>" in svg
    assert bench(*arguments).exit_code == 0
    assert scores.read_bytes() == first
    scores.write_text("mine")
    assert "has been changed" in bench(*arguments).output
    assert scores.read_text() == "mine"


def test_someone_elses_report_is_left_alone(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert "is in the way" in bench("references", "--out", tmp_path).output
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ("rset",)}, "Did you mean 'rest'"),
        ({"added": ("rest:conductivity=high",)}, "text in quotes"),
        ({"added": ("rest:conductivty=0.1",)}, "conductivity"),
        ({"study": "study.toml"}, "Leave out --study"),
        ({}, "No scenario matches"),
    ],
)
def test_a_wrong_option_is_explained(options, message):
    with pytest.raises(erpkit.StudyError, match=message):
        contest("nothing", **options)


def test_intervals_agree_with_scipy():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 40))
    paired = stats.ttest_rel(a, b).confidence_interval()
    assert intervals.difference(a, b, "mean")[1:] == pytest.approx(paired)
    wilson = stats.binomtest(int((a > 1).sum()), 40).proportion_ci(method="wilson")
    assert intervals.estimate(1.0 * (a > 1), "rate")[1:] == pytest.approx(wilson)
    spread = stats.bootstrap(
        (a, a + b),
        lambda x, y, axis: x.std(axis, ddof=1) - y.std(axis, ddof=1),
        paired=True,
        method="percentile",
        random_state=rng,
    ).confidence_interval
    assert intervals.difference(a, a + b, "sd")[1:] == pytest.approx(spread, abs=0.03)


def test_the_interval_of_a_difference_in_rates_covers_the_truth():
    draws = np.random.default_rng(0).random((1000, 40))
    found = np.array(
        [intervals.difference(1.0 * (u < 0.5), 1.0 * (u < 0.3), "rate") for u in draws]
    )
    assert 0.93 < np.mean((found[:, 1] < 0.2) & (found[:, 2] > 0.2)) < 0.99


def test_the_guides_scenario_runs_through_the_hook(monkeypatch):
    page = (Path(__file__).parents[3] / "docs/evidence/benchmark.md").read_text("utf-8")
    module = ModuleType("loose")
    exec(page.split("```python")[1].split("```")[0], vars(module))
    manager = pluggy.PluginManager("erpkit")
    manager.add_hookspecs(*erpkit_hookspecs())
    manager.register(module)
    manager.check_pending()
    monkeypatch.setitem(discover().offers, "erpkit_scenarios", *manager.hook.erpkit_scenarios())
    found = rows(contest("loose-electrode", quick=True, methods=("average",)))
    assert found["average", "leak"].value == pytest.approx(100 / 32, rel=0.1)
