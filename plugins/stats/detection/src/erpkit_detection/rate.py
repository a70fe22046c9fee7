"""The statistic ``detection-rate``: Table 2 of Yau et al. (2017)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

import erpkit
from erpkit_detection.citations import YAU

if TYPE_CHECKING:
    import pandas as pd

ANY = "any channel"


class DetectionRate(erpkit.Statistic):
    """Count the people who show a response, and list who does."""

    name = "detection-rate"
    example_study = {
        "features": {"p3": {"use": "detect", "channels": ["Pz"], "window": [0.3, 0.4]}}
    }
    columns = ("n_detected", "n", "rate", "ci_low", "ci_high")
    p_columns = ()
    citations = (YAU,)

    measure: str | None = "detected"
    """The measure to count, which must be 1 or 0."""

    @model_validator(mode="after")
    def _only_counts(self) -> Self:
        if self.average_over:
            raise ValueError("Verdicts cannot be averaged. Remove average_over, or use where.")
        if self.correction:
            raise ValueError("detection-rate gives no p to correct. Remove correction.")
        return self

    def factors(self) -> list[str]:
        """Name the column whose levels are counted together, for the row "any channel"."""
        return ["channel"]

    def apply(self, table: pd.DataFrame, design: list[str] | None = None) -> erpkit.Outcome:
        """Count a long table of ``subject``, ``channel`` and ``value``, and add the grid."""
        import pandas as pd

        outcome = super().apply(table, design)
        apart = [name for name in design or [] if name != "channel" and table[name].nunique() > 1]
        cells = {
            " ".join([*(str(levels[name]) for name in apart), str(channel)]): verdicts
            for levels, part in self.tests(table, design or [])
            for channel, verdicts in _verdicts(part).items()
        }
        grid = pd.DataFrame(cells).reindex(table["subject"].unique())
        return replace(outcome, more={"grid": grid.rename_axis("subject").reset_index()})

    def test(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each channel, and one for any of them."""
        import pandas as pd

        verdicts, rows = _verdicts(table), []
        for channel, column in verdicts.items():
            count, n, notes = int(column.sum()), int(column.count()), []
            if channel == ANY:
                notes.append(
                    f"Uncorrected for the {verdicts.shape[1] - 1} channels, so false alarms are "
                    "more frequent than alpha."
                )
                partly = verdicts.index[verdicts.isna().any(axis=1) & column.notna()]
                if len(partly):
                    notes.append(f"Judged on fewer channels: {', '.join(map(str, partly))}.")
            if not n:
                notes.append("Nobody has a verdict here; the feature's notes say why.")
            elif len(absent := column.index[column.isna()]):
                notes.append(f"Left out, with no verdict: {', '.join(map(str, absent))}.")
            rate = (count / n, *exact_interval(count, n)) if n else (np.nan,) * 3
            rows.append((channel, count, n, *rate, " ".join(notes)))
        return pd.DataFrame(rows, columns=["channel", *self.columns, "note"])

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write a count with its interval."""
        if not row["n"]:
            return str(row["note"])
        return (
            f"detected in {row['n_detected']:.0f} of {row['n']:.0f} ({row['rate']:.0%}, 95% CI "
            f"[{row['ci_low']:.0%}, {row['ci_high']:.0%}])"
        ) + ", uncorrected for the number of channels" * (row["channel"] == ANY)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            "The share of participants with a detected response is given with its exact "
            "(Clopper-Pearson) 95% confidence interval."
        )


def exact_interval(count: int, n: int) -> tuple[float, float]:
    """Return Clopper and Pearson's 95% interval of a binomial rate."""
    from scipy.special import betaincinv

    low = betaincinv(count, n - count + 1, 0.025) if count else 0
    high = betaincinv(count + 1, n - count, 0.975) if count < n else 1
    return float(low), float(high)


def _verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """Return 1, 0 or NaN for each subject and channel, and for any of several channels."""
    if not table["value"].dropna().isin([0, 1]).all():
        raise erpkit.StudyError(
            'detection-rate counts verdicts of 1 or 0. Set measure = "detected".'
        )
    if table.duplicated(["subject", "channel"]).any():
        raise erpkit.StudyError(
            "A subject has several verdicts at one channel. Name the columns that tell them apart."
        )
    wide = table.pivot(index="subject", columns="channel", values="value").astype(float)
    wide = wide.reindex(index=table["subject"].unique(), columns=table["channel"].unique())
    return wide.assign(**{ANY: wide.max(axis=1)}) if wide.shape[1] > 1 else wide
