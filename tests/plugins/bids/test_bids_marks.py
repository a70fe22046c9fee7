"""What a BIDS data set says of times, artefacts, breaks and levels."""

import json

import mne
import numpy as np
import pytest

import erpkit
from erpkit.data.events import Events, bad_spans
from erpkit_bids import Bids
from erpkit_bids.trials import mark_joins

NAMES = ["Fz", "Cz", "Pz", "Oz"]


def simulated(names=NAMES, first_samp=0):
    signal = np.random.default_rng(0).normal(0, 1e-5, (len(names), 1000))
    return mne.io.RawArray(signal, mne.create_info(names, 100, "eeg"), first_samp, verbose="error")


def load(folder, raw=None, reader=None, **sidecars):
    """Read a recording with sidecars: rows whose cells are separated by bars, or JSON fields."""
    (eeg := folder / "sub-01/eeg").mkdir(parents=True, exist_ok=True)
    path = eeg / "sub-01_task-a_eeg.fif"
    (raw or simulated()).save(path, overwrite=True, verbose="error")
    for name, content in sidecars.items():
        is_json = isinstance(content, dict)
        text = json.dumps(content) if is_json else "\n".join(content).replace("|", "\t")
        ending = f"{name.removesuffix('_json')}.{'json' if is_json else 'tsv'}"
        (eeg / f"sub-01_task-a_{ending}").write_text(text, "utf-8")
    with erpkit.scope(notes=[]) as context:
        raw = Bids(**reader or {}).load(path)
    warnings = " ".join(note.text for note in context.notes if note.warning)
    return raw, warnings, " ".join(note.text for note in context.notes)


def labelled(*labels):
    rows = [f"{n}|0.1|{label}|{n}" for n, label in enumerate(labels, 1)]
    return ["onset|duration|trial_type|value", *rows]


@pytest.mark.parametrize(
    ("onsets", "samples", "words"),
    [
        ([1, 3], [120, 260], "rounded to 1 s"),
        ([1.2, 2.6], [600, 1300], "fit 500 Hz"),
        ([1200, 2600], [120, 260], "milliseconds"),
        ([1.2, 2.6], [150, 290], "by up to 300 ms"),
        ([1.2, "n/a"], [120, 260], "a sample but no onset"),
    ],
)
def test_onsets_that_contradict_the_samples_give_a_warning(tmp_path, onsets, samples, words):
    events = ["onset|sample|value", *(f"{a}|{b}|1" for a, b in zip(onsets, samples, strict=True))]
    assert words in load(tmp_path, events=events)[1]


@pytest.mark.parametrize("first_samp", [0, 300])
@pytest.mark.parametrize(("timing", "times"), [("onset", [1, 3]), ("sample", [1.2, 2.6])])
def test_timing_decides_between_the_columns(tmp_path, timing, times, first_samp):
    events = ["onset|sample", f"1|{120 + first_samp}", f"3|{260 + first_samp}"]
    raw = simulated(first_samp=first_samp)
    raw, warnings, _ = load(tmp_path, raw, {"timing": timing}, events=events)
    np.testing.assert_allclose(Events.of(raw).times, times)
    assert not warnings


def test_samples_that_count_from_one_agree_with_their_onsets(tmp_path):
    assert not load(tmp_path, events=["onset|sample", "1.2|121", "2.6|261", "3|n/a"])[1]


@pytest.mark.parametrize("in_data_file", [False, True])
@pytest.mark.parametrize(
    "labels",
    [
        ("good", "bad"),
        ("GOOD", "BAD"),
        ("cat", "badger"),
        ("good_word", "bad_word"),
        ("centre", "edge"),
        ("no_boundary", "boundary"),
    ],
)
def test_a_condition_whose_name_reads_like_a_mark_is_an_event(tmp_path, labels, in_data_file):
    raw = simulated()
    if in_data_file:
        raw.set_annotations(mne.Annotations([1, 2], 0.1, labels))
    raw, warnings, _ = load(tmp_path, raw, events=labelled(*labels))
    events = Events.of(raw)
    assert (events.labels, list(events.match([2]))) == (list(labels), [False, True])
    assert (bad_spans(raw), erpkit.segments(raw), warnings) == ([], [(0, 1000)], "")


def test_a_word_that_was_shown_is_no_break(tmp_path):
    events = ["onset|trial_type|word", "1|word|the", "2|word|boundary"]
    raw = load(tmp_path, reader={"label": "word"}, events=events)[0]
    assert (Events.of(raw).labels, erpkit.segments(raw)) == (["the", "boundary"], [(0, 1000)])


@pytest.mark.parametrize("label", ["BAD_x", "bad_blink", "Bad Interval/"])
def test_an_artefact_stays_a_bad_span(tmp_path, label):
    raw, warnings, _ = load(tmp_path, events=labelled("a", label, "b"))
    assert (bad_spans(raw), warnings) == ([(200, 209)], "")


@pytest.mark.parametrize("label", ["bad", "BAD", "bad_news", "boundary"])
def test_a_doubtful_label_gives_a_warning_and_marks_decides(tmp_path, label):
    events = labelled("a", "b", *[label] * 6)
    assert f'marks = {{ "{label}" = ' in load(tmp_path, events=events)[1]
    for role, counts in ("event", (8, 0, 1)), ("bad", (2, 6, 1)), ("break", (2, 0, 7)):
        raw, warnings, _ = load(tmp_path, reader={"marks": {label: role}})
        found = Events.of(raw).labels, bad_spans(raw), erpkit.segments(raw)
        assert (tuple(map(len, found)), warnings) == (counts, "")


