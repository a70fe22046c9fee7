from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import erpkit
from erpkit.data.events import Events
from erpkit_files import Csv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = ["TP9", "AF7", "AF8", "TP10"]


def simulated(n=1500, rate=256, names=NAMES):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(0, 20, (n, len(names))).round(3), columns=names)
    table.insert(0, "timestamps", 5000 + np.arange(n) / rate)
    table["Marker0"] = 0
    table.loc[[100, 700], "Marker0"] = 1
    table.loc[[101, 1200], "Marker0"] = 2
    return table


def load(folder, content, **parameters):
    path = folder / "recording.csv"
    content = content if isinstance(content, str | bytes) else content.to_csv(index=False)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Csv(**parameters).load(path)


def events(raw):
    samples = np.rint(raw.annotations.onset * raw.info["sfreq"])
    return list(zip(samples, raw.annotations.description, strict=True))


def breaks(raw):
    return [start for start, _ in erpkit.segments(raw)[1:]]


def assert_is_simulated(raw, rate=256):
    assert raw.info["sfreq"] == rate
    assert events(raw) == [(100, "1"), (101, "2"), (700, "1"), (1200, "2")]
    np.testing.assert_allclose(raw.get_data("eeg"), simulated()[NAMES].T * 1e-6, atol=1e-15)


def test_the_muse_runs_give_their_known_markers_and_pandas_signals(data):
    counts = Counter()
    for path in (data / "muse-auditory").glob("*.csv"):
        raw = Csv().load(path)
        assert Csv.claims(path)
        assert raw.info["sfreq"] == 256
        np.testing.assert_allclose(raw.get_data("eeg"), pd.read_csv(path)[NAMES].T * 1e-6)
        counts.update(raw.annotations.description)
    assert counts == {"1": 852, "2": 328}


def test_a_packet_cut_from_real_jittered_stamps_is_the_only_break(data, tmp_path):
    for path in (data / "muse-auditory").glob("*.csv"):
        raw = load(tmp_path, pd.read_csv(path).drop(range(12000, 12012)))
        assert breaks(raw) == [pytest.approx(12000, abs=12)]
        assert raw.info["sfreq"] == 256


@pytest.mark.parametrize("rate", [None, 256])
def test_one_row_a_second_is_refused(data, rate):
    with pytest.raises(erpkit.DataError, match="one row a second"):
        Csv(rate=rate).load(data / "vendor/eeglab-repo/testmusemonitor.csv")


