from __future__ import annotations

import mne
import numpy as np
import pytest

import erpkit
from erpkit_benchmark.bench.cleaning import Untouched
from erpkit_benchmark.bench.cleaning_data import simulated_noise
from erpkit_benchmark.bench.cleaning_scenarios import Noisy
from erpkit_benchmark.bench.contest import hold
from erpkit_benchmark.bench.suite import Options, find_suite


class Shrinks(erpkit.Preprocessor):
    name = "shrinks"

    def apply(self, inst):
        return inst.copy().apply_function(lambda data: 0.75 * data, channel_wise=False)


class MarksExtremes(erpkit.Preprocessor):
    name = "marks-extremes"

    def apply(self, inst):
        out, sizes = inst.copy(), inst.get_data().std(axis=1)
        out.info["bads"] = [inst.ch_names[n] for n in np.flatnonzero((sizes == 0) | (sizes > 5e-5))]
        return out


class DropsHalf(erpkit.Preprocessor):
    name = "drops-half"

    def apply(self, inst):
        if not isinstance(inst, mne.BaseEpochs):
            raise erpkit.DataError("It needs epochs.")
        return inst[::2]


def scores(method, *faults):
    scenario = Noisy("test", faults)
    with mne.use_log_level("error"):
        case = scenario.simulate(np.random.default_rng(0), 0)
        return scenario.score(scenario.run(method, case.data), case.truth).values


def contest(**options):
    held = hold("cleaning", find_suite("cleaning", Options(repeats=2, **options)))
    return {(row.scenario, row.method, row.metric): row for row in held.rows}


def test_a_gain_of_three_quarters_distorts_by_a_quarter_and_leaves_that_much_noise():
    plain, shrunk = scores(Untouched()), scores(Shrinks())
    assert plain["distortion"] == 0
    assert plain["error"] == pytest.approx(plain["noise"])
    assert shrunk["distortion"] == pytest.approx(25)
    assert shrunk["noise"] == pytest.approx(0.75 * plain["noise"])


def test_marked_channels_are_rebuilt_before_scoring():
    plain, marked = (scores(m, "bad-channels") for m in (Untouched(), MarksExtremes()))
    assert marked["error"] < plain["error"] / 2


def test_a_method_for_epochs_gets_them_and_pays_for_those_that_it_drops():
    halved = scores(DropsHalf())
    assert halved["trials_kept"] == pytest.approx(0.5, abs=0.01)
    assert halved["error"] / scores(Untouched())["error"] == pytest.approx(2**0.5, rel=0.2)


def test_a_notch_beats_no_cleaning_in_hum_and_a_method_for_meg_gets_its_reason():
    rows = contest(methods=("notch", "reference-sensors"), scenarios=("mains",))
    assert rows["mains", "notch", "error minus none"].value < 0
    assert "reference" in rows["mains", "reference-sensors", "failed"].note


def test_a_higher_high_pass_trades_noise_for_distortion():
    rows = contest(methods=("filter",), scenarios=("curve/high-pass",))
    noise, distortion = (
        [rows["curve/high-pass", f"filter:low={edge}", metric].value for edge in (0.1, 0.5, 2)]
        for metric in ("noise", "distortion")
    )
    assert noise[0] > noise[1] > noise[2]
    assert distortion[0] < distortion[1] < distortion[2]


def test_a_study_gives_the_noise_unless_its_recordings_are_too_short(tmp_path):
    raw = simulated_noise(np.random.default_rng(1), ())
    raw.apply_function(lambda data: 10 * data).set_annotations(mne.Annotations([5], 0, "tone"))
    raw.save(tmp_path / "sub-01_raw.fif", verbose="error")
    study = tmp_path / "study.toml"
    study.write_text(
        '[data]\npath = "sub-{subject}_raw.fif"\n[conditions]\ntone = "tone"\n'
        "[epochs]\nwindow = [-0.2, 0.8]\n"
    )
    rows = contest(study=study, methods=("interpolate",))
    error = rows["recorded", "none", "error"].value
    assert error == pytest.approx(10 * scores(Untouched())["error"], rel=0.3)
    assert rows["recorded", "none", "distortion"].value == 0
    raw.crop(0, 30).save(tmp_path / "sub-01_raw.fif", overwrite=True, verbose="error")
    with pytest.raises(erpkit.DataError, match="lasts 30 s"):
        contest(study=study)
