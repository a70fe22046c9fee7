from __future__ import annotations

from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
import pytest

import erpkit
import synthetic
from erpkit_group import BestVariant


def grid(values):
    """One subject's rows from shape (n_waveforms, n_variants)."""
    rows = [("01", f"w{w}", "abc"[v], x) for (w, v), x in np.ndenumerate(np.array(values, float))]
    return pd.DataFrame(rows, columns=["subject", "waveform", "select", "value"])


@pytest.mark.parametrize(("goal", "pick"), [(None, max), ("lowest", min)])
def test_the_winner_and_its_share_follow_equation_3_with_each_electrode_apart(goal, pick):
    rng, sites = np.random.default_rng(0), ["Fz", "FCz", "Cz"]
    variants = list(product(["fir", "iir"], "1234"))
    cells = list(product([f"w{n}" for n in range(16)], sites))
    values = {key: rng.normal() for key in product("xyz", variants, cells)}
    table = pd.DataFrame(
        [(s, *variant, *cell, cell[1], x) for (s, variant, cell), x in values.items()],
        columns=["subject", "preprocess", "select", "waveform", "channel", "electrodes", "value"],
    )
    outcome = BestVariant(goal=goal).apply(table.sample(frac=1, random_state=0))
    for row in outcome.table.itertuples():
        wins = Counter(
            ", ".join(pick(variants, key=lambda v: values[row.subject, v, cell])) for cell in cells
        )
        assert row.wins == wins[row.variant] == max(wins.values())
        assert (row.n_cells, row.share) == (48, row.wins / 48)
    assert outcome.more["summary"]["mean_share"].sum() == pytest.approx(1)


def test_tied_variants_each_win_and_are_named():
    outcome = BestVariant().apply(grid([[2, 2, 1], [3, 3, 1], [0, 0, 1]]))
    row = outcome.table.iloc[0]
    assert (row.variant, row.wins, row.note) == ("a", 2, "Tied with “b”.")
    assert list(outcome.more["summary"]["best_for"]) == [1, 1, 0]


def test_a_missing_value_cannot_win_and_an_uncontested_cell_does_not_count():
    row = BestVariant().apply(grid([[np.nan, -2, -1], [5, np.nan, np.nan]])).table.iloc[0]
    assert (row.variant, row.n_cells) == ("c", 1)
    assert "could not win" in row.note
    assert "only one variant" in row.note
    row = BestVariant().apply(grid([[np.nan, np.nan]])).table.iloc[0]
    assert np.isnan(row.share)
    assert "No cell" in row.note


def test_the_lowest_measurement_error_wins_by_default():
    table = grid([[2, 1, 3]]).assign(measure="area_sme")
    assert BestVariant().apply(table).table.variant[0] == "b"


def test_a_study_needs_variants_and_gets_a_figure(tmp_path):
    statistics = {"best": {"use": "best-variant"}}
    with pytest.raises(erpkit.StudyError, match=r"\[compare\]"):
        synthetic.run(tmp_path, synthetic.recording(), statistics=statistics)
    results = synthetic.run(
        tmp_path, compare={"reference": ["average", "linked-mastoids"]}, statistics=statistics
    )
    wide = results.features.pivot(index="waveform", columns="reference", values="value")
    assert results.statistics["best"].wins[0] == wide.idxmax(axis=1).value_counts().max()
    (figure,) = results.study.statistics["best"].figures(results, "best")
    widths = [bar.get_width() for bar in figure.figure.axes[0].patches]
    assert sum(widths) == pytest.approx(100)
