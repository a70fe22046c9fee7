"""Arrange one test's rows by variant and subject, and form the samples that a multiverse tests."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

import erpkit
from erpkit_group import wording
from erpkit_group.joint_test import Sample
from erpkit_group.layout import arrange, labels
from erpkit_group.rounding import resolution

if TYPE_CHECKING:
    import pandas as pd

OWN = ("own_waveform", "own_measure", "own_channel")
"""The columns that keep the real names of what follows a choice."""


class Origin:
    """The run behind a table, which knows more of the variants than their rows say."""

    def __init__(self, results: erpkit.Results) -> None:
        self.results, self.study = results, results.study
        self._measures = set(results.features["measure"])

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # It travels in a table's attrs, which pandas copies at every step.
        return self

    def used_elsewhere(self, feature: str) -> list[str]:
        """Name the choices that only other features use."""
        study, own = self.study, self.study.choices_in("features", feature)
        return [x for x in study.choices if study.stage_of(x) == "features" and x not in own]

    def noise(
        self, rows: pd.DataFrame, where: Mapping[str, list[str]], common: erpkit.UnderNoise
    ) -> list[erpkit.UnderNoise]:
        """Return each row's own declaration. A mean of several measures gets the `common` one."""
        feature = rows["feature"].iloc[0]
        choices = [name for name in self.study.choices_in("features", feature) if name in rows]
        measures = rows["own_measure" if "own_measure" in rows else "measure"]
        keys = list(zip(measures, *(rows[name] for name in choices), strict=True))
        found = {}
        for measure, *levels in set(keys):
            chosen = {**where, **dict(zip(choices, levels, strict=True))}
            if measure in self._measures:
                declared = erpkit.UnderNoise.declared(self.results, feature, measure, chosen)
                found[measure, *levels] = declared
        return [found.get(key, common) for key in keys]


