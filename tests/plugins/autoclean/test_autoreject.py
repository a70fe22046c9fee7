import autoreject
import mne
import numpy as np
import pytest

import erpkit
from erpkit_autoclean import AutoReject

SITES = ["Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]


def simulated(trials=30):
    """Return smooth fields, with C3 spoiled in trials 3 and 4, and every channel in trial 7."""
    rng = np.random.default_rng(0)
    points = np.array([erpkit.montage_positions("biosemi32")[name] for name in SITES])
    points *= 0.095 / np.linalg.norm(points, axis=1, keepdims=True)
    info = mne.create_info([*SITES, "T7", "EOG"], 100, ["eeg"] * 9 + ["eog"])
    for channel, point in zip(info["chs"], points, strict=False):
        channel["loc"][:3] = point
    info["bads"] = ["T7"]
    data = rng.normal(0, 1e-6, (trials, 10, 20))
    data[:, :8] += points @ rng.normal(0, 1e-4, (trials, 3, 20))
    data[3:5, 1] += rng.normal(0, 500e-6, (2, 20))
    data[7] += rng.normal(0, 500e-6, (10, 20))
    return mne.EpochsArray(data, info, verbose="error")


@pytest.fixture
def seed_zero(monkeypatch):
    """Hand the library the seed of the reference figures."""

    class Zero:
        def integers(self, _):
            return 0

    monkeypatch.setattr(AutoReject, "rng", lambda _: Zero())


def cleaned(epochs, **parameters):
    with erpkit.scope(notes=[], kept=[]) as context:
        return AutoReject(**parameters).apply(epochs), context


@pytest.mark.usefixtures("seed_zero")
def test_it_equals_the_library_repairs_a_planted_fault_and_drops_a_ruined_trial():
    epochs = simulated()
    theirs, log = autoreject.AutoReject([1], random_state=0, verbose=False).fit_transform(
        epochs.copy().pick(SITES), return_log=True
    )
    for channel in epochs.info["chs"][:8]:
        channel["loc"][:3] = 1000 * channel["loc"][:3] + 40
    out, context = cleaned(epochs, most_interpolated=1)
    np.testing.assert_array_equal(out.events, theirs.events)
    np.testing.assert_allclose(out.get_data(SITES), theirs.get_data(), rtol=0, atol=1e-12)
    assert 7 not in out.selection
    assert {3, 4} <= set(out.selection)
    assert np.abs(out.get_data("C3")).max() < 100e-6
    changed = (out.get_data() != epochs.get_data()[out.selection]).any(axis=2)
    assert changed.sum(axis=1).max() == 1
    assert not changed[:, 8:].any()
    assert out.info["bads"] == ["T7"]
    [(_, _, kept)] = context.kept
    actions = dict(zip(kept["cleaned_channel"], kept["cleaned_action"], strict=True))
    assert actions["C3"] == f"rebuilt in {(log.labels[out.selection, 1] == 2).sum()} trials"


def test_a_cap_of_zero_only_drops_trials():
    out, context = cleaned(epochs := simulated(), most_interpolated=0)
    np.testing.assert_array_equal(out.get_data(), epochs.get_data()[out.selection])
    assert 7 not in out.selection
    assert not context.kept


def test_data_that_it_cannot_judge_is_refused():
    epochs, unplaced = simulated(), simulated()
    unplaced.info["chs"][0]["loc"][:3] = np.nan
    for inst, message in [
        (mne.io.RawArray(epochs.get_data()[0], epochs.info), "under reject"),
        (epochs[:9], "needs 10 trials"),
        (epochs.copy().pick(SITES[:4]), "more than 4 good EEG"),
        (epochs.copy().apply_function(lambda x: x * np.nan, "Cz"), "missing samples"),
        (unplaced, "no position: Fz"),
    ]:
        with pytest.raises(erpkit.ErpkitError, match=message):
            cleaned(inst)


@pytest.mark.usefixtures("seed_zero")
def test_the_real_tutorial_gives_the_known_trials_and_p3(data):
    path = data / "eeglab-tutorial/eeglab_data.set"
    raw = mne.io.read_raw_eeglab(path, eog=["EOG1", "EOG2"], preload=True, verbose="error")
    raw.filter(0.1, 30, verbose="error").set_eeg_reference(verbose="error")
    events, _ = mne.events_from_annotations(raw, {"square": 1}, verbose="error")
    out, context = cleaned(mne.Epochs(raw, events, tmin=-0.2, tmax=0.8, verbose="error"))
    # The search for thresholds is iterative, so other releases may differ a little.
    assert len(out) == pytest.approx(75, abs=2)
    assert out.get_data("Pz")[..., 64:91].mean() * 1e6 == pytest.approx(3.0058, abs=0.15)
    assert f"kept {len(out)} of 80 trials" in context.notes[0].text
