import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats.anova import anova_lm

import erpkit
from erpkit_group import RmAnova
from erpkit_group.grouped import Grouped
from erpkit_group.means_figure import means_figure

WARNING = "differ in both size and variance"
METHOD = RmAnova(within="a", between="group")


def long(values, groups):
    rows = [
        (f"{s:02}", groups[s], f"a{a}", value, "uV") for (s, a), value in np.ndenumerate(values)
    ]
    return pd.DataFrame(rows, columns=["subject", "group", "a", "value", "unit"])


def noise(*shape):
    return np.random.default_rng(shape).normal(size=shape)


@pytest.mark.parametrize("posthoc", ["bonferroni", "holm", "tukey"])
def test_effects_means_and_pairs_match_afex_and_emmeans(expected, posthoc):
    def read(name):
        return pd.read_csv(expected / "statistics" / f"anova-{name}.tsv", sep="\t")

    method = RmAnova(within=["channel", "waveform"], between=["group"], posthoc=posthoc)
    found, effects = method.apply(read("input")), read("effects")
    assert list(found.table.effect) == list(effects.effect)
    for column in effects.columns[3:]:
        known = effects[column].notna()
        assert_allclose(found.table[column][known], effects[column][known], rtol=1e-8)
    assert method.prose(found.table.iloc[1]).startswith("F(1.08, 25.86) = 9.90, p = .003, ε = .54")

    means = read("means").set_index(["effect", "cell"])
    ours = found.more["means"].set_index(["effect", "cell"])
    assert len(ours) == len(means)
    assert_allclose(ours.loc[means.index, means.columns], means, rtol=1e-8)

    keys = ["effect", "factor", "at", "of", "minus"]
    pairs, ours = read("posthoc").fillna("").set_index(keys), found.more["posthoc"]
    at = ours["at"].str.replace(r"\w+ = ", "", regex=True).str.replace(", ", ":")
    assert len(ours) == len(pairs)
    ours = ours.assign(at=at).set_index(keys).loc[pairs.index]
    assert_allclose(ours[pairs.columns[:7]], pairs[pairs.columns[:7]], rtol=1e-8)
    assert_allclose(ours.p_adjusted, pairs[f"p_{posthoc}"], 1e-8, 1e-8 * (posthoc == "tukey"))


def test_two_unbalanced_between_factors_match_statsmodels_type_three():
    values = noise(29, 2)
    people = pd.DataFrame({"group": list("xyzxy" * 6)[:29], "sex": list("ffm" * 10)[:29]})
    table = long(values, people.group).assign(sex=people.sex.repeat(2).to_numpy())
    ours = RmAnova(within="a", between=["group", "sex"]).apply(table).table.set_index("effect")
    for y, effects in (
        (values.sum(axis=1), ["group", "sex", "group:sex"]),
        (values[:, 0] - values[:, 1], ["a", "group:a", "sex:a", "group:sex:a"]),
    ):
        fit = ols("y ~ C(group, Sum) * C(sex, Sum)", people.assign(y=y)).fit()
        theirs = anova_lm(fit, typ=3)[["F", "PR(>F)"]].iloc[4 - len(effects) : 4]
        assert_allclose(ours.loc[effects, ["F", "p"]], theirs, rtol=1e-9)


def test_the_multivariate_test_of_three_groups_is_pillais():
    values, groups = noise(21, 4), list("x" * 5 + "y" * 7 + "z" * 9)
    wide = pd.DataFrame(np.diff(values), columns=list("uvw")).assign(g=groups)
    theirs = MANOVA.from_formula("u + v + w ~ C(g, Sum)", wide).mv_test().results
    ours = METHOD.apply(long(values, groups)).table.iloc[1:]
    assert_allclose(
        ours[["df1", "df2_multivariate", "F_multivariate", "p_multivariate"]],
        [term["stat"].loc["Pillai's trace"].to_numpy(float)[1:] for term in theirs.values()],
        rtol=1e-9,
    )


def test_groups_alone_give_the_one_way_anova():
    values, method = noise(15, 1), RmAnova(within=[], between="group")
    row = method.apply(long(values, "xyz" * 5)).table.iloc[0]
    assert_allclose([row.F, row.p], stats.f_oneway(*values.reshape(5, 3).T))
    assert method.prose(row).startswith("F(2, 12) = ")
    assert "between-subject factor group" in method.sentence()


@pytest.mark.parametrize(("small", "sd", "warns"), [(8, 2, True), (8, 1, False), (16, 2, False)])
def test_only_groups_unequal_in_both_size_and_variance_get_the_warning(small, sd, warns):
    parts = [stats.zscore(noise(n, 1), ddof=1) * [1, 3] for n in (small, 32 - small)]
    found = METHOD.apply(long(np.r_[sd * parts[0], parts[1]], "x" * small + "y" * 32))
    for row in found.table.to_dict("records"):
        assert (WARNING in row["note"]) == (WARNING in METHOD.prose(row)) == warns
    # A pair inside one group borrows the other's variance, whatever their sizes.
    inside = found.more["posthoc"].set_index("at").note["group = x"]
    assert ("too small or too large" in inside) == (sd != 1)


@pytest.mark.parametrize(
    ("values", "groups", "reason"),
    [
        (noise(5, 3), "xxxxy", "y has 1"),
        (noise(5, 3), "xxxxx", "Too few groups"),
        (np.r_[noise(4, 3), np.full((2, 3), np.nan)], "xxyyzz", "z has 0"),
        (np.full((4, 3), np.nan), "xxyy", "No subject has a value"),
        (noise(2, 3).repeat(3, axis=0), "xxxyyy", "variance"),
        (noise(65, 2), range(65), "limit is 64"),
    ],
)
def test_what_cannot_be_tested_has_a_reason_and_no_number(values, groups, reason):
    found = METHOD.apply(long(values, groups))
    assert len(found.table) == 3
    for table in found.table, found.more["posthoc"]:
        assert table.p.isna().all()
        assert table.note.str.contains(reason).all()
    assert found.more["means"].se.isna().all()


def test_a_group_that_where_names_and_no_row_has_is_empty():
    method = RmAnova(within="a", between="group", where={"group": ["x", "y", "z"]})
    assert "z has 0" in method.apply(long(noise(6, 2), "xy" * 3)).table.note[0]


def test_subjects_without_a_group_or_a_cell_are_named_and_left_out():
    values, groups = noise(10, 3), [*"xy" * 4, "x", None]
    values[8, 1] = np.nan
    found = METHOD.apply(long(values, groups)).table
    assert_allclose(found.F, METHOD.apply(long(values[:8], groups)).table.F)
    assert "missing cell: 08" in found.note[0]
    assert "missing group: 09" in found.note[0]


def test_between_takes_only_what_is_constant_in_a_subject():
    with pytest.raises(erpkit.StudyError, match="participants table"):
        METHOD.check_columns(["a", "group"], [])
    with pytest.raises(erpkit.StudyError, match="varies within a subject"):
        METHOD.apply(long(noise(6, 2), "x" * 6).assign(group=list("xy" * 6)))


def test_the_figure_draws_each_groups_subjects_and_means():
    values = noise(9, 3)
    design = Grouped(long(values, "xxxxyyyyy"), ["group"], ["a"], {})
    lines = means_figure(design, "", "value").figure.axes[0].lines
    for (points, means), own in zip((lines[:2], lines[2:]), np.split(values, [4]), strict=True):
        assert_allclose(points.get_ydata(), own.ravel())
        assert_allclose(means.get_ydata(), own.mean(axis=0))
