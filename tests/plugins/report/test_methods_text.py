"""The methods text says what happened, which may not be what the study file asked."""

import re
import shutil

import pytest

import erpkit
import synthetic
from erpkit_cleaning import Interpolate
from erpkit_report.averages import Averages
from erpkit_report.bibliography import Bibliography
from erpkit_report.methods import paragraphs

CAP = ("Fp1", "Fp2", "F3", "F4", "Fz", "Cz", "Pz", "P3", "P4", "Oz")


def cap(seed=0, more=(), **settings):
    return synthetic.recording(seed=seed, channels=(*CAP, *more), **settings)


def text_of(results):
    return " ".join(" ".join(part) for part in paragraphs(Averages.of(results), Bibliography()))


def methods(folder, *recordings, **tables):
    return text_of(synthetic.run(folder, *recordings, **tables))


def test_steps_that_did_nothing_say_so(tmp_path):
    steps = ["interpolate", {"use": "resample", "rate": 100}]
    text = methods(
        tmp_path,
        cap(),
        pipeline={"preprocess": steps, "reject": {"use": "amplitude", "limit": 900}},
        epochs={"shift": 0.003, "common_trials": True},
        channels={"recorded_reference": "Pz"},
        data={"exclude": ["77"]},
    )
    for true in (
        "none was interpolated",
        "at 100 Hz already, and were not resampled",
        "No trial was rejected",
        "Events were not moved",
        "Pz, given as the recording reference, held a signal",
    ):
        assert true in text
    for false in ("were interpolated", "restored", "Excluded", "under every reference"):
        assert false not in text


def test_steps_are_told_as_they_were_applied_to_those_who_ran(tmp_path):
    raws = [
        cap(0, ("M1", "M2", "VEOG"), sfreq=512),
        cap(1, ("TP9", "TP10"), sfreq=256),
        cap(2, sfreq=500),
    ]
    raws[0].info["bads"], raws[2].info["bads"] = ["P3"], ["P3", "P4"]
    steps = ["interpolate", {"use": "resample", "rate": 256}, {"use": "filter", "high": 120}]
    results = synthetic.run(
        tmp_path,
        *raws,
        pipeline={"preprocess": steps, "reference": "linked-mastoids"},
        epochs={"shift": 0.026, "window": [-0.1, 0.4]},
        channels={"eog": "VEOG"},
        subjects={"3": {"filter": {"high": 20}}},
    )
    text = text_of(results)
    for true in (
        "The data of 03 could not be processed",
        "by spherical splines, in 1 of 2 subjects (1 per recording",
        "resampled from 512 to 256 Hz",
        "Data of 1 of 2 subjects had that rate already",
        "lowered the upper cutoff to 124 Hz in 2 of 2 subjects",
        f"moved {7 / 256 * 1000:.4g} ms later",
        f"nearest samples, −{26 / 256 * 1000:.1f} to {102 / 256 * 1000:.1f} ms",
        f"nearest samples, {26 / 256 * 1000:.1f} to {77 / 256 * 1000:.1f} ms",
        "VEOG (absent in 1 subject) served as an eye channel",
        "M1 and M2 in 1 subject; TP9 and TP10 in 1 subject",
        "The mean up to 0 ms was subtracted",
    ):
        assert true in text
    assert "settings differed" not in text


@pytest.mark.parametrize(
    ("stored", "called"),
    [(synthetic.epochs, "stored epochs"), (synthetic.averages, "ready averages")],
)
def test_stored_input_is_told_without_opening_it_again(tmp_path, stored, called):
    steps = [{"use": "filter", "high": 30}, {"use": "notch", "frequency": 40}]
    results = synthetic.run(
        tmp_path, stored(cap()), pipeline={"preprocess": steps}, conditions={"a": "1", "b": "2"}
    )
    shutil.rmtree(tmp_path / "data")
    text = text_of(results)
    assert f"The {called} were low-pass filtered" in text and "No baseline" in text
    assert f"from the {called} by subtracting fitted sinusoids" in text and "notch" not in text
    del results.provenance["applied"]
    assert "do not record whether the input was ready averages" in text_of(results)


def test_ica_counts_what_it_fitted_and_removed(tmp_path):
    ica = {"use": "ica", "components": 4, "eye": False}
    text = methods(
        tmp_path,
        cap(0),
        cap(1),
        pipeline={"preprocess": ica},
        subjects={"02": {"ica": {"exclude": [1]}}},
    )
    assert "(4 per decomposition)" in text
    assert "removed was 0 to 1 per decomposition (in all, 1 listed)" in text


class Fails(erpkit.Statistic):
    name = "test-fails"

    def compute(self, results):
        raise RuntimeError("no")


def test_statistics_that_could_not_be_made_are_not_described(tmp_path, monkeypatch):
    synthetic.install(monkeypatch, Fails)
    text = methods(tmp_path, cap(), statistics={"t": {"use": "t-test"}, "f": "test-fails"})
    assert "No test of “t” could be made" in text and "“f” could not be computed" in text
    assert not re.search("For “[tf]”", text)


def test_a_ranking_without_p_values_is_still_described(tmp_path):
    results = synthetic.run(
        tmp_path,
        cap(),
        compare={"reference": ["as-recorded", "average"]},
        statistics={"card": {"use": "scorecard", "feature": "mean"}},
    )
    assert results.statistics["card"]["p"].isna().all()
    assert "For “card”" in text_of(results) and "gave no p-value" in text_of(results)


class Reworded(Interpolate):
    def sentence(self):
        return "My own words."


class WithAField(erpkit.Preprocessor):
    name = "test-field"
    sentence_after: int = 3

    def apply(self, inst):
        return inst.copy()


@pytest.mark.parametrize("method", [Reworded(), WithAField()])
def test_a_method_that_offers_no_account_keeps_its_sentence(method):
    assert erpkit.Hindsight(None).sentence(method) == method.sentence()
