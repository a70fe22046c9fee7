"""A linear mixed model of a factorial design, fitted by statsmodels.

`values` has shape (n_subjects, n_cells), with NaN if missing. `between` maps each subject-level
term to its columns, shape (n_subjects, df), and `within` each within-subject term to its columns,
shape (n_cells, df). Both start with the constant, and `within` ends with the highest interaction.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from erpkit_group.effects import all_effects

Terms = dict[tuple[str, ...], np.ndarray]

# A variance below this share of the residual variance is zero, to the optimiser's precision.
BOUNDARY = 1e-4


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
    """Whether each variance but the residual's was estimated as zero."""
    df: list[int]
    """The denominator degrees of freedom of each within-subject term."""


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
    from scipy.linalg import block_diag

    seen = np.isfinite(values)
    subject, cell = np.nonzero(seen)
    b, w = np.hstack(list(between.values())), np.hstack(list(within.values()))
    if len(b) < b.shape[1] + 2:
        raise NoFitError(f"Too few subjects: {len(b)}, and this model needs {b.shape[1] + 2}.")
    # The optimiser's tolerances are absolute, so it gets columns and values of unit size.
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
    if random:
        result = _reml(residual / sd, x, subject, [z[cell] for z in random], spreads / sd**2)
        variances = np.r_[np.ravel(result.cov_re), result.vcomp, result.scale]
        shift, covariance = result.fe_params, result.cov_params()[: len(ols), : len(ols)]
    else:
        variances, shift, covariance = np.ones(1), 0, np.linalg.inv(x.T @ x)
    boundary = variances[:-1] < BOUNDARY * variances[-1]
    if boundary.any():
        # statsmodels inverts the Hessian of all parameters, which is invalid at a boundary.
        variances[:-1][boundary] = 0
        v = variances[-1] * np.eye(len(w))
        v += sum(variance * z @ z.T for variance, z in zip(variances, random, strict=False))
        weights = block_diag(*(np.linalg.inv(v[np.ix_(own, own)]) for own in seen))
        covariance = np.linalg.inv(x.T @ weights @ x)
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] <= 0:
        raise NoFitError("The fit did not converge to a maximum. Use fewer factors.")
    covariance = covariance * sd**2 / np.outer(sizes, sizes)
    return Fit((ols + shift * sd) / sizes, covariance, variances * sd**2, boundary, df)


def wald(beta: np.ndarray, covariance: np.ndarray, df2: int) -> dict[str, Any]:
    """Test that these coefficients are all zero, by F and by the large-sample chi-square."""
    from scipy.special import chdtrc, fdtrc, stdtrit

    df1, chi2 = len(beta), beta @ np.linalg.solve(covariance, beta)
    row = {"F": chi2 / df1, "df1": df1, "df2": df2, "p": fdtrc(df1, df2, chi2 / df1)}
    if df1 == 1:
        se = np.sqrt(covariance[0, 0])
        half = stdtrit(df2, 0.975) * se
        row |= {"estimate": beta[0], "se": se, "ci_low": beta[0] - half, "ci_high": beta[0] + half}
    return row | {"p_wald": chdtrc(df1, chi2)}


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


def _reml(
    y: np.ndarray, x: np.ndarray, subject: np.ndarray, random: list[np.ndarray], spreads: np.ndarray
) -> Any:
    from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams, VCSpec

    people, slopes = np.unique(subject), random[1:]
    components = VCSpec(
        [f"v{i}" for i in range(len(slopes))],
        [[[f"c{j}" for j in range(z.shape[1])] for _ in people] for z in slopes],
        [[z[subject == person] for person in people] for z in slopes],
    )
    model = MixedLM(y, x, subject, exog_re=random[0], exog_vc=components)
    # Moment estimates, kept off zero, where the gradient vanishes whatever the data.
    noise = np.array([len(people) / np.sum(z[:, 0] ** 2) for z in random])
    start = np.maximum(spreads - noise, 0.2 * noise)
    first = MixedLMParams.from_components(np.zeros(x.shape[1]), np.diag(start[:1]), vcomp=start[1:])
    attempts: dict[str, dict[str, float]] = {"bfgs": {}, "powell": {"ftol": 1e-12}}
    for method, options in attempts.items():
        # Its warnings depend on the values' unit. Convergence and boundaries are judged here.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                result = model.fit(first, method=method, maxiter=200, **options)
            except np.linalg.LinAlgError:
                continue
            if result.converged and np.isfinite(result.llf):
                return result
    raise NoFitError("The fit did not converge. Use fewer factors, or rm-anova.")
