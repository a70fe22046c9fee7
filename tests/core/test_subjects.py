import mne
import pytest

import erpkit
import synthetic
from erpkit.study.subjects import find_subjects

RAW = synthetic.recording()


def subjects_of(folder, stems, **data):
    for stem in stems.split():
        synthetic.save(RAW, folder, stem)
    subjects, _ = find_subjects(erpkit.load_study(synthetic.write_study(folder, data=data)))
    return {(s.name, s.session): [x.recording.path.stem for x in s.sources] for s in subjects}


@pytest.mark.parametrize(
    ("data", "kept"),
    [
        ({}, "01 02 10"),
        ({"subjects": ["sub-02", 1]}, "01 02"),
        ({"exclude": 2}, "01 10"),
        ({"subjects": ["01", "10"], "exclude": ["sub-01"]}, "10"),
    ],
)
def test_subjects_and_exclude_narrow_the_set(tmp_path, data, kept):
    found = subjects_of(tmp_path, "sub-10 sub-02 sub-01", **data)
    assert [name for name, _ in found] == kept.split()


@pytest.mark.parametrize("session", ["ses-1", "1", 1])
def test_task_and_session_narrow_the_set_with_or_without_a_prefix(tmp_path, session):
    stems = "a_ses-1_odd a_ses-1_rest a_ses-2_odd"
    data = {"path": "data/{subject}_{session}_{task}.fif", "task": "odd", "session": session}
    assert subjects_of(tmp_path, stems, **data) == {("a", "ses-1"): ["a_ses-1_odd"]}


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"subjects": ["anne"]}, "data.subjects: .*Did you mean 'ann'"),
        ({"exclude": ["ann"]}, "leave no recording"),
        ({"path": "dta/*.fif"}, "data.path: Nothing matches"),
        ({"path": "data"}, r"data/\*"),
    ],
)
def test_a_choice_that_fits_no_data_is_explained(tmp_path, data, words):
    with pytest.raises(erpkit.StudyError, match=words):
        subjects_of(tmp_path, "sub-ann", **data)


def test_an_unknown_exclusion_and_a_likely_copy_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'7', who is not in the data"):
        subjects_of(tmp_path, "sub-01", exclude=[7])
    with pytest.warns(UserWarning, match="copy of subject 01"):
        subjects_of(tmp_path, "sub-01_filtered")


def test_runs_are_pooled_and_sessions_stay_apart(tmp_path):
    raws = {name: synthetic.recording(seed=i) for i, name in enumerate(["a_1", "a_2", "b_1"])}
    for name, raw in raws.items():
        synthetic.save(raw, tmp_path, f"01_{name}")
    data = {"path": "data/{subject}_{session}_{run}.fif"}
    table = synthetic.run(tmp_path, data=data, conditions={"a": 1}).features.set_index("session")
    mean = {n: synthetic.trials(r, range(1, 13, 2))[:, 4, 20:41].mean() for n, r in raws.items()}
    assert dict(table["n_trials"]) == {"a": 12, "b": 6}
    assert table["value"]["a"] == pytest.approx((mean["a_1"] + mean["a_2"]) / 2 * 1e6)
    assert table["value"]["b"] == pytest.approx(mean["b_1"] * 1e6)


@pytest.mark.parametrize("reader", [None, "fif"])
@pytest.mark.parametrize("path", ["data/*.fif", "data/*", "data/{subject}_*.fif"])
def test_a_split_part_and_a_covariance_are_no_recordings(tmp_path, path, reader):
    long = synthetic.recording("1 2 " * 20, sfreq=1000)
    (tmp_path / "data").mkdir()
    parts = long.save(tmp_path / "data" / "a_raw.fif", split_size="2MB", verbose="error")
    assert len(parts) > 1
    mne.make_ad_hoc_cov(long.info, verbose="error").save(tmp_path / "data" / "a_noise-cov.fif")
    (tmp_path / "data" / "notes.txt").write_text("Slept.")
    results = synthetic.run(tmp_path, data={"path": path, "reader": reader})
    assert not results.failures
    assert results.trials[["subject", "found"]].to_numpy().tolist() == [["a", 20], ["a", 20]]
    assert "a_noise-cov.fif" in synthetic.notes_of(results)


def test_an_empty_file_and_a_dead_link_fail_their_subjects_alone(tmp_path):
    study = synthetic.write_study(tmp_path, RAW)
    (tmp_path / "data" / "sub-02.fif").touch()
    (tmp_path / "data" / "sub-03.fif").symlink_to("../.git/annex/absent")
    results = erpkit.run(study, report=False)
    causes = {failure.subject: failure.text for failure in results.failures}
    assert "empty" in causes["02"] and "no content" in causes["03"]
    assert set(results.features["subject"]) == {"01"}
