"""Settings that size memory or time are refused when the study file is read."""

import pytest

import erpkit
import synthetic

PEAK = {"polarity": "positive", "window": [0.1, 0.3]}
# The stage, the method, the parameter, its furthest value and one beyond.
LIMITS = [
    ("preprocess", "filter", "low", 0.001, 1e-6),
    ("preprocess", "filter", "high", 0.001, 1e-6),
    ("preprocess", "notch", "frequency", [50] * 200, [50] * 201),
    ("preprocess", "ica", "components", 10_000, 10**9),
    ("estimator", "robust", "lowpass", 0.001, 1e-9),
    ("estimator", "svd", "rank", 100_000, 10**9),
    ("estimator", "pca", "components", [100_000], [10**9]),
    ("estimator", "mlr", "peaks", [PEAK] * 50, [PEAK] * 51),
]


@pytest.mark.parametrize(("stage", "use", "key", "furthest", "beyond"), LIMITS)
def test_a_setting_beyond_its_limit_is_refused(tmp_path, stage, use, key, furthest, beyond):
    def load(value):
        pipeline = {stage: {"use": use, key: value}}
        return erpkit.load_study(synthetic.write_study(tmp_path, pipeline=pipeline))

    load(furthest)
    with pytest.raises(erpkit.StudyError, match=key):
        load(beyond)


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ({"use": "filter", "high": 49.9999999}, "filter of hours"),
        ({"use": "resample", "rate": 100_000}, "over 100 times"),
    ],
)
def test_a_size_that_depends_on_the_rate_is_refused_before_the_work(tmp_path, step, cause):
    with pytest.raises(erpkit.DataError, match=cause):
        synthetic.run(tmp_path, synthetic.recording(), pipeline={"preprocess": step})
