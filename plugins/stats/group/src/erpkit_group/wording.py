"""Numbers and lists as journals print them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

CORRECTIONS = {
    "bonferroni": "Bonferroni's method",
    "holm": "Holm's method",
    "tukey": "Tukey's method",
    "fdr": "Benjamini and Hochberg's false discovery rate",
}
BIASED = (
    "Noise has peaks too, and area and power. It biases this measure, so p is no evidence of a "
    "response. Test a fixed window's mean."
)
UNEQUAL_NOISE = (
    "Noise biases this measure, and these variants leave unequal noise, so they differ in it even "
    "without a response."
)
NO_ZERO = "A latency or frequency is not zero without an effect, so p says nothing."
UNEQUAL_GROUPS = "The groups differ in both size and variance"
POOLED_ERROR = (
    "The groups differ in variance, and this pair's error is pooled over all of them, so p can be "
    "too small or too large. Check it with t-test."
)
_TRIALS = re.compile(r"the trial counts differ \((.*?)\)")


def caution(row: Mapping[str, Any]) -> str:
    """Return the end of a result's sentence, if its note says that noise may explain it."""
    note = str(row.get("note", ""))
    if BIASED in note or NO_ZERO in note:
        return "; no evidence of a response, as noise biases this measure"
    if counts := _TRIALS.search(note):
        return f"; noise biases this measure, and the cells have {counts[1]} trials"
    if UNEQUAL_NOISE in note:
        return "; noise alone can make these variants differ in this measure"
    return ""


def has(row: Mapping[str, Any], column: str) -> bool:
    """Tell whether a row holds a number in this column."""
    try:
        return math.isfinite(row[column])
    except (KeyError, TypeError):
        return False


def reason(row: Mapping[str, Any]) -> str:
    """Return why a row has no result."""
    return str(row.get("note") or "n/a")


def decimal(value: float, places: int = 2) -> str:
    """Write a number with a true minus sign, and none before a zero."""
    return f"{value:z.{places}f}".replace("-", "−")


def fraction(value: float, places: int = 2) -> str:
    """Write a number that cannot exceed 1, without its leading zero."""
    return decimal(value, places).removeprefix("0")


def amount(value: float, unit: object = "") -> str:
    """Write a measurement to two decimals, or more if it needs them for two significant digits."""
    text = decimal(value) if abs(value) >= 0.1 or not value else f"{value:#.2g}".replace("-", "−")
    has_unit = isinstance(unit, str) and unit not in ("", "ratio")
    return f"{text} {str(unit).replace('uV', 'µV')}" if has_unit else text


def interval(row: Mapping[str, Any]) -> str:
    """Write a row's confidence interval."""
    return f"95% CI [{amount(row['ci_low'])}, {amount(row['ci_high'])}]"


def p_values(row: Mapping[str, Any], column: str) -> str:
    """Write a row's p, and its adjusted p if it has one."""
    parts = []
    for label, name in (("p", column), ("adjusted p", f"{column}_adjusted")):
        if has(row, name):
            p = row[name]
            text = "< .001" if p < 0.001 else "> .999" if p > 0.999 else f"= {fraction(p, 3)}"
            parts.append(f"{label} {text}")
    return ", ".join(parts)


def series(names: Sequence[str]) -> str:
    """Join names as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def correction_sentence(correction: str | None) -> str:
    """Return the sentence on correcting over separate tests, after a space, or nothing."""
    if correction is None:
        return ""
    return f" Over the separate tests, p-values were adjusted by {CORRECTIONS[correction]}."


def some(names: Sequence[str], most: int = 3) -> str:
    """Quote the first few names, and count the rest."""
    rest = [f"{len(names) - most} more"] * (len(names) > most)
    return series([*(f"“{name}”" for name in names[:most]), *rest])
