"""Turn a formula and a table of trials into the model's columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import TYPE_CHECKING

import numpy as np

import erpkit
from erpkit_trial_model.formula import Formula, Term
from erpkit_trial_model.reml import Block, NoFitError

if TYPE_CHECKING:
    import pandas as pd

MOST_COLUMNS = 200
INTERCEPT = "(Intercept)"


@dataclass(frozen=True)
class Columns:
    """`values`, (n_trials, k), with each column's name and the term that it belongs to."""

    values: np.ndarray
    names: list[str]
    terms: list[Term]


@dataclass(frozen=True)
class RandomBlock:
    """A block of random effects, with the names of its group and columns."""

    group: str
    names: list[str]
    block: Block


def is_number(column: pd.Series) -> bool:
    """Tell whether a column enters as it is, and not as a factor."""
    return column.dtype.kind in "iuf"


def is_known(column: pd.Series) -> np.ndarray:
    """Return a mask of the rows that have a value."""
    if is_number(column):
        return np.isfinite(column.to_numpy(dtype=float, na_value=np.nan))
    return np.asarray(column.notna() & ~column.isin(["", "n/a"]))


def levels_of(column: pd.Series, listed: list[str]) -> list[str]:
    """Return a factor's levels, in the order in which they are listed, or else sorted."""
    found = sorted(set(map(str, column[is_known(column)].unique())), key=erpkit.natural_key)
    numbers = [level for level in found if _reads_as_number(level)]
    if len(numbers) > 10 and len(numbers) < len(found):
        odd = next(level for level in found if level not in numbers)
        raise NoFitError(
            f"{column.name} holds numbers and also {odd!r}. Write n/a for a missing value."
        )
    order = {name.casefold(): place for place, name in enumerate(listed)}
    return sorted(found, key=lambda level: order.get(level.casefold(), len(listed)))


def _reads_as_number(text: str) -> bool:
    return text.removeprefix("-").replace(".", "", 1).isdecimal()


def columns_of(terms: list[Term], table: pd.DataFrame, levels: Mapping[str, list[str]]) -> Columns:
    """Code the terms. As in R, a factor whose margin is absent has a column for every level."""
    names: list[str] = []
    values, owners = [], []
    earlier: list[set[str]] = []
    for term in terms:
        coded = []
        for name in term:
            if name not in levels:
                coded.append({name: table[name].to_numpy(dtype=float)})
                continue
            # An earlier term holds the margin if all that it adds are factors.
            margin = set(term) - {name}
            has_margin = any(margin <= other <= margin | set(levels) for other in earlier)
            coded.append(_factor(table[name], levels[name], has_margin))
        if len(names) + prod(map(len, coded)) > MOST_COLUMNS:
            raise NoFitError(f"The model has over {MOST_COLUMNS} coefficients. Remove terms.")
        for parts in product(*(own.items() for own in coded)):
            values.append(prod((column for _, column in parts), start=np.ones(len(table))))
            names.append(":".join(label for label, _ in parts) or INTERCEPT)
            owners.append(term)
        earlier.append(set(term))
    return Columns(np.column_stack(values), names, owners)


def _factor(column: pd.Series, levels: list[str], sum_to_zero: bool) -> dict[str, np.ndarray]:
    if len(levels) > MOST_COLUMNS:
        raise NoFitError(
            f"{column.name} has over {MOST_COLUMNS} levels. Write (1 | {column.name}) instead."
        )
    labels = column.astype(str).to_numpy()
    ones = {f"{column.name}[{level}]": (labels == level).astype(float) for level in levels}
    if not sum_to_zero:
        return ones
    _, last = ones.popitem()
    return {name: own - last for name, own in ones.items()}


def random_blocks(
    formula: Formula, table: pd.DataFrame, levels: Mapping[str, list[str]]
) -> list[RandomBlock]:
    """Return a block for each | term, and one for each column of a || term."""
    found = []
    for part in formula.random:
        group = ":".join(part.group)
        codes = table.groupby(list(part.group), observed=True).ngroup().to_numpy()
        if codes.max() < 2:
            raise NoFitError(f"Too few levels of {group}: {codes.max() + 1}. It needs 3.")
        own = columns_of(part.terms, table, levels)
        count = len(own.names)
        for span in [slice(count)] if part.correlated else [slice(i, i + 1) for i in range(count)]:
            found.append(RandomBlock(group, own.names[span], Block(own.values[:, span], codes)))
    return found
