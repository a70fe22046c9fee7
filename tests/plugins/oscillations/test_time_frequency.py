"""time-frequency, against MNE's figures and planted oscillations."""

import re

import mne
import numpy as np
import pytest

import erpkit
from erpkit_oscillations import TimeFrequency

TIMES = np.arange(-100, 151) / 100
SETTINGS = {
    "frequencies": [8, 10, 12],
    "cycles": 4,
    "baseline": [-0.6, -0.4],
    "bands": {"alpha": [10, 10]},
    "window": [0.5, 0.9],
}


def simulated(gains=(2, 1), locked=False, n=12):
    """A 10 Hz wave at C3 and C4, whose amplitude is multiplied by `gains` from time 0."""
    phases = np.zeros(n) if locked else np.arange(n) * 2 * np.pi / n
    waves = np.sin(2 * np.pi * 10 * TIMES + phases[:, None, None])
    return as_epochs(waves * np.where(TIMES > 0, np.array(gains)[:, None], 1))


def as_epochs(data):
    info = mne.create_info(["C3", "C4"], 100, "eeg")
    return mne.EpochsArray(data * 1e-6, info.set_montage("easycap-M1"), tmin=-1, verbose="error")


def values(inst, **settings):
    table = TimeFrequency(**SETTINGS | {"channels": ["C3"]} | settings).apply(inst)
    return table["value"].tolist()


def db(gain):
    return 20 * np.log10(gain)


def test_the_tutorial_gives_the_figures_of_mne(data):
    known = {
        "Pz": ([4, 7], [0.1, 0.5], [-0.3289, 0.2277]),
        "Oz": ([8, 12], [0.3, 0.6], [0.4434, 0.1520]),
        "C3": ([15, 25], [0.3, 0.6], [-1.5819, 0.1015]),
    }
    path = data / "eeglab-tutorial/eeglab_data.set"
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error").drop_channels(
        ["EOG1", "EOG2"]
    )
    raw.filter(0.1, 30, verbose="error").set_eeg_reference(verbose="error")
    events, _ = mne.events_from_annotations(raw, {"square": 1}, verbose="error")
    epochs = mne.Epochs(raw, events, 1, -1, 1.5, None, preload=True, verbose="error")
    hertz = np.arange(4, 31)
    wavelets = {"frequencies": hertz.tolist(), "cycles": (hertz / 2).tolist()}
    for channel, (band, window, figures) in known.items():
        where = {"channels": [channel], "bands": {"b": band}, "window": window}
        found = values(epochs, baseline=[-0.5, -0.2], **wavelets, **where)
        assert found == pytest.approx(figures, abs=1e-4)


def test_a_doubled_amplitude_is_6_db_and_itc_follows_the_phases():
    assert values(simulated()) == pytest.approx([db(2), 0], abs=1e-3)
    assert values(simulated(locked=True)) == pytest.approx([db(2), 1], abs=1e-3)


def test_subtracting_the_average_leaves_the_induced_power_and_the_itc():
    evoked = 5 * np.sin(2 * np.pi * 10 * TIMES) * (TIMES > 0)
    epochs = as_epochs(simulated().get_data() * 1e6 + evoked)
    total, induced = values(epochs), values(epochs, subtract_average=True)
    assert total[0] == pytest.approx(10 * np.log10(4 + 25), abs=1e-3)
    assert induced == pytest.approx([db(2), total[1]], abs=1e-3)


def test_a_contrast_weighs_its_conditions_values():
    a, b = (erpkit.Waveform.from_mne(x) for x in (simulated((4, 1), True), simulated()))
    contrast = erpkit.Waveform.combine("c", [(1, a), (-0.5, b)])
    assert values(contrast) == pytest.approx([db(4) - db(2) / 2, 1], abs=1e-3)


def test_a_lateral_contrast_is_contra_power_less_ipsi_power():
    left, right = (erpkit.Waveform.from_mne(simulated(gains)) for gains in ((2, 3), (5, 1)))
    waves = erpkit.Waveform.lateral("x", left, right)
    contra, ipsi = (db(3) + db(5)) / 2, db(2) / 2
    found = [values(wave)[0] for wave in waves]
    assert found == pytest.approx([contra, ipsi, contra - ipsi], abs=1e-3)
    doubled = erpkit.Waveform.combine("y", [(2, waves[0]), (-2, waves[1])])
    for mixed in (erpkit.Waveform.lateral("z", left, left)[2], doubled):
        power = values(mixed)[0]
        assert np.isnan(power) or power == pytest.approx(2 * (contra - ipsi), abs=1e-3)


