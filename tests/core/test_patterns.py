import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import erpkit
from erpkit.study import patterns


def found(folder, pattern, files):
    for name in files.split("|"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return patterns.find(pattern, folder)


@pytest.mark.parametrize(
    ("pattern", "files", "subjects"),
    [
        ("s{subject}.bdf", "s10.bdf|s2.BDF|._s2.bdf|s2.bdf.txt", "2 10"),
        ("é [1] (a)/{subject}.bdf", "é [1] (a)/Zoë.bdf|é 1 a/b.bdf", "Zoë"),
        ("{subject}/{subject}_*.set", "a/a_x.set|b/b_y_z.set", "a b"),
        ("{subject}_{run}.bdf", "ctl_01_1.bdf|ctl_02_1.bdf", None),
        ("{subject}_eeg.bdf", "ctl_01_eeg.bdf|ctl_02_eeg.bdf", "ctl_01 ctl_02"),
        ("{subject}{run}.bdf", "0112.bdf", None),
        ("*.fif", "ann_raw.fif|bob-epo.fif", "ann bob"),
        ("*/rec.bdf", "ann/rec.bdf|bob/rec.bdf", "ann bob"),
        ("*/block-{run}.bdf", "ann/block-1.bdf|ann/block-2.bdf|bob/block-1.bdf", "ann ann bob"),
        ("*/eeg/{run}.bdf", "ann/eeg/1.bdf", "ann"),
        ("ann_run{run}.bdf", "ann_run1.bdf|ann_run2.bdf", "ann ann"),
        ("*_run-{run}.bdf", "s1_run-1.bdf|s1_run-2.bdf|s2_run-1.bdf", "s1 s1 s2"),
        ("run-{run}_*.bdf", "run-1_s1.bdf|run-1_s11.bdf", "s1 s11"),
        ("{session}/*.bdf", "1/s1.bdf|1/s11.bdf|2/s1.bdf", "s1 s11 s1"),
    ],
)
def test_subjects_get_the_names_in_their_paths_unless_ambiguous(tmp_path, pattern, files, subjects):
    if subjects is None:
        with pytest.raises(erpkit.StudyError, match=r"can read .* or as"):
            found(tmp_path, pattern, files)
    else:
        assert patterns.subject_names(found(tmp_path, pattern, files)) == subjects.split()


def test_every_placeholder_is_read_from_an_absolute_pattern(tmp_path):
    pattern = f"{tmp_path}/{{session}}/{{subject}}_{{task}}_{{run}}.bdf"
    (match,) = found(tmp_path, pattern, "pre/07_odd_2.bdf")
    assert match.fields == {"session": "pre", "subject": "07", "task": "odd", "run": "2"}


def test_a_file_in_another_subjects_folder_is_named_in_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"02/03\.bdf"):
        assert len(found(tmp_path, "{subject}/{subject}.bdf", "01/01.bdf|02/03.bdf")) == 1


@pytest.mark.parametrize(
    ("pattern", "words"), [("{subjet}.bdf", "Did you mean 'subject'"), ("**/a.bdf", r"Write \*/")]
)
def test_a_wrong_wildcard_is_explained(tmp_path, pattern, words):
    with pytest.raises(erpkit.StudyError, match=words):
        patterns.find(pattern, tmp_path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("patterns")
    found(path, "*", "a.bdf|a_1.bdf|a/a_1.bdf|1/a.a.bdf|[a]")
    return path


PIECES = ["*", "{subject}", "{run}", "{task}", "{", "}", "/", "_", "a", "1", ".bdf", "[", "]", "("]


@pytest.mark.filterwarnings("ignore:Skipped")
@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map("".join))
def test_any_pattern_gives_named_files_or_our_own_error(folder, pattern):
    with contextlib.suppress(erpkit.StudyError):
        matches = patterns.find(f"./{pattern}", folder)
        assert all(match.path.exists() for match in matches)
        assert all(patterns.subject_names(matches))
