import mne
import numpy as np
import pytest

import erpkit
from erpkit.data.events import Events
from erpkit_hardware import Biosemi
from erpkit_hardware.bdf import Bdf

pytestmark = pytest.mark.filterwarnings("error")
RATE, SECONDS = 100, 4
FULL = (-8388608, 8388607)
NOISE = np.random.default_rng(0).integers(-300, 300, (8, RATE * SECONDS))


def write(path, status=None, *, eeg=NOISE, texts=None, declared=SECONDS, kind="24BIT", span=FULL):
    """Write a simulated BDF file. `texts` holds each record's annotation lists."""
    signals = [(f"A{n}", "uV", (-262144, 262143), row) for n, row in enumerate(eeg, 1)]
    if status is not None:
        signals.append(("Status", "Boolean", span, status))
    blocks = [np.asarray(x[3], "<i4").view("u1").reshape(-1, 4)[:, :3] for x in signals]
    if texts:
        signals.append(("BDF Annotations", "", FULL, None))
        blocks.append(np.frombuffer(b"".join(x.ljust(3 * RATE, b"\0") for x in texts), "u1"))
    n = len(signals)
    fields = [("BIOSEMI", 167), ("01.01.20", 8), ("10.00.00", 8), (256 * (n + 1), 8), (kind, 44)]
    fields += [(declared, 8), (1, 8), (n, 4)]
    columns = [(x[0], "", x[1], *x[2], *FULL, "", RATE, "") for x in signals]
    for index, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        fields += [(column[index], width) for column in columns]
    header = b"\xff" + "".join(str(value).ljust(width) for value, width in fields).encode()
    path.write_bytes(header + np.hstack([x.reshape(SECONDS, -1) for x in blocks]).tobytes())
    return path


def port(*pulses):
    words = np.zeros(RATE * SECONDS, int)
    for start, stop, code in pulses:
        words[start:stop] = code
    return words


def events(raw):
    found = Events.of(raw)
    samples = np.rint(found.times * raw.info["sfreq"]).astype(int).tolist()
    return list(zip(samples, found.labels, strict=True))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sübject [1].BDF"


def test_held_steps_and_one_sample_pulses_each_count(path):
    write(path, port((50, 60, 1), (60, 70, 7), (70, 80, 2), (200, 201, 300)))
    assert Biosemi.claims(path)
    raw = Biosemi().load(path)
    assert events(raw) == [(50, "1"), (60, "7"), (70, "2"), (200, "300")]
    assert not raw.preload


@pytest.mark.parametrize("bit", range(16, 24))
@pytest.mark.parametrize("mask", [0xFFFF, 0xFFFFFF])
def test_a_system_bit_never_makes_or_changes_an_event(path, bit, mask):
    write(path, port((50, 60, 5), (250, 260, 6)) | port((55, 120, 1 << bit), (200, 255, 1 << bit)))
    with erpkit.scope(notes=[]):
        raw = Biosemi(mask=mask).load(path)
    assert events(raw) == [(50, "5"), (250, "6")]
    assert erpkit.segments(raw) == [(0, 400)]


def test_system_bits_alone_leave_no_trigger_channel_to_fall_back_on(path):
    raw = Biosemi().load(write(path, port((0, 100, 1 << 16))))
    assert not events(raw)
    assert "stim" not in raw.get_channel_types()


def test_bits_stuck_high_are_cleared_with_a_note(path):
    with erpkit.scope(notes=[]) as context:
        assert events(Biosemi().load(write(path, port((50, 60, 202)) | 0x9CFF00))) == [(50, "202")]
    assert "high in every sample" in context.notes[0].text


def test_mask_hides_a_button_that_is_pressed_during_a_code(path):
    write(path, port((50, 80, 3)) | port((60, 70, 256)))
    assert events(Biosemi(mask=255).load(path)) == [(50, "3")]
    with pytest.raises(erpkit.StudyError, match="only system bits"):
        Biosemi(mask=1 << 16).load(path)


def test_codes_that_a_converter_spread_over_24_bits_are_restored(path):
    words = np.rint(port((50, 60, 3), (90, 95, 200)) / 200 * (2**24 - 1)) + FULL[0]
    assert events(Biosemi().load(write(path, words, span=(0, 200)))) == [(50, "3"), (90, "200")]


