"""The effects of a fully within-subject design.

`values` has shape (n_subjects, *levels) and no NaN. An effect is a tuple of factors' numbers,
from 0.
"""

from itertools import combinations
from typing import Any

import numpy as np

from erpkit_group.samples import too_few

Effect = tuple[int, ...]

# AnovaRM inverts a matrix with a row and nearly a column for each value, in cubic time.
MOST_FOR_STATSMODELS = 300


def all_effects(n_factors: int) -> list[Effect]:
    """List the main effects, and then the interactions by their order."""
    factors = range(n_factors)
    return [effect for size in factors for effect in combinations(factors, size + 1)]


def marginal(values: np.ndarray, effect: Effect) -> np.ndarray:
    """Return each subject's means over the factors that are not in the effect."""
    return values.mean(axis=tuple(i + 1 for i in range(values.ndim - 1) if i not in effect))


def contrast_scores(values: np.ndarray, effect: Effect) -> np.ndarray:
    """Return each subject's orthonormal contrasts for an effect, shape (n_subjects, df1)."""
    from scipy.linalg import helmert

    scores = values
    for factor, size in enumerate(values.shape[1:]):
        basis = helmert(size, full=True)
        scores = np.tensordot(scores, basis[1:] if factor in effect else basis[:1], axes=(1, 1))
    return scores.reshape(len(values), -1)


def anova(values: np.ndarray, floor: float = 0.0) -> dict[Effect, dict[str, Any]]:
    """Test every effect. What cannot be computed is absent from its row, and ``note`` says why.

    `floor` is the largest error SD that counts as no variance.
    """
    from scipy.special import fdtrc

    n, effects = len(values), all_effects(values.ndim - 1)
    if n < 2:
        return {effect: {"note": too_few(n)} for effect in effects}
    all_error = np.sum((values - values.mean(axis=0)) ** 2)
    fitted = anova_rm(values) if values.size <= MOST_FOR_STATSMODELS and all_error else {}
    rows: dict[Effect, dict[str, Any]] = {}
    for effect in effects:
        if any(values.shape[factor + 1] < 2 for factor in effect):
            rows[effect] = {"note": "A factor has only one level."}
            continue
        scores = contrast_scores(values, effect)
        mean = scores.mean(axis=0)
        _, singular, axes = np.linalg.svd(scores - mean, full_matrices=False)
        df1, df2 = len(mean), len(mean) * (n - 1)
        ss, error = n * np.sum(mean**2), np.sum(singular**2)
        if np.sqrt(error / df2) <= floor:
            rows[effect] = {"note": "This effect has no error variance beyond rounding error."}
            continue
        f = fitted.get(effect, (ss / df1) / (error / df2))
        epsilon = min(1 / (df1 * np.sum((singular**2 / error) ** 2)), 1.0)
        rows[effect] = {
            "F": f,
            "df1": df1,
            "df2": df2,
            "p": fdtrc(df1, df2, f),
            "epsilon": epsilon,
            "p_gg": fdtrc(epsilon * df1, epsilon * df2, f),
            "eta_p2": ss / (ss + error),
            "eta_g2": ss / (ss + all_error),
        }
        if n <= df1:
            note = f"Mauchly's test and the multivariate F need {df1 + 1} subjects."
            rows[effect]["note"] = note
        elif singular[-1] / np.sqrt(n - 1) <= floor:
            note = "Mauchly's test and the multivariate F need variance in every contrast."
            rows[effect]["note"] = note
        else:
            variances = singular**2 / (n - 1)
            rows[effect] |= mauchly(variances, n) | hotelling(axes @ mean, variances, n)
    return rows


def anova_rm(values: np.ndarray) -> dict[Effect, float]:
    """Return statsmodels' F for each effect whose factors all have several levels."""
    import pandas as pd
    from statsmodels.stats.anova import AnovaRM

    # AnovaRM builds a formula from the names, so it sees only these.
    names = {f"f{i}": i for i, size in enumerate(values.shape[1:]) if size > 1}
    if not names:
        return {}
    subject, *levels = np.indices(values.shape).reshape(values.ndim, -1)
    # Subjects' offsets enter no effect, and would cost digits.
    centred = values - values.mean(axis=tuple(range(1, values.ndim)), keepdims=True)
    table = pd.DataFrame({name: levels[i] for name, i in names.items()})
    table = table.assign(subject=subject, y=centred.ravel())
    with np.errstate(divide="ignore", invalid="ignore"):
        found = AnovaRM(table, "y", "subject", list(names)).fit().anova_table["F Value"]
    return {tuple(names[n] for n in term.split(":")): max(f, 0.0) for term, f in found.items()}


def mauchly(variances: np.ndarray, n: int) -> dict[str, float]:
    """Test sphericity from the eigenvalues of the contrasts' covariance, shape (df1,)."""
    from scipy.special import chdtrc

    d = len(variances)
    if d == 1:
        return {"mauchly_w": 1.0, "mauchly_p": 1.0}
    log_w = min(np.sum(np.log(variances / variances.mean())), 0.0)
    scale = n - 1 - (2 * d**2 + d + 2) / (6 * d)
    df = d * (d + 1) / 2 - 1
    first, second = chdtrc([df, df + 4], -scale * log_w)
    # The second-order term of Box's expansion.
    weight = (d + 2) * (d - 1) * (d - 2) * (2 * d**3 + 6 * d**2 + 3 * d + 2)
    p = first + weight / (288 * (d * scale) ** 2) * (second - first)
    return {"mauchly_w": np.exp(log_w), "mauchly_p": min(p, 1.0)}


def hotelling(mean: np.ndarray, variances: np.ndarray, n: int) -> dict[str, float]:
    """Return the multivariate F from the mean and variance on each principal axis, shape (df1,)."""
    from scipy.special import fdtrc

    d = len(mean)
    f = n * np.sum(mean**2 / variances) * (n - d) / (d * (n - 1))
    return {"F_multivariate": f, "df2_multivariate": n - d, "p_multivariate": fdtrc(d, n - d, f)}
