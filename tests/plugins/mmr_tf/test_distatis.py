from __future__ import annotations

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import ndimage, stats

import erpkit
import synthetic
from erpkit_mmr_tf import Distatis, MmrTf
from erpkit_mmr_tf.cohort import Map, doubt, on_one_grid

HERTZ, TIMES = np.geomspace(2, 48, 24), np.linspace(-0.1, 0.7, 41)
PLANTED = {
    "a": {"theta": (5, 0.3), "gamma": (32, 0.06)},
    "b": {"theta": (4.3, 0.34), "gamma": (28, 0.08)},
}
BOXES = {"theta": {"frequency": (3, 8)}, "gamma": {"frequency": (20, 48), "window": (0, 0.2)}}


def noise(rng):
    smooth = ndimage.gaussian_filter(rng.normal(size=(len(HERTZ), len(TIMES))), 1.5)
    return smooth / smooth.std()


def blob(hertz, seconds):
    return np.exp(-((np.log2(HERTZ / hertz)[:, None] / 0.5) ** 2) - ((TIMES - seconds) / 0.08) ** 2)


@pytest.fixture(scope="module")
def maps():
    """Six and four subjects, of whom the first in each condition is pure noise."""
    rng, found = np.random.default_rng(0), {}
    for name, count in ("a", 6), ("b", 4):
        signal = 6 * sum(blob(*place) for place in PLANTED[name].values())
        found[name] = [stats.norm.cdf(noise(rng) + signal * (n > 0), 2, 2) for n in range(count)]
    return found


@pytest.fixture(scope="module")
def outcome(maps):
    method = Distatis(regions=BOXES, surprise=["gamma", "theta"], constant=2)
    return method.of_maps(maps, HERTZ, TIMES)


def literal(conditions):
    """Eqs. 8 to 28, one subject at a time."""

    def normalized(cp):
        n = len(cp)
        centring = np.eye(n) - np.ones((n, 1)) @ np.full((1, n), 1 / n)
        tilde = 0.5 * centring @ cp @ centring.T
        return tilde / np.linalg.svd(tilde)[1][0]

    def weights(product):
        each = [np.mean([normalized(product(x)) for x in maps], axis=0) for maps in conditions]
        vectors, values, _ = np.linalg.svd(np.mean(each, axis=0))
        return vectors[:, np.sqrt(values) / np.sqrt(values).sum() >= 0.01], values[0]

    (wf, lf), (wt, lt) = weights(lambda x: x @ x.T), weights(lambda x: x.T @ x)
    projected = [
        [wf @ wf.T @ x * lf / (lf + lt) + (wt @ wt.T @ x.T * lt / (lf + lt)).T for x in maps]
        for maps in conditions
    ]
    g = np.array([np.mean(own, axis=0) for own in projected])
    return (g - g.min()) / (g.max() - g.min())


def test_the_projections_equal_the_literal_equations(maps, outcome):
    g = literal(maps.values())
    np.testing.assert_allclose(outcome.arrays["conditions"], g, atol=1e-10)
    np.testing.assert_allclose(outcome.arrays["group"], (g[0] + g[1]) / 2, atol=1e-10)


def test_the_qle_is_close_to_the_squared_rank_among_the_conditions_maxima(outcome):
    bound, group = outcome.arrays["conditions"].max(axis=0).ravel(), outcome.arrays["group"]
    ranks = (bound <= group[..., None]).mean(axis=-1)
    np.testing.assert_allclose(outcome.arrays["qle"], ranks**2, atol=0.03)


def test_planted_regions_are_recovered_despite_a_subject_of_pure_noise(outcome):
    assert list(outcome.table["region"]) == ["theta", "theta", "gamma", "gamma"]
    assert list(outcome.table["n"]) == [6, 4, 6, 4]
    for row in outcome.table.itertuples():
        hertz, seconds = PLANTED[row.waveform][row.region]
        assert abs(np.log2(row.frequency_Hz / hertz)) < 0.25
        assert abs(row.latency_ms - 1e3 * seconds) < 25


