import contextlib
import copy
import tomllib

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import erpkit
import synthetic
from erpkit.methods.base import plain

FULL = """\
seed = 1
title = "Pitch, in µV"

[data]
path = "raw/sub-{subject}_block-{run}.bdf"
exclude = ["07"]

[channels]
montage = "biosemi64"
rename = { EXG1 = "M1", EXG2 = "M2" }
eog = ["EXG3", "EXG4"]

[conditions]
deviant = 2
standard = { events = 1, skip_first = 10, not_after = "deviant" }

[contrasts]
mmn = "deviant - standard"

[epochs]
window = [-0.1, 0.7]
baseline = [-0.1, 0]
min_trials = 80

[pipeline]
preprocess = [{ use = "filter", low = 0.1, high = 30 }]
reject = [{ use = "amplitude", limit = 100 }]

[compare]
reference = ["linked-mastoids", "average", "rest"]
electrodes = ["16", "32", "64"]

[features.mmn]
use = "peak"
channels = ["Fz"]
window = [0.1, 0.25]
polarity = "negative"
mean_width = 0.05

[statistics.reference_effect]
use = "rm-anova"
feature = "mmn"
measure = "peak_mean_amplitude"
within = ["reference", "electrodes"]

[subjects.03.channels]
bad = ["T7"]
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "my study.toml"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return erpkit.load_study(path)

    return load


def test_a_full_study_file_loads_with_every_combination_in_file_order(load):
    study = load(FULL)
    assert [variant.name for variant in study.variants()] == [
        f"{reference}, {subset}"
        for reference in ("linked-mastoids", "average", "rest")
        for subset in ("16", "32", "64")
    ]
    last = study.variants()[-1].pipeline
    assert (last.reference.name, last.electrodes, last.reject[0].limit) == ("rest", "64", 100)
    assert study.contrasts["mmn"].parts == {"deviant": 1, "standard": -1}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_study_file_reads_the_same_however_it_was_saved(load, encoding, newline):
    assert plain(load(FULL.replace("\n", newline).encode(encoding))) == plain(load(FULL))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"raw/sub-', '"C:\\Users\\sub-', ["line 5", "backslash", "forward slashes"]),
        ('"raw/sub-', '"C:\\raw\\new-', ["data.path", "backslash", "forward slashes"]),
        ('"biosemi64"', "“biosemi64”", ["line 9", "typographic quotes"]),
        ("[-0.1, 0.7]", "[−0.1, 0.7]", ["typographic dash"]),
        ("mean_width = 0.05", "mean_width = 0,05", ["decimal point"]),
        ("[0.1, 0.25]", "[0,1, 0,25]", ["features.mmn.window", "decimal points"]),
        ('["07"]', "[07]", ["quotes"]),
        ("[epochs]", "[epoch]", ["Did you mean 'epochs'"]),
        ("min_trials", "min_trails", ["epochs", "Did you mean 'min_trials'"]),
        ("polarity", "polarty", ["features.mmn", "Did you mean 'polarity'"]),
        ('"negative"', '"down"', ["features.mmn.polarity", "'negative'"]),
        ('"average"', '"avarage"', ["compare.reference", "Did you mean 'average'"]),
        ('"average"', '"filter"', ["is a preprocessor, and a reference is needed"]),
        ('"biosemi64"', '"biosemi46"', ["channels.montage", "Did you mean 'biosemi"]),
        ('"biosemi64"', f'"~{"x" * 300}"', ["channels.montage"]),
        ("- standard", "- standrd", ["contrasts", "mmn", "Did you mean 'standard'"]),
        ("- standard", "+ standard", ["weights"]),
        ('feature = "mmn"', 'feature = "mmm"', ["statistics.reference_effect", "mean 'mmn'"]),
        ('"peak_mean_amplitude"', '"peak_mean"', ["There is no measure 'peak_mean'"]),
        ("[0.1, 0.25]", "[100, 250]", ["features.mmn.window", "seconds", "write 0.1"]),
        ("limit = 100", "limit = 100e-6", ["pipeline.reject", "limit", "µV", "write 100"]),
        ("limit = 100", 'limit = "100 uV"', ["must be a number"]),
        ("[0.1, 0.25]", "[0.1, 0.8]", ["features.mmn", "outside the epoch"]),
        ("[-0.1, 0]", "[-0.2, 0]", ["epochs.baseline", "outside the epoch"]),
        ("[-0.1, 0]", "true", ["epochs.baseline", "false"]),
        ("[0.1, 0.25]", "[0.25, 0.1]", ["Write [0.1, 0.25]"]),
        ("deviant = 2", 'deviant = "19..11"', ["conditions.deviant", '"11..19"']),
        ("[pipeline]", '[pipeline]\nreference = "rest"', ["both [pipeline] and [compare]"]),
        ('"rest"]', '"average"]', ["[compare.reference]", "label"]),
        ('"16", "32", "64"', '["Fz"], ["Cz"]', ["[compare.electrodes]", "label"]),
        ("[compare]", '[compare]\ntransform = [[], ["average"]]', ["[compare.transform]"]),
        ("within = ", 'split_waveform = ["a", "b"]\nwithin = ', ["names like 'a/b'"]),
        ('use = "peak"', "", ["features.mmn", 'use = "NAME"']),
    ],
)
def test_a_mistake_is_named_with_its_file_key_and_fix(load, old, new, words):
    assert old in FULL
    with pytest.raises(erpkit.StudyError) as caught:
        load(FULL.replace(old, new))
    for word in ["my study.toml", *words]:
        assert word in str(caught.value)


def test_a_table_labels_the_alternatives(load):
    labelled = '[compare.transform]\nnone = []\n"Twice over" = ["average", "rest"]\n[features'
    study = load(FULL.replace("[features", labelled))
    assert study.compared["transform"] == ["none", "Twice over"]
    assert [len(variant.pipeline.transform) for variant in study.variants()] == [0, 2] * 9


def test_too_many_variants_or_bytes_are_refused_with_the_count_and_the_limit(load):
    many = "[compare.select]\n" + "".join(f's{i} = "all"\n' for i in range(1200))
    with pytest.raises(erpkit.StudyError, match=r"10,800 variants.*10,000"):
        load(FULL + many)
    with pytest.raises(erpkit.StudyError, match=r"1,000,001 bytes.*1 MB"):
        load("#" * 1_000_001)


def test_a_tilde_that_names_no_user_is_part_of_a_file_name(load):
    study = load(FULL.replace("[data]", '[data]\nparticipants = "~old.csv"'))
    assert study.data.participants == study.file.parent / "~old.csv"


def loads_or_explains(load, content):
    try:
        assert load(content).variants()
    except erpkit.StudyError as error:
        assert "my study.toml: " in str(error)


@given(st.binary(max_size=40) | st.text(max_size=40).map(str.encode))
@example(b"a = " + b"[" * 5000)
def test_any_bytes_give_a_study_or_our_own_error(load, content):
    loads_or_explains(load, content)


@settings(max_examples=300)
@given(st.integers(0, len(FULL)), st.integers(0, 8), st.text("\"'[]{}=,.-#\\\n 0a", max_size=3))
def test_any_edit_gives_a_study_or_our_own_error(load, at, length, text):
    loads_or_explains(load, FULL[:at] + text + FULL[at + length :])


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


TABLE = tomllib.loads(FULL)
WORDS = st.sampled_from(["use", "USE", "events", "mmn", "rest", "peak", "weights", "a - b", ""])
VALUES = st.recursive(
    WORDS | st.booleans() | st.integers() | st.floats(-40, 40) | st.text("~/.-1a\0\t", max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=4,
)


@settings(max_examples=600)
@given(st.sampled_from(list(places(TABLE))), VALUES)
def test_any_value_under_any_key_gives_a_study_or_our_own_error(load, place, value):
    inner = table = copy.deepcopy(TABLE)
    for key in place[:-1]:
        inner = inner[key]
    inner[place[-1]] = value
    loads_or_explains(load, "\n".join(f"{k} = {synthetic.toml(v)}" for k, v in table.items()))


@settings(max_examples=200)
@given(st.text("SRs/ .-0129²٣", max_size=8) | st.text(max_size=5) | st.integers())
def test_any_event_expression_matches_or_gives_our_own_error(load, event):
    from erpkit.data.events import Events

    events = Events(["1", "S  2", "target/left"], [1.0, 2.0, 3.0], [{}] * 3)
    with contextlib.suppress(erpkit.StudyError):
        study = load(FULL.replace("deviant = 2", f"deviant = {synthetic.toml(event)}"))
        assert events.match(study.conditions["deviant"].events).shape == (3,)
