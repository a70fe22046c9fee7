import re
import struct
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit_hardware import Egi

STEPS = np.random.default_rng(0).integers(-300, 300, (33, 400)) * (np.arange(33) < 32)[:, None]


def write(path, *, version=4, bits=0, span=0, declared=400, **events):
    """Write a simulated simple binary file. Each event has the samples at which it is high."""
    rows = [*STEPS, *(np.isin(np.arange(400), high) for high in events.values())]
    fields = (version, 2020, 1, 1, 0, 0, 0, 0, 100, 33, 1, bits, span, declared, len(events))
    signal = np.transpose(rows).astype({2: ">i2", 6: ">f8"}.get(version, ">f4")).tobytes()
    path.write_bytes(struct.pack(">I6HI5HIH", *fields) + "".join(events).encode() + signal)
    return path


def write_mff(path, pause=1_000_000):
    """Write a simulated folder at 100 Hz, with a pause in µs after 2 s."""
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    start = datetime(2020, 1, 1, 0, 0, 0, 1, tzinfo=UTC)
    writer, signal = Writer(str(path.with_name("plain.mff"))), BinWriter(100)
    signal.add_block(STEPS[:, :200].astype("f4"))
    signal.add_block(STEPS[:, 200:].astype("f4"), offset_us=pause)
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    events = [
        {"beginTime": start + timedelta(seconds=time), "duration": 1000, "code": code}
        for time, code in ((0.5, "DIN2"), (0.5, "stm+"), (3.5, "DI16"))
    ]
    writer.addxml("eventTrack", "Events_a.xml", name="a", trackType="EVNT", events=events)
    writer.addbin(signal)
    writer.write()
    return path.with_name("plain.mff").rename(path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sübject [1].RAW"


def test_a_held_event_counts_once_and_two_on_one_sample_both(path, read):
    found = read(Egi(), write(path, DIN2=[50, 51, 52, 90], stim=[50], epoc=[0, 200]))
    assert found.events == [(50, "DIN2"), (50, "stim"), (90, "DIN2")]
    assert found.match([2]).sum() == 2
    assert found.segments == [(0, 200), (200, 400)]
    assert set(found.raw.get_channel_types()) == {"eeg"}


@pytest.mark.parametrize(
    ("version", "bits", "span", "step"), [(4, 0, 0, 1e-6), (6, 0, 0, 1e-6), (2, 12, 2048, 0.5e-6)]
)
def test_every_precision_gives_volts(path, read, version, bits, span, step):
    raw = read(Egi(), write(path, version=version, bits=bits, span=span, stim=[50])).raw
    np.testing.assert_allclose(raw.get_data(), STEPS * step)


def test_the_flat_last_channel_is_the_vertex_reference(path, read):
    found = read(Egi(), write(path))
    assert found.raw.ch_names[-2:] == ["E32", "Cz"]
    assert "recorded_reference" in found.notes


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"declared": 2**31 - 1}, "truncated"),
        ({"version": 5}, "segmented"),
        ({"version": 9}, "not EGI"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_reason(path, fields, reason):
    with pytest.raises(erpkit.DataError, match=reason):
        Egi().load(write(path, **fields))


@given(st.integers(0, 43), st.binary(min_size=1, max_size=4))
def test_a_damaged_header_gives_a_recording_or_our_error(tmp_path_factory, survives, at, junk):
    path = write(tmp_path_factory.mktemp("egi") / "a.raw", DIN2=[50], stim=[60])
    old = path.read_bytes()
    path.write_bytes(old[:at] + junk + old[at + len(junk) :])
    survives(Egi(), path)


@pytest.mark.parametrize("name", ["a.mff", "sübject [1].MFF"])
def test_a_folder_keeps_its_events_in_place_across_a_pause(tmp_path, read, name):
    found = read(Egi(), write_mff(tmp_path / name))
    assert found.events == [(50, "DIN2"), (50, "stm+"), (350, "DI16")]
    assert found.segments == [(0, 200), (300, 500)]
    assert found.raw.ch_names[-1] == "Cz"
    signal = np.delete(found.raw.get_data(), np.s_[200:300], axis=1)
    np.testing.assert_allclose(signal, STEPS * 1e-6)


@pytest.mark.parametrize("part", ["signal1.bin", "Events_a.xml", "epochs.xml"])
def test_a_folder_with_a_truncated_part_is_refused(tmp_path, part):
    file = write_mff(tmp_path / "a.mff") / part
    file.write_bytes(file.read_bytes()[:-30])
    with pytest.raises(erpkit.DataError, match=f"{part} is truncated"):
        Egi().load(file.parent)


def test_a_pause_of_years_is_refused(tmp_path):
    with pytest.raises(erpkit.DataError, match="not fit in memory"):
        Egi().load(write_mff(tmp_path / "a.mff", pause=10**14))


def test_epochs_that_claim_years_of_signal_are_refused(tmp_path):
    file = write_mff(tmp_path / "a.mff") / "epochs.xml"
    file.write_text(file.read_text().replace(">5000000<", ">500000000000000<"))
    with pytest.raises(erpkit.DataError, match="damaged"):
        Egi().load(file.parent)


def test_the_real_file_equals_mne_and_the_text_export(data, read):
    path = data / "vendor/egi/test_egi.raw"
    found, reference = read(Egi(), path), mne.io.read_raw_egi(path, verbose="error")
    np.testing.assert_array_equal(found.raw.get_data(), reference.get_data("eeg"))
    exported = np.loadtxt(path.with_suffix(".txt"))[1:257]
    np.testing.assert_allclose(found.raw.get_data() * 1e6, exported, atol=0.01)
    assert found.events == [
        (round(x["onset"] * 250), x["description"]) for x in reference.annotations
    ]


def test_the_hidden_files_of_a_mac_change_nothing(tmp_path, read):
    path = write_mff(tmp_path / "a.mff")
    clean, files = read(Egi(), path), Egi().files(path)
    signal = clean.raw.get_data()
    for name in [".DS_Store", *(f"._{file.name}" for file in files)]:
        (path / name).write_bytes(b"\0\5\x16\7".ljust(4096, b"\0"))
    found = read(Egi(), path)
    assert (found.events, found.notes, Egi().files(path)) == (clean.events, clean.notes, files)
    np.testing.assert_array_equal(found.raw.get_data(), signal)


@pytest.mark.parametrize("pause", [None, 1_000_000])
@pytest.mark.parametrize("code", ["sync", "stm+"])
def test_a_physiological_channel_one_sample_short_costs_no_eeg_or_event(
    tmp_path, read, pause, code
):
    from mffpy.bin_writer import BinWriter

    path = write_mff(tmp_path / "a.mff", pause)
    track = path / "Events_a.xml"
    track.write_text(re.sub(r"DIN2|DI16|stm\+", code, track.read_text()))
    clean = read(Egi(), path)
    eeg = clean.raw.get_data()
    pulse = BinWriter(100, "PNSData")
    pulse.add_block(STEPS[:1, :200].astype("f4"))
    pulse.add_block(STEPS[:1, 200:399].astype("f4"), offset_us=pause)
    pulse.write(str(path / "signal2.bin"))
    (path / "info2.xml").write_text((path / "info1.xml").read_text().replace("EEG", "PNSData"))
    (path / "pnsSet.xml").write_text(
        '<PNSSet xmlns="http://www.egi.com/pnsSet_mff"><sensors><sensor><name>ECG</name>'
        "<number>0</number><unit>uV</unit></sensor></sensors></PNSSet>"
    )
    found = read(Egi(), path)
    assert (found.events, found.segments) == (clean.events, clean.segments)
    np.testing.assert_array_equal(found.raw.get_data("eeg"), eeg)
    assert "ECG" in found.raw.ch_names or (pause and "physiological" in found.warnings)


def test_channels_marked_bad_in_net_station_are_bad(tmp_path, read):
    file = write_mff(tmp_path / "a.mff") / "info1.xml"
    marked = '<channels exclusion="badChannels">1 12</channels></dataInfo>'
    file.write_text(file.read_text().replace("</dataInfo>", marked))
    assert read(Egi(), file.parent).raw.info["bads"] == ["E1", "E12"]


def test_a_code_that_reads_like_a_mark_is_an_event_but_bad_with_an_underscore_is_not(path, read):
    found = read(Egi(), write(path, badg=[50], edge=[90], BAD_=range(200, 250)))
    assert (found.events, found.segments) == ([(50, "badg"), (90, "edge")], [(0, 400)])
    assert found.raw.annotations.duration[-1] == 0.5


def test_a_folder_stays_on_disk_and_its_blocks_are_those_of_the_whole(tmp_path):
    write_mff(tmp_path / "a.mff")
    raw = Egi().load(tmp_path / "a.mff")
    assert not raw.preload
    blocks = [raw.get_data(None, start, start + 37) for start in range(0, raw.n_times, 37)]
    np.testing.assert_array_equal(np.hstack(blocks), raw.get_data())
