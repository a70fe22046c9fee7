"""Summaries and t-tests of samples, each of shape (n_subjects,) without NaN.

Each function returns a table's row. What cannot be computed is absent, and ``note`` says why.
`floor` is the largest SD that counts as no variance.
"""

from typing import Any

import numpy as np

NO_VARIANCE = "There is no variance between subjects beyond rounding error."
# Largest over smallest. These are limits and not tests, which would miss much in small groups.
SIZE_RATIO, VARIANCE_RATIO = 1.2, 1.5


def unequal_groups(a: np.ndarray, b: np.ndarray) -> bool:
    """Tell whether sizes differ by over a fifth, and variances, averaged over points, by half."""
    few, many = sorted([len(a), len(b)])
    low, high = sorted(np.mean(x.var(axis=0, ddof=1)) for x in (a, b))
    return bool(many > SIZE_RATIO * few and high > VARIANCE_RATIO * low)


def too_few(n: int, least: int = 2) -> str:
    """Return the reason for a sample that is too small."""
    return f"Too few subjects: {n}, and this needs {least}."


def summary(values: np.ndarray, floor: float = 0.0) -> dict[str, Any]:
    """Return the mean with its 95% interval, the spread and the range."""
    from scipy.special import stdtrit

    n = len(values)
    if n == 0:
        return {"n": n, "note": too_few(n, 1)}
    mean = values.mean()
    row = {"n": n, "mean": mean, "median": np.median(values)}
    row |= {"min": values.min(), "max": values.max()}
    if n == 1:
        return row | {"note": "One subject has no spread."}
    sd = values.std(ddof=1)
    if sd <= floor:
        return row | {"sd": 0.0, "se": 0.0, "note": NO_VARIANCE}
    se = sd / np.sqrt(n)
    half = stdtrit(n - 1, 0.975) * se
    interval = {"ci_low": mean - half, "ci_high": mean + half}
    return row | interval | {"sd": sd, "se": se, "mean_over_sd": mean / sd}


def one_sample(values: np.ndarray, mu: float = 0.0, floor: float = 0.0) -> dict[str, Any]:
    """Test a mean against `mu`. On differences this is the paired test, and ``d`` is d_z."""
    n = len(values)
    if n < 2:
        return {"n": n, "note": too_few(n)}
    sd = values.std(ddof=1)
    if sd <= floor:
        return {"n": n, "note": NO_VARIANCE}
    return {"n": n, **_student(values.mean(), mu, sd / np.sqrt(n), n - 1, sd)}


def welch(a: np.ndarray, b: np.ndarray, mu: float = 0.0, floor: float = 0.0) -> dict[str, Any]:
    """Test mean(a) - mean(b) against `mu`, with unequal variances. ``d`` uses the pooled SD."""
    row = {"n": len(a) + len(b), "n_of": len(a), "n_minus": len(b)}
    if min(len(a), len(b)) < 2:
        return row | {"note": f"Too few subjects: {len(a)} and {len(b)}, and each group needs 2."}
    n = np.array([len(a), len(b)])
    variances = np.array([a.var(ddof=1), b.var(ddof=1)])
    if np.sqrt(variances.max()) <= floor:
        return row | {"note": NO_VARIANCE}
    errors = variances / n
    df = 1 / np.sum((errors / errors.sum()) ** 2 / (n - 1))  # Welch-Satterthwaite
    pooled = np.sqrt(np.average(variances, weights=n - 1))
    return row | _student(a.mean() - b.mean(), mu, np.sqrt(errors.sum()), df, pooled)


def adjusted(
    values: np.ndarray,
    numbers: np.ndarray,
    first: np.ndarray | None = None,
    mu: float = 0.0,
    floor: float = 0.0,
) -> list[dict[str, Any]]:
    """Test a mean at the covariates' means, and then each slope. `numbers` has a column for each.

    With the mask `first`, test that group less the other, without assuming equal variances.
    """
    n, lead = len(values), 1 if first is None else 2
    row: dict[str, Any] = {"n": n}
    if first is not None:
        row |= {"n_of": first.sum(), "n_minus": (~first).sum()}
        if min(first.sum(), (~first).sum()) < 2:
            return [row | {"note": "Too few subjects: each group needs 2."}]
    if n < (least := lead + numbers.shape[1] + 2):
        return [row | {"note": too_few(n, least)}]
    spans = np.where(np.ptp(numbers, axis=0) > 0, np.ptp(numbers, axis=0), np.inf)
    groups = [] if first is None else [first]
    x = np.column_stack([np.ones(n), *groups, (numbers - numbers.mean(axis=0)) / spans])
    if np.linalg.matrix_rank(x, 1e-7) < x.shape[1]:
        return [
            row | {"note": "A covariate is constant, or follows from the groups or the others."}
        ]
    solver = np.linalg.pinv(x)
    maker = np.eye(n) - x @ solver
    residuals, free = maker @ values, np.diag(maker)
    df = float(n - x.shape[1])
    sd = np.sqrt(residuals @ residuals / df)
    if sd <= floor:
        return [row | {"note": NO_VARIANCE}]
    if first is not None and free.min() < 1e-9:
        return [row | {"note": "One subject alone determines a covariate's slope."}]
    rows = []
    for index, weights in enumerate(solver[lead - 1 :] / np.r_[1, spans][:, None]):
        se = sd * np.linalg.norm(weights)
        if first is not None:
            # HC2, with Satterthwaite's df from each group's variance. Without covariates, Welch's.
            shares = weights**2 / free
            se = np.sqrt(shares @ residuals**2)
            own = [np.sum(residuals[g] ** 2) / free[g].sum() for g in (first, ~first)]
            spread = maker * np.where(first, *own) @ maker
            df = (shares @ np.diag(spread)) ** 2 / (shares @ spread**2 @ shares)
        rows.append(row | _student(weights @ values, 0 if index else mu, se, df, sd))
    return rows


def normality(values: np.ndarray, floor: float = 0.0) -> dict[str, Any]:
    """Return Shapiro and Wilk's test."""
    from scipy.stats import shapiro

    n = len(values)
    if n < 3:
        return {"n": n, "note": too_few(n, 3)}
    sd = values.std(ddof=1)
    if sd <= floor:
        return {"n": n, "note": NO_VARIANCE}
    w, p = shapiro((values - values.mean()) / sd)
    return {"n": n, "W": w, "p": p}


def _student(mean: float, mu: float, se: float, df: float, sd: float) -> dict[str, Any]:
    # scipy.stats' tests take a millisecond each, and an ANOVA can have thousands of pairs.
    from scipy.special import stdtr, stdtrit

    t, half = (mean - mu) / se, stdtrit(df, 0.975) * se
    row = {"t": t, "df": df, "p": 2 * stdtr(df, -abs(t)), "d": (mean - mu) / sd}
    return row | {"mean": mean, "se": se, "ci_low": mean - half, "ci_high": mean + half}
