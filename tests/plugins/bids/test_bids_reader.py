import csv
import json
import shutil
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit.data.events import Events, bad_spans
from erpkit_bids import Bids
from erpkit_bids.events import apply_events

NAMES = ["Fp1", "Fp2", "F7", "F8", "Cz", "T7", "T8", "Pz", "O1", "O2"]
SITES = np.array([erpkit.montage_positions("standard_1005")[name] for name in NAMES])
NOSE_FIRST = np.column_stack([SITES[:, 1], -SITES[:, 0], SITES[:, 2]])


def simulated(names=NAMES, types="eeg", sfreq=100, seconds=10, first_samp=0):
    signal = np.random.default_rng(0).normal(0, 1e-5, (len(names), sfreq * seconds))
    info = mne.create_info(names, sfreq, types)
    return mne.io.RawArray(signal, info, first_samp, verbose="error")


def save(root, raw=None, name="sub-01/eeg/sub-01_task-a_eeg.fif"):
    path = root / name
    path.parent.mkdir(parents=True, exist_ok=True)
    raw = simulated() if raw is None else raw
    if path.suffix == ".fif":
        raw.save(path, verbose="error")
    else:
        raw.export(path, verbose="error")
    return path


def table(path, *rows):
    """Write rows whose cells are separated by spaces."""
    path.write_text("".join(row.replace(" ", "\t") + "\n" for row in rows), "utf-8")


def beside(path, ending):
    return path.with_name(f"{path.name.rpartition('_')[0]}_{ending}")


def load(path, **parameters):
    with erpkit.scope(notes=[]) as context:
        raw = Bids(**parameters).load(path)
    return raw, [note.text for note in context.notes if note.warning], context.notes


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def positions(raw):
    return np.array([raw.info["chs"][i]["loc"][:3] for i in mne.pick_types(raw.info, eeg=True)])


def assert_same_as_mne_bids(path):
    ours, warnings, _ = load(path)
    theirs = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
    assert not warnings
    assert ours.ch_names == theirs.ch_names
    assert ours.get_channel_types() == theirs.get_channel_types()
    assert ours.info["bads"] == theirs.info["bads"]
    assert ours.info["line_freq"] == theirs.info["line_freq"]
    np.testing.assert_array_equal(ours.get_data("eeg"), theirs.get_data("eeg"))
    np.testing.assert_allclose(positions(ours), positions(theirs), atol=1e-9, rtol=0)
    events, reference = Events.of(ours), Events.of(theirs)
    assert events.labels == reference.labels != []
    np.testing.assert_allclose(events.times, reference.times, atol=1e-6)


def test_tiny_bids_reads_as_in_mne_bids(data, tmp_path):
    root = shutil.copytree(data / "tiny-bids", tmp_path / "tiny", copy_function=shutil.copyfile)
    for folder in root.glob("**"):
        folder.chmod(0o755)
    (found,) = Bids().recordings(root)
    assert (found.subject, found.session, found.task, found.run) == ("01", "eeg", "rest", "")
    assert Bids().participants(root) == Bids().participants(found.path) == root / "participants.tsv"
    whole = load(found.path)[0]
    assert not whole.preload
    # MNE-BIDS reads no positions while there are two tables of electrodes.
    for ending in "electrodes.tsv", "coordsystem.json":
        found.path.with_name(f"sub-01_ses-eeg_{ending}").unlink()
    np.testing.assert_array_equal(positions(whole), positions(load(found.path)[0]))
    assert_same_as_mne_bids(found.path)


