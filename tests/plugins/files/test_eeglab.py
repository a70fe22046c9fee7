import mne
import numpy as np
import pytest
from scipy.io import savemat

import erpkit
from erpkit.data.events import Events
from erpkit.engine.conditions import find_trials
from erpkit.study.sections import Condition
from erpkit_files import Eeglab

pytestmark = pytest.mark.filterwarnings("error")
SIGNAL = np.random.default_rng(0).normal(0, 10, (3, 100, 4)).astype("f4")
EPOCHS = np.moveaxis(SIGNAL, 2, 0).astype(float) * 1e-6
CONTINUOUS = np.hstack(EPOCHS)
CHANNELS = [("Fz", 60.0, 0.0, 60.0), ("T7", 0.0, 85.0, 0.0), ("Cz", 0.0, 0.0, 85.0)]


def structure(names, rows):
    return np.array(list(rows), dtype=[(name, object) for name in names.split()])


def write(path, events=(), fields="type latency", *, epoched=False, fdt=False, **more):
    """Write a simulated dataset at 100 Hz. Its epochs have time 0 at latency 21, 121 and so on."""
    signal = SIGNAL if epoched else SIGNAL.reshape(3, -1, order="F")
    if fdt:
        path.with_suffix(".fdt").write_bytes(signal.tobytes("F"))
    eeg = {
        "data": path.with_suffix(".fdt").name if fdt else signal,
        "nbchan": 3.0,
        "pnts": float(signal.shape[1]),
        "trials": 4.0 if epoched else 1.0,
        "srate": 100.0,
        "xmin": -0.2 if epoched else 0.0,
        "chanlocs": structure("labels X Y Z", CHANNELS),
        "event": structure(fields, events),
    }
    savemat(path, {"EEG": eeg | more}, appendmat=False)
    return path


def write_hdf5(path, variables):
    """Write MATLAB 7.3's layout, in which a dict of lists is a structure array."""
    import h5py

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            links = [[put(store, str(len(store)), item).ref] for item in value]
            return group.create_dataset(name, data=links, dtype=h5py.ref_dtype)
        elif isinstance(value, str):
            node = group.create_dataset(name, data=[[ord(x)] for x in value], dtype="u2")
            kind = "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sübject [1].set"


@pytest.mark.parametrize("fdt", [False, True])
@pytest.mark.parametrize("count", [0, 1, 2])
def test_numeric_types_and_fractional_latencies_are_kept(path, fdt, count):
    write(path, [(2.0, 11.25, "left"), (30.0, 201.0, [])][:count], "type latency side", fdt=fdt)
    raw = Eeglab().load(path)
    events = Events.of(raw)
    assert events.labels == ["2", "30"][:count]
    assert events.columns == [{"side": "left"}, {}][:count]
    np.testing.assert_allclose(events.times, [0.1025, 2][:count])
    np.testing.assert_allclose(raw.get_data([2, 0], 5, 50), CONTINUOUS[[2, 0], 5:50])
    assert raw.preload != fdt


def test_a_signal_on_disk_can_be_picked_cropped_and_projected(path):
    raw = Eeglab().load(write(path, fdt=True)).pick(["Cz", "Fz"]).crop(1, None)
    raw.set_eeg_reference(projection=True).apply_proj()
    kept = CONTINUOUS[[2, 0], 100:]
    np.testing.assert_allclose(raw.get_data(), kept - kept.mean(axis=0), atol=1e-18)


@pytest.mark.parametrize("label", ["boundary", -99.0])
def test_a_boundary_is_a_break_before_the_next_sample_and_covers_nothing(path, label):
    latencies = [0.5, 100.5, 201.5, 301.0, 400.5]
    raw = Eeglab().load(write(path, [(label, x, 5e3) for x in latencies], "type latency duration"))
    assert erpkit.segments(raw) == [(0, 100), (100, 201), (201, 300), (300, 400)]
    assert not raw.annotations.duration.any()
    assert not Events.of(raw).labels


@pytest.mark.parametrize("latency", [np.nan, [], -20.0, 401.0])
def test_an_event_with_no_place_in_the_signal_is_left_out_with_a_warning(path, latency):
    with pytest.warns(UserWarning, match="1 events"):
        raw = Eeglab().load(write(path, [("a", latency), ("b", 400.0)]))
    assert Events.of(raw).labels == ["b"]


def test_a_field_named_value_does_not_hide_a_numeric_type(path):
    write(path, [(2.0, 9.0, "trigger"), ("tone", 50.0, 3.0)], "type latency value")
    assert Events.of(Eeglab().load(path)).match([2, 3]).all()


