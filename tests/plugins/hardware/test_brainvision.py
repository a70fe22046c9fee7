import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit_hardware import BrainVision
from erpkit_hardware.vhdr import read_markers

STEPS = np.random.default_rng(0).integers(-300, 300, (2, 400))
HEADER = """Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
Codepage=UTF-8
DataFile={stem}.eeg
MarkerFile={stem}.vmrk
DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels=2
SamplingInterval=10000
{extra}
[Binary Infos]
BinaryFormat=INT_16
[Channel Infos]
Ch1=Cz,,0.5,µV
Ch2=Öhr,,0.5,µV
"""


def write(path, *markers, stem=None, extra="", encoding="utf-8"):
    """Write a simulated set. `stem` is the name that its header gives the other two files."""
    path.write_text(HEADER.format(stem=stem or path.stem, extra=extra), encoding, newline="\r\n")
    lines = [f"Mk{n}={x},1,0" for n, x in enumerate(["New Segment,,1", *markers], 1)]
    text = "\n".join(["Brain Vision Data Exchange Marker File", "[Marker Infos]", *lines])
    path.with_suffix(".vmrk").write_text(text, encoding)
    path.with_suffix(".eeg").write_bytes(STEPS.T.astype("<i2").tobytes())
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sübject [1].VHDR"


def test_a_stimulus_and_a_response_of_one_number_and_sample_stay_apart(path, read):
    found = read(BrainVision(), write(path, "Stimulus,S  1,51", "Response,R  1,51"))
    assert found.events == [(50, "Response/R  1"), (50, "Stimulus/S  1")]
    assert found.match([1]).tolist() == (~found.match(["R  1"])).tolist()
    assert not found.raw.preload


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_every_encoding_gives_the_same_names_events_and_volts(path, read, encoding):
    found = read(BrainVision(), write(path, "Comment,Töne €,51", encoding=encoding))
    assert (found.raw.ch_names, found.events) == (["Cz", "Öhr"], [(50, "Comment/Töne €")])
    np.testing.assert_allclose(found.raw.get_data(), STEPS * 0.5e-6)


def test_a_renamed_set_uses_the_files_with_its_own_stem(path, read):
    found = read(BrainVision(), write(path, "Stimulus,S  1,51", stem="old"))
    assert found.counts == {"Stimulus/S  1": 1}
    assert "names old.eeg" in found.notes
    assert not found.warnings
    assert sorted(BrainVision().files(path)) == sorted(path.parent.iterdir())


def test_a_copied_header_never_reads_the_other_subject(path, read):
    write(path.with_name("old.vhdr"), "Stimulus,S  9,51")
    found = read(BrainVision(), write(path, "Stimulus,S  1,51", stem="old"))
    assert found.counts == {"Stimulus/S  1": 1}
    assert "Both exist" in found.warnings


def test_a_later_segment_is_a_break(path, read):
    assert read(BrainVision(), write(path, "New Segment,,201")).segments == [(0, 200), (200, 400)]


@pytest.mark.parametrize("suffix", [".eeg", ".vmrk"])
@pytest.mark.parametrize("cause", ["missing", "empty", "link with no content"])
def test_a_companion_without_content_is_named(path, suffix, cause):
    companion = write(path).with_suffix(suffix)
    companion.unlink()
    if cause == "empty":
        companion.touch()
    elif cause != "missing":
        companion.symlink_to("absent")
    with pytest.raises(erpkit.DataError, match=f"{suffix} is (a )?{cause}"):
        BrainVision().load(path)


@pytest.mark.parametrize(
    ("size", "marker", "extra"),
    [(1599, 1, ""), (400, 390, ""), (1600, 1, "DataPoints=999999999999")],
)
def test_a_signal_file_that_is_too_short_is_refused(path, size, marker, extra):
    signal = write(path, f"Stimulus,S  1,{marker}", extra=extra).with_suffix(".eeg")
    signal.write_bytes(signal.read_bytes()[:size])
    with pytest.raises(erpkit.DataError, match="truncated"):
        BrainVision().load(path)


