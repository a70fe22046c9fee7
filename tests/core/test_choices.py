"""Any setting can be compared, and each variant is the study that it would be alone."""

import copy
import random
import tomllib
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import erpkit
import synthetic
from erpkit.cli.app import build_app
from erpkit.engine.memo import Memo
from synthetic import recording

MEAN = {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}
PEAK = {"use": "peak", "polarity": "positive"}
ABSENT = ...


def choice(name):
    return {"choice": name}


PLAIN = {
    "channels": {"bad": [], "rename": {"Fp1": "AF3"}},
    "conditions": {"a": {"events": 1}, "b": 2},
    "contrasts": {"d": "b - a", "w": {"weights": {"a": 1, "b": 0.5}}},
    "epochs": {"window": [-0.1, 0.4]},
    "pipeline": {
        "preprocess": [{"use": "filter", "high": 30}, {"use": "interpolate"}],
        "reject": [{"use": "amplitude", "limit": 38}],
    },
    "compare": {"reference": {"avg": "average", "one": {"use": "electrode", "channels": ["M1"]}}},
    "features": {
        "mean": dict(MEAN),
        "other": dict(MEAN),
        "sme": {"use": "quality", "of": "mean", "resamples": 20},
    },
}
# For each place: the alternatives by label. ABSENT is written false, and alone is left out.
PLACES = {
    ("channels", "bad"): {"none": [], "oz": ["Oz"]},
    ("channels", "rename", "Fp1"): {"AF3": "AF3", "AF7": "AF7", "none": ABSENT},
    ("conditions", "a", "skip_first"): {"none": ABSENT, "2": 2},
    ("conditions", "b"): {"one": 2, "late": {"events": 2, "after": "a"}},
    ("contrasts", "d"): {"plain": "b - a", "paired": {"of": "b", "minus": "a", "paired": 1}},
    ("contrasts", "w", "weights", "b"): {"0.5": 0.5, "-1": -1},
    ("epochs", "window", 1): {"0.4": 0.4, "0.35": 0.35},
    ("epochs", "baseline"): {"short": [-0.05, 0], "off": False},
    ("epochs", "shift"): {"0": 0, "0.02": 0.02},
    ("epochs", "min_trials"): {"1": 1, "8": 8},
    ("pipeline", "preprocess", 0, "high"): {"30": 30, "10": 10},
    ("pipeline", "preprocess", 0, "low"): {"none": ABSENT, "1": 1},
    ("pipeline", "preprocess", 1): {"repaired": "interpolate", "left": ABSENT},
    ("pipeline", "electrodes"): {"all": "all", "few": ["Fz", "Cz", "Pz", "M1"]},
    ("pipeline", "reject", 0, "limit"): {"38": 38, "100": 100},
    ("pipeline", "transform"): {"none": ABSENT, "smooth": [{"use": "filter", "high": 20}]},
    ("pipeline", "select"): {"all": "all", "half": {"use": "random", "fraction": 0.6}},
    ("pipeline", "estimator"): {"mean": "mean", "median": "median"},
    ("compare", "reference", "one", "channels", 0): {"M1": "M1", "M2": "M2"},
    ("features", "mean", "window"): {"early": [0.1, 0.2], "late": [0.2, 0.3]},
    ("features", "mean", "channels"): {"Cz": ["Cz"], "two": ["Fz", "Pz"]},
    ("features", "other"): {"mean": MEAN, "peak": PEAK | {"channels": ["Pz"]}},
}


def put(table, place, value):
    for key in place[:-1]:
        table = table[key]
    if value is not ABSENT:
        table[place[-1]] = value
    elif isinstance(table, list) or place[-1] in table:
        del table[place[-1]]


def with_choices(places):
    table = copy.deepcopy(PLAIN)
    for number, place in enumerate(places):
        put(table, place, choice(f"c{number}"))
        own = {label: False if x is ABSENT else x for label, x in PLACES[place].items()}
        table["compare"][f"c{number}"] = own
    return table


def alone(places, labels):
    table = copy.deepcopy(PLAIN)
    for number, place in enumerate(places):
        put(table, place, copy.deepcopy(PLACES[place][labels[f"c{number}"]]))
    table["pipeline"]["reference"] = table.pop("compare")["reference"][labels["reference"]]
    return table


