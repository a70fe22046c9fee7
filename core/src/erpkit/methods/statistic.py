"""The base class of statistics, which splits the measurements into separate tests."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from erpkit.errors import NotMeasurable, StudyError, listing, suggest
from erpkit.methods.alternatives import check_one_measure_each, feature_alternatives
from erpkit.methods.base import Method
from erpkit.methods.correction import with_adjusted
from erpkit.methods.followers import distinct, own_levels, with_followers_merged
from erpkit.methods.measurements import (
    NOTHING,
    check_levels,
    collapse,
    keep_levels,
    with_participants,
)
from erpkit.methods.noise import NAME, UnderNoise, allow_own_parameter
from erpkit.methods.parameters import Names
from erpkit.methods.roster import Roster

if TYPE_CHECKING:
    import pandas as pd

    from erpkit.results.results import Results
    from erpkit.study.model import Study

_ROSTER = "erpkit_roster"
"""The key in ``attrs`` under which a table of a study's rows knows whom it should have."""
_CHOICES = "choices"
"""The key in ``attrs`` under which it names the study's choices, if there are any."""


@dataclass(frozen=True)
class Outcome:
    """What a statistic found.

    `table` becomes ``statistics/NAME.tsv``, each of `more` ``NAME-KEY.tsv``, and `arrays`
    ``NAME.npz``. `rows` join ``features.tsv`` with NAME as their ``feature``.
    """

    table: pd.DataFrame
    more: dict[str, pd.DataFrame] = field(default_factory=dict)
    rows: pd.DataFrame | None = None
    arrays: dict[str, Any] = field(default_factory=dict)


