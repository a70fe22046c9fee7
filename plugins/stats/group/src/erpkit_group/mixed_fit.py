"""A linear mixed model of a factorial design, and its tests.

`values` has shape (n_subjects, n_cells), with NaN if missing. `between` maps each subject-level
term to its columns, shape (n_subjects, df), and `within` each within-subject term to its columns,
shape (n_cells, df). Both start with the constant, and `within` ends with the highest interaction.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np

from erpkit_group import samples
from erpkit_group.effects import all_effects
from erpkit_group.mixed_reml import Solution, reml

Terms = dict[tuple[str, ...], np.ndarray]


class NoFitError(Exception):
    """The model has no estimate. The message is the reason."""


@dataclass(frozen=True)
class Fit:
    """The fixed effects, in the order of ``kron(between, within)``, and the random variances."""

    beta: np.ndarray
    covariance: np.ndarray
    variances: np.ndarray
    """One for each within-subject term but the last, and then the residual's."""
    boundary: np.ndarray
    """Whether each variance but the residual's is negative, and so given as zero."""
    df: dict[tuple[str, ...], int]
    """The most denominator degrees of freedom that each within-subject term can have."""
    residuals: Terms
    """Each within-subject term's residual contrasts, shape (n_subjects, df)."""
    solution: Solution


def factorial(names: Sequence[str], sizes: Sequence[int], codes: np.ndarray) -> Terms:
    """Return sum-to-zero columns for level numbers of shape (n_rows, n_factors).

    Two levels are coded 1/2 and -1/2, so that their coefficient is the first less the second.
    """
    from scipy.linalg import helmert

    terms: Terms = {}
    for effect in [(), *all_effects(len(names))]:
        columns = np.ones((len(codes), 1))
        for i in effect:
            own = helmert(sizes[i]).T[codes[:, i]] / np.sqrt(2)
            columns = (columns[:, :, None] * own[:, None, :]).reshape(len(codes), -1)
        terms[tuple(names[i] for i in effect)] = columns
    return terms


def grid(sizes: Sequence[int]) -> np.ndarray:
    """Return the level numbers of every cell, the last factor fastest."""
    return np.array(list(product(*map(range, sizes))), dtype=int)


def fit(values: np.ndarray, between: Terms, within: Terms, floor: float = 0.0) -> Fit:
    """Fit by REML. `floor` is the largest SD that counts as no variance."""
    seen = np.isfinite(values)
    b, w = np.hstack(list(between.values())), np.hstack(list(within.values()))
    if len(b) < b.shape[1] + 2:
        raise NoFitError(f"Too few subjects: {len(b)}, and this model needs {b.shape[1] + 2}.")
    # The tolerances are absolute, so columns and values get unit size.
    sizes = np.kron(np.abs(b).max(axis=0), np.ones(len(w)))
    x = np.kron(b, w)[seen.ravel()] / np.where(sizes, sizes, 1)
    if np.linalg.matrix_rank(x, 1e-7) < x.shape[1]:
        raise NoFitError(
            "The effects cannot be told apart: a cell of the design is empty, or a covariate is "
            "constant or follows from the others."
        )
    ols = np.linalg.lstsq(x, values[seen], rcond=None)[0]
    residual = values[seen] - x @ ols
    df = [_df(seen, term, not key, b.shape[1]) for key, term in within.items()]
    random = list(within.values())[:-1]
    left, df[-1] = _residual(residual, x, seen, random)
    if min(df) < 2:
        raise NoFitError("Too few subjects have enough of the cells to estimate the variances.")
    sd = np.sqrt(left / df[-1])
    filled = np.zeros(values.shape)
    filled[seen] = residual
    filled = np.where(seen, filled, (filled.sum(axis=1) / seen.sum(axis=1))[:, None])
    spreads = np.array([np.mean(np.linalg.lstsq(z, filled.T, rcond=None)[0] ** 2) for z in random])
    if np.sqrt(min([sd**2, *spreads])) <= floor:
        raise NoFitError("An effect has no variance between subjects beyond rounding error.")
    lengths = np.linalg.norm(w, axis=0)
    widths = [term.shape[1] for term in within.values()]
    strata = np.repeat(np.eye(len(within)), widths, axis=1)
    start = strata @ np.mean((filled / sd @ w / lengths) ** 2, axis=0) / widths
    scaled = np.where(seen, filled / sd, np.nan)
    found = reml(scaled, b / np.abs(b).max(axis=0), w / lengths, strata, start)
    if found is None:
        raise NoFitError("The fit did not converge. Use fewer factors, or rm-anova.")
    units = sd / np.tile(lengths, b.shape[1]) / sizes
    root = found.root * units[:, None]
    # A stratum's variance is the residual's plus a multiple of its own random term's.
    components = (found.variances - found.variances[-1]) * widths / (strata @ lengths**2)
    return Fit(
        beta=ols / sizes + found.beta * units,
        covariance=root @ root.T,
        variances=np.r_[np.maximum(components[:-1], 0), found.variances[-1]] * sd**2,
        boundary=components[:-1] < 0,
        df=dict(zip(within, df, strict=True)),
        residuals={
            key: found.residuals[:, row > 0] for key, row in zip(within, strata, strict=True)
        },
        solution=found,
    )


