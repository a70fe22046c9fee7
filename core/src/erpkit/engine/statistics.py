"""Run a study's statistics on its results."""

from __future__ import annotations

import pandas as pd

from erpkit.context import Note, scope
from erpkit.errors import StudyError, explain
from erpkit.results.results import Results


def run_statistics(results: Results, debug: bool) -> str:
    """Run the statistics in order. Return the first mistake in their settings, or ``""``."""
    mistakes = []
    for name, statistic in results.study.statistics.items():
        try:
            with scope(waveform=name):
                outcome = statistic.compute(results)
            if outcome.rows is not None and len(outcome.rows):
                _add_rows(results, outcome.rows.assign(feature=name), statistic.split_waveform)
            results.outcomes[name] = outcome
        except Exception as error:
            if debug:
                raise
            results.failures.append(Note(f"statistics.{name}: {explain(error)}", warning=True))
            mistakes += [results.failures[-1].text] * isinstance(error, StudyError)
    return mistakes[0] if mistakes else ""


def _add_rows(results: Results, rows: pd.DataFrame, split: list[str]) -> None:
    """Add a statistic's rows to the features. A column that it collapsed is left empty."""
    if "waveform" not in rows and (factors := [name for name in split if name in rows]):
        rows = rows.assign(waveform=rows[factors].agg("/".join, axis="columns"))
    rows = rows.reindex(columns=results.features.columns).astype({"value": float})
    for name in rows.columns.difference(["value", "n_trials"]):
        rows[name] = rows[name].astype(object).fillna("").astype(str)
    parts = [part for part in (results.features, rows) if len(part)]
    results.features = pd.concat(parts, ignore_index=True)