class Statistic(Method):
    """Turns all subjects' results into tables.

    Implement `test`, and `factors` if it has any. To work on waveforms or saved arrays instead,
    override `compute`.
    """

    kind = "statistic"
    columns: ClassVar[tuple[str, ...]] = ()
    """The main table's columns, which are ``n/a`` where a test cannot be made."""
    p_columns: ClassVar[tuple[str, ...]] = ("p",)
    """The columns that `correction` adjusts."""

    feature: str | None = None
    """The feature to test. By default each one."""
    measure: str | list[str] | None = None
    """The measure to test, or a list of which each variant has one. By default each one."""
    where: dict[str, Names] = {}
    """Keep these levels of these columns."""
    average_over: Names = []
    """Columns to collapse, by each subject's mean over their levels."""
    split_waveform: Names = []
    """Factors made from the parts of waveform names such as "mmf/pitch"."""
    correction: Literal["holm", "fdr"] | None = None
    """Adjust p over the separate tests, in `p_adjusted`."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        allow_own_parameter(cls)

    def factors(self) -> list[str]:
        """Name the columns that vary within one test. Any other column splits the tests."""
        return []

    def measure_names(self) -> list[str]:
        """Name the measures that this statistic adds to ``features.tsv``."""
        return []

    def under_noise(self, measure: str) -> UnderNoise:
        """Declare whether noise alone biases a measure that this statistic adds."""
        return UnderNoise()

    def test(self, table: pd.DataFrame) -> pd.DataFrame | Outcome:
        """Make one test, or raise ``erpkit.NotMeasurable`` with the reason.

        `table` has ``subject``, the `factors`, ``value`` (NaN if missing or left out), ``unit``,
        ``n_trials`` and the participants' columns, with one row for each subject and cell.
        ``erpkit.UnderNoise.of(table)`` is what the measure's method declares.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement test or compute.")

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write one row of the main table as a journal prints it, or the reason if it is n/a."""
        return ""

    def compute(self, results: Results) -> Outcome:
        """Run `test` on each separate part of the measurements."""
        return self.apply(self.measurements(results), self.design(results))

    def apply(self, table: pd.DataFrame, design: list[str] | None = None) -> Outcome:
        """Test your own long table of ``subject``, ``value`` and factors.

        Each combination of the `design` columns that are not `factors` gets a test of its own,
        whose number, from 0, ends the names of its arrays.
        """
        import pandas as pd

        for name in ["subject", "value", *self.factors(), *(design or [])]:
            if name not in table:
                known = map(str, table.columns)
                raise StudyError(f"There is no column {name!r} to use. {suggest(name, known)}")
        if table.empty:
            raise StudyError(NOTHING)
        parts: dict[str, list[tuple[dict[str, Any], pd.DataFrame]]] = {}
        rows: list[pd.DataFrame] = []
        arrays: dict[str, Any] = {}
        table = table.copy(deep=False)
        roster = table.attrs.pop(_ROSTER, None)
        for number, (levels, part) in enumerate(self.tests(table, design or [])):
            if noise := _declared(part, levels, roster) if roster else table.attrs.get(NAME):
                part.attrs[NAME] = noise
            try:
                found = self.test(part)
            except NotMeasurable as error:
                found = pd.DataFrame([{**dict.fromkeys(self.columns, np.nan), "note": str(error)}])
            outcome = found if isinstance(found, Outcome) else Outcome(found)
            frames = {"": outcome.table, **outcome.more}
            if roster:
                said = " ".join(map(str, outcome.table.get("note", [])))
                notes = [roster.note(part, levels, said)]
                tells_units_apart = len(set(outcome.table.get("unit", []))) > 1
                if _CHOICES in part.attrs and "units" not in said and not tells_units_apart:
                    notes.append(_mixed_units(part))
                frames = _with_note(frames, " ".join(filter(None, notes)), self.p_columns)
            for key, frame in frames.items():
                parts.setdefault(key, []).append((levels, _without(frame, levels)))
            if outcome.rows is not None:
                rows.append(pd.DataFrame(levels | dict(outcome.rows.items()), outcome.rows.index))
            arrays |= {f"{k}_{number}" if levels else k: v for k, v in outcome.arrays.items()}
        tables = {key: _joined(own) for key, own in parts.items()}
        main = self.corrected(tables.pop("").assign(n_tests=len(parts[""])))
        main["note"] = main.pop("note").fillna("") if "note" in main else ""
        if self.correction:
            tables = {
                key: with_adjusted(frame, self.p_columns, self.correction, ["effect", "covariate"])
                for key, frame in tables.items()
            }
        return Outcome(main, tables, pd.concat(rows, ignore_index=True) if rows else None, arrays)

    def tests(
        self, table: pd.DataFrame, design: list[str]
    ) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        """Yield the levels that tell each separate test apart, and its rows."""
        apart = [name for name in design if name not in self.factors()]
        if not apart:
            yield {}, table
            return
        for levels, part in table.groupby(apart, sort=False, dropna=False):
            yield dict(zip(apart, levels, strict=True)), part.reset_index(drop=True)

    def corrected(self, table: pd.DataFrame) -> pd.DataFrame:
        """Apply `correction`. If there is an ``effect`` column, each is a family of its own."""
        if not self.correction:
            return table
        stale = [f"{name}_adjusted" for name in self.p_columns if name in table]
        table = table.drop(columns=stale, errors="ignore")
        return with_adjusted(table, self.p_columns, self.correction, ["effect"])

    def design(self, results: Results) -> list[str]:
        """Name the columns that, with ``subject``, identify a row of `measurements`."""
        names = [*results.keys[1:], *(self.split_waveform or ["waveform"])]
        return [n for n in [*names, "feature", "measure", "channel"] if n not in self.average_over]

    def keys_that_matter(self, results: Results, features: Iterable[str] = ()) -> list[str]:
        """Name the keys but ``subject`` that change the waveforms, or else one of `features`."""
        study = results.study
        used = {choice for name in features for choice in study.choices_in("features", name)}
        idle = {name for name in study.choices if study.stage_of(name) == "features"} - used
        return [key for key in results.keys[1:] if key not in idle]

    def without_repeats(
        self, table: pd.DataFrame, results: Results, features: Iterable[str] = ()
    ) -> pd.DataFrame:
        """Of the variants that agree in the `keys_that_matter`, keep the first one's rows."""
        keys = self.keys_that_matter(results, features)
        if len(keys) == len(results.keys[1:]):
            return table
        places = [name for name in ("waveform", "feature", "measure", "channel") if name in table]
        return table.drop_duplicates(["subject", *keys, *places])

    def measurements(self, results: Results) -> pd.DataFrame:
        """Return the rows to test, after the shared settings. What is left out is NaN.

        A ``channel``, ``measure`` or ``waveform`` that follows a choice among the `factors` or in
        `average_over` has one level, such as ``by site``. The table then has the real names in
        ``own_channel``, ``own_measure`` or ``own_waveform``.
        """
        chosen = {"feature": _listed(self.feature), "measure": _listed(self.measure)}
        table = keep_levels(results.usable_features(), {k: v for k, v in chosen.items() if v})
        table = self._merged(self.narrow(table, results), results)
        if self.average_over:
            table = collapse(table, ["subject", *self.design(results)], self.average_over)
            table = with_participants(table, results.participants)
            table = _with_roster(table, self, results)
        return table

    def _merged(self, table: pd.DataFrame, results: Results) -> pd.DataFrame:
        inside = [*self.factors(), *self.average_over]
        every = getattr(getattr(results, "study", None), "choices", [])
        if not (choices := [name for name in every if name in inside]):
            return table
        places = [*(self.split_waveform or ["waveform"]), "measure", "channel"]
        candidates = [name for name in places if name not in inside]
        apart = [name for name in results.keys[1:] if name not in inside]
        return with_followers_merged(table, choices, candidates, apart)

    def narrow(self, table: pd.DataFrame, results: Results) -> pd.DataFrame:
        """Join the participants' columns to a result table; apply `where` and `split_waveform`."""
        if "bad_channels" in results.participants:
            # The participants' own column is meant, and no statistic reads that of the waveforms.
            table = table.drop(columns="bad_channels", errors="ignore")
        table = with_participants(table, results.participants)
        table = keep_levels(
            table, {k: v for k, v in self.where.items() if k not in self.split_waveform}
        )
        if self.split_waveform:
            self._check_split(table["waveform"].unique())
            parts = table["waveform"].str.split("/")
            table = table.assign(**{n: parts.str[i] for i, n in enumerate(self.split_waveform)})
        table = keep_levels(
            table, {k: v for k, v in self.where.items() if k in self.split_waveform}
        )
        return _with_roster(table, self, results)

    def _check_split(self, waveforms: Iterable[str]) -> None:
        for name in waveforms:
            if name.count("/") + 1 != len(self.split_waveform):
                raise StudyError(
                    f"split_waveform needs names like {'/'.join(self.split_waveform)!r}, and "
                    f"{name!r} is not one. Leave it out with where = {{ waveform = [...] }}."
                )

    def check(self, study: Study) -> None:
        """Check that the feature, measure, columns and levels exist."""
        forms = {
            name: [form for _, form in feature_alternatives(study, name)] for name in study.features
        }
        offered = {name: [form.measure_names() for form in own] for name, own in forms.items()}
        for name, earlier in study.statistics.items():
            if earlier is self:
                break
            if earlier.measure_names():
                offered[name] = [earlier.measure_names()]
        if self.feature is not None and self.feature not in offered:
            raise StudyError(
                f"There is no feature {self.feature!r}. {suggest(self.feature, offered)}"
            )
        for column, levels in {**study.compared, "waveform": study.waveforms}.items():
            check_levels(column, self.where.get(column, []), list(levels))
        tested = {self.feature: offered[self.feature]} if self.feature else offered
        self._check_measures(study, tested)
        if self.split_waveform and self.feature and "waveform" not in self.where:
            for _, form in feature_alternatives(study, self.feature, self.where):
                self._check_split(study.waveforms_of(form))
        if both := set(self.average_over) & {*self.factors(), "subject", "feature", "measure"}:
            raise StudyError(
                f"average_over cannot collapse {listing(sorted(both))}. Remove it there."
            )

    def _check_measures(self, study: Study, offered: dict[str, list[list[str]]]) -> None:
        """Check `measure` against the measures of each alternative of each tested feature."""
        if self.measure == []:
            raise StudyError("measure is an empty list. Name a measure, or remove it.")
        lists = [names for own in offered.values() for names in own]
        known = list(dict.fromkeys(name for names in lists for name in names))
        for measure in _listed(self.measure):
            if all(lists) and measure not in known:
                raise StudyError(f"There is no measure {measure!r}. {suggest(measure, known)}")
        if isinstance(self.measure, list):
            for name, own in offered.items():
                if any(set(names) & set(self.measure) for names in own):
                    check_one_measure_each(study, name, self.measure, self.where)

    def check_participants(self, participants: pd.DataFrame) -> None:
        """Check that someone has the levels that `where` asks of the participants' columns."""
        keep_levels(participants, {k: v for k, v in self.where.items() if k in participants})

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check the columns that the settings name, once the subjects are known."""
        reserved = {"subject", "value", "unit", "n_trials", "note", *self.columns}
        if taken := set(self.split_waveform) & {*design, *participants, *reserved}:
            raise StudyError(
                f"split_waveform: {listing(sorted(taken))} is a column already. Use another name."
            )
        own = [
            n for n in design if n != "waveform" or not self.split_waveform
        ] + self.split_waveform
        for names, known in (
            (self.average_over, own),
            (self.factors(), own + participants),
            (list(self.where), design + own + participants),
        ):
            for name in names:
                if name not in known:
                    raise StudyError(f"There is no column {name!r} to use. {suggest(name, known)}")


def _listed(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


def _with_roster(table: pd.DataFrame, statistic: Statistic, results: Results) -> pd.DataFrame:
    """Let `apply` know the run behind a table. A test's stand-in for results has no study."""
    if hasattr(results, "study"):
        table.attrs[_ROSTER] = Roster(statistic, results)
        if choices := getattr(results.study, "choices", []):
            table.attrs[_CHOICES] = tuple(choices)
    return table


