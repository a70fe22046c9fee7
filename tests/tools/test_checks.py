"""Each check catches a method that breaks its rule."""

from __future__ import annotations

import threading

import mne
import numpy as np
import pandas as pd
import pytest
from pydantic import PrivateAttr, field_validator
from typer.testing import CliRunner

import erpkit
import synthetic
from erpkit.cli.app import build_app
from erpkit_tools.checks.contract import CHECKS, verdicts


class Halves(erpkit.Preprocessor):
    name = "halves"

    def apply(self, inst):
        return inst.copy().apply_function(lambda x: x / 2, channel_wise=False)


class InPlace(Halves):
    def apply(self, inst):
        return inst.apply_function(lambda x: x / 2, channel_wise=False).copy()


class WrongShortcut(Halves):
    def apply_in_place(self, inst):
        return inst


class Microvolts(erpkit.Estimator):
    name = "microvolts"

    def estimate(self, epochs):
        return mne.EvokedArray(epochs.get_data().mean(axis=0) * 1e6, epochs.info, epochs.tmin)


class FirstElectrode(erpkit.LinearReference):
    name = "first-electrode"

    def matrix(self, info, electrodes):
        first = np.isin(info.ch_names, erpkit.good_channels(info)[0])
        return np.equal.outer(electrodes, info.ch_names) - 1.0 * first


class Coin(erpkit.Selector):
    name = "coin"

    def select(self, epochs):
        return self.rng().random(len(epochs)) < 0.5


class Unseeded(Coin):
    def select(self, epochs):
        return np.random.default_rng().random(len(epochs)) < 0.5


class Indices(Coin):
    def select(self, epochs):
        return np.arange(5)


class Crashes(Coin):
    def select(self, epochs):
        return {}["missing"]


class NoExample(Coin):
    limit: float


class ReadsBads(Coin):
    def select(self, epochs):
        return np.abs(epochs.get_data()).max(axis=(1, 2)) < 100e-6


class OneSidedEnvelope(Coin):
    def select(self, epochs):
        return np.abs(epochs.get_data(erpkit.good_channels(epochs.info))).max(axis=(1, 2)) < 1e-4

    def select_by_envelope(self, envelope):
        return envelope.bounds[1].max(axis=1) < 1e-4


class TwoFaced(Coin):
    def select(self, epochs):
        return np.arange(len(epochs)) % 2 == bool(erpkit.current().infos)


class Converts(Coin):
    example = {"limit": 100}
    limit: float

    @field_validator("limit")
    @classmethod
    def _to_volts(cls, limit):
        return limit * 1e-6


class HoldsLock(Coin):
    _lock = PrivateAttr(default_factory=threading.Lock)


def local_class():
    class Local(Coin):
        pass

    return Local


class Volts(erpkit.Feature):
    name = "volts"
    measures = ("size",)
    example = {"channels": ["Pz"]}

    def measure(self, waveform):
        for signal in self.signals(waveform.evoked):
            yield erpkit.Measurement("size", signal.channel, signal.data.max() * 1e-6, "uV")


class ReadsNamedBad(Volts):
    def measure(self, waveform):
        yield erpkit.Measurement("size", "Pz", waveform.evoked.get_data("Pz").max() * 1e6, "uV")


class Percent(erpkit.Statistic):
    name = "percent"

    def test(self, table):
        return pd.DataFrame({"p": [5.0]})


class Overwrites(erpkit.Writer):
    name = "overwrites"

    def write(self, results, folder):
        results.features["value"] = 0.0
        (folder / "done.txt").write_text("done")


class Unreadable(erpkit.Reader):
    name = "npy"
    suffixes = (".npy",)

    def read(self, path):
        return mne.io.RawArray(np.load(path), mne.create_info(["Cz"], 125, "eeg"))


class Unscaled(Unreadable):
    def example_file(self, raw, folder):
        np.save(folder / "cz.npy", raw.get_data("Cz", units="uV"))
        return folder / "cz.npy"


class NoStudy(erpkit.Recipe):
    name = "no-study"

    def simulate(self, folder):
        return folder


BROKEN = [
    (Crashes, "runs", "test_checks.py, line .*KeyError"),
    (NoExample, "runs", "limit Field required. Set example"),
    (NoStudy, "runs", "return the path of a study file"),
    (InPlace, "input unchanged", "Work on a copy"),
    (Overwrites, "input unchanged", "features column value"),
    (Microvolts, "shapes and units", "1e\\+06 times"),
    (Indices, "shapes and units", "one boolean for each"),
    (Volts, "shapes and units", "microvolts"),
    (Percent, "shapes and units", "from 0 to 1"),
    (Unscaled, "shapes and units", "volts"),
    (Unseeded, "same seed", "self.rng"),
    (FirstElectrode, "channel order", "by name"),
    (ReadsBads, "bad channels", "good_channels"),
    (ReadsNamedBad, "bad channels", "size at Pz"),
    (WrongShortcut, "shortcut", "apply_in_place and apply disagree"),
    (OneSidedEnvelope, "shortcut", "select_by_envelope and select disagree"),
    (TwoFaced, "same in a study", "disagree on the eeg average of standard"),
    (Converts, "round trip", "changed limit"),
    (HoldsLock, "worker", "cannot be pickled"),
    (local_class(), "worker", "top level of a module"),
]


@pytest.mark.parametrize(("method", "check", "fix"), BROKEN, ids=[b[0].__name__ for b in BROKEN])
def test_a_broken_method_fails_its_check_and_is_told_the_fix(method, check, fix):
    with pytest.raises(AssertionError, match=f"  {check}: .*{fix}") as caught:
        erpkit.check_method(method)
    # With no seed, no two results agree in any check.
    assert method is Unseeded or len(str(caught.value).splitlines()) == 2


def test_every_check_has_a_broken_method():
    assert {check for _, check, _ in BROKEN} == set(CHECKS)


def test_a_reader_with_no_file_is_skipped_and_not_passed():
    found = erpkit.check_method(Unreadable())
    assert {v.check for v in found if v.status == "passed"} == {"round trip", "worker"}
    assert "--file" in found[0].detail


def test_an_instance_is_checked_with_its_own_parameters():
    assert "Nowhere" in verdicts(Volts(channels=["Nowhere"]))[0].detail


@pytest.mark.parametrize(
    ("method", "arguments", "status", "text"),
    [
        (Coin, ["coin"], 0, "skipped  shortcut: it has no select_by_envelope"),
        (Converts, ["coin"], 1, "FAILED   round trip"),
        (Coin, ["erpkit-test"], 0, "9 passed, 0 failed, 1 skipped"),
        (Coin, ["coins"], 2, "Did you mean 'coin'"),
        (Coin, ["coin", "--file", "x.edf"], 2, "--file is for readers"),
    ],
)
def test_the_command_gives_each_verdict_and_a_status(monkeypatch, method, arguments, status, text):
    synthetic.install(monkeypatch, method)
    result = CliRunner().invoke(build_app(), ["check-plugin", *arguments])
    assert result.exit_code == status
    assert text in result.output
