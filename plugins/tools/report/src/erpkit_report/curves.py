"""Find what each specification curve shows: one measure under every variant."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import erpkit
from erpkit_report import intervals
from erpkit_report.averages import Averages
from erpkit_report.headings import heading
from erpkit_report.measures import MOST_CHANNELS, quantities, tested

SCOPE = ("feature", "measure", "waveform", "channel", "session")
EFFECTS = (
    "n",
    "mean",
    "sd",
    "ci_low",
    "ci_high",
    "d",
    "t",
    "p",
    "p_adjusted",
    "mu",
    "unit",
    "note",
)


@dataclass(frozen=True)
class Curve:
    """`labels`, `effects`, `variants` and `values` have a row for each variant, in one order."""

    scope: dict[str, str]
    """What was measured. A column that follows a choice reads as "by site" does."""
    labels: pd.DataFrame
    """A column for each choice that varies."""
    effects: pd.DataFrame
    variants: list[erpkit.Variant]
    subjects: list[str]
    values: np.ndarray
    """Shape (n_variants, n_subjects), with NaN where a subject has none."""
    noise: erpkit.UnderNoise
    statistic: str = ""
    """The name of the joint test, if there is one. The fields below come from it."""
    joint: Mapping[str, Any] = field(default_factory=dict)
    shares: pd.DataFrame = field(default_factory=pd.DataFrame)
    groups: list[str] = field(default_factory=list)
    """Each subject's group, if two are compared."""
    pair: tuple[str, ...] = ()
    """The two levels or groups, if the effect is the first less the second."""
    mu: float | None = None

    @property
    def title(self) -> str:
        """What was measured, in a few words."""
        scope = {k: heading(text) if k == "measure" else text for k, text in self.scope.items()}
        words = [
            text if key in SCOPE[:4] and not text.startswith("by ") else f"{key} {text}"
            for key, text in scope.items()
        ]
        return ", ".join(filter(None, [*words, " − ".join(self.pair)]))

    @property
    def is_difference(self) -> bool:
        """Whether the effect is one between conditions, sessions or groups."""
        return bool(self.pair)

    @property
    def units(self) -> list[str]:
        """The units of the variants that have a value."""
        return list(self.effects["unit"][self.effects["mean"].notna()].unique())

    @property
    def standardized(self) -> bool:
        """Whether the variants differ in unit, so that only their d can share an axis."""
        return len(self.units) > 1

    @property
    def null(self) -> float | None:
        """The mean under no effect. A latency has none, nor has a measure that noise biases."""
        if self.is_difference:
            return self.mu or 0.0
        if self.mu and self.mu != self.noise.value:
            return self.mu
        has_no_zero = {"ms", "s", "Hz"} & set(self.units) and not self.noise.value
        return None if self.noise.biased or has_no_zero else self.noise.value

    @property
    def has_verdict(self) -> bool:
        """Whether there is a joint test that is evidence, with enough subjects to reach alpha."""
        if pd.isna(self.joint.get("p")) or self.null is None:
            return False
        return bool(1 / self.joint["n_permutations"] <= self.joint["alpha"])

    @property
    def holds(self) -> np.ndarray:
        """Whether each variant is significant after correction."""
        if not self.has_verdict:
            return np.zeros(len(self.effects), dtype=bool)
        return (self.effects["p_adjusted"] <= self.joint["alpha"]).to_numpy()

    @property
    def first_name(self) -> str:
        """What to call the first row, which is not the primary variant if that has no value."""
        return "First variant" if self.variants[0].number else "Primary variant"

    def plotted(self) -> pd.DataFrame:
        """Return the ``effect``, ``low`` and ``high`` that are drawn: the mean, or else d."""
        effects = self.effects
        drawn = effects[["mean", "ci_low", "ci_high"]].set_axis(["effect", "low", "high"], axis=1)
        if self.standardized:
            drawn = drawn.sub(effects["mu"].fillna(0), axis=0)
            drawn = drawn.mul(effects["d"] / drawn["effect"], axis=0).assign(effect=effects["d"])
        return drawn.replace([np.inf, -np.inf], np.nan)


