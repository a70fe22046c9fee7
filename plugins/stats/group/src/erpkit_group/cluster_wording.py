"""The results and the settings of ``cluster-test``, in words for a paper."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from erpkit_group import saved_maps, wording
from erpkit_group.pointwise import STEP

if TYPE_CHECKING:
    from erpkit_group.cluster_test import ClusterTest

UNEQUAL = f"{wording.UNEQUAL_GROUPS}, so shuffling them can give too small a p."


def prose(test: ClusterTest, row: Mapping[str, Any]) -> str:
    """Write a cluster's p, and its extent as a description only."""
    sensors = [what_was_tested(row)] if isinstance(row.get("sensors"), str) else []
    pair = [f"{row['of']} − {row['minus']}"] if isinstance(row.get("of"), str) else []
    lead = ", ".join(sensors + pair) + ": " if sensors else ""
    if not wording.has(row, "p"):
        return lead + wording.reason(row)
    if not row["cluster"]:
        return f"{lead}no point passed the cluster-forming threshold, n = {row['n']:.0f}"
    start, end = (wording.decimal(row[edge], 0) for edge in ("start", "end"))
    band, caution = "", wording.caution(row)
    if wording.has(row, "low_frequency"):
        band = f", {row['low_frequency']:.3g} to {row['high_frequency']:.3g} Hz"
    placed = not test.feature or row["peak_channel"] != saved_maps.NO_CHANNEL
    at = f" at {row['peak_channel']}" * placed
    if test.method != "cluster":
        extent = f" (significant from {start} to {end} ms{band})" * bool(row["p"] <= test.alpha)
        if UNEQUAL in str(row.get("note")):
            caution += f"; {wording.UNEQUAL_GROUPS.lower()}"
        return (
            f"{lead}peak t = {wording.decimal(row['peak_t'])}{at}, "
            f"{wording.decimal(row['peak_time'], 0)} ms, "
            f"{'TFCE' if test.method == 'tfce' else 'max-t'} {wording.p_values(row, 'p')}, "
            f"n = {row['n']:.0f}{extent}{caution}"
        )
    return (
        f"{lead}{'positive' if row['mass'] > 0 else 'negative'} cluster, summed t = "
        f"{wording.decimal(row['mass'], 1)}, {wording.p_values(row, 'p')}, n = {row['n']:.0f} "
        f"(about {start} to {end} ms{band}{f', largest{at}' * placed}){caution}"
    )


def sentence(test: ClusterTest) -> str:
    """Describe the test for a methods section."""
    kind = "paired" if test.within else "Welch's" if test.between else "one-sample"
    what = f"between levels of {test.factors()[0]}" if test.factors() else "with zero"
    one = test.pool or len(test.channels or []) == 1
    at = f" at {'the mean of ' * test.pool}{wording.series(test.channels or ['all channels'])}"
    start, end = (f"{1000 * edge:g}" for edge in test.window or (0, 0))
    during = f"from {start} to {end} ms" if test.window else "from 0 ms onward"
    tested, over = f"Waveforms{at}", "time" if one else "channels and time"
    if test.feature:
        array = f"{test.measure} " if test.measure else ""
        tested = f"The {array}maps or curves of {test.feature}{at * bool(test.channels or one)}"
        what = what if test.factors() else "with their value under no effect"
        over = "all their valid points"
    if test.method != "cluster":
        score = "absolute t (max-t; Blair and Karniski, 1993)"
        if test.method == "tfce":
            score = (
                "t after threshold-free cluster enhancement (Smith and Nichols, 2009; "
                f"E = 0.5, H = 2, steps of {STEP:g})"
            )
        return (
            f"{tested} were compared {what} {during} by two-sided {kind} t-tests at each "
            f"point, for each sensor type apart. Each p was corrected over "
            f"{over} by up to {test.permutations:,} "
            f"permutations of the largest {score}."
            f"{wording.correction_sentence(test.correction)}"
        )
    return (
        f"{tested} were compared {what} {during} by a two-sided cluster permutation test "
        f"over {over} (MNE-Python, up to "
        f"{test.permutations:,} permutations), for each sensor type apart. Clusters joined "
        f"points with p < {test.threshold:g} in a {kind} t-test, and were scored by their "
        f"summed t.{wording.correction_sentence(test.correction)}"
    )


def what_was_tested(row: Mapping[str, Any]) -> str:
    """Name what a row tested: its sensor type, and its saved array if it has one."""
    if not isinstance(row.get("measure"), str):
        return str(row["sensors"]).upper()
    sensors = f"{row['sensors'].upper()} " * (row["sensors"] != saved_maps.NO_CHANNEL)
    return f"{sensors}{row['measure']}"