@pytest.mark.parametrize("form", ["BrainVision", "EDF", "EEGLAB", "FIF"])
def test_what_mne_bids_writes_reads_as_in_mne_bids(tmp_path, form):
    names, types = [*NAMES, "eye"], ["eeg"] * 10 + ["eog"]
    if form == "FIF":
        names, types = [*names, "MEG 001"], [*types, "mag"]
    raw = simulated(names, types, first_samp=250 * (form == "FIF"))
    raw.set_montage("biosemi64").info["bads"] = ["Pz"]
    raw.info["line_freq"] = 50
    raw.set_annotations(mne.Annotations([1, 2.5, 4.07], 0, ["rare", "frequent", "rare"]))
    kind = "meg" if form == "FIF" else "eeg"
    where = mne_bids.BIDSPath("01", "pre", "a", run=2, datatype=kind, root=tmp_path)
    codes = {"rare": 7, "frequent": 3}
    mne_bids.write_raw_bids(
        raw, where, event_id=codes, format=form, allow_preload=True, verbose="error"
    )
    (found,) = Bids().recordings(tmp_path)
    assert_same_as_mne_bids(found.path)
    events = Events.of(load(found.path)[0])
    np.testing.assert_allclose(events.times[events.match([7])], [1, 4.07])


def test_a_real_study_with_labels_in_value_and_ctf_axes_is_read(data, tmp_path):
    def rows(ending):
        with next((data / "bids-sidecars").glob(f"sub*_{ending}")).open() as file:
            return list(csv.DictReader(file, delimiter="\t"))

    names = [row["name"] for row in rows("channels.tsv")]
    signal = simulated([*names[:64:4], names[-1]], sfreq=256, seconds=758)
    path = save(tmp_path, signal, "sub-001/eeg/sub-001_task-P300_run-1_eeg.fif")
    for file in (data / "bids-sidecars").glob("sub-*"):
        shutil.copy(file, path.parent)
    raw = load(path)[0]
    events = Events.of(raw)
    for label in "standard", "oddball_with_reponse", "noise":
        samples = [int(row["sample"]) for row in rows("events.tsv") if row["value"] == label]
        assert list(np.rint(events.times[events.match([label])] * 256)) == samples != []
    x, y, z = (float(rows("electrodes.tsv")[0][axis]) / 1000 for axis in "xyz")
    np.testing.assert_allclose(erpkit.positions(raw.info, ["Fp1"]), [[-y, x, z]])


def test_only_recordings_of_people_are_listed(tmp_path):
    wanted = [
        "sub-01/eeg/sub-01_task-a_run-1_eeg.vhdr",
        "sub-01/eeg/sub-01_task-noise_eeg.BDF",
        "sub-02/ses-x/meg/sub-02_ses-x_task-a_split-01_meg.fif",
        "sub-03/meg/sub-03_task-a_meg.ds",
    ]
    touch(
        tmp_path,
        *wanted[:3],
        f"{wanted[3]}/sub-03_task-a_meg.meg4",
        "sub-01/eeg/sub-01_task-a_run-1_eeg.eeg",
        "sub-01/eeg/._sub-01_task-a_run-1_eeg.vhdr",
        "sub-02/ses-x/meg/sub-02_ses-x_task-a_split-02_meg.fif",
        "sub-02/ses-x/meg/sub-02_ses-x_acq-crosstalk_meg.fif",
        "sub-02/ses-x/meg/sub-02_ses-x_task-a_markers.sqd",
        "sub-02/ses-x/meg/sub-02_ses-x_task-noise_meg.fif",
        "sub-emptyroom/meg/sub-emptyroom_task-empty_meg.fif",
        "derivatives/clean/sub-01/eeg/sub-01_task-a_eeg.edf",
        "sourcedata/sub-01/eeg/sub-01_task-a_eeg.edf",
    )
    found = Bids().recordings(tmp_path)
    assert [each.path for each in found] == [tmp_path / name for name in wanted]
    assert all(Bids.claims(x.path) and Bids().recordings(x.path) == [x] for x in found)
    assert Bids.claims(tmp_path)
    assert not any(Bids.claims(tmp_path / name) for name in ("sub-01", "sub-01_task-a_eeg.edf"))
    assert sum("split-0" in file.name for file in Bids().files(found[2].path)) == 2


def test_a_data_set_without_recordings_says_what_it_looked_for(tmp_path):
    touch(tmp_path, "dataset_description.json")
    with pytest.raises(erpkit.StudyError, match="no EEG or MEG file"):
        Bids().recordings(tmp_path)


