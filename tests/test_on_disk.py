"""Readers leave a continuous recording on disk, and its blocks are those of the whole."""

import edfio
import mne
import numpy as np
import pytest

import erpkit
import synthetic
from erpkit.engine import opening
from erpkit_files.eeglab_fdt import RawFdt
from erpkit_hardware import Biosemi
from test_formats import save, simulated

pytestmark = pytest.mark.filterwarnings("ignore")
VENDORS = [
    ("biosemi", "edf/test.bdf"),
    ("biosemi", "mne-testing/BDF/multiple_annotation_chans.bdf"),
    ("edf", "mne-testing/EDF/chtypes_edf.edf"),
    ("brainvision", "brainvision/test.vhdr"),
    ("brainvision", "brainvision/test_old_layout_latin1_software_filter.vhdr"),
    ("neuroscan", "mne-testing/CNT/scan41_short.cnt"),
    ("ant", "mne-testing/antio/CA_208/test_CA_208.cnt"),
    ("egi", "egi/test_egi.raw"),
    ("kit", "kit/test.sqd"),
]


def reader(name):
    return next(x for x in erpkit.installed_methods("reader") if x.name == name)


def check_blocks(name, path):
    whole = reader(name)().load(path).load_data()
    is_electrode = np.isin(whole.get_channel_types(), ["eeg", "eog", "ecg", "emg"])
    for scale in 1, 1000:
        raw = reader(name)(scale=scale).load(path)
        assert not raw.preload
        assert raw.annotations == whole.annotations
        truth = whole.get_data() * np.where(is_electrode, scale, 1)[:, None]
        start, stop = raw.n_times // 3 + 1, raw.n_times - 3
        for picks in np.arange(len(truth)), np.array([len(truth) - 1, 0, 2]):
            np.testing.assert_array_equal(
                raw.get_data(picks, start, stop), truth[picks, start:stop]
            )
        np.testing.assert_array_equal(raw.copy().load_data().get_data(), truth)


@pytest.mark.parametrize(("name", "file"), VENDORS)
def test_a_vendors_file_stays_on_disk_whatever_the_scale(data, name, file):
    check_blocks(name, data / "vendor" / file)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("biosemi", "bdf"), ("edf", "edf"), ("brainvision", "vhdr"), ("bids", "bids")],
)
def test_a_simulated_file_stays_on_disk_whatever_the_scale(tmp_path, name, kind):
    save(simulated(), tmp_path, kind)
    check_blocks(name, next(tmp_path.rglob(f"*.{kind.replace('bids', 'vhdr')}")))


def test_an_fdt_file_is_read_across_its_blocks(tmp_path):
    stored = np.random.default_rng(0).normal(size=(100_000, 3)).astype("<f4")
    stored.tofile(tmp_path / "a.fdt")
    raw = RawFdt(tmp_path / "a.fdt", mne.create_info(3, 100, "eeg"), len(stored), 2)
    np.testing.assert_array_equal(raw.get_data([2, 0], 5), 2 * stored[5:, [2, 0]].T)


def test_scale_holds_for_a_late_start_and_a_calibration(tmp_path):
    values = np.random.default_rng(0).normal(size=(3, 400_000))
    info = mne.create_info(3, 100, ["eeg", "misc", "eeg"])
    info["chs"][0]["cal"] = 0.25
    mne.io.RawArray(values, info, first_samp=123).save(tmp_path / "a_raw.fif", fmt="double")
    raw = reader("fif")(scale=3).load(tmp_path / "a_raw.fif").crop(1)
    assert (raw.preload, raw.first_samp) == (False, 223)
    np.testing.assert_allclose(raw.get_data(), values[:, 100:] * [[3], [1], [3]], rtol=1e-14)


@pytest.mark.parametrize(("unit", "volts"), [("nV", 1e-9), ("", 1e-6)])
def test_an_edf_file_in_a_unit_that_mne_lacks_stays_on_disk(tmp_path, unit, volts):
    values = np.random.default_rng(0).uniform(-50, 50, 500)
    edfio.Edf([edfio.EdfSignal(values, 100, label="Cz", physical_dimension=unit)]).write(
        tmp_path / "a.edf"
    )
    raw = reader("edf")().load(tmp_path / "a.edf")
    assert not raw.preload
    np.testing.assert_allclose(raw.get_data()[0] / volts, values, atol=2e-3)


def test_a_biosemi_file_has_the_very_values_of_mne(data):
    path = data / "vendor/edf/test.bdf"
    ours, theirs = Biosemi().load(path), mne.io.read_raw_bdf(path)
    np.testing.assert_array_equal(ours.get_data(), theirs.get_data())
    for raw in ours, theirs:
        raw.set_eeg_reference(projection=True).apply_proj()
    np.testing.assert_allclose(ours.get_data(), theirs.get_data(), rtol=0, atol=1e-15)


def test_a_study_that_resamples_never_loads_a_bdf_file(tmp_path, monkeypatch):
    pattern = save(simulated(), tmp_path, "bdf")
    monkeypatch.delattr(opening, "prepare")
    monkeypatch.delattr(mne.io.BaseRaw, "_preload_data")
    results = synthetic.run(
        tmp_path,
        data={"path": pattern, "reader": {"use": "biosemi", "scale": 2}},
        pipeline={"preprocess": [{"use": "resample", "rate": 100}]},
    )
    assert not results.failures
    assert results.trials.set_index("condition").found.to_dict() == {"a": 7, "b": 3}
