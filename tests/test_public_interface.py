"""The names on which users' files and scripts depend. Renaming one of them breaks those."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import erpkit
import synthetic
from erpkit import hookspecs
from erpkit.cli.app import build_app

# For each hook: its base class, and the method of it that a plugin implements.
HOOKS = {
    "erpkit_readers": ("Reader", "read"),
    "erpkit_preprocessors": ("Preprocessor", "apply"),
    "erpkit_references": ("Reference", "apply"),
    "erpkit_selectors": ("Selector", "select"),
    "erpkit_estimators": ("Estimator", "estimate"),
    "erpkit_features": ("Feature", "measure"),
    "erpkit_statistics": ("Statistic", "compute"),
    "erpkit_writers": ("Writer", "write"),
    "erpkit_recipes": ("Recipe", "simulate"),
}
# For each distribution and kind: the methods, each with the parameters after its name.
METHODS = {
    ("core", "reference"): ["as-recorded"],
    ("core", "selector"): ["all"],
    ("core", "estimator"): ["mean"],
    ("hardware", "reader"): ["biosemi mask scale", "brainvision", "neuroscan", "kit", "ant", "egi"],
    ("files", "reader"): ["fif", "eeglab", "edf", "csv", "xdf"],
    ("bids", "reader"): ["bids"],
    ("rest", "reference"): ["rest"],
    ("average", "reference"): ["average"],
    ("linked-mastoids", "reference"): ["linked-mastoids channels", "electrode channels"],
    ("cleaning", "preprocessor"): [
        "filter low high method order length", "notch", "resample rate", "interpolate", "ica",
    ],
    ("rejection", "selector"): [
        "amplitude limit peak_to_peak channels window moving", "drift limit", "flat duration",
        "joint-probability limit", "first fraction",
    ],
    ("virtual-sensors", "preprocessor"): [
        "virtual-sensors condition window estimator keep_sensors",
    ],
    ("gabriel", "selector"): ["gabriel-hubs channels window degree graph", "random fraction match"],
    ("gabriel", "feature"): ["graph-variability"],
    ("baselines", "estimator"): ["pca", "svd", "mlr", "mlrd"],
    ("baselines", "feature"): ["single-trial"],
    ("averaging", "estimator"): ["robust lowpass", "median", "inverse-variance", "woody"],
    ("measures", "feature"): [
        "mean-amplitude", "peak polarity mean_width", "area", "fractional-area-latency",
        "fractional-peak-latency", "snr", "gfp", "band-power", "quality of",
    ],
    ("measures", "statistic"): ["group-peak"],
    ("center-of-mass", "feature"): ["center-of-mass stages"],
    ("center-of-mass", "statistic"): ["velocity-correlation"],
    ("mmr-tf", "feature"): ["mmr-tf"],
    ("mmr-tf", "statistic"): ["distatis", "channel-loadings"],
    ("group", "statistic"): [
        "t-test", "rm-anova within posthoc", "mixed-model", "cluster-test", "describe", "scorecard",
        "best-variant",
    ],
    ("detection", "feature"): ["detect test alpha"],
    ("detection", "statistic"): ["detection-rate"],
    ("report", "writer"): ["report"],
    ("recipes", "recipe"): ["references", "mining", "trajectory", "meg", "mmr-tf"],
}  # fmt: skip
COMMANDS = {
    "run": "STUDY --out --jobs --scheduler --no-report --no-cache --dry-run",
    "inspect": "PATH --json",
    "init": "PATH --recipe",
    "schema": "",
    "plugins": "NAME --json",
    "new-plugin": "KIND NAME DIR",
    "check-plugin": "NAME",
    "simulate": "RECIPE DIR",
    "demo": "RECIPE --out",
    "bench": "SUITE --out --quick --study",
}
COLUMNS = {
    "features.tsv": "waveform feature measure channel value unit n_trials note",
    "trials.tsv": "condition found kept dropped_by",
}
STATISTICS = {
    "reference_effect": "effect F df1 df2 p epsilon p_gg eta_p2 eta_g2 n",
    "present": "t df p mean ci_low ci_high d n n_tests p_adjusted",
}


def printed(*arguments):
    return json.loads(CliRunner().invoke(build_app(), [*map(str, arguments), "--json"]).stdout)


@pytest.mark.parametrize("hook", HOOKS)
def test_each_hook_registers_subclasses_of_its_base(hook):
    base, verb = getattr(erpkit, HOOKS[hook][0]), HOOKS[hook][1]
    assert hasattr(hookspecs, hook) and callable(getattr(base, verb))
    assert {issubclass(method, base) for method in erpkit.collect(hook)} == {True}


def test_the_other_hooks_and_every_exported_name_exist():
    assert erpkit.collect("erpkit_commands")
    declared = erpkit.collect("erpkit_hookspecs")
    assert any(hasattr(specs, "erpkit_scenarios") for specs in declared)
    assert erpkit.LinearReference.__abstractmethods__ == {"matrix"}
    assert not [name for name in erpkit.__all__ if not hasattr(erpkit, name)]


def test_each_method_is_in_its_distribution_with_its_parameters():
    homes = {(row["kind"], row["name"]): row["distribution"] for row in printed("plugins")}
    for (home, kind), methods in METHODS.items():
        for name, *parameters in map(str.split, methods):
            assert homes[kind, name] == f"erpkit-{home}"
            assert set(parameters) <= set(erpkit.find_method(name, kind).model_fields), name


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_its_arguments_and_options(name):
    parameters = typer.main.get_command(build_app()).commands[name].params
    arguments = [p for p in parameters if p.param_type_name == "argument"]
    words = COMMANDS[name].split()
    assert [(p.metavar or p.name).upper() for p in arguments] == list(filter(str.isupper, words))
    options = {word for word in words if not word.isupper()} | {"--debug"}
    assert options <= {option for p in parameters for option in p.opts}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    # Six times over: three standards, then a deviant. Every other deviant gets a response.
    events = [(at, "S  1" if at % 4 else "S  2") for at in range(1, 25)]
    events += [(at + 0.5, "S201") for at in (4, 12, 20)]
    channels = [*synthetic.CHANNELS[:-2], *(f"EXG{number}" for number in range(1, 7))]
    for number in range(1, 5):
        raw = synthetic.recording(events, channels, seed=number)
        synthetic.save(raw, folder, f"sub-0{number}_ses-a_task-oddball_run-1")
    (folder / "people.tsv").write_text("subject\tgroup\n01\tcontrol\n02\tcontrol\n03\tother\n")
    study = shutil.copy(Path(__file__).with_name("whole_study.toml"), folder / "study.toml")
    return erpkit.run(str(study), out=folder / "results", report=False)


def test_a_study_with_every_key_writes_each_file_with_its_columns(results):
    def read(name):
        return pd.read_csv(results.folder / name, sep="\t", dtype=str)

    assert not results.failures
    for name, columns in COLUMNS.items():
        assert list(read(name)) == ["subject", "session", "reference", "reject", *columns.split()]
    for name, columns in STATISTICS.items():
        assert set(columns.split()) <= set(read(f"statistics/{name}.tsv"))
        assert list(results.statistics[name]) == list(read(f"statistics/{name}.tsv"))
    assert "reference:reject" in set(results.statistics["reference_effect"]["effect"])
    assert list(read("features-wide.tsv")["subject"]) == ["01", "02", "03"]
    assert len(list(results.folder.glob("sub-01/ses-a/sub-01_*_ave.fif"))) == 4
    others = {"study.toml", "provenance.json", "dataset_description.json", "erpkit.log"}
    assert others <= {path.name for path in results.folder.iterdir()}
    assert (results.folder / "statistics" / "reference_effect-posthoc.tsv").is_file()


def test_the_trials_are_those_that_the_rules_leave_when_counted_by_hand(results):
    trials = results.trials.query("reference == 'average' and reject == 'none'")
    trials = trials.set_index(["subject", "condition"])
    found = {"deviant": 6, "standard": 11, "late": 12, "last": 6, "hit": 3}
    assert dict(trials.loc["01", "found"]) == dict(trials.loc["01", "kept"]) == found
    assert list(trials.loc["02", "deviant"][["kept", "dropped_by"]]) == [5, "bad_span:1"]
    assert list(results.features.drop_duplicates("subject")["n_trials"]) == [6, 5, 6]
    assert set(results.features["unit"]) == {"uV", "ms"}


def test_inspect_and_provenance_have_their_keys(results):
    shown = printed("inspect", next(results.study.file.parent.glob("data/sub-01*")))
    assert (shown["reader"], shown["sfreq"], shown["n_samples"]) == ("fif", 100, 2500)
    assert shown["channels"]["Cz"] == "eeg" and shown["events"]["S  2"] == 6
    provenance = json.loads((results.folder / "provenance.json").read_text("utf-8"))
    assert {"format_version", "study", "packages", "inputs"} <= set(provenance)
