import struct

import numpy as np
import pytest
import pyxdf

import erpkit
from erpkit.data.events import Events
from erpkit_files import Xdf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIGNAL = np.random.default_rng(0).normal(0, 20, (15000, 2)).astype("<f4")
AT = [100, 7000, 7600, 14900]


def chunk(tag, body):
    return struct.pack("<BIH", 4, len(body) + 2, tag) + body


def stream(
    number, name, stamps, values, offset=0.0, unit="microvolts", labels=("Cz", "Pz"), **more
):
    """Return a simulated stream whose clock is `offset` behind the recorder's."""
    text, key = isinstance(values, list), struct.pack("<I", number)
    channels = "".join(f"<channel><label>{x}</label><unit>{unit}</unit></channel>" for x in labels)
    fields = {
        "name": name,
        "type": "Markers" if text else "EEG",
        "channel_count": 1 if text else 2,
        "nominal_srate": 0 if text else 250,
        "channel_format": "string" if text else "float32",
        "hostname": name,
        "desc": "" if text else f"<channels>{channels}</channels>",
    }
    fields |= more
    header = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items())
    rows = [bytes([1, len(x)]) + x.encode() if text else x.tobytes() for x in values]
    body = b"".join(
        struct.pack("<Bd", 8, t - (offset or 0)) + x for t, x in zip(stamps, rows, strict=True)
    )
    chunks = [chunk(2, key + f"<info>{header}</info>".encode())]
    chunks += [chunk(3, key + struct.pack("<BI", 4, len(rows)) + body)]
    if offset is not None:
        chunks += [
            chunk(4, key + struct.pack("<dd", t - offset, offset)) for t in (1000, 1030, 1060)
        ]
    return b"".join([*chunks, chunk(6, key + b"<info><end>1</end></info>")])


def write(folder, *streams):
    path = folder / "a.xdf"
    path.write_bytes(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + b"".join(streams))
    return path


def times(rate=250.0):
    return 1000 + np.arange(len(SIGNAL)) / rate


def events(raw):
    samples = np.rint(raw.annotations.onset * raw.info["sfreq"])
    return list(zip(samples, raw.annotations.description, strict=True))


@pytest.mark.parametrize(("rate", "used"), [(250, 250), (250.2, 250), (247, 247)])
def test_markers_reach_their_samples_despite_jitter_drift_and_offsets(tmp_path, rate, used):
    stamps = times(rate) + np.random.default_rng(1).normal(0, 0.004, len(SIGNAL))
    markers = stream(2, "task", times(rate)[AT], list("abcd"), offset=-321.5)
    path = write(tmp_path, stream(1, "amp", stamps, SIGNAL, offset=77.0), markers)
    raw = Xdf().load(path)
    assert events(raw) == list(zip(AT, "abcd", strict=True))
    assert raw.info["sfreq"] == pytest.approx(used, abs=0.01)
    theirs = pyxdf.load_xdf(path)[0][0]["time_series"]
    np.testing.assert_array_equal(raw.get_data(), theirs.T.astype(float) * 1e-6)


def test_a_short_gap_is_a_break_and_a_marker_inside_it_is_reported(tmp_path):
    kept = np.r_[:7500, 7550:15000]
    markers = stream(2, "task", times()[[7000, 7520, 7600]], list("abc"))
    with pytest.warns(UserWarning, match="1 of the 3 markers"):
        raw = Xdf().load(write(tmp_path, stream(1, "amp", times()[kept], SIGNAL[kept]), markers))
    assert events(raw) == [(7000, "a"), (7500, erpkit.BREAK), (7550, "c")]


def test_several_streams_need_a_choice_but_empty_ones_do_not(tmp_path):
    amps = [stream(n, f"amp{n}", times()[:500], n * SIGNAL[:500]) for n in (1, 2)]
    tasks = [stream(n, f"task{n}", [1001], [str(n)]) for n in (3, 4)]
    path = write(tmp_path, *amps, *tasks)
    with pytest.raises(erpkit.DataError, match=r"amp1.*amp2.*reader's stream"):
        Xdf().load(path)
    with pytest.raises(erpkit.DataError, match="reader's marker_streams"):
        Xdf(stream=2).load(path)
    raw = Xdf(stream="amp2", marker_streams="task4").load(path)
    assert events(raw) == [(250, "4")]
    np.testing.assert_allclose(raw.get_data(), 2e-6 * SIGNAL[:500].T, rtol=1e-6)
    path = write(tmp_path, amps[0], tasks[0], stream(5, "idle", [], []))
    assert events(Xdf().load(path)) == [(250, "3")]


@pytest.mark.parametrize(("unit", "factor"), [("", 1e-6), ("millivolts", 1e-3), ("V", 1)])
def test_units_become_volts_and_a_trigger_channel_gives_events(tmp_path, unit, factor):
    signal = SIGNAL[:500] * np.float32([1, 0])
    signal[200:210, 1] = 7
    amp = stream(1, "amp", times()[:500], signal, unit=unit, labels=("Cz", "TRIGGER"))
    raw = Xdf().load(write(tmp_path, amp))
    assert events(raw) == [(200, "7")]
    np.testing.assert_allclose(raw.get_data("eeg")[0], signal[:, 0] * factor, rtol=1e-6)


def test_two_computers_with_no_clock_offsets_are_refused(tmp_path):
    markers = stream(2, "task", [1001], ["a"], offset=None)
    with pytest.raises(erpkit.DataError, match="clock offsets"):
        Xdf().load(write(tmp_path, stream(1, "amp", times(), SIGNAL), markers))


