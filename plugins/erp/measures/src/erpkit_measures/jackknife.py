"""The statistic ``jackknife``: which subjects make each grand average, and the tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

import erpkit
from erpkit_measures.citations import MILLER, SMULDERS
from erpkit_measures.jackknife_scores import Scores, score
from erpkit_measures.wording import joined

if TYPE_CHECKING:
    import pandas as pd

_ROW = ("subject", "measure", "channel", "value", "unit", "n_trials", "note")


class Jackknife(erpkit.Statistic):
    """Measure a feature on leave-one-out grand averages, and retrieve each subject's score."""

    name = "jackknife"
    citations = (MILLER, SMULDERS)
    columns = ("mean", "se", "unit", "n")

    feature: str | None = None
    """The feature to measure. It may be left out if the study has only one."""
    between: str | None = None
    """A column of the participants table. Each of its groups has its own grand average."""

    _forms: tuple[erpkit.Feature, ...] = ()
    """The feature's alternatives. `check` sets them."""

    def factors(self) -> list[str]:
        """Name the column of the groups, if there is one."""
        return [self.between] if self.between else []

    def measure_names(self) -> list[str]:
        """Name the feature's measures, which join ``features.tsv``."""
        names = [n for form in self._forms for n in form.measure_names() or [form.name]]
        return [name for name in dict.fromkeys(names) if self._wants(name)]

    def _wants(self, measure: str) -> bool:
        wanted = [self.measure] if isinstance(self.measure, str) else self.measure
        return not wanted or measure in wanted

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare what the feature does: a grand average has less noise, but it has some."""
        forms = [form for form in self._forms if measure in (form.measure_names() or [measure])]
        return erpkit.UnderNoise.joint([erpkit.UnderNoise.by(form, measure) for form in forms])

    def _feature_name(self, study: erpkit.Study) -> str:
        name = self.feature or (next(iter(study.features)) if len(study.features) == 1 else "")
        if name not in study.features:
            raise erpkit.StudyError(
                "jackknife needs feature to name one entry under [features]. "
                + erpkit.suggest(name, study.features)
            )
        return name

    def check(self, study: erpkit.Study) -> None:
        """Check the settings, and learn the feature's measures."""
        unused = [name for name in ("average_over", "correction") if getattr(self, name)]
        unused += [f"where.{n}" for n in ("feature", "measure", "channel") if n in self.where]
        if unused:
            raise erpkit.StudyError(
                f"jackknife measures waveforms and tests nothing, so {unused[0]} does not apply. "
                "Set it in a later statistic that names this one as its feature."
            )
        super().check(study)
        self._forms = tuple(study.alternatives("features", self._feature_name(study)))
        for form in self._forms:
            if any(getattr(form, need, False) for need in ("needs_trials", "needs_continuous")):
                raise erpkit.StudyError(
                    f"{form.name} needs more than an average, so it cannot measure a grand "
                    "average. Name a feature such as fractional-area-latency."
                )

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check that `between` holds groups of subjects."""
        super().check_columns(design, participants)
        if self.between in ("subject", *design, *self.split_waveform):
            raise erpkit.StudyError(
                "between takes a column of the participants table that holds groups, not "
                f"{self.between!r}."
            )

    def compute(self, results: erpkit.Results) -> erpkit.Outcome:
        """Return the grand averages' values as the table, and the scores as rows of features."""
        import pandas as pd

        name = self._feature_name(results.study)
        keys = self.keys_that_matter(results, [name])
        every = self.narrow(results.waveforms, results)
        summary, rows, chosen = [], [], []
        done, samples = set(), set()
        for variant in results.variants:
            feature = variant.study.features[name]
            own = pd.concat([results.rows(every, variant, s) for s in results.sessions])
            own = own[own["waveform"].isin(variant.study.waveforms_of(feature))]
            chosen.append(own[[*results.keys, "waveform"]])
            labels = tuple(label for key, label in variant.labels.items() if key in keys)
            if own.empty or labels in done:
                continue
            done.add(labels)
            for place, cell, scores in self._scored(results, variant, feature, own):
                shared = {key: own[key].iloc[0] for key in keys} | place
                shared |= {"measure": scores.measure, "channel": scores.channel}
                summary.append(shared | _summary(scores))
                rows += [shared | row for row in _by_subject(scores, cell)]
            samples.add(frozenset(_complete(own)))
        if not summary:
            raise erpkit.StudyError(f"where leaves no waveform that {name!r} measures. Widen it.")
        if len(samples) > 1:
            erpkit.warn(
                "The variants' grand averages hold different subjects, so a paired test between "
                "variants is not Miller's. Keep those whom all have with where.subject."
            )
        table = pd.DataFrame(summary)
        for note in dict.fromkeys(filter(None, table["note"])):
            erpkit.warn(f"{name}: {note}.")
        # Variants that differ only in other features share this work, and each gets its rows.
        scored = pd.DataFrame(rows, columns=[*keys, "waveform", *_ROW])
        return erpkit.Outcome(table, rows=pd.concat(chosen).merge(scored))

    def _scored(
        self,
        results: erpkit.Results,
        variant: erpkit.Variant,
        feature: erpkit.Feature,
        own: pd.DataFrame,
    ) -> Iterator[tuple[dict[str, Any], pd.DataFrame, Scores]]:
        """Yield one variant's scores, with their labels and their rows of the waveforms."""
        complete = _complete(own)
        cells = [cell for _, cell in own.groupby(_places(own), sort=False)]
        for group, members in self._groups(results, own):
            used = [subject for subject in members if subject in complete]
            stacks = [
                results.group(c["waveform"].iloc[0], variant, _session(c), used)
                for c in (cells if used else [])
            ]
            lost = ", ".join(subject for subject in members if subject not in complete)
            note = lost and f"left out of every waveform for lacking one, or trials in one: {lost}"
            found = score(stacks, feature, variant.study, note)
            if not found:
                found = [_nobody(feature, joined("no subject is left", note))] * len(cells)
            for cell, every in zip(cells, found, strict=True):
                place = {name: cell[name].iloc[0] for name in _places(own)} | group
                for scores in every:
                    if self._wants(scores.measure):
                        yield place, cell[cell["subject"].isin(members)], scores

    def _groups(
        self, results: erpkit.Results, own: pd.DataFrame
    ) -> Iterator[tuple[dict[str, Any], list[str]]]:
        """Yield each group's label and subjects, also where all of them have failed."""
        people = own.drop_duplicates("subject")
        if not self.between:
            yield {}, list(people["subject"])
            return
        column = people[self.between]
        unknown = column.isna() | column.eq("")
        if unknown.any():
            lost = ", ".join(people["subject"][unknown])
            erpkit.warn(f"Left out of the jackknife for a missing {self.between}: {lost}.")
        is_narrowed = any(name in results.participants for name in self.where)
        levels = (column if is_narrowed else results.participants[self.between]).dropna()
        for level in levels[levels != ""].unique():
            yield {self.between: level}, list(people["subject"][column == level])

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the means and their standard errors."""
        from erpkit_measures.jackknife_figure import draw

        table = results.outcomes[name].table
        if table["mean"].notna().any():
            yield draw(table)

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write a grand average's value, or the reason why it has none."""
        group = f"{self.between} {row[self.between]}: " if self.between else ""
        if not math.isfinite(row["mean"]):
            return f"{group}Not measured: {row['note']}."
        unit = str(row["unit"]).replace("uV", "µV")
        # Both get the decimals that show two digits of the error, and at least two.
        decimals = max(2, 1 - math.floor(math.log10(row["se"]))) if row["se"] > 0 else 2
        mean, se = (f"{row[x]:z.{decimals}f} {unit}".strip() for x in ("mean", "se"))
        mean = mean.replace("-", "−", 1) if mean.startswith("-") else mean
        return f"{group}M = {mean}, jackknife SE = {se}, n = {row['n']:g}"

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        apart = f", within each level of {self.between}" if self.between else ""
        return (
            f"{f'The feature {self.feature}' if self.feature else 'The feature'} was measured on "
            f"grand averages that each left out one subject{apart} (Miller et al. 1998), and "
            "subjects' scores were retrieved from these (Smulders 2010)."
        )


