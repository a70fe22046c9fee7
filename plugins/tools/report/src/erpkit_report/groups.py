"""The groups of subjects that the study's statistics compare."""

from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

import erpkit
from erpkit_report import wording

MOST_GROUPINGS = 3
# Okabe and Ito's colours, without the yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222", "#999999")
_OWN_COLUMNS = ("n", "mean", "sd", "ci_low", "ci_high", "interval", "time_ms")


@dataclass(eq=False)
class Grouping:
    """One way to divide the subjects: by a participants' column, or by several crossed."""

    columns: list[str]
    group_of: dict[str, str]
    """For each subject who has a group, in the order of the groups."""
    ungrouped: list[str]
    features: set[str] = field(default_factory=set)
    """Those that are tested by these groups. ``""`` stands for all."""

    @property
    def name(self) -> str:
        """The heading of the groups' column in tables."""
        name = " × ".join(self.columns)
        return f"participant_{name}" if name in _OWN_COLUMNS else name

    @property
    def groups(self) -> list[str]:
        """The groups' labels."""
        return list(dict.fromkeys(self.group_of.values()))

    @property
    def can_be_drawn(self) -> bool:
        """Whether there is a group, and a colour for each."""
        return 0 < len(self.groups) <= len(COLOURS)

    def colour(self, group: str) -> str:
        """Return the colour that a group has in every figure."""
        return COLOURS[self.groups.index(group)]

    def label(self, group: str) -> str:
        """Name a group. A code such as 1 says little without its column."""
        return group if group[0].isalpha() else f"{self.name} {group}"

    def divide(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep the rows of subjects who have a group, name it, and put the groups in order."""
        table = table[table["subject"].isin(list(self.group_of))]
        table = table.assign(**{self.name: table["subject"].map(self.group_of)})
        rank = {group: number for number, group in enumerate(self.groups)}
        return table.sort_values(self.name, key=lambda column: column.map(rank), kind="stable")

    def left_out(self) -> str:
        """Say who has no group, if anyone."""
        if not self.ungrouped:
            return ""
        return (
            f"Left out, with no value for {wording.series(self.columns, word='or')}: "
            f"{wording.count(len(self.ungrouped), 'subject')} "
            f"({wording.series(self.ungrouped, 12)})."
        )

    def account(self) -> str:
        """Say how many subjects each group has, and who has none."""
        if len(self.groups) > len(COLOURS):
            return (
                f"{self.name} makes {len(self.groups)} groups, and figures have room for "
                f"{len(COLOURS)}, so only the tables are by group. {self.left_out()}"
            )
        sizes = Counter(self.group_of.values())
        listed = wording.series(f"{self.label(group)} ({n})" for group, n in sizes.items())
        return (
            f"Subjects with results: {listed or 'none in any group'}. {self.left_out()} The "
            "figures show every included subject of a group, even if a statistic tests only some."
        )


def groupings(results: erpkit.Results) -> list[Grouping]:
    """Find each way in which a statistic divides the subjects, in the study file's order."""
    people = results.participants
    people = people[people["subject"].isin(results.waveforms["subject"])]
    people = people[[name for name in people if name not in results.features or name == "subject"]]
    found: dict[frozenset[str], Grouping] = {}
    for name, statistic in results.study.statistics.items():
        if columns := _columns(statistic, people):
            grouping = found.setdefault(frozenset(columns), _grouping(columns, people))
            grouping.features |= {statistic.feature or "", name}
    return list(found.values())


def _columns(statistic: erpkit.Statistic, people: pd.DataFrame) -> list[str]:
    """Name the columns in `between`, and the other factors that hold words, unlike a covariate."""
    between = getattr(statistic, "between", None)
    named = list(between) if isinstance(between, list | tuple) else [between]
    known = [name for name in people if name != "subject"]
    worded = [name for name in known if not pd.api.types.is_numeric_dtype(people[name])]
    columns = [str(name) for name in named if name in known]
    return list(dict.fromkeys(columns + [name for name in statistic.factors() if name in worded]))


def _grouping(columns: list[str], people: pd.DataFrame) -> Grouping:
    levels = people.set_index("subject")[columns]
    whole = (levels.notna() & levels.ne("")).all(axis="columns")
    group_of = {
        subject: ", ".join(f"{x:.12g}" if isinstance(x, float) else str(x) for x in own)
        for subject, *own in levels[whole].sort_values(columns, kind="stable").itertuples()
    }
    return Grouping(columns, group_of, list(levels.index[~whole]))