def test_a_truncated_file_and_an_inflated_count_are_refused(tmp_path):
    amp = stream(1, "amp", times()[:500], SIGNAL[:500])
    with pytest.raises(erpkit.DataError, match="truncated"):
        Xdf().load(write(tmp_path, amp[:3000]))
    inflated = amp.replace(struct.pack("<BI", 4, 500), struct.pack("<BI", 4, 2**32 - 1))
    with pytest.raises(erpkit.DataError, match="more samples than it holds"):
        Xdf().load(write(tmp_path, inflated))


def remarks(reader, path):
    """Return what was read, the warnings, and the notes."""
    with erpkit.scope(notes=[]) as context:
        inst = reader.load(path)
    warnings = " ".join(note.text for note in context.notes if note.warning)
    return inst, warnings, " ".join(note.text for note in context.notes if not note.warning)


def amp(**more):
    return stream(1, "amp", times()[:2000], SIGNAL[:2000], **more)


def numeric(stamps, codes, rate):
    values = np.array(codes, "<f4")[:, None]
    return stream(2, "task", stamps, values, type="Markers", channel_count=1, nominal_srate=rate)


def delay(seconds):
    return f"<synchronization><offset_mean>{seconds}</offset_mean></synchronization>"


@pytest.mark.parametrize(
    ("eeg", "marker", "sample"),
    [(0.04, 0, 260), (0, 0.02, 245), (0.04, 0.04, 250), ("inf", 0, 250)],
)
def test_declared_delays_are_taken_off_the_stamps(tmp_path, eeg, marker, sample):
    task = stream(2, "task", [1001], ["a"], desc=delay(marker))
    path = write(tmp_path, amp(desc=delay(eeg)), task)
    raw, warnings, _ = remarks(Xdf(), path)
    assert events(raw) == [(sample, "a")]
    assert ("declares a delay" in warnings) == (eeg != "inf")
    raw, warnings, notes = remarks(Xdf(correct_delay=True), path)
    assert (events(raw), warnings) == ([(sample, "a")], "")
    assert "declares a delay" in notes
    assert events(Xdf(correct_delay=False).load(path)) == [(250, "a")]


@pytest.mark.parametrize("rate", [0, 1, 100, 1000])
def test_one_sample_an_event_keeps_repeats_whatever_rate_is_declared(tmp_path, rate):
    codes, at = [1, 1, 1, 2] * 15, 100 + 25 * np.arange(60)
    raw = Xdf().load(write(tmp_path, amp(), numeric(times()[at], codes, rate)))
    assert events(raw) == list(zip(at, map(str, codes), strict=True))


@pytest.mark.parametrize("rate", [0, 250])
@pytest.mark.parametrize(("edge", "code"), [(3, 3), (1, 3), (-2, -2), (0.5, 0.5)])
def test_a_sampled_marker_stream_gives_one_event_a_pulse(tmp_path, rate, edge, code):
    line = np.tile(np.repeat([0, edge, code, 0], [100, 1, 9, 390]), 4)
    raw = Xdf().load(write(tmp_path, amp(), numeric(times()[:2000], line, rate)))
    assert events(raw) == [(at, str(code)) for at in (100, 600, 1100, 1600)]


def test_a_clock_offset_of_one_stream_holds_for_its_computer(tmp_path):
    task = stream(2, "task", [1001 - 2], ["a"], offset=None, hostname="amp")
    assert events(Xdf().load(write(tmp_path, amp(offset=2.0), task))) == [(250, "a")]


@pytest.mark.parametrize(
    ("label", "kind", "unit"),
    [("Ch2", "Misc", "uV"), ("A1", "ACC", ""), ("Ch2", "Belt", "uV"), ("T1", "EEG", "celsius")],
)
def test_a_declared_type_or_unit_keeps_a_sensor_out_of_the_eeg(tmp_path, label, kind, unit):
    row = "<channel><label>{}</label><type>{}</type><unit>{}</unit></channel>".format
    desc = f"<channels>{row('Cz', 'EEG', 'uV')}{row(label, kind, unit)}</channels>"
    raw, warnings, _ = remarks(Xdf(), write(tmp_path, amp(desc=desc)))
    assert (raw.get_channel_types(), warnings) == (["eeg", "misc"], "")


def test_an_auxiliary_input_with_a_voltage_is_in_volts(tmp_path):
    raw = Xdf().load(write(tmp_path, amp(labels=("Cz", "AUX1"))))
    np.testing.assert_allclose(raw.get_data()[1], SIGNAL[:2000, 1] * 1e-6, rtol=1e-6)


def test_an_experiments_markers_are_events_whatever_they_are_called(tmp_path):
    labels = ["bad", "badger", "edge", "boundary", "BAD_blink"]
    raw = Xdf().load(write(tmp_path, amp(), stream(2, "task", 1001 + np.arange(5), labels)))
    assert (Events.of(raw).labels, erpkit.segments(raw)) == (labels[:4], [(0, 2000)])


def test_a_trigger_channel_that_a_comment_hides_is_named_with_its_setting(tmp_path):
    signal = SIGNAL[:2000] * np.float32([1, 0])
    signal[200::400, 1] = 7
    eeg = stream(1, "amp", times()[:2000], signal, labels=("Cz", "TRG"))
    path = write(tmp_path, eeg, stream(2, "task", [1000.1], ["start"]))
    assert 'stim_channel = "TRG"' in remarks(Xdf(), path)[1]
    for reader, count in (Xdf(stim_channel="TRG"), 6), (Xdf(markers=False), 5):
        raw, warnings, _ = remarks(reader, path)
        assert (len(events(raw)), warnings) == (count, "")
