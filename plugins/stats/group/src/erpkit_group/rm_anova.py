"""The statistic ``rm-anova``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations, product
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import model_validator

import erpkit
from erpkit_group import wording
from erpkit_group.effects import Effect, anova, marginal
from erpkit_group.grouped import Grouped
from erpkit_group.layout import arrange, as_table, check_roles, noted
from erpkit_group.rounding import resolution
from erpkit_group.samples import normality, one_sample, summary
from erpkit_group.split_plot import effects_in_order
from erpkit_group.tukey import tukey_p

if TYPE_CHECKING:
    import pandas as pd

POSTHOC = (
    *("effect", "factor", "at", "of", "minus", "mean", "se", "ci_low", "ci_high", "unit"),
    *("t", "df", "p", "p_adjusted", "n_pairs", "d", "n"),
)
MEANS = ("effect", "cell", "mean", "se", "ci_low", "ci_high", "unit", "n")
NORMALITY = ("cell", "W", "p", "n")
MOST_FIGURES = 6


class RmAnova(erpkit.Statistic):
    """Repeated-measures ANOVA, with the Greenhouse-Geisser correction and post-hoc tests."""

    name = "rm-anova"
    example = {"within": ["waveform"]}
    columns = (
        *("effect", "F", "df1", "df2", "p", "epsilon", "p_gg", "eta_p2", "eta_g2", "n"),
        *("F_multivariate", "df2_multivariate", "p_multivariate", "mauchly_w", "mauchly_p"),
    )
    p_columns = ("p", "p_gg", "p_multivariate")
    citations = (
        erpkit.Citation(
            "Greenhouse, S. W. and Geisser, S.",
            1959,
            "On methods in the analysis of profile data",
            "Psychometrika",
            "10.1007/BF02289823",
        ),
        erpkit.Citation(
            "Olejnik, S. and Algina, J.",
            2003,
            "Generalized eta and omega squared statistics: measures of effect size for some "
            "common research designs",
            "Psychological Methods",
            "10.1037/1082-989X.8.4.434",
        ),
    )

    within: erpkit.Names
    """The within-subject factors: compared stages, ``waveform``, ``channel``, ``session`` or
    names from `split_waveform`."""
    posthoc: Literal["bonferroni", "holm", "tukey"] = "bonferroni"
    """How to adjust the pairwise comparisons of a factor's levels."""
    between: erpkit.Names = []
    """The between-subject factors: columns of the participants table that hold groups."""

    @model_validator(mode="after")
    def _has_factors(self) -> Self:
        if len(set(self.between)) < len(self.between):
            raise ValueError("between names a column twice. Name each once.")
        if both := [name for name in self.between if name in self.within]:
            raise ValueError(f"{both[0]!r} is in both within and between. Remove it from one.")
        if not self.factors():
            raise ValueError('Name at least one factor, as in within = ["reference"].')
        return self

    def factors(self) -> list[str]:
        """Name the within-subject factors, and then the between-subject ones."""
        return [*self.within, *self.between]

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check that each factor exists, and that only those of `within` vary in a subject."""
        check_roles(self.within, self.between, design, participants)
        super().check_columns(design, participants)

    def test(self, table: pd.DataFrame) -> erpkit.Outcome:
        """Test each effect, and add the tables ``posthoc``, ``means`` and ``normality``."""
        if self.between:
            return self._with_groups(Grouped(table, self.between, self.within, self.where))
        cells = arrange(table, self.within, self.where)
        missing = np.isnan(cells.values).reshape(len(cells.subjects), -1)
        names = [":".join(cell) for cell in product(*cells.levels)]
        empty = [name for name, gone in zip(names, missing.all(axis=0), strict=True) if gone]
        left_out = cells.left_out(missing.any(axis=1), "a missing cell")
        if empty:
            left_out = f"No subject has a value for {wording.series(empty)}."
        values = cells.values[~missing.any(axis=1)]
        trials = cells.trials[~missing.any(axis=1)]
        floor = resolution(values, cells.unit)

        effects, pairs, means = [], [], []
        for effect, row in anova(values, floor).items():
            name = ":".join(self.within[i] for i in effect)
            shared = {"effect": name, "unit": cells.unit, "n": len(values)}
            counts = marginal(trials, effect)
            cautions = cells.unequal_trials(*_samples(counts)), cells.unequal_noise(name.split(":"))
            effects.append(noted(row | shared, left_out, *cautions))
            levels, margin = [cells.levels[i] for i in effect], marginal(values, effect)
            for pair in self._pairs(margin, counts, effect, levels, floor):
                cautions = (
                    cells.unequal_trials(*pair["trials"]),
                    cells.unequal_noise([pair["factor"]]),
                )
                pairs.append(noted(pair | shared, left_out, *cautions))
            for cell, sample in zip(product(*levels), _samples(margin), strict=True):
                means.append(summary(sample, floor) | shared | {"cell": ":".join(cell)})
        normal = [
            normality(sample, floor) | {"cell": name}
            for name, sample in zip(names, _samples(values), strict=True)
        ]
        more = {
            "posthoc": as_table(pairs or [{"note": "No factor has two levels."}], POSTHOC),
            "means": as_table(means, MEANS),
            "normality": as_table(normal, NORMALITY),
        }
        return erpkit.Outcome(as_table(effects, self.columns), more)

    def _with_groups(self, design: Grouped) -> erpkit.Outcome:
        """Make the same tables for a split-plot design."""
        shared = {
            effect: {
                "effect": ":".join(design.factors[i] for i in effect),
                "unit": design.cells.unit,
                "n": len(design.subjects),
            }
            for effect in effects_in_order(len(self.between), len(self.within))
        }
        if design.problem:
            reason = noted({"note": design.problem}, design.left_out)
            effects = pairs = means = [row | reason for row in shared.values()]
            normal = [reason]
        else:
            effects, pairs, means, normal = [], [], [], list(design.normality())
            for effect, row in design.effects():
                effects.append(shared[effect] | row)
                means += [shared[effect] | mean for mean in design.means(effect)]
                for family, n_levels in design.families(effect):
                    self._adjust(family, n_levels)
                    pairs += [shared[effect] | pair for pair in family]
        more = {
            "posthoc": as_table(pairs, POSTHOC),
            "means": as_table(means, (*MEANS, "df")),
            "normality": as_table(normal, NORMALITY),
        }
        return erpkit.Outcome(as_table(effects, (*self.columns, "eta_g2_observed")), more)

    def _pairs(
        self,
        margin: np.ndarray,
        counts: np.ndarray,
        effect: Effect,
        levels: list[list[str]],
        floor: float,
    ) -> Iterator[dict[str, Any]]:
        """Compare each of an effect's factors' levels, at each cell of its other factors."""
        for axis, own in enumerate(levels):
            others = [i for i in range(len(effect)) if i != axis]
            by_cell = np.moveaxis(margin, [0, axis + 1], [-1, -2])
            trials = np.moveaxis(counts, [0, axis + 1], [-1, -2])
            for cell in np.ndindex(by_cell.shape[:-2]):
                at = ", ".join(
                    f"{self.within[effect[i]]} = {levels[i][level]}"
                    for i, level in zip(others, cell, strict=True)
                )
                family = [
                    one_sample(by_cell[cell][i] - by_cell[cell][j], floor=floor)
                    | {"of": own[i], "minus": own[j], "trials": trials[cell][[i, j]]}
                    for i, j in combinations(range(len(own)), 2)
                ]
                self._adjust(family, len(own))
                for pair in family:
                    yield pair | {"factor": self.within[effect[axis]], "at": at}

    def _adjust(self, family: list[dict[str, Any]], n_levels: int) -> None:
        """Add the adjusted p to each of a factor's pairs that could be tested."""
        tested = [pair for pair in family if "p" in pair]
        n_pairs = len(family if self.posthoc == "tukey" else tested)
        for pair, p in zip(tested, self._adjusted(tested, n_levels), strict=True):
            pair |= {"p_adjusted": p, "n_pairs": n_pairs}

    def _adjusted(self, pairs: list[dict[str, Any]], n_levels: int) -> np.ndarray:
        if self.posthoc == "tukey":
            return np.array([tukey_p(pair["t"], n_levels, pair["df"]) for pair in pairs])
        return erpkit.adjust_p([pair["p"] for pair in pairs], self.posthoc)

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write an effect, with the Greenhouse-Geisser correction if df1 is above 1."""
        if not wording.has(row, "F"):
            return wording.reason(row)
        df1, df2, epsilon = row["df1"], row["df2"], row["epsilon"]
        # Three groups give df1 = 2 with nothing to correct.
        if df1 > 1 and not (self.between and epsilon == 1):
            df = f"{df1 * epsilon:.2f}, {df2 * epsilon:.2f}"
            p = f"{wording.p_values(row, 'p_gg')}, ε = {wording.fraction(epsilon)}"
        else:
            df, p = f"{df1:.0f}, {df2:.0f}", wording.p_values(row, "p")
        size = wording.fraction(row["eta_p2"])
        caution = wording.caution(row)
        if wording.UNEQUAL_GROUPS in str(row.get("note", "")):
            caution += "; the groups differ in both size and variance, so p is unreliable"
        return f"F({df}) = {row['F']:.2f}, {p}, η²p = {size}{caution}"

    def sentence(self) -> str:
        """Describe the ANOVA for a methods section."""
        if self.between:
            return self._sentence_with_groups() + wording.correction_sentence(self.correction)
        return (
            "Measures were analysed by repeated-measures ANOVA with the within-subject "
            f"factor{'s' * (len(self.within) > 1)} {wording.series(self.within)}, with the "
            "Greenhouse–Geisser correction for effects of more than one degree of freedom. "
            "Marginal means were compared by paired t-tests, adjusted over each factor's pairs of "
            f"levels by {wording.CORRECTIONS[self.posthoc]}."
        ) + wording.correction_sentence(self.correction)

    def _sentence_with_groups(self) -> str:
        design = f"the between-subject {_named(self.between)}"
        if self.within:
            design += (
                f" and the within-subject {_named(self.within)}, with the Greenhouse–Geisser "
                "correction for within-subject effects of more than one degree of freedom"
            )
        return (
            f"Measures were analysed by {'mixed-design ' * bool(self.within)}ANOVA (type III sums "
            f"of squares) with {design}. Marginal means, in which the groups weigh equally, were "
            "compared by t-tests with each pair's error pooled over the groups, adjusted over each "
            f"factor's pairs of levels by {wording.CORRECTIONS[self.posthoc]}."
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """With `between`, draw the first tests' means and subjects by group."""
        if not self.between:
            return
        from erpkit_group.means_figure import means_figure

        tests = []
        for levels, part in self.tests(self.measurements(results), self.design(results)):
            try:
                design = Grouped(part, self.between, self.within, self.where)
            except erpkit.NotMeasurable:
                continue  # The table gives the reason.
            if not design.problem:
                tests.append((levels, design))
            if len(tests) > MOST_FIGURES:
                break
        more = f" Only the first {MOST_FIGURES} tests are drawn." * (len(tests) > MOST_FIGURES)
        for levels, design in tests[:MOST_FIGURES]:
            title = ", ".join(dict.fromkeys(filter(None, map(str, levels.values()))))
            yield means_figure(design, title, str(levels.get("measure", "value")), more)


def _named(factors: list[str]) -> str:
    return f"factor{'s' * (len(factors) > 1)} {wording.series(factors)}"


def _samples(values: np.ndarray) -> list[np.ndarray]:
    """Split shape (n_subjects, *levels) into each cell's values, the last factor fastest."""
    return [values[:, *cell] for cell in np.ndindex(values.shape[1:])]
