"""Keep a column that merely follows a choice, as ``channel`` follows a site, from splitting."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

OWN = "own_"
"""The start of the name of a column that keeps a follower's real levels."""
JOIN = "\t"
"""What stands between the real levels behind a mean over choices."""


def with_followers_merged(
    table: pd.DataFrame, choices: list[str], candidates: list[str], apart: list[str]
) -> pd.DataFrame:
    """Give each of the `candidates` that follows `choices` one level, such as ``by site``.

    `choices` vary within a test, and the columns `apart` split tests in any case. Each feature is
    judged alone. The real levels stay in ``own_channel`` and the like.
    """
    if not choices or not candidates or "feature" not in table:
        return table
    apart = [name for name in apart if name not in ("feature", *choices, *candidates)]
    cells = table[["feature", *apart, *choices, *candidates]].drop_duplicates()
    for feature, own in cells.groupby("feature", sort=False):
        for column, deciding in _followers(own, choices, candidates, ["feature", *apart]).items():
            if OWN + column not in table:
                table = table.assign(**{OWN + column: table[column]})
            level = f"by {' and '.join(deciding)}"
            table = table.assign(**{column: table[column].mask(table["feature"] == feature, level)})
    return table


def distinct(column: pd.Series) -> list[Any]:
    """List a column's levels in order. For one test's few rows, this is quicker than pandas."""
    return list(dict.fromkeys(column.tolist()))


def own_levels(rows: pd.DataFrame, column: str) -> list[str]:
    """List the real levels of a column that may have been merged."""
    texts = distinct(rows[OWN + column if OWN + column in rows else column])
    return list(dict.fromkeys(level for text in texts for level in str(text).split(JOIN)))


def _followers(
    cells: pd.DataFrame, choices: list[str], candidates: list[str], apart: list[str]
) -> dict[str, list[str]]:
    """Map each follower to the fewest choices that decide it."""

    def decided(column: str, by: list[str]) -> bool:
        return not cells[[*by, column]].drop_duplicates().duplicated(by).any()

    splitting = [name for name in candidates if not decided(name, [*apart, *choices])]
    # One at a time, since two columns may tell the same rows apart, and one must go on doing so.
    for name in reversed(splitting.copy()):
        others = [other for other in splitting if other != name]
        if decided(name, [*apart, *others, *choices]):
            splitting = others
    fixed, found = [*apart, *splitting], {}
    for name in candidates:
        if name not in splitting and not decided(name, fixed):
            found[name] = choices
            for choice in reversed(choices):
                fewer = [other for other in found[name] if other != choice]
                if decided(name, [*fixed, *fewer]):
                    found[name] = fewer
    return found
