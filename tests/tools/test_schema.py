"""The JSON Schema is valid, and judges a study file as the loader does."""

import copy
import json
import tomllib
from pathlib import Path

import jsonschema
import pytest
from pydantic import ConfigDict
from typer.testing import CliRunner

import erpkit
import synthetic
from erpkit.cli.app import build_app
from erpkit.study.overrides import bad_spans_of, overridden
from erpkit_tools.schema import study_schema

STUDY = tomllib.loads((Path(__file__).parents[1] / "whole_study.toml").read_text("utf-8"))
LEAST = {"data": {"path": "a.bdf"}, "conditions": {"target": 1, "standard": 2}}
PLACES = {
    "reader": lambda method: {"data": {"path": "a.bdf", "reader": method}},
    "preprocessor": lambda method: {"pipeline": {"preprocess": [method], "transform": method}},
    "reference": lambda method: {"compare": {"reference": [method], "transform": {"x": method}}},
    "selector": lambda method: {"pipeline": {"reject": [method], "select": method}},
    "estimator": lambda method: {"compare": {"estimator": {"x": method}}},
    "feature": lambda method: {"features": {"x": method}},
    "statistic": lambda method: {"statistics": {"x": method}},
}


@pytest.fixture(scope="module")
def schema():
    printed = CliRunner().invoke(build_app(), ["schema"], catch_exceptions=False).stdout
    return jsonschema.Draft7Validator(json.loads(printed))


@pytest.fixture
def loads(tmp_path):
    def loads(table):
        lines = [f"{key} = {synthetic.toml(value)}" for key, value in table.items()]
        (tmp_path / "study.toml").write_text("\n".join(lines), "utf-8")
        try:
            study = erpkit.load_study(tmp_path / "study.toml")
            for subject in study.subjects:
                overridden(study, subject)
                bad_spans_of(study.subjects[subject])
        except erpkit.StudyError:
            return False
        return True

    return loads


def test_the_schema_is_valid_in_the_draft_that_it_names(schema):
    assert jsonschema.validators.validator_for(schema.schema) is jsonschema.Draft7Validator
    jsonschema.Draft7Validator.check_schema(schema.schema)


def test_a_parameter_has_its_description_and_default(schema):
    shift = schema.schema["definitions"]["Epochs"]["properties"]["shift"]
    assert shift["default"] == 0 and "trigger delay" in shift["description"]


