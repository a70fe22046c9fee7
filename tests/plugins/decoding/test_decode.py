import mne
import numpy as np
import pytest
from scipy import stats

import erpkit
from erpkit_decoding import Decode, sliding


def contrast(*sides):
    if isinstance(sides[0], np.ndarray):
        info = mne.create_info(sides[0].shape[1], 100, "eeg")
        sides = [mne.EpochsArray(x * 1e-6, info, verbose="error") for x in sides]
    a, b = map(erpkit.Waveform.from_mne, sides)
    return erpkit.Waveform.combine("effect", [(1, a), (-1, b)])


def test_the_real_oddball_gives_the_figures_of_mne(data):
    epochs = mne.read_epochs(data / "visual-oddball" / "oddball-epo.fif", verbose="error")
    epochs.pick("eeg").drop_channels(["SO1", "SO2"], on_missing="ignore").crop(0.3, 0.45)
    waveform = contrast(epochs["target"], epochs["standard"])
    found = Decode(random_state=0).apply(waveform)
    assert list(found["value"]) == pytest.approx([0.7817, 0.8465, 340], abs=1e-4)


def test_noise_is_at_chance_with_more_channels_than_trials_and_unequal_counts():
    noise = np.random.default_rng(0).normal(size=(40, 50, 30))
    auc = Decode().apply(contrast(noise[:8], noise[8:]))["value"][0]
    assert auc == pytest.approx(0.5, abs=0.07)


def test_partners_stay_in_one_fold():
    for train, test in sliding.paired_folds(11, 3, 0):
        assert not set(train % 11) & set(test % 11)
        assert sorted([*train, *test]) == list(range(22))


def test_too_few_trials_give_the_reason():
    noise = np.random.default_rng(0).normal(size=(20, 2, 3))
    found = Decode().apply(contrast(noise[:4], noise[4:]))
    assert found["value"].isna().all()
    assert "too few trials (4 and 16)" in found["note"][0]


STUDY = """
[data]
path = "sub-{subject}-epo.fif"
[conditions]
a = "a"
b = "b"
both = ["a", "b"]
[contrasts]
effect = "a - b"
overlapping = "a - both"
[features.decoded]
use = "decode"
window = [0.02, 0.03]
folds = 2
[statistics.group]
use = "t-test"
feature = "decoded"
measure = "auc"
[compare]
reference = ["average", "as-recorded"]
"""


def test_a_study_finds_the_planted_effect_and_refuses_shared_trials(tmp_path):
    rng, info = np.random.default_rng(0), mne.create_info(["Fz", "Cz", "Pz"], 100, "eeg")
    events = np.c_[np.arange(40) * 100, np.zeros(40, int), [1, 2, 2, 2] * 10]
    for subject in range(3):
        trials = rng.normal(size=(40, 3, 6))
        trials[::4, 2, 4] += 8
        epochs = mne.EpochsArray(trials * 1e-6, info, events, -0.02, {"a": 1, "b": 2})
        epochs.save(tmp_path / f"sub-{subject}-epo.fif")
    (tmp_path / "study.toml").write_text(STUDY)
    results = erpkit.run(erpkit.load_study(tmp_path / "study.toml"))
    rows = results.features
    refused = rows[rows["waveform"] == "overlapping"]
    assert refused["value"].isna().all()
    assert refused["note"].str.contains("more than once").all()
    rows = rows[rows["waveform"] == "effect"]
    assert list(rows["value"][rows["measure"] == "peak_latency"]) == pytest.approx([20] * 6)

    auc = rows["value"][(rows["measure"] == "auc") & (rows["reference"] == "average")]
    tests = results.outcomes["group"].table.query("waveform == 'effect' and reference == 'average'")
    assert tests["t"].item() == pytest.approx(stats.ttest_1samp(auc, 0.5).statistic)

    figure, _ = Decode().figures(results, "decoded")
    saved = [x for x in results.saved("decoded") if x.variant["reference"] == "average"]
    interval = stats.ttest_1samp([x.arrays["auc"][0] for x in saved], 0).confidence_interval()
    assert list(figure.data.loc[0, ["ci_low", "ci_high"]]) == pytest.approx(list(interval))
