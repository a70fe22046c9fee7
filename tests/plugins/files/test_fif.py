import mne
import numpy as np
import pytest

import erpkit
from erpkit.data.events import Events
from erpkit_files import Fif

pytestmark = pytest.mark.filterwarnings("error")


def simulated(kind, n_times=1000):
    names = ["Fz", "Cz", "Pz", "STI 001", "STI 014"]
    signal = np.random.default_rng(0).normal(0, 1e-5, (5, n_times))
    signal[3:] = 0
    signal[3, 50], signal[4, 100::200], signal[4, 200::200] = 5, 257, 2
    info = mne.create_info(names, 100, ["eeg"] * 3 + ["stim"] * 2)
    raw = mne.io.RawArray(signal, info, first_samp=300).set_eeg_reference(projection=True)
    if kind == "raw":
        return raw
    epochs = mne.Epochs(raw, mne.find_events(raw), tmin=-0.2, tmax=0.7, proj=False, preload=True)
    return epochs if kind == "epochs" else epochs.average()


def save(inst, path, **options):
    inst.save(path, verbose="error", **options)
    return path


@pytest.mark.parametrize("kind", ["raw", "epochs", "average"])
@pytest.mark.parametrize("name", ["a-ave.fif", "a_raw.fif.gz", "A.FIF", "A.FIF.GZ"])
def test_content_decides_what_is_read_and_projectors_stay_off(tmp_path, kind, name):
    inst = simulated(kind)
    path = save(inst, tmp_path / name.lower()).rename(tmp_path / name)
    assert Fif.claims(path)
    found = Fif().load(path)
    found = found[0] if kind == "average" else found
    np.testing.assert_allclose(found.get_data(), inst.get_data(), rtol=1e-6)
    assert not found.info["projs"][0]["active"]


def test_standard_errors_are_not_averages(tmp_path):
    epochs, path = simulated("epochs"), tmp_path / "a-ave.fif"
    mne.write_evokeds(path, [epochs.standard_error(), epochs.average()])
    assert [evoked.kind for evoked in Fif().load(path)] == ["average"]
    with pytest.raises(erpkit.DataError, match="no average"):
        Fif().load(save(epochs.standard_error(), tmp_path / "b-ave.fif"))


def test_files_that_are_not_recordings_are_not_claimed(tmp_path):
    raw = simulated("raw")
    save(mne.make_ad_hoc_cov(raw.info), tmp_path / "a.fif")
    save(mne.Transform("head", "mri"), tmp_path / "b.fif")
    ica = mne.preprocessing.ICA(2, method="infomax", max_iter=2, verbose="error")
    save(ica.fit(raw, verbose="error"), tmp_path / "c.fif")
    mne.io.write_info(tmp_path / "d.fif", raw.info)
    for path in tmp_path.iterdir():
        assert not Fif.claims(path)
        with pytest.raises(erpkit.DataError, match="no recording"):
            Fif().load(path)


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
@pytest.mark.parametrize("kind", ["raw", "epochs"])
def test_a_split_file_is_one_recording_that_needs_every_part(tmp_path, kind, naming):
    inst = simulated(kind, 60_000)
    save(inst, tmp_path / "sub-01_epo.fif", split_size="1.25MB", split_naming=naming)
    everything = sorted(tmp_path.iterdir())
    (first,) = filter(Fif.claims, everything)
    assert sorted(Fif().files(first)) == everything
    assert len(everything) > 2
    np.testing.assert_allclose(Fif().load(first).get_data(), inst.get_data(), rtol=1e-6)
    Fif().files(first)[-1].unlink()
    with pytest.raises(erpkit.DataError, match="missing"):
        Fif().load(first)


