import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import erpkit
from erpkit.data.events import Events
from erpkit_files import Edf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NOISE = np.random.default_rng(0).integers(-200, 200, 400)


def write(path, channels, texts=None, kind="EDF+C", declared=4):
    """Write four records of 1 s. A channel is (label, unit, values), stored with a gain of 1."""
    if texts:
        words = np.frombuffer(b"".join(text.ljust(80, b"\0") for text in texts), "<i2")
        channels = [*channels, ("EDF Annotations", "", words)]
    n = len(channels)
    fields = [(0, 168), ("01.01.20", 8), ("10.00.00", 8), (256 * (n + 1), 8), (kind, 44)]
    fields += [(declared, 8), (1, 8), (n, 4)]
    rows = [(a, "", b, -32768, 32767, -32768, 32767, "", len(x) // 4, "") for a, b, x in channels]
    for column, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        fields += [(row[column], width) for row in rows]
    header = "".join(str(value).ljust(width) for value, width in fields).encode("latin-1")
    path.write_bytes(
        header + np.hstack([x.reshape(4, -1) for *_, x in channels]).astype("<i2").tobytes()
    )
    return path


def events(raw):
    return list(zip(raw.annotations.onset.round(6), raw.annotations.description, strict=True))


def records(*starts, last=b""):
    texts = [b"+%g\x14\x14\0" % start for start in starts]
    return [*texts[:-1], texts[-1] + last]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "name", ["edf/test.edf", "eeglab-repo/test.edf", "mne-testing/EDF/chtypes_edf.edf"]
)
def test_real_files_equal_mne(data, name):
    raw, theirs = Edf().load(data / "vendor" / name), mne.io.read_raw_edf(data / "vendor" / name)
    assert (raw.ch_names, raw.info["sfreq"]) == (theirs.ch_names, theirs.info["sfreq"])
    np.testing.assert_array_equal(raw.get_data(), theirs.get_data())
    texts = set(theirs.annotations.description)
    assert {text for text in raw.annotations.description if not text.isdigit()} == texts


@pytest.mark.parametrize("kind", ["EDF+D", "EDF+C"])
def test_a_pause_is_a_break_and_later_events_keep_their_samples(tmp_path, kind):
    last = b"+1.75\x14Ger\xe4usch\x14\0+5\x14lost\x14\0+10.5\x14a\x14b\x14\0"
    path = write(
        tmp_path / "a.edf", [("Cz", "uV", NOISE)], records(0.25, 1.25, 10, 11, last=last), kind
    )
    with pytest.warns(UserWarning, match="1 annotations lie outside"):
        raw = Edf().load(path)
    assert events(raw) == [(1.5, "Geräusch"), (2, erpkit.BREAK), (2.5, "a"), (2.5, "b")]


def test_a_discontinuous_file_with_unordered_records_is_refused(tmp_path):
    path = write(tmp_path / "a.edf", [("Cz", "uV", NOISE)], records(0, 5, 2, 3), "EDF+D")
    with pytest.raises(erpkit.DataError, match="out of order"):
        Edf().load(path)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("uV", 1e-6), ("µV", 1e-6), ("UV", 1e-6), ("", 1e-6), ("mV", 1e-3), ("nV", 1e-9), ("V", 1)],
)
def test_every_unit_becomes_volts(tmp_path, unit, factor):
    raw = Edf().load(write(tmp_path / "a.EDF", [("Cz", unit, NOISE), ("Pulse", "bpm", NOISE)]))
    assert raw.get_channel_types() == ["eeg", "misc"]
    np.testing.assert_allclose(raw.get_data()[0], NOISE * factor)


@pytest.mark.parametrize("rate", [50, 100, 400])
def test_triggers_keep_their_times_at_any_rate(tmp_path, rate):
    port = np.zeros(4 * rate)
    port[rate], port[rate + 1], port[3 * rate] = 3, 259, 5
    path = write(tmp_path / "a.edf", [("Cz", "uV", NOISE), ("DIN", "uV", port)])
    raw = Edf(stim_channel="din", mask=255).load(path)
    assert (raw.info["sfreq"], events(raw)) == (100, [(1, "3"), (3, "5")])
    np.testing.assert_allclose(raw.get_data("eeg"), [NOISE * 1e-6])


def test_two_trigger_channels_need_a_choice(tmp_path):
    port = np.arange(400) // 100
    path = write(
        tmp_path / "a.edf", [("Cz", "uV", NOISE), ("Status", "", port), ("Marker", "", 2 * port)]
    )
    with pytest.raises(erpkit.DataError, match="stim_channel"):
        Edf().load(path)
    assert events(Edf(stim_channel="Marker").load(path)) == [(1, "2"), (2, "4"), (3, "6")]


def test_the_eeg_sets_the_rate(tmp_path):
    others = [("Pz", "uV", NOISE[:200]), ("Sound", "V", np.tile(NOISE, 4))]
    with pytest.warns(UserWarning, match="resampled to it: Pz"):
        raw = Edf().load(write(tmp_path / "a.edf", [("Cz", "uV", NOISE), *others]))
    assert (raw.ch_names, raw.info["sfreq"]) == (["Cz", "Pz"], 100)
    np.testing.assert_allclose(raw.get_data()[0], NOISE * 1e-6)


@pytest.mark.parametrize("declared", [5, 99999999])
def test_a_header_that_declares_more_than_the_file_holds_is_refused(tmp_path, declared):
    with pytest.raises(erpkit.DataError, match="truncated: it holds 4 s"):
        Edf().load(write(tmp_path / "a.edf", [("Cz", "uV", NOISE)], declared=declared))


