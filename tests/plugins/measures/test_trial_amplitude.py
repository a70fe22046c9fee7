import mne
import numpy as np
import pandas as pd

import erpkit
import synthetic
from erpkit_measures import TrialAmplitude


def test_each_clean_trial_of_each_condition_has_its_mean_and_its_interval(tmp_path):
    marks = [(1, 1), (1.3, 9), (2, 2), (2.5, 9), (3, 1), (3.4, 9), (4, 1), (4.6, 9)]
    raw = synthetic.recording(marks)
    raw._data[4, 310] = 1e-3
    results = synthetic.run(
        tmp_path,
        raw,
        events={"intervals": {"rt": {"from": [1, 2], "to": 9}}},
        contrasts={"d": "a - b"},
        pipeline={"reject": [{"use": "amplitude", "limit": 200}]},
        features={"t": {"use": "trial-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}},
    )
    table = results.single_trials("t")
    assert list(table) == ["subject", "waveform", "channel", "run", "onset", "event", "value", "rt"]
    assert list(table["waveform"]) == ["a", "a", "b"]
    assert np.allclose(table[["onset", "rt"]], [[1, 0.3], [4, 0.6], [2, 0.5]])
    values = synthetic.trials(raw, [1, 4, 2])[:, 4, 20:41].mean(axis=1) * 1e6
    assert np.allclose(table["value"], values, rtol=0, atol=1e-4)
    assert np.allclose(results.features["value"], [values[:2].mean(), values[2]], atol=1e-4)


def test_an_events_column_with_a_name_of_ours_gets_a_prefix(tmp_path):
    epochs = synthetic.epochs(synthetic.recording("1 2 1 2"))
    epochs.metadata = pd.DataFrame({"channel": list("wxyz"), "subject": list("pqrs")})
    feature = {"use": "trial-amplitude", "channels": ["Cz"]}
    table = synthetic.run(tmp_path, epochs, features={"t": feature}).single_trials("t")
    assert list(table["event_channel"] + table["event_subject"]) == ["wp", "yr", "xq", "zs"]
    assert set(table["channel"]) == {"Cz"}


def test_your_own_epochs_are_measured_too():
    data = np.random.default_rng(0).normal(size=(5, 2, 10))
    epochs = mne.EpochsArray(data * 1e-6, mne.create_info(["Cz", "Pz"], 100, "eeg"))
    found = TrialAmplitude(pool=True).evaluate(erpkit.Waveform.from_mne(epochs))
    assert np.allclose(found.single_trials["value"], data.mean(axis=(1, 2)))