def test_a_billion_declared_channels_are_refused(path):
    with pytest.raises(erpkit.DataError, match="1000000000 channels and lists 2"):
        BrainVision().load(write(path, extra="NumberOfChannels=1000000000"))


@given(
    st.sampled_from([".vhdr", ".vmrk"]), st.integers(0, 300), st.text("019,=-.e[]\nµ", max_size=4)
)
def test_damaged_text_gives_a_recording_or_our_error(tmp_path_factory, survives, end, at, text):
    path = write(tmp_path_factory.mktemp("set") / "a.vhdr", "Stimulus,S  1,51")
    old = path.with_suffix(end).read_text("utf-8")
    at %= len(old)
    path.with_suffix(end).write_text(old[:at] + text + old[at + 2 :], "utf-8")
    survives(BrainVision(), path)


@pytest.mark.parametrize(
    "name",
    [
        "brainvision/test.vhdr",
        "brainvision/testv2.vhdr",
        "brainvision/test_old_layout_latin1_software_filter.vhdr",
        "eeglab-repo/testbva.vhdr",
        "mne-testing/Brainvision/Analyzer_nV_Export.vhdr",
        "mne-testing/Brainvision/test_VAmp.ahdr",
    ],
)
def test_real_sets_give_the_signals_and_events_of_mne(data, read, name):
    found = read(BrainVision(), data / "vendor" / name)
    reference = mne.io.read_raw_brainvision(data / "vendor" / name, verbose="error")
    np.testing.assert_array_equal(found.raw.get_data(), reference.get_data())
    assert found.raw.info["sfreq"] == reference.info["sfreq"]
    marks = [
        (round(x["onset"] * reference.info["sfreq"]), x["description"])
        for x in reference.annotations
    ]
    assert found.events == sorted(
        x for x in marks if "New Segment" not in x[1] and x[0] < reference.n_times
    )


def test_the_recorder_file_has_its_known_length_and_events(data, read):
    found = read(BrainVision(), data / "vendor/brainvision/test.vhdr")
    assert (found.raw.info["sfreq"], found.raw.n_times) == (1000, 7900)
    assert [found.match([x]).sum() for x in (253, 255, "R255")] == [2, 5, 1]


def with_markers(path, *lines, extra=""):
    """Write a simulated set whose markers give their own size and channel."""
    write(path, extra=extra)
    rows = [f"Mk{n}={line}" for n, line in enumerate(lines, 1)]
    path.with_suffix(".vmrk").write_text("\n".join(["[Marker Infos]", *rows]), "utf-8")
    return path


@pytest.mark.parametrize(
    "marker",
    [
        "Comment,BAD_movement",
        "Comment,bad_blink",
        "Comment,BAD blink",
        "Comment,Bad Interval/Userdefined",
        "Bad Interval,Bad Min-Max",
    ],
)
@pytest.mark.parametrize("channel", [0, 2])
def test_a_bad_stretch_keeps_its_length_and_is_no_event(path, read, marker, channel):
    found = read(BrainVision(), with_markers(path, f"{marker},101,50,{channel}"))
    [mark] = found.raw.annotations
    assert mark["description"].lower().startswith("bad")
    assert (mark["onset"], mark["duration"], found.events) == (1, 0.5, [])
    assert ("name one channel" in found.notes) == bool(channel)


@pytest.mark.parametrize(
    ("marker", "resumes"),
    [
        ("Comment,EDGE boundary,101,0,0", 100),
        ("Comment,BAD boundary,101,0,0", 100),
        ("Comment,boundary,101,1,0", 100),
        ("Comment,New Segment/,101,1,0", 100),
        ("DC Correction,,101,1,0", 100),
        ("Comment,BAD_ACQ_SKIP,101,50,0", 150),
    ],
)
def test_joins_resets_and_gaps_break_the_recording(path, read, marker, resumes):
    found = read(BrainVision(), with_markers(path, marker))
    assert (found.segments, found.events) == ([(0, 100), (resumes, 400)], [])