@pytest.mark.parametrize("declared", [-1, 2])
def test_a_length_that_is_absent_or_short_is_corrected(tmp_path, declared):
    path = write(tmp_path / "a.edf", [("Cz", "uV", NOISE)], declared=declared)
    assert Edf().load(path).n_times == 400


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=120)
@given(
    st.integers(0, 127),
    st.sampled_from([b"0", b"-1", b"99999999", b"nan", b"", b"\xff", b"1e-300"]),
)
def test_a_damaged_header_gives_a_recording_or_our_own_error(tmp_path_factory, field, text):
    channels = [("Cz", "uV", NOISE), ("Status", "", np.arange(400) // 100)]
    path = write(tmp_path_factory.getbasetemp() / "a.edf", channels, records(0, 1, 2, 3))
    content = path.read_bytes()
    path.write_bytes(content[: 8 * field] + text.ljust(8) + content[8 * field + 8 :])
    try:
        assert Edf().load(path).get_data().size
    except erpkit.ErpkitError as error:
        message = str(error)
        assert message


def remarks(reader, path):
    """Return what was read, the warnings, and the notes."""
    with erpkit.scope(notes=[]) as context:
        inst = reader.load(path)
    warnings = " ".join(note.text for note in context.notes if note.warning)
    return inst, warnings, " ".join(note.text for note in context.notes if not note.warning)


PORT = np.repeat([0, 1, 0, 2, 0, 1, 0], [100, 5, 95, 5, 95, 5, 95])


def with_texts(folder, texts, label="Status"):
    last = b"".join(b"+%s\x14%s\x14\0" % pair for pair in texts)
    channels = [("Cz", "uV", NOISE), (label, "uV", PORT)]
    return write(folder / "a.edf", channels, records(0, 1, 2, 3, last=last))


@pytest.mark.parametrize("label", ["DIG DTRIG", "POL TRIG", "EEG Trigger", "TRG", "DIN1", "TTL"])
def test_a_trigger_line_is_no_electrode_under_any_usual_name(tmp_path, label):
    raw = Edf().load(with_texts(tmp_path, [], label))
    assert raw.copy().pick("eeg").ch_names == ["Cz"]
    assert events(raw) == [(1, "1"), (2, "2"), (3, "1")]


@pytest.mark.parametrize(
    "label",
    ["Resp_chest", "Resp1", "SaO2 finger", "MISC 3", "STIM tone", "Pleth", "Light", "MEG 1"],
)
def test_a_type_before_the_name_keeps_a_sensor_out_of_the_eeg(tmp_path, label):
    channels = [("EEG Cz", "uV", NOISE), ("EP Pz", "uV", NOISE), (label, "uV", NOISE)]
    raw = Edf().load(write(tmp_path / "a.edf", channels))
    assert raw.get_channel_types() == ["eeg", "eeg", "misc"]


@pytest.mark.parametrize(
    ("texts", "count", "warning"),
    [
        ([(b"1", b"1"), (b"2", b"S  2"), (b"3.01", b"1")], 3, ""),
        ([(b"0.5", b"start")], 4, ""),
        ([(b"1.04", b"1"), (b"2.04", b"2"), (b"3.04", b"1")], 3, "up to 40 ms"),
        ([(b"1.3", b"1"), (b"2.3", b"2"), (b"3.3", b"1")], 6, "may count twice"),
        ([(b"1", b"2")], 4, "may count twice"),
    ],
)
def test_annotations_and_triggers_warn_only_if_they_disagree(tmp_path, texts, count, warning):
    path = with_texts(tmp_path, texts)
    raw, warnings, _ = remarks(Edf(), path)
    assert len(events(raw)) == count
    assert warning in warnings
    assert bool(warnings) == bool(warning)
    if warning:
        raw, warnings, _ = remarks(Edf(markers=False), path)
        assert (events(raw), warnings) == ([(1, "1"), (2, "2"), (3, "1")], "")
        raw, warnings, _ = remarks(Edf(stim_channel=False), path)
        assert (events(raw), warnings) == ([(float(t), x.decode()) for t, x in texts], "")


def test_a_line_that_a_comment_hides_is_named_with_its_setting(tmp_path):
    path = with_texts(tmp_path, [(b"0.5", b"start")], "DIG DTRIG")
    assert 'stim_channel = "DIG DTRIG"' in remarks(Edf(), path)[1]
    raw, warnings, _ = remarks(Edf(stim_channel="DIG DTRIG"), path)
    assert (len(events(raw)), warnings) == (4, "")


def test_an_analogue_line_gives_one_event_a_pulse(tmp_path):
    line = 5000 * (PORT > 0) + NOISE // 20
    raw = Edf().load(write(tmp_path / "a.edf", [("Cz", "uV", NOISE), ("Trigger", "", line)]))
    assert [time for time, _ in events(raw)] == [1, 2, 3]


def test_only_marks_of_artefacts_and_breaks_are_not_events(tmp_path):
    texts = [(b"1", b"bad"), (b"1", b"edge"), (b"2", b"boundary"), (b"2", b"BAD_x")]
    raw = Edf().load(with_texts(tmp_path, [*texts, (b"3\x150.5", b"bad blink")], "Pz"))
    assert Events.of(raw).labels == ["bad", "edge"]
    assert erpkit.segments(raw) == [(0, 200), (200, 400)]


def test_the_padding_after_the_recording_ends_is_no_signal(tmp_path):
    raw = Edf().load(with_texts(tmp_path, [(b"3.5", b"Recording ends")], "Pz"))
    assert erpkit.segments(raw) == [(0, 351)]