SAVED = {
    "bom": lambda t: t.to_csv(index=False).encode("utf-8-sig"),
    "utf-16": lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
    "cp1252": lambda t: t.rename(columns={"TP9": "TP9 (µV)"}).to_csv(index=False).encode("cp1252"),
    "cr": lambda t: t.to_csv(index=False, lineterminator="\r"),
    "decimal comma": lambda t: t.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal comma": lambda t: t.to_csv(index=False, decimal=","),
    "lower case": lambda t: t.to_csv(index=False).lower(),
    "blank rows": lambda t: t.to_csv(index=False).replace("\n", "\n\n,,,,,\n", 400),
    "title": lambda t: "Oddball, day 2\n\n" + t.to_csv(index=False),
    "units row": lambda t: (
        t.assign(AF7=t.AF7 / 1000).to_csv(index=False).replace("\n", "\ns,uV,mV,uV,uV,-\n", 1)
    ),
    "index": lambda t: t.to_csv(),
    "two headers": lambda t: t[:500].to_csv(index=False) + t[500:].to_csv(index=False),
    "trigger": lambda t: t.rename(columns={"Marker0": "Trigger"}),
    "ms": lambda t: t.assign(timestamps=(t.timestamps * 1000).round()),
    "unix ms": lambda t: t.assign(timestamps=(t.timestamps * 1000 + 1.6e12).round()),
    "dates": lambda t: t.assign(timestamps=pd.to_datetime(t.timestamps, unit="s")),
    "midnight": lambda t: t.assign(
        timestamps=pd.to_datetime(t.timestamps - 5002, unit="s").dt.strftime("%d/%m/%Y %H:%M:%S.%f")
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_result_is_the_same_however_the_file_was_saved(tmp_path, form):
    assert_is_simulated(load(tmp_path, SAVED[form](simulated())))
    assert Csv.claims(tmp_path / "recording.csv")


@pytest.mark.parametrize("header", [True, False])
def test_openbci_gives_only_its_exg_columns_and_a_break_where_the_index_skips(tmp_path, header):
    index = np.delete(np.arange(5000), [3000])
    signal = np.random.default_rng(0).normal(0, 20, (len(index), 2)).round(2)
    lines = ["%OpenBCI Raw EXG Data", "%Number of channels = 2", "%Sample Rate = 250 Hz"]
    lines += header * ["Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Timestamp"]
    # The dongle delivers 120 samples at a time.
    stamps = 1600000000000 + index // 120 * 480
    lines += [
        f"{i % 256}, {a}, {b}, 0.5, {t}" for i, (a, b), t in zip(index, signal, stamps, strict=True)
    ]
    raw = load(tmp_path, "\n".join(lines))
    assert Csv.claims(tmp_path / "recording.csv")
    assert breaks(raw) == [3000]
    assert raw.info["sfreq"] == 250
    np.testing.assert_allclose(raw.get_data(), signal.T * 1e-6)


def test_a_marker_on_a_row_of_its_own_goes_to_the_next_sample(tmp_path):
    lines = simulated().drop(columns="Marker0").to_csv(index=False).splitlines()
    lines[0] = "TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,Elements"
    lines[301:301] = ["5001.17,,,,,/muse/elements/blink", "5001.17,,,,,/Marker/1"]
    raw = load(tmp_path, "\n".join(lines))
    assert (raw.ch_names, raw.n_times, events(raw)) == (NAMES, 1500, [(300, "/Marker/1")])


@pytest.mark.parametrize(("jitter", "shift"), [(0, 1 / 256), (0, 60), (0.004, 0.1), (0.004, -30)])
def test_a_lasting_shift_of_the_stamps_is_a_break(tmp_path, jitter, shift):
    table = simulated(8000)
    table.timestamps += np.random.default_rng(1).exponential(jitter, 8000)
    table.loc[5000:, "timestamps"] += shift
    raw = load(tmp_path, table)
    assert breaks(raw) == [pytest.approx(5000, abs=2 if jitter else 0)]
    assert raw.info["sfreq"] == 256


def test_late_samples_that_catch_up_are_no_break(tmp_path):
    table = simulated(8000)
    table.loc[4000:4200, "timestamps"] = table.timestamps[4200]
    assert breaks(load(tmp_path, table)) == []


def test_a_rate_far_from_any_nominal_one_is_kept_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="not a usual rate"):
        assert_is_simulated(load(tmp_path, simulated(rate=253)), 253)


@pytest.mark.parametrize(
    ("change", "parameters"),
    [
        (lambda t: t.drop(columns="timestamps"), {"rate": 256}),
        (lambda t: t.assign(timestamps=range(len(t))), {"rate": 256, "time_column": False}),
        (lambda t: t.assign(Trigger=t.Marker0 * 2), {"marker_column": "marker0"}),
        (lambda t: t.assign(**{name: t[name] / 1e6 for name in NAMES}), {"unit": "V"}),
        (
            lambda t: t.rename(columns=dict(zip(NAMES, "wxyz", strict=True))),
            {"channels": list("wxyz")},
        ),
    ],
)
def test_each_error_names_the_parameter_that_settles_it(tmp_path, change, parameters):
    with pytest.raises(erpkit.DataError, match=f"reader's {next(iter(parameters))}"):
        load(tmp_path, change(simulated()))
    assert_is_simulated(load(tmp_path, change(simulated()), **parameters))


@pytest.mark.parametrize("column", ["timestamps", "AF7"])
def test_text_among_the_numbers_is_refused_with_its_line(tmp_path, column):
    table = simulated().astype(object)
    table.loc[400, column] = "#DIV/0!"
    with pytest.raises(erpkit.DataError, match="Line 402"):
        load(tmp_path, table)


@pytest.mark.parametrize(
    "text",
    [
        "participant_id,age,t1\n01,20,3\n02,21,4\n",
        "onset,duration,value\n" + "1.5,0,2\n" * 2000,
        "time,marker\n" + "1.5,2\n" * 2000,
        "subject,time,Cz,Pz\n" + "1,0.1,2,3\n" * 2000,
        "Notes on the session\n",
    ],
    ids=range(5),
)
def test_other_tables_are_not_claimed(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    assert not Csv.claims(tmp_path / "table.csv")


CELLS = st.sampled_from(
    ["", "0", "1", "-2.5", "1,5", "nan", "inf", "1e300", "x", '"', "1:02", "9" * 30]
)
EDITS = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 3), CELLS | st.text(max_size=4)))