def misspelt(value):
    """Yield copies with an x after one key, or after the name of one method."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            for changed in [f"{item}x"] if key == "use" else misspelt(item):
                whole = copy.copy(value)
                whole[key] = changed
                yield whole
            if isinstance(value, dict):
                yield {f"{k}x" if k == key else k: v for k, v in value.items()}


def test_each_misspelt_key_of_a_whole_study_is_judged_as_the_loader_judges_it(schema, loads):
    schema.validate(STUDY)
    assert loads(STUDY)
    verdicts = [(schema.is_valid(table), loads(table), table) for table in misspelt(STUDY)]
    assert not [table for passes, loaded, table in verdicts if loaded and not passes]
    # Only the loader knows the user's own names, and what other keys refer to them.
    own = {*STUDY["conditions"], *STUDY["contrasts"], *STUDY["features"], *STUDY["subjects"]}
    own |= {*STUDY["compare"]}  # A misspelt stage looks like a choice that nothing uses.
    for passes, loaded, table in verdicts:
        if passes and not loaded:
            assert any(f'"{name}x"' in json.dumps(table) for name in own), table
    assert sum(not passes for passes, _, _ in verdicts) > 60


@pytest.mark.parametrize("kind", PLACES)
def test_each_method_passes_in_its_own_place_alone_and_with_its_own_parameters(schema, kind):
    other = "estimator" if kind == "selector" else "selector"
    assert erpkit.installed_methods(kind)
    for cls in erpkit.installed_methods(kind):
        given, whole = {"use": cls.name, **cls.example}, cls(**cls.example).settings()
        given, whole = (tomllib.loads(f"x = {synthetic.toml(t)}")["x"] for t in (given, whole))
        schema.validate(LEAST | PLACES[kind](given))
        schema.validate(LEAST | PLACES[kind](whole))
        assert not schema.is_valid(LEAST | PLACES[kind](given | {"chanels": ["Cz"]}))
        assert not schema.is_valid(LEAST | PLACES[other](given))


PEAK = {"use": "peak", "polarity": "negative"}
LIMIT = {"pipeline": {"reject": {"use": "amplitude", "limit": 100}}}


@pytest.mark.parametrize(
    ("right", "tables"),
    [
        (True, {"conditions": {"a": [1, "11..19"], "b": {"events": "x", "where": {"run": 1}}}}),
        (True, {"data": {"path": "a", "exclude": 7, "reader": "edf"}, "channels": {"bad": "Cz"}}),
        (True, {"pipeline": {"electrodes": 32, "preprocess": "interpolate"}}),
        (True, {"pipeline": {"preprocess": {"use": "notch", "frequency": 50}}}),
        (True, {"compare": {"electrodes": {"mid": ["Fz", "Cz"], "cap": "16"}, "select": "all"}}),
        (True, {"compare": {"reference": {"use": "rest"}, "reject": [["flat"]]}}),
        (True, {"epochs": {"baseline": False}}),
        (True, {"features": {"p": PEAK, "g": "gfp", "q": {"use": "quality", "of": "p"}}}),
        (True, {"features": {"amplitude": PEAK}, "subjects": {"1": {"amplitude": {"pool": True}}}}),
        (True, {"subjects": {"1": {"bad_spans": [[1, 2.5]], "biosemi": {"mask": 255}}}}),
        (True, LIMIT | {"subjects": {"1": {"reject": {"amplitude": {"limit": 90}}}}}),
        (False, LIMIT | {"subjects": {"1": {"amplitude": {"limt": 90}}}}),
        (False, {"subjects": {"1": {"bad_spans": [1, 2.5]}}}),
        (True, {"subjects": {"1": {"conditions": {"target": [2, "S3"]}}}}),
        (False, {"subjects": {"1": {"conditions": {"target": {"skip": 1}}}}}),
        (True, {"subjects": {"1": {"conditions": {"target": {"skip_first": 1}}}}}),
        (False, {"conditions": {"a": 1.5}}),
        (False, {"conditions": {"a": {"events": 1, "skip_first": -1}}}),
        (False, {"epochs": {"baseline": True}}),
        (False, {"epochs": {"window": 0.5}}),
        (False, {"epochs": {"window": [0, 0.2, 0.4]}}),
        (False, {"pipeline": {"electrodes": "48"}}),
        (False, {"pipeline": {"reference": "avrage"}}),
        (False, {"pipeline": {"reference": ["average"]}}),
        (False, {"pipeline": {"preprocess": "resample"}}),
        (False, {"pipeline": {"select": {"use": "random", "fraction": 0}}}),
        (False, {"pipeline": {"reject": {"use": "amplitude", "peak_to_peak": 9, "moving": -1}}}),
        (False, {"compare": {"reference": []}}),
        (False, {"compare": {"reference": {"use": "rest", "other": "average"}}}),
        (False, {"features": {"p": {"use": "peak"}}}),
        (False, {"features": {"p": PEAK | {"polarity": "down"}}}),
        (False, {"features": {"q": {"use": "quality", "of": PEAK | {"widow": [0, 1]}}}}),
    ],
)
def test_shorthands_pass_and_mistakes_fail_as_in_the_loader(schema, loads, right, tables):
    assert (schema.is_valid(LEAST | tables), loads(LEAST | tables)) == (right, right)


C = {"choice": "c"}
SPANS = {"a": [-0.1, 0], "b": [-0.2, 0]}
MEASURES = ["mean_amplitude", "peak_amplitude"]
SCORES = {"mean": "mean-amplitude", "peak": PEAK}


@pytest.mark.parametrize(
    ("right", "alternatives", "tables"),
    [
        (True, SPANS, {"epochs": {"baseline": C}, "out": "elsewhere"}),
        (True, [-0.1, -0.2], {"epochs": {"baseline": [C, 0]}}),
        (True, ["Cz", False], {"channels": {"bad": [C, "Fz"]}}),
        (True, ["M1", "M2"], {"channels": {"rename": {"EXG1": C}}}),
        (True, [1, 2], {"conditions": {"a": C, "b": {"events": C, "where": {"run": C}}}}),
        (True, [1, 2], {"contrasts": {"d": {"weights": {"target": C, "standard": -1}}}}),
        (True, [0.1, 0.2], {"pipeline": {"preprocess": [{"use": "filter", "low": C}]}}),
        (True, {"no": [], "yes": "flat"}, {"pipeline": {"reject": [C], "select": "all"}}),
        (True, ["mean", "median"], {"pipeline": {"estimator": C}}),
        (True, [50, 90], {"compare": {"reject": {"x": [{"use": "amplitude", "limit": C}]}}}),
        (True, SCORES, {"features": {"f": {"use": C, "channels": ["Cz"]}}}),
        (
            True,
            SCORES,
            {
                "features": {"f": C},
                "statistics": {"s": {"use": "t-test", "measure": MEASURES}},
            },
        ),
        (True, [1, 2], {"conditions": {"a": C}, "compare": {"without": [{"c": [2]}]}}),
        (False, [1, 2], {"conditions": {"a": C}, "compare": {"without": ["c"]}}),
        (False, SCORES, {"features": {"f": {"use": C, "chanels": ["Cz"]}}}),
        (False, SCORES, {"features": {"f": {"use": C, "window": "early"}}}),
        (False, SPANS, {"epochs": {"baselin": C}}),
        (False, SPANS, {"epochs": {"baseline": {"choise": "c"}}}),
        (False, SPANS, {"epochs": {"baseline": C, "min_trials": "many"}}),
        (False, SPANS, {"epochs": C}),
        (False, [[-0.1, 0], [-0.2, 0]], {"epochs": {"baseline": C}}),
        (False, ["a", "b"], {"data": {"path": C}}),
        (False, [1, 2], {"data": {"path": "a", "reader": {"use": "fif", "scale": C}}}),
        (False, [1, 2], {"statistics": {"s": {"use": "t-test", "mu": C}}}),
        (False, ["Cz", "Fz"], {"subjects": {"1": {"channels": {"bad": C}}}}),
    ],
)
def test_choices_pass_where_the_loader_takes_them(schema, loads, right, alternatives, tables):
    table = LEAST | tables | {"compare": {"c": alternatives, **tables.get("compare", {})}}
    assert (schema.is_valid(table), loads(table)) == (right, right)


OUTLINE = {
    "events": {"standard": 1, "deviant": 2},
    "counts": {"standard": 800, "deviant": 200},
    "standard": "standard",
    "sfreq": 1000,
    "span": (0, 600),
    "n_subjects": 12,
}


PAPERS = [recipe for recipe in erpkit.installed_methods("recipe") if recipe.citations]


@pytest.mark.parametrize("recipe", PAPERS, ids=lambda cls: cls.name)
def test_each_recipes_study_file_passes(schema, recipe):
    channels = dict.fromkeys([*erpkit.montage_positions("biosemi64"), "M1", "M2"], "eeg")
    if recipe.name == "meg":
        channels = {f"MEG {number:03}": "mag" for number in range(160)}
    tasks = ("N170", "MMN", "N2pc", "N400", "P3", "flankers") * (recipe.name == "erp-core")
    with erpkit.scope(notes=[]):
        files = recipe().study_files(erpkit.Outline(**OUTLINE, channels=channels, tasks=tasks))
    for table in (tomllib.loads(file.text) for file in files):
        assert table["features"]
        schema.validate(LEAST | table)


def test_a_plugins_method_joins_the_schema_whatever_its_types(monkeypatch):
    class Odd(erpkit.Selector):
        model_config = ConfigDict(arbitrary_types_allowed=True)
        name = "odd"
        step: int
        where: slice | None = None

    synthetic.install(monkeypatch, Odd)
    schema = jsonschema.Draft7Validator(json.loads(json.dumps(study_schema())))
    assert schema.is_valid(LEAST | {"pipeline": {"select": {"use": "odd", "step": 2}}})
    assert not schema.is_valid(LEAST | {"pipeline": {"select": "odd"}})
