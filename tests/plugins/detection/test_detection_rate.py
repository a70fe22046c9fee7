from __future__ import annotations

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import erpkit
import synthetic
from erpkit_detection import DetectionRate
from erpkit_detection.rate import exact_interval


def long(**channels):
    rows = [(f"{n}", c, v) for c, values in channels.items() for n, v in enumerate(values, 1)]
    return pd.DataFrame(rows, columns=["subject", "channel", "value"])


@pytest.mark.parametrize("count", [0, 1, 8, 14])
def test_the_interval_is_scipys_exact_one(count):
    assert exact_interval(count, 14) == pytest.approx(stats.binomtest(count, 14).proportion_ci())


def test_people_without_a_verdict_are_named_and_not_counted_as_misses():
    table = long(left=[1, 0, 0, np.nan, np.nan], right=[0, 1, 0, 1, np.nan], lost=[np.nan] * 5)
    found = DetectionRate().apply(table).table.set_index("channel")
    assert found["n_detected"].tolist() == [1, 2, 0, 3]
    assert found["n"].tolist() == [3, 4, 0, 4]
    np.testing.assert_allclose(found["rate"], [1 / 3, 0.5, np.nan, 0.75])
    assert "no verdict: 4, 5" in found["note"]["left"]
    assert "Uncorrected" in found["note"]["any channel"]
    sentences = [DetectionRate().prose(row) for _, row in found.reset_index().iterrows()]
    assert sentences[1] == "detected in 2 of 4 (50%, 95% CI [7%, 93%])"
    assert sentences[2].startswith("Nobody")
    assert "uncorrected" in sentences[3]


def test_only_verdicts_are_counted():
    with pytest.raises(erpkit.StudyError, match="1 or 0"):
        DetectionRate().apply(long(left=[0.03, 0.4]))
    with pytest.raises(ValueError, match="cannot be averaged"):
        DetectionRate(average_over=["channel"])
    with pytest.raises(ValueError, match="no p to correct"):
        DetectionRate(correction="holm")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Subject 01 responds to b at Cz, 02 at Pz, and 03 has too few trials to test."""
    recordings = [synthetic.recording("1 2 " * n, seed=i) for i, n in enumerate([20, 20, 2])]
    for raw, channel in zip(recordings, ["Cz", "Pz"], strict=False):
        for onset in range(200, 4001, 200):
            raw[channel, onset + 15 : onset + 25] = raw[channel, onset + 15 : onset + 25][0] + 5e-5
    detect = {"use": "detect", "channels": ["Cz", "Pz"], "window": [0.1, 0.3], "alpha": 0.002}
    return synthetic.run(
        tmp_path_factory.mktemp("study"),
        *recordings,
        conditions={"x/a": 1, "x/b": 2},
        compare={"estimator": ["mean", "median"]},
        features={"found": detect},
        statistics={
            "rate": {
                "use": "detection-rate",
                "split_waveform": ["paradigm", "stimulus"],
                "where": {"estimator": "mean"},
            }
        },
    )


def test_the_grid_shows_who_responds_where(results):
    grid = results.statistics["rate-grid"].set_index("subject")
    assert list(grid) == [f"{s} {c}" for s in "ab" for c in ("Cz", "Pz", "any channel")]
    np.testing.assert_array_equal(grid, [[0, 0, 0, 1, 0, 1], [0, 0, 0, 0, 1, 1], [np.nan] * 6])
    assert results.statistics["rate"]["rate"].tolist() == [0, 0, 0, 0.5, 0.5, 1]


def test_each_person_has_a_panel_with_their_average_and_significant_stretch(results):
    _, figure = islice(results.study.features["found"].figures(results, "found"), 2)
    panels = figure.figure.axes
    assert [axes.get_title("left") for axes in panels] == ["01", "02", "03"]
    assert panels[2].texts[0].get_text() == "not tested"
    average = results.evoked("01", "x/b", results.variants[0]).get_data("Cz")[0] * 1e6
    np.testing.assert_allclose(panels[0].lines[1].get_ydata(), average, atol=1e-4)
    marked = figure.data.query("significant == 1").groupby(["subject", "channel"])["time_ms"]
    assert list(marked.groups) == [("01", "Cz"), ("02", "Pz")]
    np.testing.assert_allclose(marked.agg(["min", "max"]), [[150, 240]] * 2)