def comparable(table):
    """Leave out files' names, and the units that rows with no value take from other variants."""
    table = table.drop(columns="file", errors="ignore").reset_index(drop=True)
    return table.assign(unit=table["unit"][table["value"].notna()]) if "unit" in table else table


@pytest.fixture
def computed(monkeypatch):
    """Counts how often each step ran, and each key."""
    steps, keys, compute = Counter(), Counter(), Memo._computed

    def counted(memo, work, variant):
        steps[work.step.function.__name__] += 1
        keys[memo.key(work)] += 1
        return compute(memo, work, variant)

    monkeypatch.setattr(Memo, "_computed", counted)
    return steps, keys


SHUFFLED = random.Random(0).sample(list(PLACES), len(PLACES))


@pytest.mark.parametrize("places", [SHUFFLED[n : n + 3] for n in range(0, len(SHUFFLED), 3)])
def test_each_variant_equals_the_study_written_out_alone(tmp_path, computed, places):
    synthetic.save(recording("1 2 2 " * 8), tmp_path)
    cold = synthetic.run(tmp_path, **with_choices(places))
    assert not cold.failures
    assert set(computed[1].values()) == {1}
    computed[0].clear()
    cached = synthetic.run(tmp_path, **with_choices(places))
    assert set(computed[0]) == {"contrast", "summarize"}
    assert cached.features.equals(cold.features) and cached.notes == cold.notes
    assert cold.variants[0].labels == {n: own[0] for n, own in cold.study.compared.items()}
    for variant in cached.variants:
        path = synthetic.write_study(tmp_path, **alone(places, variant.labels))
        known = erpkit.run(path, tmp_path / "alone", report=False, cache=False)
        for name in "features", "trials", "waveforms":
            rows = cached.rows(getattr(cached, name), variant).drop(columns=list(variant.labels))
            pd.testing.assert_frame_equal(
                comparable(rows), comparable(getattr(known, name)), check_exact=True
            )
        for name in known.waveforms.query("n_trials > 0")["waveform"]:
            ours = cached.evoked("01", name, variant).data
            np.testing.assert_array_equal(ours, known.evoked("01", name).data)


SPANS = {"span": {"early": [0.1, 0.2], "late": [0.2, 0.3]}}
BY_SPAN = {"features": {"mean": MEAN | {"window": choice("span")}}}


def test_a_choice_of_window_shares_all_work_and_one_file(tmp_path, computed):
    results = synthetic.run(tmp_path, recording(), compare=SPANS, **BY_SPAN)
    assert computed[0].pop("feature") == 2 and set(computed[0].values()) == {1}
    assert set(results.waveforms["file"]) == {"sub-01/sub-01_ave.fif"}
    assert results.trials[["span", "kept"]].to_numpy().tolist()[1:3] == [["early", 6], ["late", 6]]


def test_a_choice_of_filter_after_ica_fits_once(tmp_path, monkeypatch):
    from erpkit_cleaning import ICA

    calls = []
    monkeypatch.setattr(ICA, "fit", lambda _, inst: calls.append(1) or {})
    monkeypatch.setattr(ICA, "apply_fitted", lambda _, inst, fitted: inst)
    steps = ["ica", {"use": "filter", "high": choice("high")}]
    compare = {"reference": ["average", "rest"], "high": [10, 20, 30]}
    results = synthetic.run(tmp_path, recording(), pipeline={"preprocess": steps}, compare=compare)
    assert (len(calls), results.features["value"].nunique()) == (1, 12)


def study(tmp_path, **tables):
    return erpkit.load_study(synthetic.write_study(tmp_path, **tables))


def test_lists_label_themselves_and_steps_are_spliced(tmp_path):
    compare = {
        "high": [30.0, 1e-1 * 125, False],
        "more": {"none": [], "two": ["interpolate", {"use": "notch", "frequency": 50}]},
    }
    steps = [choice("more"), {"use": "filter", "low": 1, "high": choice("high")}]
    made = study(tmp_path, compare=compare, pipeline={"preprocess": steps})
    assert made.compared == {"high": ["30", "12.5", "none"], "more": ["none", "two"]}
    last = made.variants()[-1].pipeline.preprocess
    assert [method.name for method in last] == ["interpolate", "notch", "filter"]
    assert last[-1].high is None


