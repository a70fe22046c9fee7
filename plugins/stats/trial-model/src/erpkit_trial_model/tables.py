"""A fitted model's tests and variances, as tables."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from erpkit_trial_model.design import Columns, RandomBlock
from erpkit_trial_model.reml import Fit

if TYPE_CHECKING:
    import pandas as pd


def effects(fit: Fit, fixed: Columns) -> pd.DataFrame:
    """Test that each term's coefficients are zero. The intercept is tested only if it is alone."""
    import pandas as pd
    from scipy.special import fdtrc

    rows = []
    for term in dict.fromkeys(filter(None, fixed.terms)) or [()]:
        chosen = np.array([owner == term for owner in fixed.terms])
        (f, df2), df1 = fit.f_test(chosen), int(chosen.sum())
        rows.append((":".join(term) or fixed.names[0], f, df1, df2, fdtrc(df1, df2, f)))
    return pd.DataFrame(rows, columns=["effect", "F", "df1", "df2", "p"])


def coefficients(fit: Fit, fixed: Columns) -> pd.DataFrame:
    """Return each coefficient with its t-test and 95% interval."""
    import pandas as pd
    from scipy.special import stdtr, stdtrit

    se = np.sqrt(np.diag(fit.covariance))
    df = np.array([fit.df(contrast) for contrast in np.eye(len(se))])
    t, half = fit.beta / se, stdtrit(df, 0.975) * se
    test = {"se": se, "df": df, "t": t, "p": 2 * stdtr(df, -np.abs(t))}
    interval = {"ci_low": fit.beta - half, "ci_high": fit.beta + half}
    return pd.DataFrame({"term": fixed.names, "estimate": fit.beta, **test, **interval})


def variances(fit: Fit, random: list[RandomBlock]) -> pd.DataFrame:
    """Return variances with SDs, and covariances with correlations, as lme4's VarCorr does."""
    import pandas as pd

    rows: list[tuple[Any, ...]] = []
    for part, covariance in zip(random, fit.blocks, strict=True):
        sd = np.sqrt(np.diag(covariance))
        rows += [(part.group, name, None, sd[i] ** 2, sd[i]) for i, name in enumerate(part.names)]
        for i, j in combinations(range(len(sd)), 2):
            defined = min(sd[i], sd[j]) > 0
            r = covariance[i, j] / (sd[i] * sd[j]) if defined else np.nan
            rows.append((part.group, part.names[i], part.names[j], covariance[i, j], r))
    rows.append(("Residual", None, None, fit.residual, fit.residual**0.5))
    return pd.DataFrame(rows, columns=["group", "term", "with", "variance", "sd_or_correlation"])