def _places(own: pd.DataFrame) -> list[str]:
    """Name the columns that tell one variant's grand averages apart."""
    return [name for name in ("session", "waveform") if name in own]


def _session(cell: pd.DataFrame) -> str:
    return cell["session"].iloc[0] if "session" in cell else ""


def _complete(own: pd.DataFrame) -> set[str]:
    """Return the subjects whom statistics use in every session and waveform of one variant."""
    counts = own["subject"][own["included"] & (own["file"] != "")].value_counts()
    return set(counts.index[counts == len(own.drop_duplicates(_places(own)))])


def _nobody(feature: erpkit.Feature, note: str) -> list[Scores]:
    """Return empty scores for each measure and channel, for a group with no subject left."""
    named = feature.channels or ["all"]
    return [
        Scores(measure, channel, "", {}, 0, note)
        for measure in feature.measure_names() or [feature.name]
        for channel in (["+".join(named)] if feature.pool else named)
    ]


def _summary(scores: Scores) -> dict[str, Any]:
    values = np.array(list(scores.values.values()))
    mean, se = math.nan, math.nan
    if len(values):
        mean, se = values.mean(), values.std(ddof=1) / math.sqrt(len(values))
    return {"mean": mean, "se": se, "unit": scores.unit, "n": scores.n, "note": scores.note}


def _by_subject(scores: Scores, cell: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for subject, n_trials in cell[["subject", "n_trials"]].to_numpy():
        yield {
            "subject": subject,
            "value": scores.values.get(subject, math.nan),
            "unit": scores.unit,
            "n_trials": n_trials,
            "note": "" if subject in scores.values else scores.note,
        }
