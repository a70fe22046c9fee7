"""A joint test's answer, as part 3 opens with it."""

import re
from dataclasses import dataclass, field

import pandas as pd

from erpkit_report import wording
from erpkit_report.curves import Curve

BIASED = "Noise alone biases this measure, so its size is no evidence of a response."


@dataclass(frozen=True)
class Fact:
    """One number to take away, with what qualifies it."""

    name: str
    value: str
    detail: str

    @property
    def unbroken(self) -> str:
        """The detail, with no line break inside "n = 32" and the like."""
        return re.sub(r" ([=<]) ", "\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}", self.detail)


@dataclass(frozen=True)
class Share:
    """A choice's part of the variance, from 0 to 1, with its bootstrap interval."""

    value: float
    low: float
    high: float

    @property
    def text(self) -> str:
        """The share in percent."""
        if pd.isna(self.value):
            return "n/a"
        interval = f" [{self.low:z.0%}, {self.high:z.0%}]" if pd.notna(self.low) else ""
        return f"{self.value:z.0%}{interval}"

    @property
    def percent(self) -> float:
        """The length of its bar."""
        return 0 if pd.isna(self.value) else round(100 * min(max(self.value, 0), 1), 1)


@dataclass(frozen=True)
class Verdict:
    """The statistic's own sentences, and the numbers behind them."""

    text: str
    facts: list[Fact]
    sentence: str = ""
    """For a paper."""
    note: str = ""
    share_columns: list[str] = field(default_factory=list)
    shares: list[tuple[str, list[Share]]] = field(default_factory=list)
    """Each choice with a share for each of `share_columns`, the largest first."""


def verdict(curve: Curve) -> Verdict:
    """Lay out a joint test. A measure that noise biases is only described."""
    text, sentence, note = (_text(curve.joint.get(key)) for key in ("verdict", "sentence", "note"))
    facts = [_primary(curve)]
    if curve.has_verdict:
        facts += _tests(curve)
    elif curve.noise.biased and curve.null is None and pd.notna(curve.joint["p"]):
        text, sentence = f"There is no verdict. {BIASED}", ""
    if curve.units:
        facts.append(_range(curve))
    columns, shares = _shares(curve.shares)
    unsaid = [part for part in re.split(r"(?<=\.) (?=[A-Z\d])", note) if part not in text]
    return Verdict(text, facts, sentence, " ".join(unsaid), columns, shares)


def _text(cell: object) -> str:
    return wording.minus_signs(cell) if isinstance(cell, str) else ""


def _p(value: float) -> str:
    return "p < .001" if value < 0.001 else "p = " + f"{value:.3f}".removeprefix("0")


def _primary(curve: Curve) -> Fact:
    row = curve.effects.iloc[0]
    if pd.isna(row["mean"]):
        return Fact(curve.first_name, "n/a", row["note"])
    detail = f"95% CI [{wording.number(row['ci_low'])}, {wording.number(row['ci_high'])}]"
    detail += f", n = {row['n']:.0f}"
    if curve.has_verdict and pd.notna(row["p"]):
        detail += f", d = {wording.number(row['d'])}, uncorrected {_p(row['p'])}"
    return Fact(curve.first_name, wording.amount(row["mean"], row["unit"]), detail)


def _tests(curve: Curve) -> list[Fact]:
    joint = curve.joint
    patterns = f"{'all ' if joint['exact'] else ''}{joint['n_permutations']:,.0f} permutations"
    detail = f"of all variants at once, from {patterns}"
    if pd.notna(joint.get("p_adjusted")):
        detail += f"; over the separate tests, {_p(joint['p_adjusted'])}"
    return [
        Fact("Joint test", _p(joint["p"]), detail),
        Fact(
            "Hold after correction",
            f"{joint['n_significant']:,.0f} of {joint['n_variants']:,.0f}",
            f"at α = {joint['alpha']:g}; a lower bound on the variants with an effect",
        ),
    ]


def _range(curve: Curve) -> Fact:
    mean, d = curve.effects["mean"], curve.effects["d"]
    of_d = f"{wording.number(d.min())} to {wording.number(d.max())}"
    if curve.standardized:
        return Fact("Range of d", of_d, "the variants differ in unit")
    of_mean = f"{wording.number(mean.min())} to {wording.amount(mean.max(), curve.units[0])}"
    if not curve.has_verdict:
        return Fact("Range of the mean", of_mean, "")
    return Fact("Range of the effect", of_mean, f"d from {of_d}")


def _shares(table: pd.DataFrame) -> tuple[list[str], list[tuple[str, list[Share]]]]:
    headings = {"share_of_mean": "of the means", "share_of_d": "of d"}
    columns = [name for name in headings if name in table and table[name].notna().any()]
    if not columns or len(table) < 3:  # One choice and its interactions: nothing to rank.
        return [], []
    rows = table.sort_values(columns[-1], ascending=False, kind="stable").to_dict("records")
    rows.sort(key=lambda row: row["choice"] == "interactions")
    shares = [
        (row["choice"], [Share(row[c], row[f"{c}_low"], row[f"{c}_high"]) for c in columns])
        for row in rows
    ]
    return [headings[name] for name in columns], shares