def test_a_choice_in_two_places_moves_together_and_use_joins_a_table(tmp_path):
    compare = {"end": [0.3, 0.4], "score": {"mean": "mean-amplitude", "peak": PEAK}}
    feature = {"use": choice("score"), "window": [0.1, choice("end")]}
    made = study(
        tmp_path, compare=compare, epochs={"window": [-0.1, choice("end")]}, features={"f": feature}
    )
    found = [
        (v.study.epochs.window[1], v.study.features["f"].window[1], v.study.features["f"].name)
        for v in made.variants()
    ]
    assert found == [(e, e, name) for e in (0.3, 0.4) for name in ("mean-amplitude", "peak")]


def test_tables_whose_keys_are_the_users_keep_a_key_named_choice(tmp_path):
    conditions = {"choice": "left", "a": {"events": 1, "where": {"choice": "span"}}}
    made = study(tmp_path, compare=SPANS, conditions=conditions, **BY_SPAN)
    assert made.conditions["a"].where == {"choice": ["span"]}
    assert made.conditions["choice"].events == ["left"]


def test_without_leaves_out_combinations_but_never_the_primary_one(tmp_path):
    without = [{"reference": "rest", "span": "late"}, {"span": ["early"]}]
    compare = {"reference": ["average", "rest"], **SPANS, "without": without}
    results = synthetic.run(tmp_path, recording(), compare=compare, **BY_SPAN)
    assert [variant.name for variant in results.variants] == ["average, early", "average, late"]
    assert "primary" in synthetic.warnings_of(results)
    stages = {"reference": ["average", "rest"], "without": {"reference": "rest"}}
    assert len(study(tmp_path, compare=stages).variants()) == 1


def test_a_combination_that_is_left_out_need_not_be_valid(tmp_path):
    compare = {"low": [1, 20], "high": [30, 10]}
    pipeline = {"preprocess": {"use": "filter", "low": choice("low"), "high": choice("high")}}
    with pytest.raises(erpkit.StudyError, match="with low = 20 and high = 10"):
        study(tmp_path, compare=compare, pipeline=pipeline)
    compare["without"] = [{"low": 20, "high": 10}]
    assert len(study(tmp_path, compare=compare, pipeline=pipeline).variants()) == 3


LIMITS = {
    "compare": {"limit": [75, 100]},
    "pipeline": {"reject": {"use": "amplitude", "limit": choice("limit")}},
}
EXCLUDE = {"subjects": {"01": {"ica": {"exclude": [0]}}}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"compare": {"refrence": ["average"]}}, "nothing uses it.*Did you mean 'reference'"),
        (BY_SPAN, "declares no choice 'span'"),
        ({"compare": {"spam": SPANS["span"]}, **BY_SPAN}, "no choice 'span'. Did you mean 'spam'"),
        ({"compare": {"value": [1]}, "epochs": {"min_trials": choice("value")}}, "have a column"),
        (
            {"compare": {"t": [1]}, "epochs": {"min_trials": choice("t")}}
            | {"statistics": {"s": "t-test"}},
            "has a column",
        ),
        ({"compare": {"span": [[0, 0.1], [0, 0.2]]}, **BY_SPAN}, "give each alternative a label"),
        ({"compare": {"span": {"a": [0, 0.1], "ms": [0, 100]}}, **BY_SPAN}, "seconds.*span = ms"),
        ({"compare": {"span": {"ms": [0, 100], "a": [0, 0.1]}}, **BY_SPAN}, "seconds.*span = ms"),
        ({"compare": {"span": {"a": [0, 0.1], "far": [0, 2]}}, **BY_SPAN}, "outside.*span = far"),
        ({"compare": {"span": {"a": choice("span")}}, **BY_SPAN}, "uses itself"),
        ({"compare": {"b": [2, False]}, "conditions": {"b": choice("b")}}, "cannot leave"),
        ({"compare": SPANS | {"without": [{"span": "lat"}]}, **BY_SPAN}, "Did you mean 'late'"),
        ({**LIMITS, "subjects": {"01": {"amplitude": {"limit": 90}}}}, "undo the choice limit"),
        ({**LIMITS, "subjects": {"01": {"amplitud": {"limit": 90}}}}, "Did you mean 'amplitude'"),
        (
            {"compare": {"bad": ["Oz", "Pz"]}, "channels": {"bad": choice("bad")}}
            | {"subjects": {"01": {"channels": {"bad": ["C3"]}}}},
            "undo the choice bad",
        ),
        ({"compare": {"b": [2, 7]}, "conditions": {"b": choice("b")}}, r"events \[7\].*b = 7"),
        (
            {"compare": {"site": ["Cz", "T7"]}}
            | {"features": {"mean": MEAN | {"channels": choice("site")}}},
            "no channel 'T7'",
        ),
        (
            {"compare": {"low": [1, 2]}, **EXCLUDE}
            | {"pipeline": {"preprocess": [{"use": "filter", "low": choice("low")}, "ica"]}},
            "The choice low gives ica other data",
        ),
        (
            {"compare": {name: list(range(1, 23)) for name in "xyz"}}
            | {"conditions": {"a": [choice(name) for name in "xyz"]}},
            "10,648 variants",
        ),
    ],
)
def test_a_mistake_stops_the_run_before_any_work(tmp_path, computed, tables, message):
    with pytest.raises(erpkit.StudyError, match=message):
        synthetic.run(tmp_path, recording(), **tables)
    assert not computed[0]


