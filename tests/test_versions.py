"""What older libraries have got wrong. ``make lowest`` runs these on the lowest allowed set too."""

import mne
import numpy as np
import pandas as pd
import pytest

import erpkit
import synthetic

TYPES = {"MEG0111": "mag", "Fz": "eeg", "VEOG": "eog", "Cz": "eeg", "STI": "stim", "Pz": "eeg"}
INFO = mne.create_info(list(TYPES), 100, list(TYPES.values()))
EEG = [1, 3, 5]
SIGNAL = np.random.default_rng(0).normal(0, 1e-5, (4, len(TYPES), 61))
CONTENTS = {
    "raw": lambda: mne.io.RawArray(SIGNAL[0].copy(), INFO),
    "epochs": lambda: mne.EpochsArray(SIGNAL.copy(), INFO),
    "average": lambda: mne.EvokedArray(SIGNAL[0].copy(), INFO),
}


@pytest.mark.parametrize("content", CONTENTS.values(), ids=CONTENTS)
def test_scale_multiplies_electrodes_and_leaves_meg_and_triggers(content, tmp_path):
    class Given(erpkit.Reader):
        def read(self, path):
            inst = content()
            inst.info["bads"] = ["Pz"]
            return [inst] if isinstance(inst, mne.Evoked) else inst

    loaded = Given(scale=1000).load(tmp_path)
    scaled = loaded[0] if isinstance(loaded, list) else loaded
    gains = np.array([1, 1000, 1000, 1000, 1, 1000])[:, None]
    np.testing.assert_array_equal(scaled.get_data(), content().get_data() * gains)


@pytest.mark.parametrize("content", CONTENTS.values(), ids=CONTENTS)
def test_a_reference_changes_the_eeg_and_leaves_the_other_channels(content):
    expected = content().get_data()
    expected[..., EEG, :] -= expected[..., EEG, :].mean(axis=-2, keepdims=True)
    referenced = erpkit.find_method("average", "reference")().apply(content())
    np.testing.assert_allclose(referenced.get_data(), expected, atol=1e-18)


@pytest.mark.parametrize("metadata", [None, pd.DataFrame({"block": [1] * 4})], ids=["none", "some"])
def test_epochs_keep_their_trials_with_or_without_metadata(metadata, tmp_path):
    info = mne.pick_info(INFO, EEG)
    epochs = mne.EpochsArray(SIGNAL[:, EEG], info, None, -0.2, {"tone": 1}, metadata=metadata)
    results = synthetic.run(
        tmp_path,
        epochs,
        conditions={"tone": "tone"},
        contrasts={},
        epochs={"window": [-0.2, 0.4], "baseline": [-0.2, 0]},
        features={"n1": {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.2]}},
    )
    cz = SIGNAL[:, 3] * 1e6
    expected = cz[:, 30:41].mean() - cz[:, :21].mean()
    assert results.features["value"].tolist() == pytest.approx([expected], abs=1e-5)