class Grid:
    """One test's measurements. The variants have the study's order, so the primary one is first."""

    def __init__(
        self,
        table: pd.DataFrame,
        choices: list[str],
        within: str | None,
        where: Mapping[str, list[str]],
        origin: Origin | None,
    ) -> None:
        import pandas as pd

        self.within = within
        inner = [within] if within else []
        compared = origin.study.compared if origin else {}
        elsewhere = origin.used_elsewhere(table["feature"].iloc[0]) if origin else []
        table, self.choices = _without_copies(table, choices, elsewhere, inner)
        variant, codes = _numbered(table, self.choices, compared)
        leading = np.unique(variant, return_index=True)[1]
        self.codes, rows = codes[leading], table.iloc[leading]
        own = [name for name in OWN if name in table and name != f"own_{within}"]
        self.labels: list[dict[str, Any]] = [
            {name: row[name] for name in [*self.choices, *own]} for row in rows.to_dict("records")
        ]
        self.has_primary = all(
            name in rows and rows[name].iloc[0] == levels[0]
            for name, levels in compared.items()
            if name not in (within, *elsewhere) or name in self.choices
        )
        numbered = table.drop(columns="unit", errors="ignore").assign(_variant=variant)
        ordered = {**where, "_variant": list(map(str, range(len(leading))))}
        self.cells = arrange(numbered, ["_variant", *inner], ordered)
        self.noise = [self.cells.noise] * len(rows)
        if origin and not within:
            self.noise = origin.noise(rows, where, self.cells.noise)
        measured = np.isfinite(table["value"].to_numpy(dtype=float, na_value=np.nan))
        self._units = pd.DataFrame(
            {
                "variant": variant,
                "level": labels(table[within]) if within else "",
                "unit": labels(table["unit"]) if "unit" in table else "",
            }
        )[measured].drop_duplicates()

    def against(self, mu: float | None) -> Sample:
        """Take the values, to test them against `mu` or what each measure declares."""
        values = self.cells.values.T
        declared = np.array([noise.value for noise in self.noise], dtype=float)
        null = declared if mu is None else np.full(len(values), mu)
        sample = self._sample(values, values, null, np.ones(values.shape[1], dtype=bool), [""])
        reasons = []
        for noise, unit, value in zip(self.noise, sample.units, null, strict=True):
            if unit in ("ms", "Hz") and not noise.value and not value:
                reasons.append(wording.NO_ZERO)
            else:
                reasons.append(wording.BIASED if noise.biased and value in (0, noise.value) else "")
        reason = next(filter(None, reasons), "")
        if reason and not all(reasons):
            count = sum(map(bool, reasons))
            reason += f" This concerns {count:,} of the variants: keep the others with where."
        return replace(sample, notes=_joined(sample.notes, reasons), no_verdict=reason)

    def paired(self, of: str, minus: str, mu: float) -> Sample:
        """Take each subject's difference between two levels of `within`."""
        pair = [self.cells.levels[1].index(level) for level in (of, minus)]
        both = self.cells.values[:, :, pair].transpose(1, 0, 2)
        values = both[:, :, 0] - both[:, :, 1]
        everyone = np.ones(values.shape[1], dtype=bool)
        sample = self._sample(values, both, np.full(len(values), mu), everyone, [of, minus])
        counts = self.cells.trials[:, :, pair].transpose(1, 0, 2)
        cautions = [
            self._unequal_trials(index, *counts[index, used].T)
            for index, used in enumerate(np.isfinite(values))
        ]
        shaped = self.cells.unequal_noise([self.within or ""])
        return _compared(sample, of, minus, _joined(cautions, [shaped] * len(cautions)))

    def grouped(self, of: str, minus: str, member: np.ndarray, column: str, mu: float) -> Sample:
        """Take the subjects of two groups. `member` has each one's group, or ``""``."""
        inside = (member == of) | (member == minus)
        values, first = self.cells.values[inside].T, member[inside] == of
        sample = self._sample(values, values, np.full(len(values), mu), inside, [""])
        ungrouped = self.cells.left_out(member == "", f"a missing {column}")
        cautions = [
            self._unequal_trials(index, counts[first], counts[~first])
            for index, counts in enumerate(self.cells.trials[inside].T)
        ]
        notes = _joined(sample.notes, [ungrouped] * len(values))
        return _compared(replace(sample, first=first, notes=notes), of, minus, cautions)

    def nothing(self, reason: str) -> Sample:
        """Return a sample with no subjects."""
        n = len(self.codes)
        empty, nobody = np.empty((n, 0)), np.zeros(len(self.cells.subjects), dtype=bool)
        return replace(self._sample(empty, empty, np.zeros(n), nobody, []), notes=[reason] * n)

    def _unequal_trials(self, index: int, *counts: np.ndarray) -> str:
        return self.cells.unequal_trials(*counts) if self.noise[index].biased else ""

    def _sample(
        self,
        values: np.ndarray,
        source: np.ndarray,
        null: np.ndarray,
        inside: np.ndarray,
        levels: list[str],
    ) -> Sample:
        """`source` has what `values` came from, and `inside` is the mask of their subjects."""
        found: list[set[str]] = [set() for _ in values]
        for variant, level, unit in self._units.itertuples(index=False):
            if level in levels and unit:
                found[variant].add(unit)
        values, units, notes = values.copy(), [], []
        cells = replace(self.cells, subjects=self.cells.subjects[inside])
        for row, own in zip(values, found, strict=True):
            units.append(min(own) if len(own) == 1 else "")
            if len(own) > 1:
                row[:] = np.nan
                notes.append(f"The values have different units ({', '.join(sorted(own))}).")
            else:
                notes.append(cells.left_out(np.isnan(row)))
        floors = [resolution(own, unit) for own, unit in zip(source, units, strict=True)]
        return Sample(
            self.choices,
            self.codes,
            values,
            cells.subjects,
            null,
            units,
            floors,
            notes,
            has_primary=self.has_primary,
        )


def _without_copies(
    table: pd.DataFrame, choices: list[str], elsewhere: list[str], inner: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Drop the choices of other features, which only repeat these rows."""
    for name in [name for name in choices if name in elsewhere]:
        rest = [other for other in choices if other != name]
        once = table.drop_duplicates(["subject", *rest, *inner])
        # A feature that builds on another inherits its choices, so the values have the last word.
        if len(once) == len(table.drop_duplicates(["subject", *rest, *inner, "value"])):
            table, choices = once, rest
    return table, choices


def _numbered(
    table: pd.DataFrame, choices: list[str], compared: Mapping[str, list[str]]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each row's variant, and of its levels, in the study's order."""
    codes = np.zeros((len(table), len(choices)), dtype=int)
    variant = np.zeros(len(table), dtype=int)
    for index, name in enumerate(choices):
        texts = labels(table[name])
        levels = dict.fromkeys([*compared.get(name, []), *texts])
        place = {level: number for number, level in enumerate(levels)}
        codes[:, index] = [place[text] for text in texts]
        variant = np.unique(variant * len(place) + codes[:, index], return_inverse=True)[1]
    return variant, codes


def _compared(sample: Sample, of: str, minus: str, cautions: list[str]) -> Sample:
    return replace(
        sample,
        pair={"of": of, "minus": minus},
        notes=_joined(sample.notes, cautions),
        caution=next(filter(None, cautions), ""),
    )


def _joined(notes: list[str], more: list[str]) -> list[str]:
    return [f"{note} {other}".strip() for note, other in zip(notes, more, strict=True)]