@pytest.mark.parametrize("key", ["acq", "proc", "recording"])
def test_rival_recordings_need_a_choice(tmp_path, key):
    parts = ["", f"_{key}-x", f"_{key}-y"]
    names = [f"sub-01/eeg/sub-01_task-a{part}_eeg.edf" for part in parts]
    touch(tmp_path, *names, other := "sub-02/eeg/sub-02_task-a_eeg.edf")
    with pytest.raises(erpkit.StudyError, match=f"choose = {{ {key} = "):
        Bids().recordings(tmp_path)
    for value, name in zip(["", "x", "y"], names, strict=True):
        found = Bids(choose={key: value}).recordings(tmp_path)
        assert [each.path for each in found] == [tmp_path / name, tmp_path / other]
    with pytest.raises(erpkit.StudyError, match="no recording has"):
        Bids(choose={key: "z"}).recordings(tmp_path)


def test_eeg_and_meg_of_one_run_are_not_pooled(tmp_path):
    touch(tmp_path, "sub-01/eeg/sub-01_task-a_eeg.fif", "sub-01/meg/sub-01_task-a_meg.fif")
    with pytest.raises(erpkit.StudyError, match="datatype"):
        Bids().recordings(tmp_path)
    assert len(Bids(choose={"datatype": "meg"}).recordings(tmp_path)) == 1


def test_runs_of_different_acquisitions_are_pooled_with_a_warning(tmp_path):
    touch(tmp_path, *(f"sub-01/eeg/sub-01_task-a_acq-{n}x_run-{n}_eeg.edf" for n in (1, 2)))
    with pytest.warns(UserWarning, match="differ in acq"):
        assert len(Bids().recordings(tmp_path)) == 2


@pytest.mark.parametrize("ending", ["eeg.vhdr", "eeg.eeg", "events.tsv"])
def test_a_link_with_no_content_is_listed_and_fails_with_the_cause(tmp_path, ending):
    path = save(tmp_path, name="sub-01/eeg/sub-01_task-a_eeg.vhdr")
    beside(path, ending).unlink(missing_ok=True)
    beside(path, ending).symlink_to("../../.git/annex/objects/absent")
    assert [each.path for each in Bids().recordings(tmp_path)] == [path]
    assert beside(path, ending) in Bids().files(path)
    with pytest.raises(erpkit.DataError, match="git annex get"):
        load(path)


def test_the_nearest_sidecar_that_fits_is_inherited(tmp_path):
    path = save(tmp_path, name="sub-01/ses-x/eeg/sub-01_ses-x_task-a_run-01_eeg.fif")
    used = [tmp_path / "task-a_events.tsv", tmp_path / "task-a_channels.tsv"]
    used += [tmp_path / "sub-01/sub-01_run-1_channels.tsv", tmp_path / "task-a_eeg.json"]
    used += [beside(path, "eeg.json")]
    table(used[0], "onset trial_type", "1 top")
    table(used[1], "name status", "Cz bad")
    table(used[2], "name status", "Pz bad")
    used[3].write_text('{"PowerLineFrequency": 60, "SamplingFrequency": 100}', "utf-16")
    used[4].write_text('{"SamplingFrequency": 200}')
    for name in "task-b_events.tsv", "sub-01_run-2_events.tsv", "old_events.tsv", "._events.tsv":
        table(path.with_name(name), "onset trial_type", "1 wrong")
    raw, warnings, _ = load(path)
    assert (Events.of(raw).labels, raw.info["bads"], raw.info["line_freq"]) == (["top"], ["Pz"], 60)
    assert "200 Hz" in warnings[0]
    assert Bids().files(path) == sorted([path, *used])
    table(tmp_path / "run-1_events.tsv", "onset trial_type", "1 rival")
    with pytest.raises(erpkit.DataError, match="both apply"):
        load(path)


