import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import erpkit
from erpkit_files.edf_events import add_triggers
from erpkit_files.edf_file import BdfFile, EdfFile

RECORDS = 5


def write(path, kind, sizes):
    """Write a simulated file word by word, with `sizes` samples a record. Return its values."""
    width, count = kind.word_bytes, len(sizes)
    top = 2 ** (8 * width - 1)
    values = [
        np.random.default_rng(i).integers(-top, top, RECORDS * x) for i, x in enumerate(sizes)
    ]
    values[0][0], values[-1][-1] = -top, top - 1
    fields = [("", 176), (256 * (count + 1), 8), ("", 44), (RECORDS, 8), (1, 8), (count, 4)]
    columns = [("A", "", "uV", -1, 1, -top, top - 1, "", size, "") for size in sizes]
    for index, length in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        fields += [(column[index], length) for column in columns]
    header = "".join(str(value).ljust(length) for value, length in fields).encode()
    words = np.hstack([row.reshape(RECORDS, -1) for row in values]).ravel().tolist()
    body = b"".join(word.to_bytes(width, "little", signed=True) for word in words)
    path.write_bytes((b"\xffBIOSEMI" if kind is BdfFile else b"0       ") + header + body)
    return values


@pytest.mark.parametrize("kind", [EdfFile, BdfFile])
@pytest.mark.parametrize("size", [1, 7, 3000, 12000])
def test_any_span_holds_the_words_that_were_written(tmp_path, kind, size):
    values = write(tmp_path / "a", kind, [size, 3, size, size])
    file = kind.open(tmp_path / "a")
    for channel, written in enumerate(values):
        assert np.array_equal(file.words(channel).ravel(), written)
    edge = st.integers(0, RECORDS * size)

    @settings(max_examples=20)
    @given(st.lists(st.sampled_from([0, 2, 3]), min_size=1, max_size=3), edge, edge)
    def check(channels, one, other):
        start, stop = sorted((one, other))
        expected = [values[channel][start:stop] for channel in channels]
        assert np.array_equal(file.span(channels, start, stop), expected)

    check()


@pytest.mark.parametrize(
    ("channels", "start", "stop", "reason"),
    [([0, 1], 0, 1, "same rate"), ([], 0, 1, "one or more"), ([0], 0, 36, "samples 0 to 35")],
)
def test_a_span_that_the_file_lacks_is_refused(tmp_path, channels, start, stop, reason):
    write(tmp_path / "a", BdfFile, [7, 3])
    with pytest.raises(ValueError, match=reason):
        BdfFile.open(tmp_path / "a").span(channels, start, stop)


def test_a_file_that_is_cut_after_it_was_opened_is_refused(tmp_path):
    path = tmp_path / "a"
    write(path, BdfFile, [7, 3])
    file = BdfFile.open(path)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(erpkit.DataError, match="shorter"):
        file.words(1)


def test_triggers_at_twice_the_signals_rate_keep_their_times():
    raw = mne.io.RawArray(np.zeros((1, 100)), mne.create_info(1, 100, "eeg"))
    add_triggers(raw, np.repeat([0, 259, 0], [50, 4, 146]), 255)
    assert (list(raw.annotations.onset), list(raw.annotations.description)) == ([0.25], ["3"])
