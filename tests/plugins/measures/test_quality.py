from __future__ import annotations

import runpy
from pathlib import Path

import mne
import numpy as np
import pytest

import erpkit
import synthetic
from erpkit_measures import MeanAmplitude, Peak, Quality

SCRIPT = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "validate_sme.py"))
A, B = (np.random.default_rng(n).normal(size=(n, 1, 10)) for n in (40, 91))
MEAN = MeanAmplitude()


class Coin(erpkit.Selector):
    name = "coin"

    def select(self, epochs):
        assert len(np.unique(epochs.get_data()[:, 0, 0])) == len(epochs)
        return self.rng().permutation(len(epochs)) < len(epochs) // 4


class OtherMean(erpkit.Estimator):
    name = "other-mean"

    def estimate(self, epochs):
        return epochs.average()


def waveform(trials, **settings):
    epochs = mne.EpochsArray(trials * 1e-6, mne.create_info(["Cz"], 100, "eeg"), verbose="error")
    return erpkit.Waveform.from_mne(epochs, **settings)


def difference(**settings):
    parts = [(1, waveform(A, name="a", **settings)), (-1, waveform(B, name="b", **settings))]
    return erpkit.Waveform.combine("d", parts)


def standard_error(trials):
    return trials.mean(axis=(1, 2)).std(ddof=1) / np.sqrt(len(trials))


def test_a_contrasts_sides_add_in_quadrature_and_split_apart():
    rows = Quality(of=MEAN).apply(difference())
    assert list(rows.measure) == [f"mean_amplitude_{end}" for end in ("sme", "odd", "even")]
    halves = [A[first::2].mean() - B[first::2].mean() for first in (0, 1)]
    np.testing.assert_allclose(
        rows.value, [np.hypot(standard_error(A), standard_error(B)), *halves]
    )


def test_the_bootstrap_agrees_with_the_analytic_sme():
    rows = Quality(of=MEAN, analytic=False, resamples=2000).apply(difference())
    assert rows.value[0] == pytest.approx(np.hypot(standard_error(A), standard_error(B)), rel=0.05)


def test_the_plain_means_shortcut_equals_the_way_through_the_estimator():
    quality = Quality(of=Peak(polarity="positive"), resamples=20)
    slow = quality.apply(difference(estimator=OtherMean()))
    np.testing.assert_allclose(quality.apply(difference()).value, slow.value)


def test_a_random_quarter_of_the_trials_doubles_the_sme_and_sees_no_duplicates():
    rows = Quality(of=MEAN, resamples=100).apply(waveform(B[:88], selector=Coin()))
    assert rows.value[0] == pytest.approx(2 * standard_error(B[:88]), rel=0.2)


@pytest.mark.parametrize(("selector", "repeats"), [("all", 10), ("gabriel-hubs", 3)])
def test_a_peak_latencys_sme_is_near_its_true_spread(selector, repeats):
    true, sme, _ = SCRIPT["compare"](SCRIPT["PEAK"], selector, 60, 10, 60, repeats)["peak_latency"]
    assert sme == pytest.approx(true, rel=0.35)


def test_one_trial_gives_a_reason_and_averages_an_error():
    rows = Quality(of=MEAN).apply(waveform(A[:1]))
    assert rows.value.isna().all()
    assert rows.note.str.contains("at least 2 trials").all()
    with pytest.raises(erpkit.StudyError, match="needs trials"):
        Quality(of=MEAN).apply(waveform(A).evoked)


def test_resamples_without_a_value_are_counted():
    trials = np.zeros((10, 1, 10))
    trials[0, 0, 5] = 1
    note = Quality(of=Peak(polarity="positive")).apply(waveform(trials)).note[0]
    # The peak is lost whenever the first trial is not drawn.
    assert float(note.split("% of the resamples")[0]) == pytest.approx(100 * 0.9**10, abs=8)


def test_quality_follows_its_feature_through_a_study_and_a_subjects_override(tmp_path):
    raw = synthetic.recording("1 2 " * 8)
    mean = {"use": "mean-amplitude", "channels": ["Cz", "Pz"], "window": [0.1, 0.3]}
    rows = synthetic.run(
        tmp_path, raw, raw,
        conditions={"a": 1, "both": [1, 2]},
        contrasts={"d": "a - both"},
        features={"m": mean | {"waveforms": ["a", "d"]}, "q": {"use": "quality", "of": "m"}},
        subjects={"02": {"m": {"window": [0.2, 0.4]}, "channels": {"bad": ["Pz"]}}},
    ).features.query("measure == 'mean_amplitude_sme'")  # fmt: skip
    trials = synthetic.trials(raw, range(1, 17, 2))[:, [4]] * 1e6
    np.testing.assert_allclose(
        rows.query("waveform == 'a' and channel == 'Cz'").value,
        [standard_error(trials[..., 20:41]), standard_error(trials[..., 30:51])],
    )
    assert list(rows.query("subject == '02' and channel == 'Pz'").note) == ["Pz is marked bad"] * 2
    assert rows.query("waveform == 'd' and channel == 'Cz'").note.str.contains("independent").all()


def test_trials_that_overlap_through_mean_of_are_flagged_in_every_row(tmp_path):
    results = synthetic.run(
        tmp_path, synthetic.recording("1 1 2 " * 8),
        conditions={
            "running": {"events": 1, "mean_of": 2},
            "apart": {"events": 1, "mean_of": 2, "before": "b"},
            "b": 2,
        },
        contrasts=None,
        features={"q": {"use": "quality", "of": {"use": "mean-amplitude", "channels": ["Cz"]}}},
    )  # fmt: skip
    flagged = results.features.note.str.contains("independent")
    assert list(results.features.waveform[flagged]) == ["running"] * 3
    assert "reliability" in synthetic.warnings_of(results)
