"""Evidence that an effect is absent: Bayes factors and tests of equivalence."""

import numpy as np

CAUCHY_SCALE = np.sqrt(2) / 2


def jzs(t: float, n: float, df: float) -> float:
    """Return the JZS Bayes factor for an effect (Rouder et al. 2009, equation 1).

    For two groups, `t` is Student's and `n` is n₁ n₂ / (n₁ + n₂).
    """
    from scipy.special import logsumexp

    # Over log g the integrand is smooth and dies at both ends, so a plain sum is accurate.
    log_g, step = np.linspace(-15, 85, 4001, retstep=True)
    spread = 1 + n * CAUCHY_SCALE**2 * np.exp(log_g)
    effect = -np.log(spread) / 2 - (df + 1) / 2 * np.log1p(t**2 / (spread * df))
    null = -(df + 1) / 2 * np.log1p(t**2 / df)
    prior = -(np.log(2 * np.pi) + log_g + np.exp(-log_g)) / 2
    with np.errstate(over="ignore"):
        return float(np.exp(logsumexp(effect + prior) + np.log(step) - null))


def p_equivalence(distance: float, se: float, df: float, bound: float) -> float:
    """Return the larger p of the one-sided tests against −bound and +bound (Schuirmann 1987)."""
    from scipy.special import stdtr

    return float(stdtr(df, (abs(distance) - bound) / se))
