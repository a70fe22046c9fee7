"""The type III ANOVA of a design with groups, with its marginal means and pairs.

An effect is a tuple of factors' numbers, in which the between-subject factors come first.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from erpkit_group import wording
from erpkit_group.effects import Effect, all_effects, contrast_scores, mauchly
from erpkit_group.samples import NO_VARIANCE, SIZE_RATIO, VARIANCE_RATIO

POOLING_RATIO = 1.25
"""How far a pair's pooled error variance may lie from that of its own groups."""


def effects_in_order(n_between: int, n_within: int) -> list[Effect]:
    """List the groups' effects, then each within-subject effect and its interactions with them."""
    return [
        (*between, *(n_between + factor for factor in within))
        for within in [(), *all_effects(n_within)]
        for between in [(), *all_effects(n_between)]
        if between or within
    ]


@dataclass(frozen=True)
class SplitPlot:
    """Complete values in groups of at least two. A group is one cell of the between factors."""

    values: np.ndarray
    """Shape (n_subjects, *levels of the within-subject factors)."""
    member: np.ndarray
    """Each subject's group, as a flat index into `between`."""
    between: tuple[int, ...]
    """The number of levels of each between-subject factor."""
    floor: float = 0.0
    """The largest error SD that counts as no variance."""

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of subjects in each group."""
        return np.bincount(self.member)

    @property
    def df(self) -> int:
        """The degrees of freedom of a variance pooled within the groups."""
        return len(self.member) - len(self.sizes)

    def anova(self) -> dict[Effect, dict[str, Any]]:
        """Test every effect. What cannot be computed is absent, and ``note`` says why."""
        order = effects_in_order(len(self.between), self.values.ndim - 1)
        rows = {effect: self._test(effect) for effect in order}
        _, residuals = self._fit(self.values.reshape(len(self.values), -1))
        all_error = np.sum(residuals**2)
        observed = [effect for effect in order if effect[0] < len(self.between)]
        of_groups = sum(rows[effect].get("ss", 0.0) for effect in observed)
        for effect, row in rows.items():
            if "F" in row:
                own = 0.0 if effect in observed else row["ss"]
                row["eta_g2"] = row["ss"] / (row["ss"] + all_error)
                row["eta_g2_observed"] = row["ss"] / (own + of_groups + all_error)
        return rows

    def mean(self, cell: dict[int, int]) -> dict[str, Any]:
        """Estimate the marginal mean at these factors' levels. Every group weighs the same."""
        weights, scores = self._margin(cell)
        row = self._estimate(weights, scores)
        return {"mean": weights @ self._fit(scores)[0]} | row

    def pair(self, of: dict[int, int], minus: dict[int, int]) -> dict[str, Any]:
        """Test the difference between two marginal means that differ in one factor's level."""
        (weights, scores), (other_weights, other_scores) = self._margin(of), self._margin(minus)
        if np.array_equal(weights, other_weights):
            scores = scores - other_scores
        else:
            weights = weights - other_weights
        row = self._estimate(weights, scores)
        if "t" in row:
            variances = self._variances(self._fit(scores)[1])
            own = np.sum(weights**2 * variances / self.sizes) / row["se"] ** 2
            misfit = not 1 / POOLING_RATIO <= own <= POOLING_RATIO
            row["note"] = self._unequal(variances) or wording.POOLED_ERROR * misfit
        return row

    def sample(self, cell: dict[int, int], values: np.ndarray) -> np.ndarray:
        """Return the means, over a marginal cell, of its subjects in an array like `values`."""
        weights, scores = self._margin(cell, values)
        return np.asarray(scores[weights[self.member] > 0])

    def _test(self, effect: Effect) -> dict[str, Any]:
        from scipy.linalg import helmert
        from scipy.special import fdtrc

        within = tuple(i - len(self.between) for i in effect if i >= len(self.between))
        if any(self.values.shape[factor + 1] < 2 for factor in within):
            return {"note": "A factor has only one level."}
        means, residuals = self._fit(contrast_scores(self.values, within))
        bases = [helmert(size, full=True) for size in self.between]
        # Type III: contrasts of the groups' unweighted means.
        contrasts = reduce(np.kron, [b[1:] if i in effect else b[:1] for i, b in enumerate(bases)])
        root = np.linalg.cholesky(contrasts / self.sizes @ contrasts.T)
        hypothesis = np.linalg.solve(root, contrasts @ means)
        _, singular, axes = np.linalg.svd(residuals, full_matrices=False)
        d = means.shape[1]
        df1, df2 = hypothesis.size, d * self.df
        ss, error = np.sum(hypothesis**2), np.sum(singular**2)
        if np.sqrt(error / df2) <= self.floor:
            return {"ss": ss, "note": "This effect has no error variance beyond rounding error."}
        f = (ss / df1) / (error / df2)
        epsilon = min(1 / (d * np.sum((singular**2 / error) ** 2)), 1.0) if d > 1 else 1.0
        row = {"ss": ss, "F": f, "df1": df1, "df2": df2, "p": fdtrc(df1, df2, f)}
        row |= {"epsilon": epsilon, "p_gg": fdtrc(epsilon * df1, epsilon * df2, f)}
        notes = [self._unequal(self._variances(residuals))]
        if self.df < d:
            least = d + len(self.sizes)
            notes.append(f"Mauchly's test and the multivariate F need {least} subjects.")
        elif singular[-1] / np.sqrt(self.df) <= self.floor:
            notes.append("Mauchly's test and the multivariate F need variance in every contrast.")
        else:
            row |= mauchly(singular**2 / self.df, self.df + 1)
            row |= _pillai(hypothesis @ axes.T / singular, self.df)
        return row | {"eta_p2": ss / (ss + error), "note": " ".join(filter(None, notes))}

    def _fit(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the groups' means, and what they leave of each subject's scores."""
        means = np.array([scores[self.member == g].mean(axis=0) for g in range(len(self.sizes))])
        return means, scores - means[self.member]

    def _variances(self, residuals: np.ndarray) -> np.ndarray:
        """Return each group's variance, summed over the columns."""
        squares = np.sum(residuals.reshape(len(residuals), -1) ** 2, axis=1)
        return np.asarray(np.bincount(self.member, squares) / (self.sizes - 1))

    def _unequal(self, variances: np.ndarray) -> str:
        """Return the warning for groups that differ in both size and variance, if they do."""
        if self.sizes.max() < SIZE_RATIO * self.sizes.min():
            return ""
        if variances.max() < VARIANCE_RATIO * variances.min():
            return ""
        sizes = wording.series([str(size) for size in self.sizes])
        spreads = wording.series([f"{sd:.2f}" for sd in np.sqrt(variances / variances.max())])
        return (
            f"{wording.UNEQUAL_GROUPS} ({sizes} subjects, with relative SDs of {spreads}), so p "
            "can be too small or too large. Check it with t-test, which pools no variances."
        )

    def _margin(
        self, cell: dict[int, int], values: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's weight in a marginal cell, and each subject's mean over it."""
        values = self.values if values is None else values
        index = [cell.get(i, slice(None)) for i in range(len(self.between) + values.ndim - 1)]
        weights = np.zeros(self.between)
        weights[*index[: len(self.between)]] = 1
        scores = values[:, *index[len(self.between) :]].reshape(len(values), -1).mean(axis=1)
        return weights.ravel() / weights.sum(), scores

    def _estimate(self, weights: np.ndarray, scores: np.ndarray) -> dict[str, Any]:
        """Test a weighted sum of the groups' mean scores, with the variance pooled over all."""
        from scipy.special import stdtr, stdtrit

        means, residuals = self._fit(scores)
        sd = np.sqrt(np.sum(residuals**2) / self.df)
        if sd <= self.floor:
            return {"note": NO_VARIANCE}
        mean, se = weights @ means, sd * np.sqrt(np.sum(weights**2 / self.sizes))
        t, half = mean / se, stdtrit(self.df, 0.975) * se
        row = {"t": t, "df": self.df, "p": 2 * stdtr(self.df, -abs(t)), "d": mean / sd}
        return row | {"mean": mean, "se": se, "ci_low": mean - half, "ci_high": mean + half}


def _pillai(whitened: np.ndarray, df: int) -> dict[str, float]:
    """Return the F of Pillai's trace, from the hypothesis in units of the error, shape (q, d)."""
    from scipy.special import fdtrc

    roots = np.linalg.svd(whitened, compute_uv=False) ** 2
    df1, df2 = whitened.size, len(roots) * (df - whitened.shape[1] + len(roots))
    f = df2 / df1 * np.sum(roots / (1 + roots)) / np.sum(1 / (1 + roots))
    return {"F_multivariate": f, "df2_multivariate": df2, "p_multivariate": fdtrc(df1, df2, f)}
