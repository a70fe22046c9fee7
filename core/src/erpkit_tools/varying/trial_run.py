"""Try the choices on the recordings, and remove what fails a subject or drops most trials.

Only counts of trials are read. Choosing alternatives by the effects that they give would bias the
joint test.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import pandas as pd

import erpkit
from erpkit_tools.varying.choice import Choice, both_changed, choice_edits
from erpkit_tools.varying.tables import Edit, Table, edited, value_at

LEAST_SHARE = 0.5
"""Of the trials that the study's own pipeline keeps, in every subject and condition."""

Run = Callable[[Table], erpkit.Results]


def bearable(
    choices: list[Choice], study: erpkit.Study, table: Table, run: Run
) -> tuple[list[Choice], dict[str, str]]:
    """Return the choices with the alternatives that passed, and by name why others did not."""

    def tried(own: list[Choice]) -> erpkit.Results:
        # Each alternative runs alone, and with each limit.
        labels = study.compared | {choice.name: choice.labels for choice in own}
        limits = [choice.name for choice in own if _is_limit(choice)]
        pairs = list(itertools.combinations([x for x in labels if x not in limits], 2))
        edits = choice_edits(table, own, both_changed(pairs, labels))
        if value_at(table, "statistics") is not None:
            edits.append(Edit(("statistics",), None))
        return run(edited(table, edits))

    def failures(own: list[Choice]) -> list[str]:
        try:
            return [str(failure) for failure in tried(own).failures]
        except erpkit.DataError as error:
            return [str(error)] * (len(known) + 1)

    refused = {}
    try:
        results = tried(choices)
    except erpkit.DataError:
        results = None
    if results is None or results.failures:
        known = [str(failure) for failure in tried([]).failures]
        if results is None or len(results.failures) > len(known):
            for choice in choices:
                if len(found := failures([choice])) > len(known):
                    new = next((text for text in found if text not in known), found[0])
                    refused[choice.name] = f"It failed in a trial run: {new}"
            choices = [choice for choice in choices if choice.name not in refused]
            results = tried(choices)

    rows, kept = _with_losses(results, study), []
    for choice in sorted(choices, key=_is_limit):
        judged = rows
        for other in choices:
            if _is_limit(other) and other is not choice:
                judged = judged[judged[other.name] == other.labels[0]]
        poor = set(judged[judged["poor"]][choice.name]) - {choice.labels[0]}
        rows = rows[~rows[choice.name].isin(poor)]
        if poor:
            labels = erpkit.listing(label for label in choice.labels if label in poor)
            refused[choice.name] = f"With {labels}, a subject would lose too many trials."
        kept.append(choice.keeping([label for label in choice.labels if label not in poor]))
    return kept, refused


def _is_limit(choice: Choice) -> bool:
    return choice.place[:2] == ("pipeline", "reject")


def _with_losses(results: erpkit.Results, study: erpkit.Study) -> pd.DataFrame:
    """Return ``trials.tsv``, with ``poor`` where the added choices cost too many trials."""
    rows = results.trials
    added = [name for name in results.study.compared if name not in study.compared]
    primary = (rows[added] == pd.Series(results.variants[0].labels)[added]).all(axis=1)
    cell = [rows[name] for name in [*results.keys, "condition"] if name not in added]
    before = rows["kept"].where(primary).groupby(cell, dropna=False).transform("max")
    least = study.epochs.min_trials
    too_few = (rows["kept"] < least) & (before >= least)
    return rows.assign(poor=too_few | (rows["kept"] < LEAST_SHARE * before))
