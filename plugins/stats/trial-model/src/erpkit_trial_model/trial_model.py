"""The statistic ``trial-model``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

import erpkit
from erpkit_trial_model import design, reml, tables
from erpkit_trial_model.figure import coefficient_figure
from erpkit_trial_model.formula import Formula, parse

if TYPE_CHECKING:
    import pandas as pd

_SINGULAR = "Singular fit: a random effect has no variance, or follows from the others."
# Largest over smallest, above which groups count as unequal.
_SIZE_RATIO, _VARIANCE_RATIO = 1.2, 1.5


class TrialModel(erpkit.Statistic):
    """A linear mixed model of single trials, with crossed random effects."""

    name = "trial-model"
    example = {"feature": "trials", "formula": "value ~ waveform + (1 + waveform | subject)"}
    example_study = {
        "features": {"trials": {"use": "trial-amplitude", "channels": ["Pz"], "window": [0.3, 0.5]}}
    }
    columns = ("effect", "F", "df1", "df2", "p", "n", "n_trials", "singular", "reml_criterion")
    citations = (
        erpkit.Citation(
            "Bates, D. and Mächler, M. and Bolker, B. and Walker, S.",
            2015,
            "Fitting linear mixed-effects models using lme4",
            "Journal of Statistical Software",
            "10.18637/jss.v067.i01",
        ),
        erpkit.Citation(
            "Kuznetsova, A. and Brockhoff, P. B. and Christensen, R. H. B.",
            2017,
            "lmerTest package: tests in linear mixed effects models",
            "Journal of Statistical Software",
            "10.18637/jss.v082.i13",
        ),
    )

    feature: str | None = None
    """The feature whose single trials are modelled. A study must name it."""
    formula: str
    """The model in lme4's notation, such as "value ~ waveform + (1 + waveform | subject)"."""

    @model_validator(mode="after")
    def _is_a_model_of_trials(self) -> Self:
        parse(self.formula)
        if self.average_over or self.measure is not None:
            raise ValueError(
                "trial-model reads single trials, so remove average_over and measure. To average "
                "channels, set pool = true in the feature."
            )
        return self

    def factors(self) -> list[str]:
        """Name the formula's columns, which vary within one model."""
        return [name for name in parse(self.formula).columns if name != "subject"]

    def check(self, study: erpkit.Study) -> None:
        """Check that a feature is named."""
        if self.feature is None:
            raise erpkit.StudyError("Set feature to the name of a trial-amplitude feature.")
        super().check(study)

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Accept any name, since the events' columns are known only once the trials are read."""

    def design(self, results: erpkit.Results) -> list[str]:
        """Name the columns that split the models, unless the formula has them."""
        return [*results.keys[1:], "channel"]

    def measurements(self, results: erpkit.Results) -> pd.DataFrame:
        """Return the trials with the participants' columns. What is left out has no response."""
        formula = parse(self.formula)
        table = results.single_trials(self.feature or "", included_only=False)
        known = [*table.columns, *results.participants.columns, *self.split_waveform]
        used = [formula.response, *formula.columns, *self.where]
        _require(used, known)
        if both := [name for name in used if name != "subject" and known.count(name) > 1]:
            raise erpkit.StudyError(
                f"{both[0]!r} names more than one column of the trials, the participants and "
                "split_waveform. Rename one."
            )
        keys = [*results.keys, "waveform"]
        included = table[keys].merge(results.waveforms, on=keys, how="left")["included"]
        if formula.response not in table:
            raise erpkit.StudyError("The response must be a column of the trials, such as value.")
        table[formula.response] = table[formula.response].mask(included.eq(False).to_numpy())
        return self.narrow(table.assign(feature=table.get("feature", self.feature)), results)

    def test(self, table: pd.DataFrame) -> erpkit.Outcome:
        """Fit one model to a table with a row for each trial."""
        formula = parse(self.formula)
        _require(["subject", formula.response, *formula.columns], list(table.columns))
        if not design.is_number(table[formula.response]) and table[formula.response].notna().any():
            raise erpkit.StudyError(f"The response {formula.response!r} must hold only numbers.")
        known = [design.is_known(table[name]) for name in (formula.response, *formula.columns)]
        used = table[np.all(known, axis=0)]
        notes = []
        if lost := len(table) - len(used):
            notes.append(f"Left out, or lacking a value: {lost} of {len(table)} trials.")
        try:
            levels = {
                name: design.levels_of(table[name], self.where.get(name, []))
                for name in formula.predictors
                if not design.is_number(table[name])
            }
            _check_sample(used, levels)
            _check_trials_count_once(used)
            fixed = design.columns_of(formula.fixed, used, levels)
            random = design.random_blocks(formula, used, levels)
            response = used[formula.response].to_numpy(dtype=float)
            fit = reml.fit(response, fixed.values, [part.block for part in random])
        except reml.NoFitError as error:
            raise erpkit.NotMeasurable(" ".join([str(error), *notes])) from error
        notes += [_SINGULAR] * fit.singular + list(_cautions(used, formula))
        effects = tables.effects(fit, fixed).assign(
            n=used["subject"].nunique(),
            n_trials=len(used),
            singular=fit.singular,
            reml_criterion=fit.criterion,
            note=" ".join(notes),
        )
        more = {
            "coefficients": tables.coefficients(fit, fixed),
            "variances": tables.variances(fit, random),
        }
        return erpkit.Outcome(effects, more)

    def corrected(self, table: pd.DataFrame) -> pd.DataFrame:
        """Apply `correction` to each effect, and warn of models that have no result."""
        for reason in table["note"][table["F"].isna()].unique() if "note" in table else []:
            erpkit.warn(f"A trial-model has no result. {reason}")
        if "note" in table and table["note"].str.contains("both size and variance").any():
            erpkit.warn("A trial-model's groups differ in both size and variance. See its note.")
        return super().corrected(table)

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write an effect's F test, with its cautions."""
        note = row["note"] if isinstance(row.get("note"), str) else ""
        if not isinstance(row.get("F"), float | int) or np.isnan(row["F"]):
            return note
        text = f"F({row['df1']:.0f}, {row['df2']:.1f}) = {row['F']:.2f}, {_p(row['p'])}"
        if "p_adjusted" in row:
            text += f", adjusted {_p(row['p_adjusted'])}"
        return f"{text}. {note}" if note else text

    def sentence(self) -> str:
        """Describe the model for a methods section."""
        names = {"holm": "Holm's method", "fdr": "the false discovery rate"}
        return (
            f"Single trials were analysed by the linear mixed model {self.formula}, fitted by "
            "REML with sum-to-zero coding of factors. Effects were tested by type III F tests with "
            "Satterthwaite's degrees of freedom."
        ) + (
            f" Each effect's p was adjusted by {names[self.correction]}." if self.correction else ""
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the coefficients, if any model was fitted."""
        outcome = results.outcomes.get(name)
        if outcome and "coefficients" in outcome.more:
            yield coefficient_figure(outcome.more["coefficients"], name)


def _p(p: float) -> str:
    return "p < .001" if p < 0.001 else f"p = {p:.3f}".replace("0.", ".")


def _require(names: list[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise erpkit.StudyError(
                f"There is no column {name!r} to use. {erpkit.suggest(name, map(str, known))}"
            )


def _check_sample(table: pd.DataFrame, levels: Mapping[str, list[str]]) -> None:
    if (count := table["subject"].nunique()) < 3:
        raise reml.NoFitError(f"Too few subjects: {count}. The model needs 3.")
    for name, own in levels.items():
        if len(own) < 2:
            raise reml.NoFitError(f"{name} has fewer than two levels.")
        subjects = table["subject"].groupby(table[name].astype(str)).nunique()
        for level in own:
            if (count := subjects.get(level, 0)) < 2:
                raise reml.NoFitError(f"Too few subjects: {name} {level} has {count}, and needs 2.")


def _check_trials_count_once(table: pd.DataFrame) -> None:
    if not {"waveform", "onset", "value"} <= set(table.columns):
        return
    trial = [name for name in ("subject", "session", "run", "onset", "value") if name in table]
    if (table.duplicated(trial) & ~table.duplicated([*trial, "waveform"])).any():
        raise reml.NoFitError(
            "Some trials are in two conditions, and would count twice. Keep conditions that do "
            "not overlap, with where = { waveform = [...] }."
        )


def _cautions(table: pd.DataFrame, formula: Formula) -> Iterator[str]:
    """Name what the random terms lack, if that makes p too small."""
    slopes = {
        frozenset(term)
        for part in formula.random
        if "subject" in part.group
        for term in (*part.terms, tuple(set(part.group) - {"subject"}))
    }
    if not slopes:
        yield "Subjects have no random term, so p may be far too small."
        return
    by_subject = table.groupby("subject", observed=True)
    within = {name for name in formula.predictors if by_subject[name].nunique().max() > 1}
    for name in [x for x in formula.predictors if x not in within]:
        if not design.is_number(table[name]) and _differ_in_size_and_variance(table, name, formula):
            yield (
                f"The groups of {name} differ in both size and variance, so p may be too small. "
                "Check the result with Welch's t-test on the subjects' means."
            )
    lacking = [t for t in formula.fixed if t and set(t) <= within and frozenset(t) not in slopes]
    if lacking:
        names = ", ".join(":".join(term) for term in lacking)
        yield f"No slope by subject for {names}: p is too small if subjects differ in that effect."
    trial = [name for name in ("subject", "session", "run", "onset") if name in table]
    if "onset" in table and table["onset"].notna().all() and table.duplicated(trial).mean() >= 0.5:
        yield "Each trial has several rows, whose errors the model takes to be independent."


def _differ_in_size_and_variance(table: pd.DataFrame, group: str, formula: Formula) -> bool:
    """Tell whether sizes differ by over a fifth, and the variances of subjects' means by half.

    The model gives all groups one variance of the overall means, and one of each effect.
    """
    cells = [x for x in formula.predictors if x != group and not design.is_number(table[x])]
    sizes, overall, effects = [], [], []
    for _, own in table.groupby(group, observed=True):
        means = own.groupby(["subject", *cells], observed=True)[formula.response].mean()
        by_subject = means.groupby("subject", observed=True)
        sizes.append(by_subject.ngroups)
        overall.append(by_subject.mean().var())
        rest = means - by_subject.transform("mean")
        effects.append(rest.groupby(cells, observed=True).var().mean() if cells else 0)
    variances_differ = any(max(x) > _VARIANCE_RATIO * min(x) for x in (overall, effects))
    return max(sizes) > _SIZE_RATIO * min(sizes) and variances_differ