def is_joint(outcome: erpkit.Outcome) -> bool:
    """Recognise a joint test over variants by its tables, whichever plugin made it."""
    joint = outcome.more.get("joint")
    if joint is None or not {"test", "p", "alpha", "n_significant", "verdict"} <= set(joint):
        return False
    return {"test", "mean", "p_adjusted"} <= set(outcome.table)


def joint_curve(results: erpkit.Results, name: str, joint: Mapping[str, Any]) -> Curve:
    """Return the curve of one row of a statistic's table of joint tests."""
    statistic, outcome = results.study.statistics[name], results.outcomes[name]
    number = int(joint["test"])
    table = outcome.table[outcome.table["test"] == number].reset_index(drop=True)
    # A choice that cannot affect this test's feature is empty.
    compared = [
        c for c in results.study.compared if c in table and table[c].fillna("").ne("").all()
    ]
    scope = {key: joint[key] for key in SCOPE if isinstance(joint.get(key), str) and joint[key]}
    variants = _variants(results, table[compared], statistic.where)
    subjects = [str(subject) for subject in outcome.arrays.get(f"subjects_{number}", [])]
    values = outcome.arrays.get(f"values_{number}", np.zeros((len(table), 0)))
    shares = outcome.more.get("shares", pd.DataFrame())
    return Curve(
        scope,
        _varying(table[compared]),
        _effects(table),
        variants,
        subjects,
        np.asarray(values, dtype=float),
        _noise(results, scope, statistic.measure),
        name,
        joint,
        shares[shares["test"] == number] if "test" in shares else shares,
        [str(group) for group in outcome.arrays.get(f"groups_{number}", [])],
        tuple(joint[key] for key in ("of", "minus") if isinstance(joint.get(key), str)),
        getattr(statistic, "mu", None),
    )


def _noise(results: erpkit.Results, scope: dict[str, str], wanted: Any) -> erpkit.UnderNoise:
    """Return the declaration of a measure. Several that follow a choice are biased if one is."""
    feature, rows = scope.get("feature", ""), results.features
    measures = list(rows["measure"][rows["feature"] == feature].unique())
    if scope.get("measure") in measures:
        measures = [scope["measure"]]
    elif isinstance(wanted, list | tuple):
        measures = [measure for measure in measures if measure in wanted]
    declared = [erpkit.UnderNoise.declared(results, feature, measure) for measure in measures]
    if results.study.choices_in("features", feature):
        methods = results.study.alternatives("features", feature)
        own = [(method, x) for method in methods for x in measures if x in method.measure_names()]
        declared = [erpkit.UnderNoise.by(method, measure) for method, measure in own] or declared
    values = {one.value for one in declared}
    biased = any(one.biased for one in declared)
    return erpkit.UnderNoise(biased, values.pop() if len(values) == 1 else 0)


def _variants(
    results: erpkit.Results, labels: pd.DataFrame, where: Mapping[str, list[str]]
) -> list[erpkit.Variant]:
    """Return for each row the first variant that has its labels."""
    columns = list(labels)
    first: dict[tuple[str, ...], erpkit.Variant] = {}
    for variant in results.variants:
        if all(label in where.get(column, [label]) for column, label in variant.labels.items()):
            first.setdefault(tuple(variant.labels[column] for column in columns), variant)
    return [first[tuple(row)] for row in labels.to_numpy()]


def _varying(labels: pd.DataFrame) -> pd.DataFrame:
    return labels.loc[:, labels.nunique() > 1]


def _effects(table: pd.DataFrame) -> pd.DataFrame:
    effects = table.reindex(columns=list(EFFECTS))
    texts = effects[["unit", "note"]].astype(object)
    return effects.drop(columns=list(texts)).astype(float).join(texts.where(texts.notna(), ""))


@dataclass(frozen=True)
class Measure:
    """The rows of ``features.tsv`` that would make one curve without a test."""

    scope: dict[str, str]
    rows: pd.DataFrame