@settings(max_examples=120)
@given(EDITS, st.integers(0, 41), st.sampled_from(",;\t "), st.binary(max_size=3))
def test_any_text_gives_a_recording_or_our_own_error(tmp_path_factory, edits, n, separator, tail):
    rows = [
        ["time", "Cz", "Pz", "marker"],
        *([str(i / 100), str(i % 7), "3", "0"] for i in range(40)),
    ]
    for row, column, cell in edits:
        rows[row][column] = cell
    content = "\n".join(map(separator.join, rows[:n])).encode() + tail
    folder = tmp_path_factory.getbasetemp()
    try:
        assert load(folder, content).n_times > 1
    except erpkit.ErpkitError:
        assert Csv.claims(folder / "recording.csv") in (True, False)


def with_markers(cells, first=False):
    """Write the simulated table with these cells, by row, exactly as given."""
    rows = simulated().drop(columns="Marker0").to_csv(index=False).splitlines()
    marks = ["Marker", *(cells.get(row, "") for row in range(len(rows) - 1))]
    pairs = zip(marks, rows, strict=True) if first else zip(rows, marks, strict=True)
    return "\n".join(map(",".join, pairs)) + "\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (['"go', 'stop"'], None),
        (['"', '"'], None),
        (['"open', "x"], None),
        (['5" disc', '7" disc'], None),
        (["#1", "%correct"], None),
        (["null", "tone"], None),
        (["bad", "edge"], None),
        (['"two\nlines"', '"a, ""b"""'], ["two lines", 'a, "b"']),
    ],
)
def test_no_row_or_marker_vanishes(tmp_path, first, cells, labels):
    raw = load(tmp_path, with_markers({400: cells[0], 410: cells[1]}, first))
    assert events(raw) == list(zip([400, 410], labels or cells, strict=True))
    assert Events.of(raw).labels == (labels or cells)
    np.testing.assert_allclose(raw.get_data("eeg"), simulated()[NAMES].T * 1e-6, atol=1e-15)


def test_null_in_every_idle_row_is_an_empty_cell(tmp_path):
    cells = dict.fromkeys(range(1500), "null") | {400: "1"}
    assert events(load(tmp_path, with_markers(cells))) == [(400, "1")]


def test_a_sample_that_is_commented_out_is_reported(tmp_path):
    lines = simulated().to_csv(index=False).splitlines()
    lines[400] = "#" + lines[400]
    with pytest.warns(UserWarning, match="1 rows of values start with #"):
        load(tmp_path, "\n".join(lines))


def test_a_held_artefact_label_covers_its_rows(tmp_path):
    raw = load(tmp_path, with_markers(dict.fromkeys(range(256, 512), "BAD_move")))
    assert (list(raw.annotations.onset), list(raw.annotations.duration)) == ([1], [1])


@pytest.mark.parametrize(
    ("idle", "edge", "code", "noise"),
    [(0, 1, 3, 0), (0, 5, 5, 0.05), (0, -1, -1, 0), (0, 3.3, 3.3, 0)],
)
def test_a_column_of_held_codes_gives_one_event_a_pulse(tmp_path, idle, edge, code, noise):
    line = np.tile(np.repeat([idle, edge, code, idle], [100, 1, 9, 390]), 3)
    line = line + np.random.default_rng(0).normal(0, noise, 1500)
    found = events(load(tmp_path, simulated().assign(Marker0=line)))
    assert [sample for sample, _ in found] == [100, 600, 1100]
    assert noise or {label for _, label in found} == {str(code)}


def test_codes_that_are_held_until_the_next_keep_their_high_bits(tmp_path):
    table = simulated().assign(Marker0=np.repeat([301, 302, 303], 500))
    assert events(load(tmp_path, table)) == [(500, "302"), (1000, "303")]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("parameters", [{}, {"marker_column": ["Marker0", "Trigger"]}])
def test_two_columns_that_agree_give_each_event_once(tmp_path, parameters):
    table = simulated()
    assert_is_simulated(load(tmp_path, table.assign(Trigger=table.Marker0), **parameters))


def test_a_line_that_a_comment_hides_is_named_with_its_setting(tmp_path):
    table = simulated().assign(Marker0="", TTL=np.arange(1500) % 300 // 290)
    table.loc[5, "Marker0"] = "start"
    with pytest.warns(UserWarning, match='marker_column = "TTL"'):
        load(tmp_path, table)
    assert Events.of(load(tmp_path, table, marker_column="TTL")).counts() == {"1": 5}


def test_the_row_of_units_keeps_a_sensor_out_of_the_eeg(tmp_path):
    text = simulated(names=["Cz", "Pz", "T1"]).to_csv(index=False)
    raw = load(tmp_path, text.replace("\n", "\ns,uV,millivolts,°C,-\n", 1))
    assert raw.get_channel_types() == ["eeg", "eeg", "misc"]
    np.testing.assert_allclose(raw.get_data()[1], simulated(names=list("abc")).b * 1e-3)
