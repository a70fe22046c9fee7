"""The statistic ``cluster-test``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

import erpkit
from erpkit_group import cluster_blocks, cluster_wording, saved_maps, wording
from erpkit_group.cluster_search import FREQUENCY_COLUMNS, search
from erpkit_group.layout import (
    as_table,
    check_roles,
    one_column,
)

if TYPE_CHECKING:
    import pandas as pd

MOST_FIGURES = 4
SAVED_COLUMNS = ("feature", "measure", "no_effect")


class ClusterTest(erpkit.Statistic):
    """A two-sided cluster permutation test of waveforms, or of a feature's maps or curves.

    For `apply`, each ``value`` of your table is an ``mne.Evoked``, or None if it is missing.
    """

    name = "cluster-test"
    columns = (
        *("sensors", "of", "minus", "cluster", "mass", "p", "start", "end", "channels"),
        *("peak_t", "peak_time", "peak_channel", "n", "n_clusters", "threshold_t", "permutations"),
    )
    citations = (
        erpkit.Citation(
            "Maris, E. and Oostenveld, R.",
            2007,
            "Nonparametric statistical testing of EEG- and MEG-data",
            "Journal of Neuroscience Methods",
            "10.1016/j.jneumeth.2007.03.024",
        ),
    )

    method: Literal["cluster", "tfce", "max-t"] = "cluster"
    """Score clusters by their summed t, or each point by its enhanced t or its own t."""
    within: str | None = None
    """Make a paired test of this column's two levels, such as ``waveform`` or ``session``."""
    between: str | None = None
    """Compare the two groups in this column of the participants table."""
    channels: erpkit.Names | None = Field(default=None, min_length=1)
    """The channels to search. By default all EEG, MEG and source channels."""
    pool: bool = False
    """Average the channels of each sensor type, and search over time only."""
    window: erpkit.Window | None = None
    """The times to search. By default from 0 to the end of the epoch."""
    threshold: float = Field(default=0.05, gt=0, lt=1)
    """The two-sided p below which a point can join a cluster."""
    permutations: int = Field(default=2000, ge=20, le=100_000)
    """How many relabellings to draw, at most 100,000."""
    alpha: float = Field(default=0.05, gt=0, lt=1)
    """A cluster is significant if its p is at most this."""
    feature: str | None = None
    """Test the maps or curves that this feature saved. By default the waveforms."""
    measure: str | list[str] | None = None
    """The saved array to test, such as ``itc``. By default that of the feature's first measure."""

    _one_column = field_validator("within", "between", mode="before")(one_column)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.within is not None and self.between is not None:
            raise ValueError(
                "Set within or between, not both. To compare a difference between groups, make "
                "it a contrast."
            )
        if self.average_over or (self.measure and not self.feature):
            raise ValueError(
                "cluster-test works on waveforms, or on what a feature saved. It takes no "
                "average_over, and measure only with feature. Choose with channels, window and "
                "where = { waveform = [...] }."
            )
        if self.feature and isinstance(self.measure, list):
            raise ValueError('cluster-test takes one saved array, as in measure = "power".')
        if (
            self.method != "cluster"
            and self.threshold != type(self).model_fields["threshold"].default
        ):
            raise ValueError(f"{self.method} forms no clusters by a threshold. Remove threshold.")
        if self.permutations * self.alpha < 1:
            raise ValueError(f"No p can reach {self.alpha:g}. Raise permutations.")
        return self

    def factors(self) -> list[str]:
        """Name the column whose levels are compared, if there is one."""
        return [name for name in (self.within, self.between) if name is not None]

    def check(self, study: erpkit.Study) -> None:
        """Check that the levels of `within` can differ in their waveforms."""
        # Here measure names a saved array, which is not known until the feature has run.
        erpkit.Statistic.check(self.model_copy(update={"measure": None}), study)
        if self.feature is not None and self.feature not in study.features:
            raise erpkit.StudyError(f"{self.feature} is a statistic. Name a feature in feature.")
        if self.feature and self.within in study.choices_in("features", self.feature):
            return
        if self.within in study.choices and study.stage_of(self.within) == "features":
            raise erpkit.StudyError(
                f"within: {self.within} changes only features, so its levels have the same "
                "waveforms. Compare the feature with a t-test."
            )

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check that `within` varies within subjects and `between` does not."""
        design = [name for name in design if name not in ("feature", "measure", "channel")]
        super().check_columns(design, participants)
        within, between = ([], self.factors()) if self.between else (self.factors(), [])
        check_roles(within, between, design, participants)

    def design(self, results: erpkit.Results) -> list[str]:
        """Name the columns that, with ``subject``, identify a waveform."""
        keys = self.keys_that_matter(results, [self.feature] if self.feature else [])
        return [*keys, *(self.split_waveform or ["waveform"])]

    def compute(self, results: erpkit.Results) -> erpkit.Outcome:
        """Test the waveforms that `where` names, or else the contrasts, or else the conditions."""
        if self.feature:
            return self._compute_saved(results, self.feature)
        table, study = results.waveforms, results.study
        if "waveform" not in self.where:
            table = table[table["waveform"].isin(list(study.contrasts or study.conditions))]
        table = self.without_repeats(self.narrow(table, results), results)
        stages = list(study.compared)
        variants = {tuple(v.labels[stage] for stage in stages): v for v in results.variants}
        readers = [
            partial(
                results.evoked,
                row["subject"],
                row["waveform"],
                variants[tuple(row[stage] for stage in stages)],
                row.get("session", ""),
            )
            if row["included"] and row["file"]
            else None
            for row in table.to_dict("records")
        ]
        return self.apply(table.assign(value=readers), self.design(results))

    def _compute_saved(self, results: erpkit.Results, feature: str) -> erpkit.Outcome:
        """Test what a feature saved, for each waveform that it measured."""
        measured = results.features["waveform"][results.features["feature"] == feature]
        table = results.waveforms[results.waveforms["waveform"].isin(set(measured))]
        table = self.without_repeats(self.narrow(table, results), results, [feature])
        measure = self.measure if isinstance(self.measure, str) else None
        readers = saved_maps.readers(results, feature, measure, table)
        return self.apply(table.assign(value=readers), self.design(results))

    def apply(self, table: pd.DataFrame, design: list[str] | None = None) -> erpkit.Outcome:
        """Test your own table of waveforms. Both tables get the same adjusted p."""
        outcome = super().apply(table, design)
        if not self.correction or "clusters" not in outcome.more:
            return outcome
        clusters = self.corrected(outcome.more["clusters"]).drop(columns="n_tests")
        return replace(outcome, more={"clusters": clusters})

    def tests(
        self, table: pd.DataFrame, design: list[str]
    ) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        """Give each test the number that ends the names of its arrays."""
        for number, (levels, part) in enumerate(super().tests(table, design)):
            yield levels | {"test": number}, part

    def test(self, table: pd.DataFrame) -> erpkit.Outcome:
        """Test each sensor type. The table ``clusters`` adds those that are not significant."""
        gather = cluster_blocks.of_maps if self.feature else cluster_blocks.of_waveforms
        blocks, samples, shared = gather(self, table)
        columns = [*self.columns, *SAVED_COLUMNS * bool(self.feature)]
        rows: list[dict[str, Any]] = []
        arrays: dict[str, Any] = {}
        for block in blocks:
            own, kept = search(self, block, samples, shared | {"sensors": block.kind})
            rows += own
            arrays |= {f"{block.kind}_{key}": array for key, array in kept.items()}
        if not rows:
            raise erpkit.NotMeasurable("There is no EEG, MEG or source channel. Set channels.")
        every = as_table(rows, [*columns, *FREQUENCY_COLUMNS * bool(blocks[0].frequencies.size)])
        main = every[~(every["cluster"] > 1) | (every["p"] <= self.alpha)]
        return erpkit.Outcome(main, {"clusters": every}, arrays=arrays)

    def corrected(self, table: pd.DataFrame) -> pd.DataFrame:
        """Count each sensor type as a test, and adjust the p of each test's largest cluster."""
        first = ~(table["cluster"] > 1)
        table = table.assign(n_tests=int(first.sum()))
        if self.correction:
            table["p_adjusted"] = erpkit.adjust_p(table["p"].where(first), self.correction)
        return table

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write a cluster's p, and its extent as a description only."""
        return cluster_wording.prose(self, row)

    def sentence(self) -> str:
        """Describe the test for a methods section."""
        return cluster_wording.sentence(self)

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the first tests' t, with their significant clusters."""
        from erpkit_group.cluster_figure import cluster_figure, map_figure

        outcome = results.outcomes[name]
        tested = outcome.table[outcome.table["p"].notna()]
        tests = list(tested.groupby(["test", "sensors"], sort=False))
        for (number, kind), rows in tests[:MOST_FIGURES]:
            keys = ("t", "cluster", "mean", "times", "channels", "unit", "frequencies", "positions")
            names = {key: f"{kind}_{key}_{number}" for key in keys}
            arrays = {key: outcome.arrays[n] for key, n in names.items() if n in outcome.arrays}
            first = rows.iloc[0]
            words = [str(first[column]) for column in self.design(results) if column in rows]
            words += [f"{first['of']} − {first['minus']}"] * bool(self.factors())
            more = f" Only the first {MOST_FIGURES} of {len(tests)} tests are drawn."
            title = ", ".join([*words, cluster_wording.what_was_tested(first.to_dict())])
            remark = more * (len(tests) > MOST_FIGURES)
            if caution := wording.caution(first.to_dict()):
                remark += f" Caution: {caution.removeprefix('; ')}."
            draw = map_figure if "frequencies" in arrays else cluster_figure
            yield draw(arrays, rows, self.alpha, title, remark, self.method)