def _declared(part: pd.DataFrame, levels: dict[str, Any], roster: Roster) -> UnderNoise:
    """Return the declaration of a test's measure. Several are biased if any of them is."""
    if "feature" not in part or "measure" not in part:
        return UnderNoise()
    found, features = [], distinct(part["feature"])
    for feature in features:
        rows = part if len(features) == 1 else part[part["feature"] == feature]
        labels = roster.labels_behind(rows, feature, levels)
        for measure in own_levels(rows, "measure"):
            found.append(UnderNoise.declared(roster.results, feature, measure, labels))
    return UnderNoise.joint(found)


def _mixed_units(part: pd.DataFrame) -> str:
    """Return a caution if a test's values are in several units."""
    if "unit" not in part or len(distinct(part["unit"])) < 2:
        return ""
    units = sorted(set(part["unit"][part["value"].notna()].dropna()) - {""})
    return f"The values have different units ({', '.join(units)})." * (len(units) > 1)


def _with_note(
    frames: dict[str, pd.DataFrame], note: str, p_columns: Iterable[str]
) -> dict[str, pd.DataFrame]:
    """Add a sentence to the notes of the main table, and of each other that has p and notes."""
    noted = dict(frames)
    for key, frame in frames.items():
        if note and (not key or ("note" in frame and any(name in frame for name in p_columns))):
            own = frame["note"].fillna("").astype(str) if "note" in frame else [""] * len(frame)
            noted[key] = frame.assign(note=[f"{text} {note}".strip() for text in own])
    return noted


def _joined(tests: list[tuple[dict[str, Any], pd.DataFrame]]) -> pd.DataFrame:
    """Join the tests' tables, each after its levels."""
    import pandas as pd

    # An empty table would turn the others' numbers into objects.
    tests = [test for test in tests if len(test[1])] or tests
    table = pd.concat([frame for _, frame in tests], ignore_index=True)
    levels = pd.DataFrame([levels for levels, _ in tests], range(len(tests)))
    levels = levels.loc[levels.index.repeat([len(frame) for _, frame in tests])]
    for name in reversed(levels.columns):
        table.insert(0, name, levels[name].reset_index(drop=True))
    table.attrs = {key: item for key, item in table.attrs.items() if key not in (NAME, _CHOICES)}
    return table


def _without(frame: pd.DataFrame, levels: dict[str, Any]) -> pd.DataFrame:
    """Make room for a test's levels, which never take the place of a result."""
    repeated = [name for name in levels if name in frame]
    for name in repeated:
        if not frame[name].isin([levels[name]]).all():
            raise StudyError(f"The statistic writes a column {name!r} too. Rename your own.")
    return frame.drop(columns=repeated) if repeated else frame.copy(deep=False)
