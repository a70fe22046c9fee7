"""The checks accept all that the engine offers a plugin, and compare a study with MNE alone."""

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
from erpkit_tools.checks import simulated
from erpkit_tools.checks.contract import verdicts


class Xdawn(erpkit.Preprocessor):
    name = "xdawn"

    def apply(self, inst):
        if not isinstance(inst, mne.BaseEpochs):
            raise erpkit.DataError("It needs epochs.")
        good = inst.copy().pick(sorted(erpkit.good_channels(inst.info)))
        fit = mne.preprocessing.Xdawn(n_components=2, reg=0.01).fit(good)
        return fit.apply(good, event_id=["target"])["target"]


class DropsEveryThird(erpkit.Preprocessor):
    name = "drops"

    def apply(self, inst):
        if not isinstance(inst, mne.BaseEpochs):
            raise erpkit.DataError("It needs epochs.")
        return inst[np.arange(len(inst)) % 3 > 0]


class DropsAndRenumbers(DropsEveryThird):
    def apply(self, inst):
        kept = super().apply(inst)
        kept.events[:, 0] = np.arange(len(kept))
        return kept


class DropsAndReverses(DropsEveryThird):
    def apply(self, inst):
        return super().apply(inst)[::-1]


class Csd(erpkit.Reference):
    name = "csd"

    def apply(self, inst, electrodes=None):
        eeg = erpkit.channels_by_type(inst.info, inst.ch_names)["eeg"]
        out = inst.copy().drop_channels([name for name in eeg if name not in (electrodes or eeg)])
        bads = list(out.info["bads"])
        out = mne.preprocessing.compute_current_source_density(
            out.interpolate_bads(origin=(0, 0, 0.04)), sphere=(0, 0, 0.04, 0.09)
        )
        out.info["bads"] = bads
        return out


class LinearCsd(erpkit.LinearReference):
    name = "linear-csd"
    output_type = "csd"

    def matrix(self, info, electrodes):
        good = ~np.isin(info.ch_names, info["bads"])
        return 400 * (np.equal.outer(electrodes, info.ch_names) - good / good.sum())


class FirstFive(erpkit.Estimator):
    name = "first-five"

    def estimate(self, epochs):
        return epochs[:5].average()


class Overcounts(FirstFive):
    def estimate(self, epochs):
        evoked = epochs.average()
        evoked.nave = 1000
        return evoked


class FromContinuous(erpkit.Estimator):
    name = "from-continuous"
    needs_continuous = True

    def estimate(self, epochs):
        (recording,) = erpkit.continuous()
        samples = recording.conditions[erpkit.current().waveform]
        lags = np.round(epochs.times * epochs.info["sfreq"]).astype(int)
        data = recording.raw.get_data(epochs.ch_names)[:, samples[:, None] + lags].mean(axis=1)
        return mne.EvokedArray(data, epochs.info, epochs.tmin, nave=len(samples))


class Spread(erpkit.Feature):
    name = "spread"
    measures = ("spread",)
    needs_continuous = True

    def measure(self, waveform):
        spread = erpkit.continuous()[0].raw.get_data("Cz", units="uV").std()
        peaks = waveform.trials.get_data("Cz", units="uV").max(axis=(1, 2))
        row = erpkit.Measurement("spread", "Cz", spread, "uV")
        return erpkit.Measured([row], single_trials=pd.DataFrame({"value": peaks}))


class ChangesContinuous(Spread):
    def measure(self, waveform):
        erpkit.continuous()[0].raw.apply_function(np.negative, "Cz")
        return super().measure(waveform)


def in_a_study():
    return bool(erpkit.current().infos)


class TwoFacedStep(erpkit.Preprocessor):
    name = "two-faced"

    def apply(self, inst):
        return inst.copy().apply_function(lambda x: x * (1 + in_a_study()), channel_wise=False)


class TwoFacedReference(erpkit.LinearReference):
    name = "two-faced"

    def matrix(self, info, electrodes):
        return np.equal.outer(electrodes, info.ch_names) * (1 + in_a_study())


class TwoFacedEstimator(FirstFive):
    def estimate(self, epochs):
        return epochs[in_a_study() :: 2].average()


class TwoFacedFeature(erpkit.Feature):
    name = "two-faced"

    def measure(self, waveform):
        yield erpkit.Measurement("flag", "Cz", in_a_study(), "")


def failures(method):
    return {v.check: v.detail for v in verdicts(method) if v.status == "failed"}


def passes_in_a_study(method):
    return "same in a study" in {
        v.check for v in erpkit.check_method(method) if v.status == "passed"
    }


@pytest.mark.parametrize(
    "method", [DropsEveryThird, Csd, LinearCsd, FirstFive, FromContinuous, Spread]
)
def test_a_method_may_use_what_the_engine_offers(method):
    assert passes_in_a_study(method)


@pytest.mark.parametrize(
    ("method", "check", "fix"),
    [
        (DropsAndRenumbers, "shapes and units", "row of events"),
        (DropsAndReverses, "shapes and units", "in order"),
        (Overcounts, "shapes and units", "nave is 1000"),
        (ChangesContinuous, "input unchanged", "continuous recording"),
    ],
)
def test_a_misuse_of_it_is_told_the_fix(method, check, fix):
    assert fix in failures(method)[check]


@pytest.mark.parametrize(
    "method",
    [TwoFacedStep, TwoFacedReference, TwoFacedEstimator, TwoFacedFeature],
)
def test_a_method_that_differs_in_a_study_fails_that_check_alone(method):
    assert list(failures(method)) == ["same in a study"]


class XdawnOnRenumberedEpochs(Xdawn):
    def apply(self, inst):
        if not in_a_study():
            return super().apply(inst)
        renumbered = inst.copy()
        renumbered.events[:, 0] = np.arange(len(inst))
        out = super().apply(renumbered)
        out.events = inst.events.copy()
        return out


def test_xdawn_passes_and_would_fail_if_a_study_numbered_its_epochs_0_1_2():
    pytest.importorskip("sklearn")
    assert passes_in_a_study(Xdawn)
    assert "disagree on the eeg average" in failures(XdawnOnRenumberedEpochs)["same in a study"]


def test_the_epochs_of_the_checks_are_those_that_mne_cuts():
    raw = simulated.recording()
    own = mne.Epochs(raw, *mne.events_from_annotations(raw), *simulated.WINDOW, preload=True)
    cut = simulated.cut(raw)
    np.testing.assert_array_equal(cut.events, own.events)
    np.testing.assert_allclose(cut.get_data(), own.get_data(), rtol=0, atol=1e-18)