def test_a_pause_in_the_status_word_is_a_break(path):
    status = port((0, 100, 1 << 16), (200, 300, 1 << 16))
    raw = Biosemi().load(write(path, status, eeg=NOISE + port((200, 400, 5000))))
    assert erpkit.segments(raw) == [(0, 200), (200, 400)]
    with pytest.warns(UserWarning, match="taken as continuous"):
        Biosemi().load(write(path, status))


@pytest.mark.parametrize("kind", ["BDF+D", "BDF+C"])
def test_annotations_after_a_pause_land_on_their_samples(path, kind):
    texts = [
        b"+0\x14\x14\0+0.5\x14before\x14\0",
        b"+1\x14\x14\0+5\x14paused\x14\0",
        b"+10\x14\x14\0+10.25\x14" + "Tön".encode() + b"\x14\0",
        b"+11\x14\x14\0+11.5\x14" + "Tön".encode("cp1252") + b"\x14\0",
    ]
    with pytest.warns(UserWarning, match="1 annotations lie outside"):
        raw = Biosemi().load(write(path, texts=texts, kind=kind))
    assert events(raw) == [(50, "before"), (225, "Tön"), (350, "Tön")]
    assert erpkit.segments(raw) == [(0, 200), (200, 400)]


def test_a_short_pause_in_a_file_marked_continuous_does_not_delay_later_events(path):
    texts = [
        b"+0\x14\x14\0",
        b"+1.3\x14\x14\0+1.5\x14tone\x14\0",
        b"+2.3\x14\x14\0",
        b"+3.3\x14\x14\0",
    ]
    assert events(Biosemi().load(write(path, texts=texts, kind="BDF+C"))) == [(120, "tone")]


@pytest.mark.parametrize("unit", [b"uv", b"nV", b"  "])
def test_a_channel_in_a_unit_that_would_be_misread_does_not_join_the_eeg(path, unit):
    path.write_bytes(write(path).read_bytes().replace(b"uV", unit, 1))
    with pytest.warns(UserWarning, match="A1"):
        raw = Biosemi().load(path)
    assert raw.get_channel_types() == ["misc"] + ["eeg"] * 7


def test_a_discontinuous_file_without_start_times_is_refused(path):
    with pytest.raises(erpkit.DataError, match="cannot be placed"):
        Biosemi().load(write(path, kind="BDF+D"))


@pytest.mark.parametrize("size", [100, 1000, 2560, 6000, -1])
def test_a_truncated_file_is_refused(path, size):
    path.write_bytes(write(path, port()).read_bytes()[:size])
    with pytest.raises(erpkit.DataError, match="truncated"):
        Biosemi().load(path)


@pytest.mark.parametrize(("declared", "cut", "samples"), [(2, None, 400), (-1, -10, 300)])
def test_a_length_that_is_taken_from_the_file_comes_with_a_warning(path, declared, cut, samples):
    path.write_bytes(write(path, port(), declared=declared).read_bytes()[:cut])
    with pytest.warns(UserWarning, match="header"):
        assert Biosemi().load(path).n_times == samples


@pytest.mark.parametrize(
    ("start", "reason"), [(b"0       ", "EDF"), (b"text", "not BDF"), (b"\xff" * 256, "damaged")]
)
def test_other_content_is_refused_with_the_reason(path, start, reason):
    path.write_bytes(start + write(path).read_bytes()[len(start) :])
    with pytest.raises(erpkit.DataError, match=reason):
        Biosemi().load(path)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("edf/test.bdf", {"128": 1}),
        ("edf/test_bdf_stim_channel.bdf", {"1": 7, "2": 1, "4": 1}),
        ("eeglab-repo/test.bdf", {"254": 40, "255": 40}),
    ],
)
def test_real_files_give_their_known_events_and_the_signals_of_mne(data, name, counts):
    raw = Biosemi().load(data / "vendor" / name)
    assert Events.of(raw).counts() == counts
    assert erpkit.segments(raw) == [(0, raw.n_times)]
    reference = mne.io.read_raw_bdf(data / "vendor" / name, verbose="error")
    np.testing.assert_array_equal(raw.get_data(), reference.get_data())


