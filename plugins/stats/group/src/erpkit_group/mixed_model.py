"""The statistic ``mixed-model``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

import erpkit
from erpkit_group import mixed_fit, wording
from erpkit_group.layout import arrange, as_table, check_roles, covariates, groups, noted
from erpkit_group.mixed_fit import Fit, Terms, factorial, grid
from erpkit_group.rounding import resolution
from erpkit_group.wording import UNEQUAL_GROUPS

if TYPE_CHECKING:
    import pandas as pd


class MixedModel(erpkit.Statistic):
    """A linear mixed model of within-subject factors, groups and covariates."""

    name = "mixed-model"
    example = {"within": ["waveform"]}
    columns = (
        *("effect", "F", "df1", "df2", "p", "p_wald", "contrast"),
        *("estimate", "se", "ci_low", "ci_high", "unit", "n", "n_values", "fit"),
    )
    citations = (
        erpkit.Citation(
            "Patterson, H. D. and Thompson, R.",
            1971,
            "Recovery of inter-block information when block sizes are unequal",
            "Biometrika",
            "10.1093/biomet/58.3.545",
        ),
        erpkit.Citation(
            "Greenhouse, S. W. and Geisser, S.",
            1959,
            "On methods in the analysis of profile data",
            "Psychometrika",
            "10.1007/BF02289823",
        ),
    )

    within: erpkit.Names = []
    """The within-subject factors: compared stages, ``waveform``, ``channel``, ``session`` or
    names from `split_waveform`."""
    between: erpkit.Names = []
    """Columns of the participants table that hold groups."""
    covariates: erpkit.Names = []
    """Columns of the participants table that hold numbers, such as age."""

    @model_validator(mode="after")
    def _one_role_each(self) -> Self:
        if not (names := self.factors()):
            raise ValueError('Set within, between or covariates, as in within = ["waveform"].')
        if len(set(names)) < len(names):
            raise ValueError("A column can be in only one of within, between and covariates.")
        return self

    def factors(self) -> list[str]:
        """Name the factors, groups and covariates."""
        return [*self.within, *self.between, *self.covariates]

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check that `within` varies within subjects, and that the others do not."""
        super().check_columns(design, participants)
        check_roles(self.within, self.between, design, participants, self.covariates)

    def check_participants(self, participants: pd.DataFrame) -> None:
        """Check that the covariates are numbers."""
        super().check_participants(participants)
        covariates(participants, [name for name in self.covariates if name in participants])

    def test(self, table: pd.DataFrame) -> erpkit.Outcome:
        """Test each effect, and add the tables ``means`` and ``variances``."""
        cells = arrange(table, self.within, self.where)
        values = cells.values.reshape(len(cells.subjects), -1)
        numbers = covariates(table, self.covariates)
        found = [groups(table, column, self.where) for column in self.between]
        unknown = np.isnan(numbers).any(axis=1)
        for _, member in found:
            unknown |= member == ""
        empty = np.isnan(values).all(axis=1)
        used = ~unknown & ~empty
        gaps = cells.subjects[used & np.isnan(values).any(axis=1)]
        notes = [
            cells.left_out(empty),
            cells.left_out(unknown & ~empty, "a missing group or covariate"),
            f"Kept with missing cells: {', '.join(gaps)}." * bool(len(gaps)),
        ]
        values, numbers = values[used], numbers[used]
        levels = dict(zip(self.within, cells.levels, strict=True))
        codes = np.zeros((len(values), len(found)), dtype=int)
        for i, (column, (names, member)) in enumerate(zip(self.between, found, strict=True)):
            levels[column] = [name for name in names if name in member[used]]
            codes[:, i] = [levels[column].index(name) for name in member[used]]
        try:
            if len(values) < 3:
                raise mixed_fit.NoFitError(f"Too few subjects: {len(values)}.")
            if single := [name for name, own in levels.items() if len(own) < 2]:
                raise mixed_fit.NoFitError(f"{single[0]} has fewer than two levels.")
            if found and np.unique(codes, axis=0, return_counts=True)[1].min() < 2:
                raise mixed_fit.NoFitError("Too few subjects: each group needs 2.")
            sizes = [len(levels[name]) for name in self.within]
            within = factorial(self.within, sizes, grid(sizes))
            between = factorial(self.between, [len(levels[n]) for n in self.between], codes)
            centred = numbers - numbers.mean(axis=0)
            between |= {(name,): centred[:, [i]] for i, name in enumerate(self.covariates)}
            fit = mixed_fit.fit(values, between, within, resolution(values, cells.unit))
        except mixed_fit.NoFitError as error:
            if "converge" in str(error):
                erpkit.warn("A mixed model did not converge, and its results are n/a.")
            raise erpkit.NotMeasurable(" ".join(filter(None, [str(error), *notes]))) from error

        terms = [":".join(["subject", *term]) for term in within][:-1]
        if zero := [term for term, at in zip(terms, fit.boundary, strict=True) if at]:
            notes.append(
                f"Boundary fit: zero variance was estimated for {wording.series(zero)}. "
                "Each effect keeps its own error term."
            )
        shared = {"unit": cells.unit, "n": len(values), "n_values": np.isfinite(values).sum()}
        shared["fit"] = "boundary" if zero else "converged" if terms else "least squares"
        rows = []
        for row in self._effects(fit, between, within, levels, codes):
            counts = self._trial_counts(cells.trials[used], codes, row["factors"])
            cautions = cells.unequal_trials(*counts), cells.unequal_noise(row["factors"])
            rows.append(noted(row | shared, *notes, *cautions))
        if any(UNEQUAL_GROUPS in row["note"] for row in rows):
            erpkit.warn(f"{UNEQUAL_GROUPS}, so a mixed model's p may be wrong. See its notes.")
        spread = zip([*terms, "residual"], np.sqrt(fit.variances), strict=True)
        more = {
            "means": self._means(fit, within, levels).assign(unit=cells.unit),
            "variances": as_table(
                [{"term": term, "sd": sd, "unit": cells.unit} for term, sd in spread],
                ["term", "sd", "unit"],
            ),
        }
        return erpkit.Outcome(as_table(rows, self.columns), more)

    def _effects(
        self,
        fit: Fit,
        between: Terms,
        within: Terms,
        levels: dict[str, list[str]],
        codes: np.ndarray,
    ) -> Iterator[dict[str, Any]]:
        owners = [
            [key for key, term in terms.items() for _ in term.T] for terms in (between, within)
        ]
        effects = [(*inner, *outer) for outer, inner in product(*owners)]
        for effect in sorted(dict.fromkeys(filter(None, effects)), key=len):
            own = np.array([other == effect for other in effects])
            inner = tuple(name for name in effect if name in self.within)
            row = mixed_fit.wald(fit, own, inner)
            if own.sum() == 1:
                parts = [" − ".join(levels[name]) for name in effect if name in levels]
                text = " × ".join(f"({part})" if len(parts) > 1 else part for part in parts)
                per = [f"per unit of {name}" for name in effect if name not in levels]
                row["contrast"] = " ".join([text, *per]).strip()
            notes, epsilon = [], row.pop("epsilon")
            if within[inner].shape[1] > 1:
                notes.append(f"The df and p are Greenhouse–Geisser corrected (ε = {epsilon:.3f}).")
            if sizes := mixed_fit.unequal_groups(fit.residuals[inner], codes):
                notes.append(
                    f"{UNEQUAL_GROUPS} ({sizes}), so p may be too small or too large. "
                    "Compare two groups with t-test, which allows for that."
                )
            yield noted(row, *notes) | {"effect": ":".join(effect), "factors": effect}

    def _trial_counts(
        self, trials: np.ndarray, codes: np.ndarray, effect: tuple[str, ...]
    ) -> Iterator[np.ndarray]:
        """Yield the trial counts of each cell that an effect compares.

        `trials` has shape (n_subjects, *within levels), and `codes` (n_subjects, n_between).
        """
        codes = codes[:, [i for i, name in enumerate(self.between) if name in effect]]
        axes = [1 + i for i, name in enumerate(self.within) if name in effect]
        by_cell = np.moveaxis(trials, axes, list(range(len(axes))))
        for group in {tuple(code) for code in codes}:
            members = (codes == group).all(axis=1)
            for cell in np.ndindex(by_cell.shape[: len(axes)]):
                yield by_cell[cell][members]

    def _means(self, fit: Fit, within: Terms, levels: dict[str, list[str]]) -> pd.DataFrame:
        """Return the fitted mean of each group and cell, at the covariates' means."""
        sizes = [len(levels[name]) for name in self.between]
        b = np.hstack(list(factorial(self.between, sizes, grid(sizes)).values()))
        b = np.pad(b, [(0, 0), (0, len(self.covariates))])
        x = np.kron(b, np.hstack(list(within.values())))
        names = product(*(levels[name] for name in [*self.between, *self.within]))
        rows = [
            {
                "cell": ":".join(cell),
                "mean": row @ fit.beta,
                "se": (row @ fit.covariance @ row) ** 0.5,
            }
            for cell, row in zip(names, x, strict=True)
        ]
        return as_table(rows, ["cell", "mean", "se", "unit"])

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write an effect's F, and its estimate if it has one degree of freedom."""
        if not wording.has(row, "F"):
            return wording.reason(row)
        text = f"F({round(row['df1'], 2):g}, {round(row['df2'], 2):g}) = {row['F']:.2f}, "
        text += wording.p_values(row, "p")
        if wording.has(row, "estimate"):
            size = wording.amount(row["estimate"], row.get("unit"))
            text += f"; {row['contrast']}: b = {size}, {wording.interval(row)}"
        if UNEQUAL_GROUPS in str(row.get("note")):
            text += "; the groups differ in both size and variance"
        return text + " (boundary fit)" * (row.get("fit") == "boundary") + wording.caution(row)

    def sentence(self) -> str:
        """Describe the model for a methods section."""
        roles = {
            "within-subject factor": self.within,
            "between-subject factor": self.between,
            "centred covariate": self.covariates,
        }
        terms = [
            f"the {role}{'s' * (len(names) > 1)} {wording.series(names)}"
            for role, names in roles.items()
            if names
        ]
        if not self.within:
            text = f"a linear model with {wording.series(terms)}, and type III F tests."
        else:
            slopes = " and for each within-subject effect below the highest interaction"
            text = (
                f"a linear mixed model (REML) with {wording.series(terms)}. Subjects "
                f"had random effects for the intercept{slopes * (len(self.within) > 1)}. Effects "
                "were tested by type III Wald F tests, each against its own error stratum, with "
                "Satterthwaite's degrees of freedom and the Greenhouse–Geisser correction."
            )
        return f"Measures were analysed by {text}{wording.correction_sentence(self.correction)}"
