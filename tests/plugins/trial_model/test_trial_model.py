import numpy as np
import pandas as pd
import pytest
from scipy import stats

import erpkit
import synthetic
from erpkit_trial_model import TrialModel

SLOPES = "value ~ kind + (1 + kind | subject)"


def simulated(subjects=8):
    rng = np.random.default_rng(0)
    cells = np.repeat(np.arange(2 * subjects), 10)
    value = rng.normal(size=len(cells)) + 2 * rng.normal(size=2 * subjects)[cells]
    kind, group = np.array(["a", "b"])[cells % 2], np.array(["x", "y"])[cells // 2 % 2]
    return pd.DataFrame({"subject": cells // 2, "kind": kind, "group": group, "value": value})


@pytest.mark.parametrize("model", ["slope", "uncorrelated", "intercepts", "factor", "singular"])
def test_the_fit_matches_lmertest(expected, model):
    def read(name):
        table = pd.read_csv(expected / "statistics" / f"lmm-{name}.tsv", sep="\t")
        return table[table["model"] == model] if "model" in table else table

    trials, fit = read("input"), read("fit").iloc[0]
    trials["x"] = np.where(trials["condition"] == "related", 0.5, -0.5)
    found = TrialModel(formula=fit["formula"], where={"band": ["low", "mid", "high"]}).apply(trials)
    ours, theirs = found.table, read("effects")
    assert abs(ours["reml_criterion"][0] - fit["reml_criterion"]) < 1e-6
    assert ours["singular"][0] == fit["singular"] == ("Singular" in ours["note"][0])
    assert list(ours["effect"]) == list(theirs["effect"])
    np.testing.assert_allclose(ours[["F", "df1"]], theirs[["F", "df1"]], rtol=1e-5)
    gaps = np.abs(ours[["df2", "p"]].to_numpy() / theirs[["df2", "p"]].to_numpy() - 1)
    assert (gaps.max(axis=1) < np.where(theirs["df1"] > 1, 5e-3, 1e-4)).all()
    ours, theirs = found.more["coefficients"], read("fixed")
    for column, bound in {"estimate": 1e-4, "t": 1e-4, "se": 1e-5, "df": 1e-4, "p": 1e-4}.items():
        np.testing.assert_allclose(ours[column], theirs[column], rtol=bound)
    keys, numbers = ["group", "term", "with"], ["variance", "sd_or_correlation"]
    ours, theirs = (t.sort_values(keys) for t in (found.more["variances"], read("variances")))
    np.testing.assert_allclose(ours[numbers], theirs[numbers], rtol=1e-4)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_balanced_model_with_slopes_is_the_paired_t_test(unit):
    trials = simulated().eval(f"value = value * {unit}")
    means = trials.pivot_table("value", "subject", "kind")
    t = stats.ttest_rel(means["a"], means["b"])
    row = TrialModel(formula=SLOPES).apply(trials).table.iloc[0]
    assert np.allclose([row["F"], row["df2"], row["p"]], [t.statistic**2, 7, t.pvalue], rtol=1e-4)


@pytest.mark.parametrize(
    "right",
    ["log(x)", "x - 1", "x^2", "x / y", "'x'", "2", "x +", "(x", "x | y", "x ~ y", "(1 | subject)"],
)
def test_anything_but_names_and_operators_is_refused(right):
    with pytest.raises((ValueError, erpkit.StudyError), match="The formula"):
        TrialModel(formula=f"value ~ (1 | subject) + {right}")


@pytest.mark.parametrize(
    ("trials", "reason"),
    [
        (simulated(2), "Too few subjects"),
        (simulated().assign(value=3.0), "No variance"),
        (simulated().eval("value = subject ** 2"), "No variance"),
        (simulated().assign(value=lambda t: t["value"].mask(t["group"] == "y")), "group y has 0"),
    ],
)
def test_what_cannot_be_fitted_has_a_reason_and_no_number(trials, reason):
    row = TrialModel(formula="value ~ group + (1 | subject)").apply(trials).table.iloc[0]
    assert np.isnan(row["p"])
    assert reason in row["note"]


def test_a_missing_slope_is_named():
    found = TrialModel(formula="value ~ kind * group + (1 | subject)").apply(simulated())
    assert "No slope by subject for kind:" in found.table["note"][0]


def test_a_study_has_a_model_for_each_variant_and_channel(tmp_path):
    (tmp_path / "people.tsv").write_text("subject\tgroup\n01\tx\n02\tx\n03\ty\n04\ty\n")
    formula = "value ~ waveform * group + (1 | subject)"
    model = {"use": "trial-model", "feature": "t", "formula": formula}
    results = synthetic.run(
        tmp_path,
        *(synthetic.recording(seed=seed) for seed in range(4)),
        data={"participants": "people.tsv"},
        compare={"reference": ["average", "linked-mastoids"]},
        features={"t": {"use": "trial-amplitude", "channels": ["Cz", "Pz"]}},
        statistics={"all": model, "cz": model | {"where": {"channel": "Cz"}}},
    )
    assert not results.failures
    assert list(results.statistics["cz"]["channel"]) == ["Cz"] * 6
    # In a balanced design, the first level's coefficient is half the difference of the means.
    keys = ["reference", "channel"]
    means = results.single_trials("t").pivot_table("value", keys, "waveform")
    found = results.statistics["all-coefficients"].query("term == 'waveform[a]'")
    assert np.allclose(found.set_index(keys)["estimate"].sort_index(), (means.a - means.b) / 2)