def test_reading_changes_nothing_in_the_folder(tmp_path, monkeypatch):
    root = tmp_path / "étude [1]"
    path = save(root, name="sub-01/eeg/sub-01_task-a_eeg.vhdr")
    table(beside(path, "events.tsv"), "onset value", "1 1")
    table(beside(path, "channels.tsv"), "name type", "Cz EEG")
    everything = sorted(root.rglob("*"))
    for item in everything:
        item.chmod(0o555)
    # A folder's time also shows a lock file that was made and removed.
    before = [item.stat().st_mtime_ns for item in everything]
    monkeypatch.chdir(root)
    (found,) = Bids().recordings(Path())
    assert Events.of(load(found.path)[0]).labels == ["1"]
    assert sorted(root.rglob("*")) == everything
    assert [item.stat().st_mtime_ns for item in everything] == before


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "semicolons": lambda text: text.replace("\t", ";").replace(".", ",").encode(),
    "blank rows": lambda text: text.replace("\n", "\n\t\t\n\n").encode(),
    "capitals": lambda text: text.replace(x := text.split("\n")[0], x.upper()).encode(),
    "title": lambda text: f"Exported table\n\n{text}".encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_tables_read_the_same_however_they_were_saved(tmp_path, way):
    def result():
        raw = load(path)[0]
        return list(raw.annotations), raw.info["bads"], raw.get_channel_types(), positions(raw)

    path = save(tmp_path)
    rows = ["onset duration trial_type value response_time", "1.5 0.1 été 1 0.4", "2.5 0 b 2 n/a"]
    table(beside(path, "events.tsv"), *rows)
    table(
        beside(path, "channels.tsv"), "name type units status", "Fp1 VEOG µV good", "Cz EEG µV bad"
    )
    rows = [f"{name} {x} {y} {z}" for name, (x, y, z) in zip(NAMES, SITES, strict=True)]
    table(beside(path, "electrodes.tsv"), "name x y z", *rows)
    clean = result()
    assert clean[0][0]["extras"] == {"trial_type": "été", "value": 1, "response_time": 0.4}
    for file in path.parent.glob("*.tsv"):
        file.write_bytes(SAVED[way](file.read_text("utf-8")))
    np.testing.assert_equal(result(), clean)


@pytest.mark.parametrize(
    ("rows", "labels"),
    [
        (["onset trial_type value", "1 n/a 5", "2 b 6"], ["5", "b"]),
        (["onset trial_type value", "1 tone 5.0", "2 tone 6.0", "3 BAD_x 9"], ["5", "6"]),
        (["onset value", "1 5", "2 6"], ["5", "6"]),
        (["onset trial_type value", "1 6 5", "1 b 6"], ["6", "b"]),
        (["onset trial_type value", "1 block 5"], ["block"]),
    ],
)
@pytest.mark.filterwarnings("ignore:Event 5 was matched by value")
def test_labels_fall_back_on_value_and_codes_match_value(tmp_path, rows, labels):
    table(beside(path := save(tmp_path), "events.tsv"), *rows)
    events = Events.of(load(path)[0])
    assert events.labels == labels
    assert list(np.flatnonzero(events.match([5]))) == [0]


def test_another_column_can_name_the_events(tmp_path):
    table(beside(path := save(tmp_path), "events.tsv"), "onset value description", "1 5 face")
    events = Events.of(load(path, label="Description")[0])
    assert (events.labels, events.columns) == (
        ["face"],
        [{"value": 5, "event_description": "face"}],
    )
    with pytest.raises(erpkit.DataError, match="Did you mean 'value'"):
        load(path, label="valeu")


def test_events_without_a_place_in_the_recording_are_reported(tmp_path):
    rows = ["n/a 0 a", "-1 0 early", "2 n/a a", "9.99 5 last", "10 0 late", "-1 1.5 BAD_start"]
    path = save(tmp_path, simulated(first_samp=300))
    table(beside(path, "events.tsv"), "onset duration trial_type", *rows)
    raw, warnings, notes = load(path)
    np.testing.assert_allclose(Events.of(raw).times, [2, 9.99])
    assert bad_spans(raw) == [(0, 49)]
    assert "early: 1, late: 1" in warnings[0]
    assert any("1 rows have no onset" in note.text for note in notes)


