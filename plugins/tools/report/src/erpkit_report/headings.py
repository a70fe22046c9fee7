"""Put the result tables' column names into words. The files keep the names themselves."""

_WHOLE = {
    "bf10": "Bayes factor (BF₁₀)",
    "bf01": "Bayes factor (BF₀₁)",
    "df1": "df effect",
    "df2": "df error",
    "df2_multivariate": "df error, multivariate",
    "eta_p2": "partial η²",
    "eta_g2": "generalized η²",
    "eta_g2_observed": "generalized η², observed",
    "mauchly_p": "Mauchly's p",
    "mauchly_w": "Mauchly's W",
    "mean_over_sd": "mean / SD",
    "mean_over_sme": "mean / SME",
    "mu": "tested against",
    "n_minus": "n, second",
    "n_of": "n, first",
    "p_adjusted": "adjusted p",
    "p_gg": "p, Greenhouse–Geisser",
    "r_halves": "r of the halves",
    "time_ms": "time, ms",
}
_WORDS = {
    **{
        word: word.upper() for word in ("ci", "gfp", "icc", "reml", "rms", "sd", "se", "sme", "snr")
    },
    "gg": "Greenhouse–Geisser",
    "max": "maximum",
    "min": "minimum",
    "wald": "Wald",
}
_ENDS = {"low": "lower", "high": "upper"}


def heading(column: str) -> str:
    """Write ``ci_low`` as "CI, lower" and ``n_trials`` as "number of trials"."""
    if column in _WHOLE:
        return _WHOLE[column]
    words = [_WORDS.get(word, word) for word in column.split("_")]
    if len(words) > 1 and words[-1] in _ENDS:
        words[-2:] = [f"{words[-2]},", _ENDS[words[-1]]]
    if len(words) > 1 and words[0] == "n":
        words[0] = "number of" if words[1].endswith("s") else "number"
    return " ".join(words).strip() or column