def untested_measures(averages: Averages, skipped: set[str]) -> list[Measure]:
    """Split all features but the `skipped` into curves, tested measures and contrasts first."""
    results = averages.results
    compared = list(results.study.compared)
    found = []
    for name, rows in results.usable_features().groupby("feature", sort=False):
        if name in skipped:
            continue
        rows = rows[rows[compared].ne("").all(axis="columns")]
        # An interval would take the repeated values of one subject for more subjects.
        rows = rows[~rows.duplicated([*results.keys, "waveform", "measure", "channel"], keep=False)]
        rows = quantities(_without_copies(rows, results, name))
        followers = _followers(rows, results.study.choices_in("features", name))
        rows = rows.assign(**followers).dropna(subset="value")
        channels = list(rows["channel"].unique())
        if len(channels) > MOST_CHANNELS:
            focus = [c.name for c in averages.focus.get(name, []) if c.name in channels]
            derived = [c for c in channels if c not in {s.name for s in averages.sensors}]
            rows = rows[rows["channel"].isin((focus + derived)[:MOST_CHANNELS] or channels[:1])]
        apart = [column for column in SCOPE if column in rows]
        parts = [
            Measure({k: text for k, text in zip(apart, key, strict=True) if text}, part)
            for key, part in rows.groupby(apart, sort=False)
            if len(part.drop_duplicates(compared)) > 1
        ]
        parts.sort(key=lambda part: part.scope.get("waveform") not in results.study.contrasts)
        first, turns = tested(results, name), Counter[str]()
        for part in parts:
            measure = part.scope.get("measure", "")
            turns[measure] += 1
            found.append(((measure not in first, turns[measure]), part))
    return [part for _, part in sorted(found, key=lambda item: item[0])]


def _without_copies(rows: pd.DataFrame, results: erpkit.Results, name: str) -> pd.DataFrame:
    """Keep the first level of each choice that only other features use."""
    study = results.study
    cell = [*results.keys, "waveform", "measure", "channel"]
    for choice in study.choices:
        if study.stage_of(choice) == "features" and choice not in study.choices_in(
            "features", name
        ):
            others = [column for column in cell if column != choice]
            # A feature that builds on another inherits its choices, so the values have the say.
            if rows.duplicated(others).equals(rows.duplicated([*others, "value"])):
                rows = rows[rows[choice] == study.compared[choice][0]]
    return rows


def _followers(rows: pd.DataFrame, choices: list[str]) -> dict[str, str]:
    """Find the columns whose value merely follows one of the feature's choices."""
    return {
        column: f"by {choice}"
        for column in ("measure", "waveform", "channel")
        for choice in choices
        if rows[column].nunique() > 1 and rows.groupby(choice)[column].nunique().max() == 1
    }


def described_curve(results: erpkit.Results, measure: Measure) -> Curve:
    """Return the means and ordinary intervals of a measure that has no joint test."""
    rows, compared = measure.rows, list(results.study.compared)
    cells = rows.drop_duplicates(compared).reset_index(drop=True)
    subject, subjects = pd.factorize(rows["subject"])
    values = np.full((len(cells), len(subjects)), np.nan)
    values[rows.groupby(compared, sort=False).ngroup(), subject] = rows["value"]
    variants = _variants(results, cells[compared], {})
    order = np.argsort([variant.number for variant in variants])
    cells, values = cells.iloc[order].reset_index(drop=True), values[order]
    noise = _noise(results, measure.scope, None)
    table = pd.DataFrame(values)
    n, mean, sd = table.count(axis=1), table.mean(axis=1), table.std(axis=1)
    half = intervals.t_interval(sd.to_numpy(), n.to_numpy())
    effects = {"n": n, "mean": mean, "sd": sd, "ci_low": mean - half, "ci_high": mean + half}
    effects |= {"d": (mean - noise.value) / sd, "mu": noise.value, "unit": cells["unit"]}
    return Curve(
        measure.scope,
        _varying(cells[compared]),
        _effects(pd.DataFrame(effects)),
        [variants[row] for row in order],
        list(subjects),
        values,
        noise,
    )
