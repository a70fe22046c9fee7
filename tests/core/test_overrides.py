import pytest

import erpkit
import synthetic
from erpkit.study.subjects import find_subjects

RAW = synthetic.recording()
STRICT, LAX = ({"use": "amplitude", "limit": limit} for limit in (200, 300))
COMPARED = {"compare": {"reject": {"strict": [STRICT], "lax": [LAX]}}}
PIPELINE = {"pipeline": {"reject": [STRICT]}}
CZ = {"use": "electrode", "channels": ["Pz"]}
TIGHT = {"limit": 33}


def own(results, subject):
    table = results.features
    return table[table["subject"] == subject].drop(columns="subject").reset_index(drop=True)


@pytest.mark.parametrize(
    ("study", "override", "same_as"),
    [
        (PIPELINE, {"amplitude": TIGHT}, {"pipeline": {"reject": [STRICT | TIGHT]}}),
        (PIPELINE, {"reject": {"amplitude": TIGHT}}, {"pipeline": {"reject": [STRICT | TIGHT]}}),
        *(
            (COMPARED, {"reject": {"strict": inner}},
             {"compare": {"reject": {"strict": [STRICT | TIGHT], "lax": [LAX]}}})
            for inner in ({"amplitude": TIGHT}, TIGHT)
        ),
        (
            {"compare": {"reference": [CZ, "average"]}},
            {"reference": {"electrode": {"channels": ["Oz"]}}},
            {"compare": {"reference": [CZ | {"channels": ["Oz"]}, "average"]}},
        ),
        (
            {"pipeline": {"reference": "average"}, "channels": {"eog": ["Fp1"]}},
            {"channels": {"bad": ["Oz"]}},
            {"channels": {"eog": ["Fp1"], "bad": ["Oz"]}},
        ),
        *(
            ({}, form, {"features": {"mean": {
                "use": "mean-amplitude", "channels": ["Cz"], "window": [0, 0.1]}}})
            for inner in [{"window": [0, 0.1]}]
            for form in ({"mean-amplitude": inner}, {"mean": inner}, {"features": {"mean": inner}})
        ),
        ({}, {"conditions": {"a": 2, "b": [1]}}, {"conditions": {"a": 2, "b": 1}}),
        *(
            ({"conditions": {"a": {"events": 1, "skip_first": 2}}}, {"conditions": {"a": change}},
             {"conditions": {"a": {"events": 1, "skip_first": 2} | same}})
            for change, same in [(2, {"events": 2}), ({"skip_first": 1}, {"skip_first": 1})]
        ),
        *(
            (study, {"fif": {"scale": 2}}, {"data": {"reader": {"use": "fif", "scale": 2}}})
            for study in ({}, {"data": {"reader": "fif"}})
        ),
    ],
)  # fmt: skip
def test_an_override_acts_like_that_setting_for_its_subject_only(
    tmp_path, study, override, same_as
):
    results = synthetic.run(tmp_path / "a", RAW, RAW, **study, subjects={"2": override})
    plain = own(synthetic.run(tmp_path / "b", RAW, **study), "01")
    changed = own(synthetic.run(tmp_path / "c", RAW, **study | same_as), "01")
    assert not plain["value"].equals(changed["value"])
    assert own(results, "01").equals(plain)
    assert own(results, "02").equals(changed)


@pytest.mark.parametrize("key", ["2", "run-2", "sub-01_2.fif", "data/sub-01_2.fif"])
def test_bad_spans_drop_the_trials_of_one_run(tmp_path, key):
    for stem, events in (
        ("sub-01_1", "2 2 2 1"), ("sub-01_2", "1 1 1 2"), ("sub-02_2", "1 1 1 2")
    ):  # fmt: skip
        synthetic.save(synthetic.recording(events), tmp_path, stem)
    data, spans = {"path": "data/sub-{subject}_{run}.fif"}, {key: [[0.5, 2.2]]}
    results = synthetic.run(tmp_path, data=data, subjects={"01": {"bad_spans": spans}})
    assert list(results.trials["found"] - results.trials["kept"]) == [2, 0, 0, 0]


@pytest.mark.parametrize(
    ("subjects", "words"),
    [
        ({"01": {"amplitude": TIGHT}}, r"\[subjects.ID.reject.strict.amplitude\]"),
        ({"01": {"amplitde": TIGHT}}, "Did you mean 'amplitude'"),
        ({"01": {"reject": {"strct": TIGHT}}}, "Did you mean 'reject.strict'"),
        ({"01": {"reject": {"lax": {"limt": 1}}}}, "subjects.01.reject.lax: .*mean 'limit'"),
        ({"01": {"reject": {"lax": {"limit": 1e-4}}}}, "µV"),
        ({"01": {"epochs": {"shift": 0.1}}}, "subjects.01.epochs: Only channels"),
        ({"01": {"reference": "average"}}, "table of the parameters"),
        ({"01": {"channels": {"bda": []}}}, "subjects.01.channels: .*mean 'bad'"),
        ({"01": {"mean": {"window": [0, 2]}}}, "outside the epoch"),
        ({"01": {"biosemi": {"mask": 255}}}, "reader is fif, not biosemi"),
        ({"01": {"bad_spans": [1, 2]}}, r"\[\[10, 25.5\]\]"),
        ({"01": {}, "1": {}}, "same subject"),
        ({"09": {}}, "subjects.09: The data has no subject '09'"),
    ],
)
def test_a_wrong_override_is_explained(tmp_path, subjects, words):
    study = erpkit.load_study(synthetic.write_study(tmp_path, RAW, **COMPARED, subjects=subjects))
    with pytest.raises(erpkit.StudyError, match=words):
        find_subjects(study)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"aa": 2}, "has no 'aa'.*Did you mean 'a'"),
        ({"a": {"skip": 2}}, "subjects.1.conditions: a.*skip"),
        ({"a": {"after": "c"}}, "no condition or event 'c'"),
        (2, "Write a table"),
    ],
)
def test_a_mistake_in_a_subjects_conditions_is_named(tmp_path, conditions, message):
    with pytest.raises(erpkit.StudyError, match=message):
        synthetic.run(tmp_path, RAW, subjects={"1": {"conditions": conditions}})


def test_a_subjects_own_event_that_they_lack_is_a_warning_also_after_an_edit(tmp_path):
    for events, lacking in ([2], False), ([2, 7], True):
        results = synthetic.run(tmp_path, RAW, RAW, subjects={"2": {"conditions": {"a": events}}})
        assert ("the subject has no event 7" in synthetic.warnings_of(results)) == lacking