def test_annotation_channels_and_an_analogue_trigger_input_invent_no_events(data):
    path = data / "vendor/mne-testing/BDF/multiple_annotation_chans.bdf"
    raw, reference = Biosemi().load(path), mne.io.read_raw_bdf(path, stim_channel=None)
    assert Events.of(raw).labels == list(reference.annotations.description)
    np.testing.assert_allclose(Events.of(raw).times, reference.annotations.onset)
    np.testing.assert_array_equal(raw.get_data(), reference.get_data())
    assert raw.get_channel_types(["Trigger", "acc1", "Fz"]) == ["misc", "misc", "eeg"]


def test_bits_that_settle_give_one_event(path, read):
    write(path, port((50, 51, 1), (51, 60, 3), (60, 61, 2)))
    assert read(Biosemi(), path).events == [(50, "3")]


def test_triggers_and_texts_that_disagree_get_a_warning_and_a_setting(path, read):
    texts = [b"+%d\x14\x14\0" % second for second in range(SECONDS)]
    texts[0] += b"+0.6\x147\x14\0+0.8\x150.1\x14BAD_blink\x14\0"
    write(path, port((50, 55, 7)), texts=texts)
    assert "disagree" in read(Biosemi(), path).warnings
    for source, sample in ("triggers", 50), ("annotations", 60):
        found = read(Biosemi(events=source), path)
        assert (found.events, found.warnings) == ([(sample, "7")], "")
        assert "BAD_blink" in found.raw.annotations.description
    assert not read(Biosemi(), write(path, port((60, 65, 7)), texts=texts)).warnings


def test_an_analogue_input_gives_events_once_it_is_named(path, read):
    eeg = NOISE.copy()
    eeg[7] += port((50, 70, 3_000_000), (250, 270, 3_000_000))
    found = read(Biosemi(stim_channel="a8"), write(path, port((10, 20, 1)), eeg=eeg))
    assert [sample for sample, _ in found.events] == [50, 250]
    assert (len(found.counts), found.raw.get_channel_types("A8")) == (1, ["misc"])
    with pytest.raises(erpkit.DataError, match="no such channel"):
        Biosemi(stim_channel="Erg1").load(path)


def test_finding_the_triggers_leaves_the_signals_on_disk(path):
    raw = Biosemi().read(write(path, port((50, 55, 7))))
    assert list(raw.annotations.description) == ["7"]
    assert not raw.preload


def test_an_event_is_not_taken_for_the_start_of_a_record_that_states_none(path):
    texts = [b"+0.5\x14tone\x14\0", b"", b"+2.25\x14tone\x14\0", b""]
    assert list(Biosemi().read(write(path, texts=texts)).annotations.onset) == [0.5, 2.25]


def test_the_header_class_gives_flat_words_and_the_size(path):
    bdf = Bdf.open(write(path, declared=9))
    assert (bdf.declared, bdf.size()) == (9, (SECONDS, 0))
    assert np.array_equal(bdf.words(2), NOISE[2])


def test_cms_out_of_range_is_reported_with_its_times_and_changes_nothing(path, read):
    healthy = port((50, 60, 5), (120, 130, 6)) | 0x980000  # As an ActiveTwo Mk2 writes it.
    sound = read(Biosemi(), write(path, healthy))
    assert not sound.warnings
    found = read(Biosemi(), write(path, healthy ^ port((100, 150, 1 << 20), (390, 400, 1 << 20))))
    spans = "0.6 s (15% of the recording): 1.000 to 1.500 s, 3.900 to 4.000 s."
    assert f"CMS was out of range for {spans}" in found.warnings
    assert found.events == sound.events
    assert found.raw.annotations == sound.raw.annotations
    assert "4 s (100% of" in read(Biosemi(), write(path, healthy ^ 1 << 20)).warnings
    flicker = port(*[(start, start + 1, 1 << 20) for start in range(0, 400, 10)])
    assert "and 30 more spans" in read(Biosemi(), write(path, healthy ^ flicker)).warnings


@pytest.mark.parametrize("code", [5, -256])
def test_a_status_channel_without_the_amplifiers_bits_says_nothing_of_cms(path, read, code):
    assert "CMS" not in read(Biosemi(), write(path, port((50, 60, code)))).warnings