@pytest.mark.parametrize(
    ("suffix", "mark"),
    [(".fif", "EDGE boundary"), (".set", "boundary"), (".vhdr", "New Segment/")],
)
@pytest.mark.parametrize("repeated", [False, True])
def test_breaks_and_bad_spans_of_the_data_file_survive_once(tmp_path, suffix, mark, repeated):
    raw = simulated().set_annotations(mne.Annotations([1, 3, 5], [0, 0, 1], ["old", mark, "BAD_x"]))
    path = save(tmp_path, raw, f"sub-01/eeg/sub-01_task-a_eeg{suffix}")
    if suffix == ".vhdr":
        text = path.with_suffix(".vmrk").read_text("utf-8")
        text = text.replace("Comment,New Segment/", "New Segment,")
        path.with_suffix(".vmrk").write_text(
            text.replace("Comment,BAD_x", "Bad Interval,"), "utf-8"
        )
    label = "BAD_x" if suffix != ".vhdr" else "n/a"
    again = ["3.01 40 stimulus boundary", f"5 1 {label} 9"][: 2 - (suffix == ".vhdr")] * repeated
    rows = ["2 0 stimulus new", "8 250 stimulus boundary", *again]
    table(beside(path, "events.tsv"), "onset duration trial_type value", *rows)
    raw = load(path)[0]
    assert Events.of(raw).values == ["new"]
    assert erpkit.segments(raw) == [(0, 300), (300, 800), (800, 1000)]
    assert bad_spans(raw) == [(500, 599)]


def test_a_split_fif_file_with_a_skip_is_one_whole_recording(tmp_path):
    raw = simulated(sfreq=1000, seconds=60).set_annotations(mne.Annotations(5, 2, "BAD_ACQ_SKIP"))
    (folder := tmp_path / "sub-01" / "meg").mkdir(parents=True)
    name = folder / "sub-01_task-a_meg.fif"
    parts = raw.save(name, split_size="2MB", split_naming="bids", verbose="error")
    table(beside(name, "events.tsv"), "onset value", "59 1")
    (found,) = Bids().recordings(tmp_path)
    raw = load(found.path)[0]
    assert len(parts) > 1
    assert set(parts) < set(Bids().files(found.path))
    assert erpkit.segments(raw) == [(0, 5000), (7000, 60000)]
    assert list(Events.of(raw).times) == [59]


@pytest.mark.parametrize("text", [None, "", "onset\tduration\n"])
def test_without_rows_of_events_those_of_the_data_file_stay(tmp_path, text):
    path = save(tmp_path, simulated().set_annotations(mne.Annotations([1], [0], ["own"])))
    if text is not None:
        beside(path, "events.tsv").write_text(text)
    raw, _, notes = load(path)
    assert Events.of(raw).labels == ["own"]
    assert any("in the data file are used" in note.text for note in notes)


CELLS = st.sampled_from(["n/a", "1", "-2", "1e999", "0,5", "boundary", "BAD_", '"']) | st.text()


