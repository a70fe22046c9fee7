"""Put the rows of ``quality`` features beside the measurements that they describe."""

from __future__ import annotations

from typing import TYPE_CHECKING

import erpkit

if TYPE_CHECKING:
    import pandas as pd

PARTS = ("sme", "odd", "even")
_AVERAGED = (
    "There is no SME or reliability under average_over. To score a mean of levels, measure it: "
    "with pool, or a contrast's weights."
)


def measurements(statistic: erpkit.Statistic, results: erpkit.Results) -> pd.DataFrame:
    """Return a statistic's rows with ``sme``, ``odd``, ``even``, and ``why`` if there is no SME."""
    targets = _targets(results)
    feature = targets.get(statistic.feature or "", statistic.feature)
    table = statistic.model_copy(update={"feature": feature}).measurements(results)
    attrs = table.attrs
    own_rows = table["feature"].isin([name for name, of in targets.items() if name != of])
    derived = table["measure"].str.endswith(tuple(f"_{part}" for part in PARTS))
    table = table[~own_rows & ~(table["feature"].isin(targets) & derived)]
    if table.empty:
        raise erpkit.StudyError(
            "The scorecard takes the measure itself, and finds its _sme, _odd and _even rows. Give "
            "the measure a [features.NAME] table, and name it in the quality feature's of."
        )
    reasons = {name: advice(name, results) for name in table["feature"].unique()}
    if statistic.average_over:
        return table.assign(why=table["feature"].map(lambda name: reasons[name] or _AVERAGED))
    keys = [*results.keys, "waveform", "feature", "measure", "channel"]
    quality = results.features[results.features["feature"].isin(targets)].dropna(subset="value")
    quality = quality.assign(feature=quality["feature"].map(targets).astype(str))
    for part in PARTS:
        rows = quality[quality["measure"].str.endswith(f"_{part}")]
        rows = rows.assign(measure=rows["measure"].str.removesuffix(f"_{part}"))
        rows = rows.drop_duplicates(keys)[[*keys, "value"]].rename(columns={"value": part})
        table = table.drop(columns=part, errors="ignore").merge(rows, "left", keys)
    table.attrs = attrs  # A merge drops them.
    return table.assign(why=table["feature"].map(reasons))


def advice(name: str, results: erpkit.Results) -> str:
    """Say what to add for a feature that has no ``quality`` feature, or nothing if it has one."""
    if name in _targets(results).values():
        return ""
    if name not in results.study.features:
        return "A measure that a statistic added has no SME or reliability."
    return f'For the SME and reliability, add a feature with use = "quality" and of = "{name}".'


def _targets(results: erpkit.Results) -> dict[str, str]:
    """Map each ``quality`` feature to the one that it describes in all variants, or to itself."""
    study = results.study
    studies = [variant.study for variant in results.variants] if study.choices else [study]
    distinct = {tuple(map(id, own.features.values())): own.features for own in studies}
    described: dict[str, list[str]] = {}
    for features in distinct.values():
        for name, feature in features.items():
            if feature.name == "quality":
                of = dict(feature)["of"]
                known = described.get(name, list(features)) if _measures_alike(feature, of) else []
                described[name] = [other for other in known if features[other] == of]
    return {name: same[0] if same else name for name, same in described.items()}


def _measures_alike(quality: erpkit.Feature, of: erpkit.Feature) -> bool:
    """Tell whether rows of the two that have one ``channel`` are of one measurement."""
    # A label such as gfp's "eeg" stays the same whichever channels are behind it.
    names_channels = type(of).channel_labels is erpkit.Feature.channel_labels
    return quality.window == of.window and (names_channels or quality.channels == of.channels)