def wald(fit: Fit, own: np.ndarray, term: tuple[str, ...]) -> dict[str, Any]:
    """Test that the coefficients marked in `own` are zero. `term` is their within-subject part."""
    from scipy.special import chdtrc, fdtrc, stdtrit

    beta, covariance = fit.beta[own], fit.covariance[np.ix_(own, own)]
    size, chi2 = len(beta), beta @ np.linalg.solve(covariance, beta)
    epsilon = greenhouse_geisser(fit.residuals[term])
    df = min(fit.df[term], round(fit.solution.satterthwaite(own), 6))
    df1, df2 = epsilon * size, epsilon * df
    row = {"F": chi2 / size, "df1": df1, "df2": df2, "p": fdtrc(df1, df2, chi2 / size)}
    if size == 1:
        se = np.sqrt(covariance[0, 0])
        half = stdtrit(df2, 0.975) * se
        row |= {"estimate": beta[0], "se": se, "ci_low": beta[0] - half, "ci_high": beta[0] + half}
    return row | {"p_wald": chdtrc(size, chi2), "epsilon": epsilon}


def greenhouse_geisser(residuals: np.ndarray) -> float:
    """Return ε from residual orthonormal contrasts, shape (n_subjects, df)."""
    if residuals.shape[1] == 1:
        return 1.0
    products = residuals.T @ residuals
    return float(np.trace(products) ** 2 / (len(products) * np.sum(products**2)))


def unequal_groups(residuals: np.ndarray, codes: np.ndarray) -> str:
    """Describe groups that differ in both size and variance. `codes` is (n_subjects, n_between)."""
    if not codes.size:
        return ""
    _, member, sizes = np.unique(codes, axis=0, return_inverse=True, return_counts=True)
    groups = [residuals[member.ravel() == i] for i in range(len(sizes))]
    if not any(samples.unequal_groups(a, b) for a, b in combinations(groups, 2)):
        return ""
    return f"{sizes.min()} to {sizes.max()} subjects"


def _df(seen: np.ndarray, term: np.ndarray, constant: bool, n_between: int) -> int:
    """Count the term's contrasts that the subjects have, less its fixed effects."""
    if constant:
        return len(seen) - n_between
    ranks = [np.linalg.matrix_rank(term[own] - term[own].mean(axis=0), 1e-9) for own in seen]
    return int(sum(ranks)) - n_between * term.shape[1]


def _residual(
    y: np.ndarray, x: np.ndarray, seen: np.ndarray, random: list[np.ndarray]
) -> tuple[float, int]:
    """Return the sum of squares that no fixed or random effect can explain, and its df."""
    from scipy.linalg import null_space

    both = np.column_stack([x, y])
    if random:
        z, parts = np.hstack(random), np.split(both, np.cumsum(seen.sum(axis=1))[:-1])
        pairs = zip(seen, parts, strict=True)
        both = np.vstack([null_space(z[own].T).T @ part for own, part in pairs])
    axes, singular, _ = np.linalg.svd(both[:, :-1], full_matrices=False)
    axes = axes[:, singular > 1e-7]
    left = both[:, -1] - axes @ (axes.T @ both[:, -1])
    return float(left @ left), len(left) - axes.shape[1]