def test_a_subjects_settings_reach_each_alternative_that_has_the_method(tmp_path):
    raw = recording()
    raw[0, 310] = 1e-3
    compare = {"check": {"off": [], "on": {"use": "amplitude", "limit": 100}}, **SPANS}
    own = {"amplitude": {"limit": 5000}, "mean": {"channels": ["Pz"]}}
    tables = {"compare": compare, "pipeline": {"reject": choice("check")}, **BY_SPAN}
    results = synthetic.run(tmp_path, raw, raw, subjects={"02": own}, **tables)
    rows = results.features.query("waveform == 'a'")
    assert rows["n_trials"].tolist() == [6, 6, 5, 5, 6, 6, 6, 6]
    assert rows["channel"].tolist() == ["Cz"] * 4 + ["Pz"] * 4
    assert rows["value"][4:].nunique() == 2


def test_common_trials_pass_under_every_reference_that_a_choice_makes(tmp_path):
    raw = recording()
    raw[8, 310] = 70e-6
    raw[0, 310] = -70e-6
    pipeline = {
        "reference": {"use": "electrode", "channels": choice("side")},
        "reject": {"use": "amplitude", "limit": 120},
    }
    tables = {"pipeline": pipeline, "compare": {"side": ["M1", "M2"]}}
    results = synthetic.run(tmp_path, raw, epochs={"common_trials": True}, **tables)
    assert results.trials["dropped_by"].tolist()[::2] == ["amplitude:1", "common_trials:1"]


def test_out_is_the_default_folder_and_the_dry_run_shows_the_choices(tmp_path):
    path = synthetic.write_study(tmp_path, recording(), out="mine", compare=SPANS, **BY_SPAN)
    shown = CliRunner().invoke(build_app(), ["run", str(path), "--dry-run"]).output
    assert "span = early (primary)" in shown and str(tmp_path / "mine") in shown
    assert erpkit.run(path, report=False).folder == tmp_path / "mine"
    assert erpkit.run(path, tmp_path / "other", report=False).folder == tmp_path / "other"


def test_a_participants_column_stays_apart_from_a_choice_of_its_name(tmp_path):
    (tmp_path / "people.tsv").write_text("subject\tspan\n01\t7\n")
    tables = {"compare": SPANS, "data": {"participants": "people.tsv"}, **BY_SPAN}
    assert synthetic.run(tmp_path, recording(), **tables).participants["participant_span"][0] == 7


def test_choices_survive_python_workers_and_reopening(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = with_choices([("pipeline", "reject", 0, "limit"), ("features", "mean", "window")])
    table["compare"]["without"] = [{"c0": 100, "c1": "late"}]
    path = synthetic.write_study(tmp_path, recording(), recording(seed=1), **table)
    known = erpkit.run(path, report=False)
    changed = erpkit.load_study(path).model_copy(update={"title": "Changed"})
    for given in tomllib.loads(path.read_text()), changed:
        results = erpkit.run(given, "again", report=False, jobs=1 + (given is changed))
        assert results.features.equals(known.features)
        written = erpkit.load_study(results.folder / "study.toml")
        assert written.variants() == known.variants
    opened = erpkit.load_results(known.folder)
    assert opened.variants == known.variants and len(opened.variants) == 6
    assert [v.study.features for v in opened.variants] == [v.study.features for v in known.variants]