@pytest.mark.parametrize("kind", ["raw", "epochs", "average"])
@pytest.mark.parametrize("name", ["a.fif", "a.fif.gz"])
@pytest.mark.parametrize("share", [0.1, 0.9])
def test_a_truncated_file_is_claimed_and_refused(tmp_path, kind, name, share):
    path = save(simulated(kind), tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert Fif.claims(path)
    with pytest.raises(erpkit.DataError, match=r"truncated|not FIF"):
        Fif().load(path)


def test_stim_channel_and_mask_choose_the_events(tmp_path):
    path = save(simulated("raw"), tmp_path / "a.fif")
    assert Events.of(Fif(mask=255).load(path)).counts() == {"1": 5, "2": 4}
    raw = Fif(stim_channel="sti 001").load(path)
    assert (Events.of(raw).labels, list(Events.of(raw).times)) == (["5"], [0.5])
    assert not raw.preload
    with pytest.raises(erpkit.DataError, match="Did you mean 'STI 014'"):
        Fif(stim_channel="STI014").load(path)


@pytest.mark.parametrize("folder", ["novelty-adults", "vowel-mmn", "meg-auditory"])
def test_real_averages_equal_those_of_mne(data, folder):
    path = min((data / folder).rglob("*.fif"))
    reference = mne.read_evokeds(path, proj=False, verbose="error")
    for found, evoked in zip(Fif().load(path), reference, strict=True):
        np.testing.assert_array_equal(found.data, evoked.data)


def remarks(reader, path):
    """Return what was read, the warnings, and the notes."""
    with erpkit.scope(notes=[]) as context:
        inst = reader.load(path)
    warnings = " ".join(note.text for note in context.notes if note.warning)
    return inst, warnings, " ".join(note.text for note in context.notes if not note.warning)


def annotated(folder, onsets, labels):
    raw = simulated("raw").set_annotations(mne.Annotations(onsets, 0, labels))
    return save(raw, folder / "a_raw.fif")


def test_a_trigger_channel_that_a_comment_hides_is_named_with_its_setting(tmp_path):
    path = annotated(tmp_path, [0.1], ["start"])
    assert 'stim_channel = "STI 014"' in remarks(Fif(), path)[1]
    counts = Events.of(Fif(stim_channel="STI 014").load(path)).counts()
    assert counts == {"2": 4, "257": 5, "start": 1}
    assert Events.of(Fif(stim_channel=False).load(path)).counts() == {"start": 1}
    assert Events.of(Fif(markers=False).load(path)).counts() == {"2": 4, "257": 5}
    with pytest.raises(erpkit.StudyError, match="both false"):
        Fif(stim_channel=False, markers=False).load(path)


@pytest.mark.parametrize("names", [("257", "2"), ("tone", "target")])
@pytest.mark.parametrize("shift", [0, 0.03])
def test_annotations_that_agree_with_the_triggers_give_no_warning(tmp_path, names, shift):
    path = annotated(tmp_path, np.arange(1, 10) + shift, (names * 5)[:9])
    assert Events.of(Fif().load(path)).counts() == {names[0]: 5, names[1]: 4}


def test_annotations_with_the_codes_swapped_give_a_warning(tmp_path):
    path = annotated(tmp_path, np.arange(1, 10), (["2", "257"] * 5)[:9])
    assert "9 of them match none" in remarks(Fif(), path)[1]


def test_a_skip_is_a_gap(tmp_path):
    raw = simulated("raw").set_annotations(mne.Annotations([4], [2], ["BAD_ACQ_SKIP"]))
    raw = Fif().load(save(raw, tmp_path / "a_raw.fif", buffer_size_sec=1))
    assert erpkit.segments(raw) == [(0, 400), (600, 1000)]


def test_epochs_that_were_kept_under_a_bad_annotation_are_counted(tmp_path):
    raw = simulated("raw").set_annotations(mne.Annotations([2.1], [0.1], ["BAD_blink"]))
    epochs = mne.Epochs(raw, mne.find_events(raw), reject_by_annotation=False, preload=True)
    assert "1 epochs overlap" in remarks(Fif(), save(epochs, tmp_path / "a-epo.fif"))[1]