@pytest.mark.parametrize("marker", ["Comment,bad contact", "Stimulus,bad", ",badger", ",edge"])
def test_a_label_that_only_reads_like_a_mark_is_an_event(path, read, marker):
    found = read(BrainVision(), write(path, f"{marker},101"))
    assert (len(found.events), found.segments) == (1, [(0, 400)])


SEGMENTED = "SegmentationType=MARKERBASED\nSegmentDataPoints=200"
AVERAGED = "SegmentDataPoints=400\nAveraged=YES\nAveragedSegments=80"


@pytest.mark.parametrize(
    ("markers", "start", "warned"),
    [([], 200, False), (["New Segment,,201"], 200, False), (["New Segment,,151"], 150, True)],
)
def test_segments_come_from_the_markers_or_the_header(path, read, markers, start, warned):
    found = read(BrainVision(), write(path, *markers, extra=SEGMENTED))
    assert found.segments == [(0, start), (start, 400)]
    assert bool(found.warnings) == warned


def test_a_neighbours_marker_within_a_segment_gets_a_warning(path, read):
    markers = ["Time 0,,21", "Stimulus,S  1,21", "Response,R  1,60"]
    assert not read(BrainVision(), write(path, *markers, extra=SEGMENTED)).warnings
    found = read(BrainVision(), write(path, *markers, "Stimulus,S  1,121", extra=SEGMENTED))
    assert "copies" in found.warnings


def test_an_average_has_its_trial_count_and_time_zero_under_each_markers_name(path):
    with erpkit.scope(notes=[]):
        found = BrainVision().load(write(path, "Time 0,,21", "Stimulus,S  1,21", extra=AVERAGED))
    assert [(x.comment, x.nave, x.tmin) for x in found] == [
        ("Time 0/", 80, -0.2),
        ("Stimulus/S  1", 80, -0.2),
    ]
    np.testing.assert_allclose(found[0].data, STEPS * 0.5e-6)


@pytest.mark.parametrize(
    ("markers", "reason"), [([], "no Time 0"), (["Time 0,,21", "Time 0,,221"], "several averages")]
)
def test_an_average_without_one_time_zero_is_refused(path, markers, reason):
    with pytest.raises(erpkit.DataError, match=reason):
        BrainVision().load(write(path, *markers, extra=AVERAGED))


def test_the_real_averages_give_their_counts_and_the_known_amplitude(data):
    with erpkit.scope(notes=[]):
        [one], [five] = map(BrainVision().load, sorted(data.glob("vendor/*-average/*.vhdr")))
    assert [(x.comment, x.nave) for x in (one, five)] == [("Time 0/S  1/", 7), ("Time 0/S  5/", 8)]
    pz = five.apply_baseline((-0.1, 0)).crop(0.3, 0.6).get_data("Pz")
    assert pz.mean() * 1e6 == pytest.approx(36.9250, abs=1e-4)


def test_markers_that_name_another_recording_get_a_warning(path, read):
    other = write(path.with_name("other.vhdr"))
    file = write(path).with_suffix(".vmrk")
    file.write_text("[Common Infos]\nDataFile=other.eeg\n[Marker Infos]\n")
    assert "belongs to other.eeg" in read(BrainVision(), path).warnings
    other.with_suffix(".eeg").unlink()
    assert not read(BrainVision(), path).warnings


def test_a_channel_with_a_reference_of_its_own_is_named(path, read):
    path.write_text(write(path).read_text("utf-8").replace("Öhr,,", "Öhr,Nose,"), "utf-8")
    assert "Öhr (Nose)" in read(BrainVision(), path).notes


def test_a_marker_file_can_be_read_alone(tmp_path):
    path = tmp_path / "a.vmrk"
    path.write_text("[Marker Infos]\nMk1=New Segment,,1,1,0,2020\nMk2=Stimulus,S  1,11,1,0\n")
    marks, segments, date = read_markers(path)
    assert ([mark[:3] for mark in marks], segments, date) == (
        [(10, "Stimulus/S  1", 1)],
        [0],
        "2020",
    )