@pytest.mark.parametrize("fdt", [False, True])
def test_an_epoch_takes_the_label_of_its_time_locking_event(path, fdt):
    events = [("cue", 5, 1), ("a", 21, 1), ("rt", 60, 1), ("b", 121.4, 2), ("a", 190, 2)]
    events += [("b", 220.6, 3), ("rt", 320, 4), ("a", 321, 4)]
    epochs = Eeglab().load(write(path, events, "type latency epoch", epoched=True, fdt=fdt))
    assert Events.of(epochs).labels == ["a", "b", "b", "a"]
    assert not Events.of(epochs).match([1, 2]).any()
    assert epochs.tmin == -0.2
    np.testing.assert_allclose(epochs.get_data(), EPOCHS)


def test_doubtful_epochs_each_come_with_a_warning(path):
    events = [(1, 21), (2, 21), (1, 121), ("boundary", 150.5), (3, 230)]
    write(path, events, epoched=True, reject={"rejmanual": [0, 0, 1, 0]})
    with erpkit.scope(notes=[]) as context:
        epochs = Eeglab().load(path)
    assert Events.of(epochs).labels == ["1", "2", "3", "unlabelled"]
    assert list(epochs.metadata["rejmanual"]) == [0, 0, 1, 0]
    np.testing.assert_allclose(epochs.get_data(), EPOCHS[[0, 0, 2, 3]])
    assert [note.warning for note in context.notes] == [True] * 5


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("epoched", [False, True])
def test_matlab_7_3_is_read(path, nested, epoched):
    eeg = {"nbchan": 3.0, "srate": 100.0, "chanlocs": {"labels": ["Fz", "T7", "Cz"]}}
    eeg["event"] = {"type": [1.0, "tone", 1.0, 2.0], "latency": [21.0, 121.0, 221.0, 321.0]}
    if epoched:
        eeg |= {"data": SIGNAL, "pnts": 100.0, "trials": 4.0, "xmin": -0.2}
    else:
        eeg |= {"data": CONTINUOUS * 1e6, "pnts": 400.0, "trials": 1.0, "xmin": 0.0}
    write_hdf5(path, {"EEG": eeg} if nested else eeg)
    inst = Eeglab().load(path)
    assert (inst.ch_names, Events.of(inst).labels) == (["Fz", "T7", "Cz"], ["1", "tone", "1", "2"])
    np.testing.assert_allclose(inst.get_data(), EPOCHS if epoched else CONTINUOUS)


@pytest.mark.parametrize(("nose", "front"), [("+X", [0, 0.06, 0.06]), ("+Y", [0.06, 0, 0.06])])
def test_positions_follow_the_direction_of_the_nose(path, nose, front):
    raw = Eeglab().load(write(path, chaninfo={"nosedir": nose}))
    np.testing.assert_allclose(erpkit.positions(raw.info, ["Fz"]), [front])


def test_a_renamed_dataset_finds_its_signal(path):
    old = write(path, fdt=True).with_suffix(".fdt")
    path = path.rename(path.with_name("NEW.SET"))
    assert Eeglab.claims(path)
    assert Eeglab().files(path) == [path, old]
    new = old.rename(path.with_suffix(".FDT"))
    assert Eeglab().files(path) == [path, new]
    np.testing.assert_allclose(Eeglab().load(path).get_data(), CONTINUOUS)
    old.write_bytes(bytes(new.stat().st_size))
    with pytest.warns(UserWarning, match="renamed together"):
        np.testing.assert_allclose(Eeglab().load(path).get_data(), CONTINUOUS)


def test_damaged_datasets_are_refused_with_the_cause(path):
    fdt = write(path, fdt=True).with_suffix(".fdt")
    for damage, cause in (
        (lambda: fdt.write_bytes(bytes(9600)), "needs 4800, so it belongs to another"),
        (lambda: fdt.write_bytes(bytes(1200)), "truncated"),
        (fdt.unlink, "missing"),
        (lambda: path.write_bytes(path.read_bytes()[:500]), "truncated"),
        (lambda: savemat(path, {"x": 1}, appendmat=False), "not one EEGLAB dataset"),
    ):
        damage()
        with pytest.raises(erpkit.DataError, match=cause):
            Eeglab().load(path)


@pytest.mark.parametrize(
    "name", ["eeglab-tutorial/eeglab_data.set", "vendor/mne-testing/EEGLAB/test_raw_2021.set"]
)
def test_real_datasets_equal_those_of_mne(data, name):
    raw, reference = Eeglab().load(data / name), mne.io.read_raw_eeglab(data / name)
    assert raw.ch_names == reference.ch_names
    assert Events.of(raw).labels == list(reference.annotations.description)
    np.testing.assert_allclose(Events.of(raw).times, reference.annotations.onset, atol=1e-6)
    np.testing.assert_array_equal(raw.get_data(), reference.get_data())
    for ours, theirs in zip(raw.info["chs"], reference.info["chs"], strict=True):
        np.testing.assert_allclose(ours["loc"][:3], theirs["loc"][:3], atol=1e-12)


def remarks(reader, path):
    """Return what was read, the warnings, and the notes."""
    with erpkit.scope(notes=[]) as context:
        inst = reader.load(path)
    warnings = " ".join(note.text for note in context.notes if note.warning)
    return inst, warnings, " ".join(note.text for note in context.notes if not note.warning)


