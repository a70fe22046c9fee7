import sys
from collections import Counter

import mne
import numpy as np
import pytest
from scipy.signal import butter, find_peaks, sosfiltfilt

import erpkit
from erpkit_cleaning import ICA


def test_iclabel_gives_the_figures_of_the_libraries_on_the_tutorial(data):
    path = data / "eeglab-tutorial" / "eeglab_data.set"
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error")
    raw.set_channel_types({"EOG1": "eog", "EOG2": "eog"})
    method = ICA(classifier="iclabel")
    fitted = method.fit(raw)
    raw.filter(0.1, 30, picks="all", verbose="error")
    with erpkit.scope(notes=[], kept=[]) as context:
        out = method.apply_fitted(raw.copy(), fitted)
    kept = context.kept[0][2]
    slow = sosfiltfilt(butter(4, [1, 10], "bandpass", fs=128, output="sos"), raw.get_data("FPz")[0])
    peaks = find_peaks(slow, height=80e-6, distance=64)[0]

    def blink(inst, channel):
        x = inst.get_data(channel, units="uV")[0]
        return np.mean([x[at] - x[at - 64 : at - 38].mean() for at in peaks])

    # In the recorded reference too: a map that sums to zero would leave 43 of 263 µV.
    assert abs(blink(out, "FPz")) < 0.1 * blink(raw, "FPz")
    out.set_eeg_reference(verbose="error")
    events, _ = mne.events_from_annotations(raw, {"square": 1}, verbose="error")
    erp = mne.Epochs(out, events, 1, -0.2, 0.8, verbose="error").average()
    p3 = erp.crop(0.3, 0.5).get_data("Pz", units="uV").mean()
    labels = Counter(kept["labels"].tolist())
    assert (labels.total(), labels["eye"]) == (29, 1)
    # The libraries alone give 23 with the seed 0, and 19 with the seed 1.
    assert 17 <= labels["brain"] <= 25
    assert kept["scores"] == pytest.approx([0.992], abs=0.02)
    assert blink(out, "FPz") == pytest.approx(3.90, abs=4)
    assert p3 == pytest.approx(3.2009, abs=0.15)
    assert kept["cleaned_channel"] == [f"component {kept['removed'][0]}"]
    assert any("end at 30 Hz" in note.text for note in context.notes)


def test_without_the_extra_the_study_is_refused_before_any_file_is_read(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    (tmp_path / "s01.fif").touch()
    (tmp_path / "study.toml").write_text(
        '[data]\npath = "s{subject}.fif"\n[conditions]\ntone = "tone"\n[epochs]\n'
        'window = [-0.2, 0.8]\n[pipeline]\npreprocess = [{ use = "ica", classifier = "iclabel" }]'
    )
    with pytest.raises(erpkit.StudyError, match=r"erpkit\[iclabel\]"):
        erpkit.run(tmp_path / "study.toml")


def test_iclabel_refuses_channels_without_positions():
    noise = 1e-5 * np.random.default_rng(0).normal(size=(8, 3000))
    raw = mne.io.RawArray(noise, mne.create_info(8, 100, "eeg"), verbose="error")
    with pytest.raises(erpkit.DataError, match="no position"):
        ICA(classifier="iclabel").apply(raw)
