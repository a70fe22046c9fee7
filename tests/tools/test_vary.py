"""`erpkit vary` keeps the user's study as the primary variant, and adds what the data can bear."""

import re

import pandas as pd
import pytest
from typer.testing import CliRunner

import erpkit
import synthetic
from erpkit.cli.app import build_app
from erpkit_tools.varying import proposal

CAP = [*erpkit.montage_positions("biosemi32"), "M1", "M2"]
FILTER = {"use": "filter", "low": 0.1, "high": 30}
MEAN = {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.2]}
NAMED_COMPONENTS = {"01": {"ica": {"exclude": [0]}}}


def recording(channels=CAP, seconds=70, bad=(), **more):
    raw = synthetic.recording("1 2 " * (seconds // 2), channels, **more)
    raw.info["bads"] = list(bad)
    return raw


def write(folder, *recordings, **tables):
    usual = {"features": {"f": MEAN}, "epochs": {"window": [-0.2, 0.4]}}
    return synthetic.write_study(folder, *recordings, **usual | tables)


def call(*arguments):
    return CliRunner().invoke(build_app(), ["vary", *map(str, arguments)], catch_exceptions=False)


def vary(file, out=None):
    done = call(file, *(["--out", out] if out else []))
    assert done.exit_code == 0, done.output
    assert "erpkit run" in done.output.splitlines()[-1]
    return erpkit.load_study(out or file.with_name("study-multiverse.toml"))


@pytest.fixture
def untried(monkeypatch):
    """Skip the trial run, so that the rules alone decide."""
    monkeypatch.setattr(proposal, "bearable", lambda choices, *_: (choices, {}))


def assert_primary_is_unchanged(before, after):
    rows = after.features
    for name, label in after.variants[0].labels.items():
        if name not in before.study.compared:
            rows = rows[rows[name] == label]
    pd.testing.assert_frame_equal(
        rows[before.features.columns].reset_index(drop=True), before.features, check_exact=True
    )
    for name, table in before.statistics.items():
        pd.testing.assert_frame_equal(after.statistics[name][table.columns], table)


STUDY = """\
#:schema ./study.schema.json
# My oddball.
out = "mine"  # Where it goes.
[data]
path = 'data/sub-{subject}.fif'   # Exported.
participants = "people.tsv"

[conditions]
a = 1
b = 2

[Epochs]
window = [-0.2, 0.4]

[pipeline]
# As in the last paper.
reference = "average"  # Not the mastoids.
reject = { use = "amplitude", limit = 100 }

[[pipeline.preprocess]]
use = "filter"
Low = 0.1  # Slow drift.

[features.f]
use = "mean-amplitude"
channels = "Cz"
window = [0.1, 0.2]  # Preregistered.

# The main test.
[statistics.effect]
use = "t-test"
within = "waveform"
where.waveform = ["b", "a"]
"""


def test_the_users_study_is_the_primary_variant_also_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(proposal, "MOST_VARIANTS", 128)
    file = write(tmp_path, *(recording(CAP[:18] + CAP[-4:], seed=n) for n in range(2)))
    file.write_text(STUDY, "utf-8")
    (tmp_path / "people.tsv").write_text("subject\tage\n01\t20\n02\t30\n", "utf-8")
    study = vary(file, tmp_path / "other" / "deep" / "wide.toml")
    assert set(study.compared) == {
        *("highpass", "lowpass", "baseline", "reference", "limit", "window", "site")
    }
    # Independent noise makes every channel look faulty.
    assert "Not offered for bad_electrodes: It failed in a trial run" in study.text
    assert study.out == tmp_path / "other/deep/results-wide"
    assert study.text.startswith("#:schema")
    for line in STUDY.splitlines():
        assert "".join(line.partition("#")[1:]) in study.text
    # The comment above the reference leaves [pipeline] with it.
    given = re.sub(r"(?m)^(#.*\n)+(?=reference)", "", STUDY)
    assert given != STUDY
    kept = [line for line in given.splitlines() if line and line in study.text.splitlines()]
    assert len(kept) > 15
    remaining = iter(study.text.splitlines())
    assert all(line in remaining for line in kept)

    before, after = (erpkit.run(own, report=False, cache=False) for own in (file, study.file))
    assert_primary_is_unchanged(before, after)
    joint = after.statistics["effect_multiverse-joint"]
    assert joint.n_variants.tolist() == [128]
    assert after.statistics["effect_multiverse"].t[0] == pytest.approx(
        before.statistics["effect"].t.item()
    )


def test_a_file_is_never_overwritten(tmp_path):
    file = write(tmp_path, recording(seconds=4))
    text = file.read_text("utf-8")
    done = call(file, "--out", file)
    assert done.exit_code == 2 and "exists already" in done.output
    assert file.read_text("utf-8") == text


def filtered():
    return recording().filter(0.5, 30, verbose="error")


def meg():
    return recording([f"MEG {n:03}" for n in range(4)], types="mag").apply_function(
        lambda x: x * 1e-8
    )


def after_the_event():
    return [average.crop(0.01) for average in synthetic.averages(recording(), (-0.2, 0.4))]


@pytest.mark.parametrize(
    ("data", "tables", "offered"),
    [
        (
            lambda: synthetic.averages(recording(), (-0.2, 0.4)),
            {},
            {"limit": None, "highpass": None, "baseline": ["none", "200 ms", "100 ms"]},
        ),
        (after_the_event, {"epochs": {"window": None}}, {"baseline": None}),
        (
            lambda: recording(["Fz", "Cz", "Pz", "C3", "C4", "Oz", "M1", "M2"]),
            {},
            {"reference": ["as-recorded", "linked-mastoids"]},
        ),
        (lambda: recording(["Fz", "Cz", "Pz"]), {}, {"reference": None, "site": None}),
        (lambda: recording(bad=["M2"]), {}, {"reference": ["as-recorded", "average", "rest"]}),
        (
            recording,
            {"features": {"f": MEAN | {"channels": ["P8"]}}},
            {"reference": ["as-recorded", "average", "rest"]},
        ),
        (
            recording,
            {"epochs": {"window": [-0.2, 0.4], "common_trials": True}},
            {"reference": None},
        ),
        (lambda: recording(sfreq=60), {}, {"lowpass": ["none", "20"]}),
        (filtered, {}, {"highpass": None, "lowpass": ["none", "20"]}),
        (lambda: recording(seconds=20), {}, {"highpass": ["none", "0.2"]}),
        (
            recording,
            {"pipeline": {"preprocess": [FILTER, "ica"]}, "subjects": NAMED_COMPONENTS},
            {"highpass": None, "lowpass": None},
        ),
        (
            recording,
            {"pipeline": {"preprocess": FILTER}, "subjects": {"01": {"filter": {"low": 0.5}}}},
            {"highpass": None, "lowpass": ["30", "20", "40"]},
        ),
        (
            meg,
            {"features": {"f": MEAN | {"channels": ["MEG 001"]}}},
            {"reference": None, "limit": None, "site": None},
        ),
        (
            recording,
            {
                "compare": {"reference": ["rest", "average"], "lowpass": [25, 35]},
                "pipeline": {"preprocess": FILTER | {"high": {"choice": "lowpass"}}},
                "statistics": {"all": "describe"},
            },
            {"reference": ["rest", "average"], "lowpass": ["25", "35"], "lowpass_2": None},
        ),
    ],
)
def test_nothing_is_offered_that_the_data_or_study_rules_out(
    tmp_path, untried, data, tables, offered
):
    study = vary(write(tmp_path, data(), **tables))
    found = {name: study.compared.get(name) for name in offered}
    for name, labels in offered.items():
        # The size limit may take last alternatives.
        assert found[name] == labels or (labels and found[name] == labels[:2])
    assert len(study.variants()) <= 1000


def test_sites_are_good_neighbours_and_windows_stay_in_the_epoch(tmp_path, untried):
    data = (synthetic.averages(recording(bad=bad), (-0.2, 0.4)) for bad in ([], ["FC1"]))
    reference = {"use": "electrode", "channels": ["CP2"]}
    late = MEAN | {"window": [0.3, 0.4]}
    study = vary(write(tmp_path, *data, pipeline={"reference": reference}, features={"f": late}))
    features = study.alternatives("features", "f")
    sites = {name for own in features for name in own.channels}
    assert {"Cz", "FC2", "CP1"} <= sites <= {"Cz", "FC2", "CP1", "Fz", "Pz", "C3", "C4"}
    assert max(own.window[1] for own in features) == 0.4
    assert len(study.variants()) >= 100


def test_each_feature_is_tested_over_its_own_windows(tmp_path):
    data = (synthetic.averages(recording(["Fz", "Cz"], 4, seed=n)) for n in range(3))
    features = {"early": MEAN, "late": MEAN | {"window": [0.2, 0.3]}}
    file = write(tmp_path, *data, features=features, epochs={"window": None})
    study = vary(file)
    results = erpkit.run(study.file, report=False, cache=False)
    assert_primary_is_unchanged(erpkit.run(file, report=False), results)
    for own, other in ("early", "late"), ("late", "early"):
        table = results.statistics[f"{own}_multiverse"]
        assert set(table[f"{own}_window"]) == set(study.compared[f"{own}_window"])
        assert study.statistics[f"{own}_multiverse"].where == {f"{other}_window": ["planned"]}


def test_a_limit_that_would_drop_most_trials_is_not_offered(tmp_path):
    raw = recording(["Fz", "Cz"], 12)
    raw._data[0, 20::100] += 135e-6
    raw._data[0, 21::100] += 135e-6
    raw._data[:] -= 0.9 * synthetic.recording("1 2 " * 6, ["Fz", "Cz"]).get_data()
    tables = {"pipeline": {"reject": {"use": "amplitude", "limit": 160}}}
    study = vary(write(tmp_path, raw, **tables))
    assert study.compared["limit"] == ["160", "240", "320"]
    assert "With 120, a subject would lose too many trials" in study.text


def test_dotted_keys_and_a_participants_column_called_site_are_kept(tmp_path, untried):
    file = write(tmp_path, *(synthetic.averages(recording(seconds=4)) for _ in range(2)))
    (tmp_path / "people.tsv").write_text("subject\tsite\n01\tx\n02\ty\n", "utf-8")
    file.write_text(
        'data.path = "data/sub-{subject}.fif"\r\ndata.participants = "people.tsv"\r\n'
        'conditions.a = "1"\r\npipeline.reference = "average" # Mine.\r\n'
        'compare.electrodes = ["all", "32"]\r\n'
        'features.f.use = "mean-amplitude"\r\nfeatures.f.channels = "Cz"\r\n'
        'statistics.s.use = "t-test"\r\nstatistics.s.between = "site"',
        "utf-8",
        newline="",
    )
    study = vary(file)
    assert "# Mine." in study.text and study.compared["reference"][0] == "average"
    assert "site" not in study.compared and study.statistics["s_multiverse"].between == "site"
    assert set(study.statistics["s"].where) == set(study.compared) - {"electrodes"}


REAL = {
    "novelty-adults/sub-{subject}-ave.fif": (
        {"a": "novel", "b": "standard"},
        {"channels": {"eog": ["IO1", "LO1", "LO2"]}, "epochs": {"baseline": [-0.2, 0]}},
        {"lowpass", "baseline", "reference", "window", "site"},
    ),
    "vowel-mmn/sub-{subject}-ave.fif": (
        {"a": "deviant", "b": "standard"},
        {},
        {"lowpass", "reference", "window", "site"},
    ),
    "gtec-p300/R_S{subject}.fif": (
        {"a": 1, "b": 2},
        {"epochs": {"window": [-0.2, 0.4]}, "pipeline": {"preprocess": FILTER}},
        {"highpass", "lowpass", "baseline", "limit", "window"},
    ),
}


@pytest.mark.parametrize("pattern", REAL)
def test_real_recordings_get_the_choices_that_they_allow(data, tmp_path, untried, pattern):
    conditions, tables, offered = REAL[pattern]
    source = {"path": (data / pattern).as_posix(), "subjects": [1, 2]}
    if "gtec" in pattern:
        source["reader"] = {"use": "fif", "scale": 1e-6}
    tables = tables | {"data": source, "conditions": conditions, "features": {"f": MEAN}}
    file = tmp_path / "study.toml"
    file.write_text("".join(f"{k} = {synthetic.toml(v)}\n" for k, v in tables.items()), "utf-8")
    study = vary(file)
    assert set(study.compared) == offered
    assert 100 <= len(study.variants()) <= 1000


@pytest.mark.parametrize(
    ("own", "eye", "others"),
    [
        (FILTER, "EOG1", ["bad-channels interpolate filter", "filter ica"]),
        (
            [FILTER, "interpolate"],
            "VEOG",
            [
                "bad-channels filter interpolate",
                "filter ica interpolate",
                "filter eog-regression interpolate",
            ],
        ),
        (["bad-channels", FILTER, "ica"], "VEOG", ["filter ica"]),
    ],
)
def test_each_cleaning_goes_in_its_place_and_runs_once(tmp_path, untried, own, eye, others):
    raw, channels = recording([*CAP, eye]), {"eog": [eye]}
    study = vary(write(tmp_path, raw, channels=channels, pipeline={"preprocess": own}))
    assert len(study.variants()) <= 1000
    primary, *rest = (" ".join(x.name for x in steps) for steps in study.alternatives("preprocess"))
    assert sorted(steps for steps in rest if steps != primary) == sorted(others)