def test_a_ready_average_and_a_flat_channel_get_a_reason():
    feature = TimeFrequency(**SETTINGS)
    for inst, reason in (
        (simulated().average(), "ready"),
        (as_epochs(np.ones((3, 2, 251))), "flat"),
    ):
        table = feature.apply(inst)
        assert table["value"].isna().all()
        assert table["note"].str.contains(reason).all()


@pytest.mark.parametrize("span", [(-0.7, 1.5), (-1, 1), (-0.2, 0.3)])
def test_the_epoch_that_a_refusal_asks_for_is_enough(span):
    with pytest.raises(erpkit.StudyError, match="too short") as error:
        values(simulated().crop(*span))
    asked = re.search(r"must run from (\S+) to (\S+) s", str(error.value)).groups()
    assert values(simulated().crop(*map(float, asked)))[0] == pytest.approx(db(2), abs=0.01)


def test_noise_gives_the_chance_itc_which_is_declared():
    rng = np.random.default_rng(0)
    found = [values(as_epochs(rng.normal(size=(20, 2, 251))))[1] for _ in range(40)]
    assert np.mean(found) == pytest.approx(np.sqrt(np.pi / 80), abs=0.03)
    assert TimeFrequency(**SETTINGS).under_noise("alpha_itc").biased


STUDY = """
[data]
path = "sub-{subject}-epo.fif"
[conditions]
a = "a"
b = "b"
[contrasts]
change = "a - b"
[compare]
reference = ["as-recorded", "average"]
[features.tf]
use = "time-frequency"
frequencies = [6, 8, 10, 12, 16, 24]
cycles = 4
baseline = [-0.6, -0.4]
bands = { alpha = [10, 10] }
window = [0.5, 0.9]
[statistics.t]
use = "t-test"
feature = "tf"
"""


def test_a_study_saves_tests_and_draws_the_maps(tmp_path):
    for subject, gain in enumerate((3, 4, 5)):
        epochs = as_epochs(
            np.concatenate([simulated((g, 0.5)).get_data() for g in (gain, 2)]) * 1e6
        )
        epochs.apply_function(lambda signal: -signal, picks="C4")
        epochs.events[12:, 2], epochs.event_id = 2, {"a": 1, "b": 2}
        epochs.save(tmp_path / f"sub-{subject}-epo.fif", verbose="error")
    (path := tmp_path / "study.toml").write_text(STUDY, "utf-8")
    results = erpkit.run(erpkit.load_study(path))
    assert results.statistics["t"]["p"].notna().any()
    arrays = results.saved("tf")[0].arrays
    assert arrays["power"].shape == arrays["itc"].shape == (2, 6, 251)
    assert TIMES[arrays["valid"][2]][0] == pytest.approx(-1 + 3 * 4 / (20 * np.pi), abs=0.011)
    figures = list(results.study.features["tf"].figures(results, "tf"))
    assert len(figures) == 2
    point = figures[0].data.query("channel == 'C3' and frequency == 10 and 0.695 < time < 0.705")
    assert point["power"].item() == pytest.approx(db(np.array([3, 4, 5]) / 2).mean(), abs=1e-3)

    path.write_text(STUDY + "[epochs]\nwindow = [-0.7, 1.5]\n", "utf-8")
    with pytest.raises(erpkit.StudyError, match=r"must run from -0\.92 to 1\.5 s"):
        erpkit.load_study(path)


def test_a_paired_contrast_weighs_its_sides_unless_it_averages_trials(tmp_path):
    data = np.stack([simulated((gain, 1)).get_data() for gain in (2, 6)], axis=1)
    epochs = as_epochs(data.reshape(24, 2, -1) * 1e6)
    epochs.events[::2, 2], epochs.event_id = 2, {"a": 1, "b": 2}
    epochs.save(tmp_path / "sub-1-epo.fif", verbose="error")
    text = STUDY.split("[statistics")[0].replace(', "average"', "")
    text = text.replace('"a - b"', '{ of = "a", minus = "b", paired = 1 }')
    (path := tmp_path / "study.toml").write_text(text, "utf-8")
    table = erpkit.run(erpkit.load_study(path)).features
    found = table.query("channel == 'C3' and measure == 'alpha_power'")["value"].item()
    assert found == pytest.approx(db(3), abs=1e-3)
    path.write_text(text.replace("paired = 1", "paired = 2"), "utf-8")
    with pytest.raises(erpkit.StudyError, match="averages trials"):
        erpkit.load_study(path)