@pytest.mark.parametrize(
    "change",
    [
        lambda maps: {"a": maps["a"], "b": maps["b"] * 3},
        lambda maps: {"a": maps["a"][::-1], "b": maps["b"][2:] + maps["b"][:2]},
        lambda maps: {"b": maps["b"], "a": maps["a"]},
    ],
    ids=["duplicated", "subjects reordered", "conditions reordered"],
)
def test_the_compromise_ignores_the_order_and_number_of_subjects(maps, outcome, change):
    changed = Distatis(regions=BOXES).of_maps(change(maps), HERTZ, TIMES)
    for name in "group", "qle", "masks":
        np.testing.assert_allclose(changed.arrays[name], outcome.arrays[name], atol=1e-9)


def test_curves_are_the_masked_maps_means(outcome):
    inside = outcome.arrays["masks"][1] * outcome.arrays["conditions"][0]
    own = outcome.more["curves"].query("region == 'gamma' and waveform == 'a'").set_index("over")
    np.testing.assert_allclose(own["mean"]["latency_ms"], inside.sum(axis=0) / len(HERTZ))
    np.testing.assert_allclose(own["mean"]["frequency_Hz"], inside.sum(axis=1) / len(TIMES))


def test_surprise_is_minus_the_log_of_the_slope_between_centroids(outcome):
    theta, gamma = outcome.table.query("waveform == 'b'").itertuples()
    slope = (gamma.frequency_Hz - theta.frequency_Hz) / (theta.latency_ms - gamma.latency_ms) * 1e3
    assert outcome.more["surprise"]["surprise"][1] == pytest.approx(-np.log(slope / 2))


def test_unnamed_patches_are_numbered_and_empty_boxes_say_why(maps, outcome):
    boxes = {
        "theta": BOXES["theta"],
        "late": {"frequency": (12, 16), "window": (0.6, 0.7)},
        "high": {"frequency": (60, 90)},
    }
    found = Distatis(regions=boxes, surprise=["theta", "late"]).of_maps(maps, HERTZ, TIMES)
    rows = found.table.query("waveform == 'a'").set_index("region")
    assert list(rows.index) == ["theta", "late", "high", "region 1"]
    assert rows["frequency_Hz"]["region 1"] == outcome.table["frequency_Hz"][2]
    assert rows["frequency_Hz"][["late", "high"]].isna().all()
    assert "no point" in rows["note"]["late"]
    assert "outside the map" in rows["note"]["high"]
    assert found.more["surprise"]["surprise"].isna().all()


def test_a_centroid_that_a_box_cuts_off_or_in_the_cone_is_noted(maps):
    cone = np.outer(HERTZ < 8, np.ones(len(TIMES), bool))
    method = Distatis(regions={"flank": {"frequency": (3, 8), "window": (0, 0.28)}})
    notes = method.of_maps(maps, HERTZ, TIMES, cone).table.query("waveform == 'b'")["note"]
    assert "at the region's edge and in the cone of influence" in notes.iloc[0]
    assert notes.iloc[-1] == ""


def test_maps_at_two_rates_meet_on_the_slower_grid():
    def ramp(hertz, times):
        values = np.add.outer(hertz, times)
        return Map(values, values < 0, hertz, times)

    (fast, slow), note = on_one_grid([ramp(HERTZ, TIMES), ramp(HERTZ[:20], TIMES[:-1:3] + 0.005)])
    np.testing.assert_allclose(fast.values, slow.values)
    assert "interpolated" in note


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"regions": {"x": {"frequency": [7, 3]}}}, r"Write \[3, 7\]"),
        ({"regions": {"x": {"frequency": [3, 7], "window": [100, 400]}}}, "write 0.1"),
        ({"regions": BOXES, "surprise": ["theta", "gama"]}, "gamma"),
        ({"regions": BOXES, "surprise": ["theta"]}, "two regions"),
    ],
)
def test_wrong_regions_are_refused_with_the_fix(settings, message):
    with pytest.raises(ValidationError, match=message):
        Distatis(**settings)