@given(st.lists(st.lists(CELLS, max_size=4), max_size=4))
def test_any_table_gives_events_in_the_recording_or_our_error(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "events.tsv"
    lines = ["onset\tduration\ttrial_type\tvalue", *map("\t".join, rows)]
    path.write_text("\n".join(lines), "utf-8")
    raw = simulated()
    try:
        with erpkit.scope(notes=[]):
            apply_events(raw, path)
    except erpkit.DataError:
        return
    assert all(0 <= mark["onset"] < 10 for mark in raw.annotations)


def test_channels_are_matched_by_name_and_strangers_are_reported(tmp_path):
    raw = simulated()
    raw.info["bads"] = ["O1", "O2"]
    path = save(tmp_path, raw)
    rows = ["O1 EEG good", "O2 EEG n/a", "FP1 heog n/a", "T3 EEG BAD", "F7 AUDIO n/a", "X EEG bad"]
    table(beside(path, "channels.tsv"), "name type status", *rows)
    raw, warnings, _ = load(path)
    assert raw.info["bads"] == ["T7", "O2"]
    assert raw.get_channel_types(["Fp1", "F7", "Cz"]) == ["eog", "misc", "eeg"]
    assert "not used: X." in warnings[0]


def place(root, points, system):
    path = save(root)
    rows = [f"{name} {x} {y} {z}" for name, (x, y, z) in zip(NAMES, points, strict=True)]
    table(path.with_name("sub-01_electrodes.tsv"), "name x y z", *rows, "REF n/a n/a n/a")
    path.with_name("sub-01_coordsystem.json").write_text(json.dumps(system))
    return load(path)


@pytest.mark.parametrize(
    ("points", "frame", "units", "warned"),
    [
        (SITES * 100, "CapTrak", "cm", False),
        (NOSE_FIRST * 1000, "EEGLAB", "mm", False),
        (NOSE_FIRST * 1000, "Other", "n/a", False),
        (SITES, "CTF", "m", True),
    ],
)
def test_positions_end_up_in_the_head_frame(tmp_path, points, frame, units, warned):
    system = {"EEGCoordinateSystem": frame, "EEGCoordinateUnits": units}
    raw, warnings, _ = place(tmp_path, points, system)
    np.testing.assert_allclose(positions(raw), SITES, atol=1e-9)
    assert bool(warnings) == warned


def test_landmarks_undo_any_rotation_and_shift(tmp_path):
    move = mne.transforms.translation(0.3, 0.1, -0.2) @ mne.transforms.rotation(1, 2, 0.5)
    marks = mne.transforms.apply_trans(move, [[0, 0.1, 0], [-0.08, 0, 0], [0.08, 0, 0]]).tolist()
    system = {
        "EEGCoordinateSystem": "Other",
        "EEGCoordinateUnits": "m",
        "AnatomicalLandmarkCoordinates": dict(zip(["NAS", "LPA", "RPA"], marks, strict=True)),
    }
    raw = place(tmp_path, mne.transforms.apply_trans(move, SITES), system)[0]
    np.testing.assert_allclose(positions(raw), SITES, atol=1e-7)


def test_mirrored_positions_are_not_used(tmp_path):
    raw, warnings, _ = place(tmp_path, SITES * [-1, 1, 1], {"EEGCoordinateSystem": "CapTrak"})
    assert np.isnan(positions(raw)).all()
    assert "not used" in warnings[0]


def test_the_signal_comes_from_the_reader_of_its_format_or_else_from_mne(tmp_path, monkeypatch):
    class Ones(erpkit.Reader):
        name = "ones"
        suffixes = (".fif",)

        def read(self, path):
            return simulated().apply_function(lambda signal: signal * 0 + 1)

    path = save(tmp_path)
    monkeypatch.setattr(erpkit, "installed_methods", lambda kind: [Bids, Ones])
    assert (load(path, scale=2)[0].get_data() == 2).all()
    assert (load(path, signal=Ones(scale=3))[0].get_data() == 3).all()
    monkeypatch.setattr(erpkit, "installed_methods", lambda kind: [Bids])
    np.testing.assert_allclose(load(path)[0].get_data(), simulated().get_data(), rtol=1e-6)


def test_a_real_kit_recording_keeps_its_sensors_and_takes_the_tables_events(data, tmp_path):
    raw = mne.io.read_raw_kit(data / "vendor" / "kit" / "test.sqd", verbose="error")
    raw.set_annotations(mne.Annotations([0.5], [0], ["tone"])).info["bads"] = [raw.ch_names[3]]
    where = mne_bids.BIDSPath("01", task="a", datatype="meg", root=tmp_path)
    mne_bids.write_raw_bids(raw, where, event_id={"tone": 1}, verbose="error")
    (found,) = Bids().recordings(tmp_path)
    ours = load(found.path)[0]
    np.testing.assert_array_equal(ours.get_data("mag"), raw.get_data("mag"))
    assert ours.info["bads"] == raw.info["bads"]
    assert Events.of(ours).counts() == {"tone": 1}
