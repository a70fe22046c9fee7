"""Each recipe, run on its own simulated design with no response in it, claims none."""

import re
from dataclasses import dataclass

import pandas as pd
import pytest
from scipy.stats import binom

import erpkit
from erpkit_benchmark import simulation

ALPHA = 0.05
# Mostly smaller than the recipes' defaults, to save time.
SIZES = {
    "mining": {"subjects": 6, "deviants": 1, "trials": 30},
    "references": {"subjects": 5, "deviants": 10},
    "trajectory": {},
    "meg": {"subjects": 4, "changes": 10, "deviants": 10},
    "mmr-tf": {"subjects": 3, "deviants": 15},
}
DISOWNED = re.compile(r"[Nn]oise (?:alone |has peaks|biases)|so p is too small|p says nothing")


@dataclass(frozen=True)
class Claims:
    """How many p-values stand with no caution, and how many of those are significant."""

    tests: int
    significant: int

    @property
    def within_error_rate(self):
        return self.significant <= binom.ppf(0.99, self.tests, ALPHA)


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    """Return a function that runs a recipe on noise, once."""
    done = {}

    def run(name):
        if name not in done:
            withheld = []
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(simulation, "add_responses", lambda *_: withheld.append(1))
                recipe = erpkit.find_method(name, "recipe")(**SIZES[name], seed=1)
                study = recipe.simulate(tmp_path_factory.mktemp(name))
            assert withheld
            done[name] = erpkit.run(study, report=False, cache=False, debug=True)
        return done[name]

    return run


def claims_of(table):
    """Count a table's tests, by the p that its sentence would give."""
    if "at" in table:
        # The post-hoc pairs of an interaction repeat a main effect's data under every variant.
        table = table[table["at"] == ""].assign(p=table["p_adjusted"])
    p = table["p_gg"] if "p_gg" in table else table["p"]
    p = p[~table["note"].str.contains(DISOWNED)]
    return Claims(int(p.count()), int((p <= ALPHA).sum()))


def tables_of_tests(results):
    """Return the tables that test for an effect, and the tests of single subjects."""
    tables = {
        name: table
        for name, table in results.statistics.items()
        if "p" in table and not name.endswith("-normality")
    }
    own = results.features[results.features["measure"] == "p_value"]
    return tables | {"features": pd.DataFrame({"p": own["value"], "note": own["note"]})}


def curves_of(results):
    """Return the specification curves that have no joint test."""
    from erpkit_report import curves
    from erpkit_report.averages import Averages

    measures = curves.untested_measures(Averages(results, results.variants[:1]), set())
    return [curves.described_curve(results, measure) for measure in measures[:6]]


@pytest.mark.parametrize("recipe", SIZES)
def test_no_table_finds_more_in_noise_than_its_error_rate_allows(noise, recipe):
    for name, table in tables_of_tests(noise(recipe)).items():
        claims = claims_of(table)
        assert claims.within_error_rate, (name, claims)


@pytest.mark.parametrize("recipe", SIZES)
def test_no_sentence_gives_a_p_without_the_caution_of_its_table(noise, recipe):
    results = noise(recipe)
    for name, outcome in results.outcomes.items():
        for row in outcome.table.to_dict("records"):
            text = results.study.statistics[name].prose(row)
            if re.search(r"\bp [=<>]", text) and DISOWNED.search(row["note"]):
                assert "noise" in text, (name, text)


@pytest.mark.parametrize("recipe", ["mining", "references", "trajectory"])
def test_no_specification_curve_of_noise_gives_a_verdict(noise, recipe):
    curves = curves_of(noise(recipe))
    assert curves and not any(curve.has_verdict or curve.holds.any() for curve in curves)
    assert all(curve.null is None for curve in curves if curve.noise.biased)


def test_the_scorecard_of_peaks_counts_no_variant_and_its_caption_says_why(noise):
    results = noise("mining")
    assert results.statistics["scores-agreement"]["n_significant_negative"].isna().all()
    figure = next(iter(results.study.statistics["scores"].figures(results, "scores")))
    assert "no evidence of a response" in figure.caption


@pytest.mark.filterwarnings("ignore:Picking the variant")
def test_these_checks_fail_if_measures_declare_nothing(noise, monkeypatch):
    mining, trajectory = noise("mining"), noise("trajectory")
    for name in "by", "declared":
        monkeypatch.setattr(erpkit.UnderNoise, name, lambda *_, **__: erpkit.UnderNoise())
    for results, name in (mining, "scores"), (trajectory, "velocity_by_reference"):
        table = results.study.statistics[name].compute(results).table
        assert not claims_of(table).within_error_rate, name