@pytest.mark.parametrize(
    ("settings", "message"), [({}, 'use = "mmr-tf"'), ({"correction": "holm"}, "does not use")]
)
def test_a_study_that_distatis_cannot_serve_is_refused(tmp_path, settings, message):
    file = synthetic.write_study(tmp_path, statistics={"x": {"use": "distatis", **settings}})
    with pytest.raises(erpkit.StudyError, match=message):
        erpkit.load_study(file)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Three subjects: the second has Cz bad, and the third has too few trials to be included."""
    raws = [synthetic.recording("1 2 " * n, seed=seed) for seed, n in enumerate([10, 10, 7])]
    raws[1].info["bads"] = ["Cz"]
    for raw in raws:
        raw.info["bads"] += ["Oz"]
    feature = {"use": "mmr-tf", "channels": ["Fz", "Cz", "Oz"], "window": [-0.1, 0.4]}
    return synthetic.run(
        tmp_path_factory.mktemp("distatis"),
        *raws,
        contrasts={"$x_$": "a - b"},
        epochs={"min_trials": 9},
        compare={"reference": ["average", "linked-mastoids"]},
        features={"mmr": feature | {"n_frequencies": 16, "permutations": 19}},
        statistics={"all": {"use": "distatis"}},
    )


def test_a_study_has_one_compromise_per_variant_and_channel_of_the_usable_subjects(results):
    table = results.statistics["all"].drop_duplicates("analysis")
    assert list(table["channel"]) == ["Fz", "Cz", "Oz"] * 2
    np.testing.assert_array_equal(table["n"], [2, 1, np.nan] * 2)
    assert table["note"].iloc[2] == "no subject has a map here"
    saved = [s for s in results.saved("mmr") if s.variant["reference"] == "linked-mastoids"]
    at_fz = [s.arrays["probability"][0] for s in saved if s.subject != "03"]
    found = results.outcomes["all"].arrays["group_3"]
    np.testing.assert_allclose(found, literal([at_fz])[0], atol=1e-9)


def test_centroids_slower_than_the_baseline_are_flagged(results):
    table = results.statistics["all"]
    flagged = table["note"].str.contains("the baseline may")
    assert list(flagged) == list(table["frequency_Hz"] < 10)
    assert "baseline = false" in synthetic.warnings_of(results)


def test_figures_carry_the_maps_and_take_names_as_plain_text(results):
    figures = results.study.statistics["all"].figures(results, "all")
    maps, regions = next(figures), next(figures)
    np.testing.assert_array_equal(maps.data["qle"], results.outcomes["all"].arrays["qle_0"].ravel())
    assert maps.figure.axes[0].get_yscale() == "log"
    for one in maps, regions:
        one.figure.draw_without_rendering()


def test_centroids_of_noise_say_that_they_may_be_noise(results):
    table = results.statistics["all"].query("reference == 'average' and channel == 'Fz'")
    tests = results.usable_features().query("reference == 'average' and channel == 'Fz'")
    p = tests.query("measure == 'p_value'")["value"].dropna()
    fisher = stats.chi2.sf(-2 * np.log(p).sum(), 2 * len(p))
    assert fisher > 0.05
    assert table["note"].str.contains(f"may be noise: .* p = {fisher:.2g}").all()


@pytest.mark.parametrize(
    ("p_values", "doubted"),
    [([0.04, 0.04, np.nan], False), ([0.04, 0.9], True), ([np.nan], True)],
)
def test_a_condition_is_doubted_unless_its_tests_together_show_a_response(p_values, doubted):
    blank = np.zeros((len(HERTZ), len(TIMES)))
    assert bool(doubt([Map(blank, blank, HERTZ, TIMES, p) for p in p_values])) == doubted


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        (MmrTf, "permutations", 100_001),
        (MmrTf, "bootstraps", 1_000_001),
        (Distatis, "regions", {str(n): BOXES["theta"] for n in range(101)}),
    ],
)
def test_sizes_beyond_the_stated_limits_are_refused(method, name, value):
    with pytest.raises(ValidationError, match=name):
        method(**{name: value})