def found(inst, **condition):
    return find_trials(Events.of(inst), {"a": Condition(**condition)})["a"][:, 0].tolist()


@pytest.mark.parametrize("epoched", [False, True])
@pytest.mark.parametrize("first", [[1.0], [1.0, 4.0]])
def test_a_trial_in_two_bins_belongs_to_both(path, epoched, first):
    bins = [first, [1.0, 3.0], [2.0, 3.0], [2.0, 13.0]]
    labels = ["B1(11)", "B1,3(11)", "B2,3(12)", "B2,13(12)"]
    events = [(labels[n], 21 + 100 * n, np.array(bins[n])) for n in range(4)]
    inst = Eeglab().load(write(path, events, "type latency bini", epoched=epoched))
    assert found(inst, events=11) == found(inst, events=[11, 12], where={"bini": 1}) == [0, 1]
    assert found(inst, events=[11, 12], where={"bini": 3}) == [1, 2]


@pytest.mark.parametrize("epoched", [False, True])
def test_a_users_field_named_value_is_a_column_and_no_code(path, epoched):
    events = [(1, 21, 2), (2, 121, 1), ("rating", 221, 1), ("B1(2)", 321, 1)]
    inst = Eeglab().load(write(path, events, "type latency value", epoched=epoched))
    assert (found(inst, events=1), found(inst, events=2)) == ([0], [1, 3])
    assert found(inst, events=[1, 2], where={"value": 2}) == [0]


@pytest.mark.parametrize("field", ["rejmanual", "rejthresh", "rejjp", "icarejkurt", None])
def test_the_advice_leaves_out_the_epochs_of_every_reject_field(path, field):
    more = {"reject": {field: [0, 1, 0, 0], "rejfreq": []}} if field else {}
    write(path, [(1, 21 + 100 * n) for n in range(4)], epoched=True, **more)
    epochs, warnings, _ = remarks(Eeglab(), path)
    assert ("where = { marked-bad = 0 }" in warnings) == bool(field)
    assert found(epochs, events=1, where={"marked-bad": 0}) == (
        [0, 2, 3] if field else [0, 1, 2, 3]
    )
    assert 0 in found(epochs, events=1, where={"rejmanual": 0})


@pytest.mark.parametrize("epoched", [False, True])
def test_erplabs_artefact_flags_mark_a_trial_and_its_user_flags_do_not(path, epoched):
    events = [(1, 21, 0, 1), (1, 121, 5, 1), (1, 221, 256, 1), (1, 321, 0, -1)]
    write(path, events, "type latency flag enable", epoched=epoched)
    inst, warnings, _ = remarks(Eeglab(), path)
    assert "marked-bad" in warnings
    assert found(inst, events=1, where={"marked-bad": 0}) == [0, 2]


def test_flagged_components_and_channels_are_reported(path):
    channels = structure("labels status", [("Fz", "good"), ("T7", "bad"), ("Cz", "good")])
    write(path, chanlocs=channels, reject={"gcompreject": [1, 0, 1]})
    warnings = remarks(Eeglab(), path)[1]
    assert "2 ICA components" in warnings
    assert "flags T7 as bad" in warnings


@pytest.mark.parametrize(
    "row", [("X", "Trigger", ""), ("X", "EYE", ""), ("X", "AUX", "uV"), ("X", "EEG", "mmHg")]
)
def test_a_declared_type_or_unit_keeps_a_sensor_out_of_the_eeg(path, row):
    channels = structure("labels type unit", [("Fz", "EEG", "uV"), ("Cz", "REF", "uV"), row])
    raw = remarks(Eeglab(), write(path, [("a", 5)], chanlocs=channels))[0]
    assert raw.get_channel_types() == ["eeg", "eeg", "misc"]


def test_a_trigger_channel_is_read_or_else_named_with_its_setting(path):
    signal = (CONTINUOUS * 1e6).astype("f4")
    signal[2] = 0
    signal[2, 100::100] = 3
    more = {"data": signal, "chanlocs": structure("labels", [("Fz",), ("Cz",), ("Status",)])}
    assert Events.of(Eeglab().load(write(path, **more))).counts() == {"3": 3}
    write(path, [(3, 101), (3, 201), (3, 301)], **more)
    assert Events.of(Eeglab().load(path)).counts() == {"3": 3}
    assert 'stim_channel = "Status"' in remarks(Eeglab(), write(path, [("start", 5)], **more))[1]
    assert Events.of(Eeglab(stim_channel="Status").load(path)).counts() == {"3": 3, "start": 1}


@pytest.mark.parametrize("length", [0, 1, 30])
def test_a_stimulus_called_bad_is_an_event_and_a_bad_interval_is_not(path, length):
    events = [("good", 11, length), ("bad", 101, length), ("Bad Interval", 201, 50)]
    write(path, [*events, ("BAD_blink", 301, 0)], "type latency duration")
    assert Events.of(Eeglab().load(path)).labels == ["good", "bad"]
