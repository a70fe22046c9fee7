"""The engine's fast paths give what the plain ones do."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import erpkit
import synthetic
from erpkit.data.trials import Trials
from erpkit.methods.calling import choose, referenced
from erpkit_average import Average
from erpkit_cleaning import Filter
from erpkit_rejection import Amplitude

NAMES = ["Fz", "Cz", "Pz", "Oz", "M1", "VEOG"]


class Weighted(erpkit.LinearReference):
    """A third party's reference: one weighted sum for all channels, or one for each."""

    name = "test-weighted"
    seed: int = 0
    shared: bool = True

    def matrix(self, info, electrodes):
        shape = 1 if self.shared else len(electrodes), info["nchan"]
        weights = np.random.default_rng(self.seed).normal(0.2, 0.5, shape)
        weights *= ~np.isin(info.ch_names, info["bads"])
        return np.equal.outer(electrodes, info.ch_names) - weights


def noise(bads=()):
    info = mne.create_info(NAMES, 100, ["eeg"] * 5 + ["eog"])
    info["bads"] = list(bads)
    data = np.random.default_rng(0).normal(0, 10e-6, (40, 6, 12))
    return Trials.of(data, pd.DataFrame({"event": ["a"] * 40}), info, np.arange(12) / 100)


@settings(max_examples=30)
@given(
    electrodes=st.sets(st.sampled_from(NAMES[1:5])),
    bads=st.sets(st.sampled_from(NAMES[1:5]), max_size=1),
    seed=st.integers(0, 1000),
    window=st.sampled_from([None, (0.03, 0.08)]),
)
def test_the_envelope_is_that_of_the_referenced_trials(electrodes, bads, seed, window):
    electrodes = [name for name in NAMES if name in {"Fz", *electrodes}]
    trials = referenced(Weighted(seed=seed), noise(bads), electrodes, None).take(
        np.arange(3, 40, 2)
    )
    good = trials.epochs().get_data([name for name in electrodes if name not in bads])
    envelope = erpkit.Envelope.of(trials)
    np.testing.assert_allclose(envelope.bounds, [good.min(axis=1), good.max(axis=1)], atol=1e-18)
    selector = Amplitude(limit=25, window=window)
    assert list(selector.select_by_envelope(envelope)) == list(selector.select(trials.epochs()))


@pytest.mark.parametrize("step", [1, 7], ids=["most trials", "few trials"])
@pytest.mark.parametrize("electrodes", [["Fz", "Pz"], NAMES[:5]], ids=["subset", "all"])
def test_the_mean_is_that_of_the_referenced_trials(electrodes, step):
    kept = np.arange(3, 40, step)
    trials = referenced(Average(), noise(), electrodes, None).take(kept)
    plain = noise().epochs()[kept].pick([*electrodes, "VEOG"]).set_eeg_reference("average")
    np.testing.assert_allclose(trials.mean(), plain.get_data().mean(axis=0), atol=1e-18)


@pytest.mark.parametrize(
    ("shared", "more"), [(False, {}), (True, {"peak_to_peak": 45}), (True, {"channels": ["VEOG"]})]
)
def test_what_the_envelope_cannot_decide_takes_the_plain_path(shared, more):
    trials = referenced(Weighted(shared=shared), noise(), NAMES[:5], None)
    selector = Amplitude(limit=28, **more)
    mask = choose(selector, trials)
    assert list(mask) == list(selector.select(trials.epochs()))
    assert 0 < mask.sum() < len(mask)


class Inverted(Amplitude):
    def select(self, epochs):
        return ~super().select(epochs)


class Doubled(Filter):
    name = "test-doubled"

    def apply(self, inst):
        return super().apply(inst).apply_function(lambda x: 2 * x)


def test_a_subclass_that_changes_the_plain_path_does_not_inherit_the_fast(tmp_path, monkeypatch):
    assert list(choose(Inverted(limit=25), noise())) == list(~choose(Amplitude(limit=25), noise()))
    synthetic.install(monkeypatch, Doubled)
    once, twice = (
        synthetic.run(
            tmp_path, synthetic.recording(), pipeline={"preprocess": {"use": use, "high": 30}}
        ).features["value"]
        for use in ("filter", Doubled.name)
    )
    np.testing.assert_allclose(twice, 2 * once)


def test_filtering_in_place_spares_the_data_that_another_chain_needs(tmp_path):
    chains = {"low": [{"use": "filter", "high": 10}], "none": []}
    both = synthetic.run(tmp_path, synthetic.recording(), compare={"preprocess": chains}).features
    alone = synthetic.run(tmp_path).features
    assert list(both["value"][both["preprocess"] == "none"]) == list(alone["value"])
