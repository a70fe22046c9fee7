"""Add the joint tests, and keep the study's own statistics on its own pipeline."""

from __future__ import annotations

import itertools

import erpkit
from erpkit_tools.varying.choice import Choice
from erpkit_tools.varying.tables import Edit, Table, value_at

_COPIED = (
    "measure",
    "mu",
    "within",
    "between",
    "where",
    "average_over",
    "split_waveform",
    "correction",
)


def questions(study: erpkit.Study, table: Table) -> dict[str, Table]:
    """Return by name a ``multiverse`` for each t-test and feature, or else for each feature."""
    asked: dict[str, Table] = {}
    for name, test in study.statistics.items():
        if test.name != "t-test":
            continue
        written = {key: value_at(table, "statistics", name, key) for key in _COPIED}
        settings = {key: value for key, value in written.items() if value is not None}
        features = _features_of(test, study)
        if "feature" in test.factors() or not features:
            asked[name] = settings
        for feature in [] if name in asked else features:
            asked[f"{name}_{feature}" if features[1:] else name] = {"feature": feature, **settings}
    if not asked and not joint_tests(study):
        asked = {feature: {"feature": feature} for feature in study.features}
    named: dict[str, Table] = {}
    for name, settings in asked.items():
        joint = {"use": "multiverse", **settings}
        taken = {own.casefold() for own in (*study.statistics, *study.features, *named)}
        names = (f"{name}_multiverse{n if n > 1 else ''}" for n in itertools.count(1))
        if joint not in [value_at(table, "statistics", own) for own in joint_tests(study)]:
            named[next(own for own in names if own.casefold() not in taken)] = joint
    return named


def joint_tests(study: erpkit.Study) -> list[str]:
    """Name the study's ``multiverse`` statistics."""
    return [name for name, statistic in study.statistics.items() if statistic.name == "multiverse"]


def _features_of(test: erpkit.Statistic, study: erpkit.Study) -> list[str]:
    """Name the features that a statistic reads. An earlier statistic may add one."""
    if test.feature:
        return [test.feature]
    earlier = itertools.takewhile(lambda pair: pair[1] is not test, study.statistics.items())
    offered = {name: own.measure_names() for name, own in study.features.items()}
    offered |= {name: own.measure_names() for name, own in earlier if own.measure_names()}
    wanted = [test.measure] if isinstance(test.measure, str) else test.measure
    return [
        name
        for name, measures in offered.items()
        if name in test.where.get("feature", offered)
        and (not wanted or not measures or set(wanted) & set(measures))
    ]


def tested_features(study: erpkit.Study, table: Table) -> list[str]:
    """Name the features that some joint test will read."""
    read = [joint.get("feature") for joint in questions(study, table).values()]
    read += [x for name in joint_tests(study) for x in _features_of(study.statistics[name], study)]
    return [name for name in study.features if name in [_source(x, study) for x in read]]


def _source(feature: str | None, study: erpkit.Study) -> str | None:
    """Return the feature behind the rows of this name, which may be a statistic's."""
    if feature in study.statistics and feature not in study.features:
        return study.statistics[str(feature)].feature
    return feature


def statistic_edits(study: erpkit.Study, table: Table, choices: list[Choice]) -> list[Edit]:
    """Return the edits of ``[statistics]``."""
    asked, edits = questions(study, table), []
    read = {joint.get("feature") for joint in asked.values()}
    read |= {study.statistics[name].feature for name in joint_tests(study)}

    def primary(feature: str | None) -> dict[str, str]:
        """Return the first label of the choices that cannot change a feature."""
        source = _source(feature, study)
        others = [own for own in choices if source and own.feature not in ("", source)]
        return {choice.name: choice.labels[0] for choice in others}

    for name, statistic in study.statistics.items():
        if name in joint_tests(study):
            fixed = primary(statistic.feature)
        elif name in read and statistic.measure_names():
            continue  # A joint test needs its rows from every variant.
        else:
            fixed = {choice.name: choice.labels[0] for choice in choices}
        place = "statistics", name
        if fixed and isinstance(written := value_at(table, *place), str):
            edits.append(Edit(place, {"use": written, "where": fixed}))
        elif value_at(table, *place, "where") is not None:
            edits += [Edit((*place, "where", key), label) for key, label in fixed.items()]
        elif fixed:
            edits.append(Edit((*place, "where"), fixed, "For your own pipeline alone."))
    for name, joint in asked.items():
        if where := joint.get("where", {}) | primary(joint.get("feature")):
            joint["where"] = where
        edits.append(Edit(("statistics", name), joint, "One test over all variants at once."))
    return edits