def test_quotation_marks_lose_no_event(tmp_path):
    events = ["onset|trial_type|word", '1|word|"Good', "2|word|day", '3|word|sir."']
    assert list(Events.of(load(tmp_path, events=events)[0]).times) == [1, 2, 3]


@pytest.mark.parametrize("slip", ["go left.", "go  left", "go_left", "ｇo left"])
@pytest.mark.parametrize("column", ["trial_type", "value", "side"])
def test_a_slip_is_named_in_any_column(tmp_path, column, slip):
    events = [f"onset|{column}", "1|go left", f"2|{slip}", "3|go left"]
    assert f"'go left' and {slip!r}" in load(tmp_path, events=events)[1]


def test_the_words_of_a_text_give_no_warning(tmp_path):
    words = ["The", "dog", "saw", "the", "other", "dog."]
    events = ["onset|trial_type|word", *(f"{n}|word|{word}" for n, word in enumerate(words))]
    assert not load(tmp_path, events=events)[1]


def test_a_renamed_column_never_replaces_another(tmp_path):
    events = ["onset|description|event_description", "1|a|b"]
    columns = Events.of(load(tmp_path, events=events)[0]).columns
    assert columns == [{"event_event_description": "a", "event_description": "b"}]


def test_slips_in_the_table_of_channels_are_joined(tmp_path):
    channels = ["name|type|Status.", "Fz|EEG.|Bad.", "C z|ｅog|good"]
    raw, warnings, _ = load(tmp_path, channels=channels)
    assert (raw.get_channel_types()[:2], raw.info["bads"], warnings) == (["eeg", "eog"], ["Fz"], "")


@pytest.mark.parametrize(
    ("sidecars", "words"),
    [
        ({"channels": ["name|type", "Fz|EGG"]}, "Fz (EGG)"),
        ({"channels": ["name|staus", "Fz|bad"]}, "'staus' is not taken"),
        ({"channels": ["name|status", "|bad"]}, "no name"),
        ({"channels": ["name|type|reference", "Fz|EEG|M1", "Cz|EEG|M2"]}, "different references"),
        ({"electrodes": ["name|x|y|z", "Fz|0||9"]}, "lacks x, y or z for Fz"),
        ({"electrodes": ["name|x|y|z", "FZ|0|5|9", "fz|0|6|9"]}, "'FZ' and 'fz'"),
        ({"events": ["onset|trail_type", "1|a"]}, "'trail_type' is not taken"),
        ({"events": labelled("a"), "events_json": {"duration": {"Units": "ms"}}}, "duration in ms"),
        ({"eeg": {"RecordingType": "discontinuous"}}, "across the joins"),
        ({"eeg": {"RecordingType": "epoched", "EpochLength": 3}}, "across the joins"),
    ],
)
def test_what_may_change_a_result_and_is_not_used_gives_a_warning(tmp_path, sidecars, words):
    assert words in load(tmp_path, **sidecars)[1]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"EEGReference": "FCz"}, 'recorded_reference = "FCz"'),
        ({"SoftwareFilters": {"Highpass": {"Cutoff": 1}}}, "Highpass: Cutoff: 1"),
        ({"SubjectArtefactDescription": "pacemaker"}, "pacemaker"),
        ({"RecordingDuration": 600}, "600 s"),
    ],
)
def test_what_the_sidecar_only_describes_gives_a_note(tmp_path, fields, words):
    _, warnings, notes = load(tmp_path, eeg=fields)
    assert words in notes
    assert not warnings


@pytest.mark.parametrize("length", [5, 4.99])
def test_epochs_stored_end_to_end_have_breaks_between_them(tmp_path, length):
    raw = load(tmp_path, eeg={"RecordingType": "epoched", "EpochLength": length})[0]
    assert erpkit.segments(raw) == [(0, 500), (500, 1000)]


def ctf(folder, clock, kind):
    """Mark a simulated recording that has four trials, as MNE's CTF reader presents them."""
    raw = simulated(["Fz", "Cz" if clock is None else "SCLK01-177"])
    raw.buffer_size_sec = 2.5
    if clock is not None:
        raw[1] = clock
    with erpkit.scope(notes=[]) as context:
        mark_joins(raw, folder / "a_meg.ds", {"RecordingType": kind})
    return raw, any(note.warning for note in context.notes)


TICKS = np.arange(1000) / 100


@pytest.mark.parametrize(
    ("clock", "kind", "starts", "warned"),
    [
        (TICKS, "continuous", [0], False),
        (TICKS + 3 * (TICKS >= 5), "continuous", [0, 500], False),
        (TICKS - 0.2 * (TICKS // 2.5), "", [0, 250, 500, 750], False),
        (TICKS, "epoched", [0, 250, 500, 750], False),
        (None, "", [0, 250, 500, 750], False),
        (None, "continuous", [0], True),
    ],
)
def test_ctf_trials_have_a_break_unless_they_follow_on(tmp_path, clock, kind, starts, warned):
    raw, warning = ctf(tmp_path, clock, kind)
    assert ([start for start, _ in erpkit.segments(raw)], warning) == (starts, warned)


def test_ctf_trials_of_a_bad_class_are_bad_spans(tmp_path):
    (folder := tmp_path / "a_meg.ds").mkdir()
    block = "CLASSGROUPID:\n3\nNAME:\n{}\nLIST OF TRIALS:\nTRIAL NUMBER\n    +{}\n\n"
    (folder / "ClassFile.cls").write_text(block.format("BAD", 1) + block.format("Tone", 2))
    assert [span[-2:] for span in bad_spans(ctf(tmp_path, TICKS, "")[0])] == [(250, 499)]
    (folder / "bad.segments").write_text("3\t0.1\t0.2\n")
    assert ctf(tmp_path, TICKS, "")[1]
