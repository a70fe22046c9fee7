"""The statistic ``distatis``: what the subjects' time-frequency maps have in common."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, model_validator

import erpkit
from erpkit_mmr_tf import cohort
from erpkit_mmr_tf.citations import BOTEV, GILLEY
from erpkit_mmr_tf.compromise import compromise, quasi_likelihood
from erpkit_mmr_tf.regions import centroid, curves, find_regions, is_summit, surprise

if TYPE_CHECKING:
    import pandas as pd

_DISPLACED = "the baseline may have displaced it"
_ROUNDING = 1e-9


class Box(erpkit.Settings):
    """The frequencies and times that a named region may take."""

    frequency: tuple[erpkit.Hertz, erpkit.Hertz]
    """The lowest and highest frequency, in Hz."""
    window: erpkit.Window | None = None
    """The first and last time, in seconds. By default the whole map."""

    @model_validator(mode="after")
    def _ascending(self) -> Box:
        if (low := self.frequency[0]) > (high := self.frequency[1]):
            raise ValueError(f"The band ends before it starts. Write [{high:g}, {low:g}].")
        return self

    def mask(self, frequencies: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return which points are inside, shape (n_frequencies, n_times)."""
        rows, columns = (
            (points > low - _ROUNDING) & (points < high + _ROUNDING)
            for points, (low, high) in (
                (frequencies, self.frequency),
                (times, self.window or (-np.inf, np.inf)),
            )
        )
        return np.outer(rows, columns)


class Distatis(erpkit.Statistic):
    """Find the regions that subjects' MMR_TF maps share, and each condition's centroid in them."""

    name = "distatis"
    example_study: ClassVar[dict[str, Any]] = {
        "features": {
            "tf": {
                "use": "mmr-tf",
                "channels": ["Pz"],
                "frequencies": [3, 12],
                "n_frequencies": 8,
                "permutations": 99,
            }
        }
    }
    citations = (GILLEY, BOTEV)
    columns = ("region", "waveform", "n", "frequency_Hz", "latency_ms", "relative_probability")
    example: ClassVar[dict[str, Any]] = {"regions": {"theta": {"frequency": [3, 7]}}}

    threshold: Annotated[float, Field(gt=0, lt=1)] = 0.8
    """The least quasi-likelihood (qLE) of a point in a region."""
    regions: dict[str, Box] = Field(default={}, max_length=100)
    """Up to 100 names for what passes the threshold in a `frequency` band and a time `window`."""
    min_share: Annotated[float, Field(gt=0, lt=1)] = 0.01
    """The least share (the paper's pvaf) of an eigenvector that is kept."""
    surprise: erpkit.Names = []
    """Two of `regions`, between whose centroids to give the paper's surprise."""
    constant: Annotated[float, Field(gt=0)] = 1
    """The constant C of the surprise, in Hz per second."""

    @model_validator(mode="after")
    def _surprise_names_regions(self) -> Distatis:
        if len(self.surprise) not in (0, 2):
            raise ValueError('surprise takes two regions, such as ["theta1", "theta2"].')
        for name in self.surprise:
            if name not in self.regions:
                hint = erpkit.suggest(name, self.regions) if self.regions else "Add it there."
                raise ValueError(f"surprise: {name!r} is not in regions. {hint}")
        return self

    def check(self, study: erpkit.Study) -> None:
        """Check that there is one ``mmr-tf`` feature to work on."""
        cohort.refuse_unused(self)
        super().check(study)
        self._feature(study)

    def _feature(self, study: erpkit.Study) -> str:
        offered = [
            name
            for name in study.features
            if any(form.name == "mmr-tf" for form in study.alternatives("features", name))
        ]
        if self.feature in offered or (self.feature is None and len(offered) == 1):
            return self.feature or offered[0]
        fix = f"Set feature to one of {offered}." if offered else 'Add one with use = "mmr-tf".'
        raise erpkit.StudyError(f"distatis works on the maps of one mmr-tf feature. {fix}")

    def design(self, results: erpkit.Results) -> list[str]:
        """Name the columns that identify a row of the main table."""
        return [*self._keys(results), "channel", "region", "waveform"]

    def _keys(self, results: erpkit.Results) -> list[str]:
        return self.keys_that_matter(results, [self._feature(results.study)])

    def compute(self, results: erpkit.Results) -> erpkit.Outcome:
        """Make a compromise for each variant, session and channel. Waveforms are its conditions."""
        import pandas as pd

        feature, keys = self._feature(results.study), [*results.keys, "waveform"]
        rows = results.features[results.features["feature"] == feature]
        rows = self.narrow(rows.merge(results.waveforms[[*keys, "included"]], on=keys), results)
        rows = self.without_repeats(rows, results, [feature])
        rows = rows.assign(_key=rows["channel"].map(erpkit.channel_key))
        tables: dict[str, list[pd.DataFrame]] = {"": []}
        arrays: dict[str, Any] = {}
        roster, saved = erpkit.Roster(self, results), cohort.saved_by_place(results, feature)
        methods = {tuple(v.labels.values()): v.study.features[feature] for v in results.variants}
        for levels, part in self.tests(rows.drop_duplicates([*keys, "_key"]), self._keys(results)):
            first = part.iloc[0]
            method = methods[tuple(first[list(results.study.compared)])]
            if method.name != "mmr-tf":
                continue
            maps = cohort.saved_maps(saved.get(tuple(first[results.keys[1:]]), []), part)
            for key, own in part.groupby("_key", sort=False):
                conditions: dict[str, list[cohort.Map]] = {name: [] for name in own["waveform"]}
                used = []
                for row in own.itertuples():
                    found = (
                        maps.get((row.subject, row.waveform, str(key))) if row.included else None
                    )
                    used.append(1.0 if found else np.nan)
                    if found:
                        conditions[row.waveform].append(found)
                outcome, number = self._analyse(conditions), len(tables[""])
                lacking = roster.note(own.assign(value=used), levels)
                notes = _notes_with_stripes(outcome.table, method)
                outcome.table["note"] = [cohort.with_sentence(note, lacking) for note in notes]
                labels = {"analysis": number, **levels, "channel": own["channel"].iloc[0]}
                for name, table in {"": outcome.table, **outcome.more}.items():
                    labelled = table.assign(**labels)[[*labels, *table.columns]]
                    tables.setdefault(name, []).append(labelled)
                arrays |= {f"{name}_{number}": array for name, array in outcome.arrays.items()}
        if not tables[""]:
            raise erpkit.StudyError(
                f"{feature} has no maps in the variants that where keeps. Widen it."
            )
        joined = {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
        main = joined.pop("")
        if main["note"].str.contains(_DISPLACED).any():
            erpkit.warn(
                "Some centroids of distatis have a cycle longer than the baseline of mmr-tf. There "
                "the baseline can make regions out of noise, and split or displace real ones. "
                "Compare with baseline = false in the feature."
            )
        return erpkit.Outcome(main, joined, arrays=arrays)

    def _analyse(self, conditions: dict[str, list[cohort.Map]]) -> erpkit.Outcome:
        """Return one compromise, or a row of ``n/a`` with the reason."""
        import pandas as pd

        counts = {name: len(maps) for name, maps in conditions.items() if maps}
        try:
            if not counts:
                raise erpkit.NotMeasurable("no subject has a map here")
            maps, remark = cohort.on_one_grid([m for own in conditions.values() for m in own])
            each = (one.values for one in maps)
            values = {name: [next(each) for _ in range(count)] for name, count in counts.items()}
            cone = np.any([one.cone for one in maps], axis=0)
            outcome = self.of_maps(values, maps[0].frequencies, maps[0].times, cone)
        except erpkit.NotMeasurable as error:
            blank = dict.fromkeys(self.columns, np.nan) | {"region": "", "waveform": ""}
            return erpkit.Outcome(pd.DataFrame([blank | {"note": str(error)}]))
        absent = [f"no subject has a map of {name}" for name in conditions if name not in counts]
        notes = ["; ".join(filter(None, [own, remark, *absent])) for own in outcome.table["note"]]
        doubts = {name: cohort.doubt(conditions[name]) for name in counts}
        table = _with_doubts(outcome.table.assign(note=notes), "frequency_Hz", doubts)
        more = dict(outcome.more)
        if "surprise" in more:
            more["surprise"] = _with_doubts(more["surprise"], "surprise", doubts)
        return erpkit.Outcome(table, more, None, outcome.arrays)

    def of_maps(
        self,
        conditions: Mapping[str, Any],
        frequencies: np.ndarray,
        times: np.ndarray,
        cone: np.ndarray | None = None,
    ) -> erpkit.Outcome:
        """Analyse your own maps, each condition's of shape (n_subjects, n_frequencies, n_times)."""
        import pandas as pd

        shape = len(frequencies), len(times)
        for name, maps in conditions.items():
            if not len(maps) or not all(m.shape == shape and cohort.has_shape(m) for m in maps):
                raise erpkit.NotMeasurable(
                    f"{name} needs finite maps of shape {shape} that vary along both axes"
                )
        found = compromise(list(conditions.values()), self.min_share)
        likelihood = quasi_likelihood(found.conditions)
        boxes = {name: box.mask(frequencies, times) for name, box in self.regions.items()}
        masks = find_regions(likelihood >= self.threshold, found.group, boxes)  # Eq. 31
        arrays: dict[str, Any] = {
            "frequencies": frequencies,
            "times": times,
            "cone": np.zeros(shape, bool) if cone is None else cone,
            "waveforms": np.array(list(conditions), str),
            "n": np.array([len(maps) for maps in conditions.values()]),
            "conditions": found.conditions,
            "group": found.group,
            "qle": likelihood,
            "regions": np.array(list(masks), str),
            "masks": np.array(list(masks.values()), bool).reshape(-1, *shape),
            "spectral_weights": found.spectral.vectors,
            "temporal_weights": found.temporal.vectors,
            "spectral_contribution": found.spectral_contribution,
        }
        blank = dict.fromkeys(self.columns, np.nan) | {"region": "", "waveform": ""}
        rows = list(self._centroids(arrays, boxes))
        table = pd.DataFrame(rows or [blank | {"note": self._below("no point")}])
        more = {"regions": _extents(arrays), "curves": _curves(arrays)}
        more |= {"surprise": self._surprises(table)} if self.surprise else {}
        return erpkit.Outcome(table, {k: v for k, v in more.items() if len(v)}, arrays=arrays)

    def _below(self, what: str) -> str:
        return f"{what} has a qLE of {self.threshold:g} or more"

    def _centroids(
        self, arrays: dict[str, Any], boxes: dict[str, np.ndarray]
    ) -> Iterator[dict[str, Any]]:
        conditions = list(zip(arrays["waveforms"], arrays["n"], arrays["conditions"], strict=True))
        for region, mask in zip(arrays["regions"], arrays["masks"], strict=True):
            for waveform, count, values in conditions:
                if mask.any():
                    row, column = centroid(values, mask)
                    hertz, seconds = arrays["frequencies"][row], arrays["times"][column]
                    numbers = [hertz, 1e3 * seconds, values[row, column]]
                    notes = ["at the region's edge"] * (not is_summit(values, row, column))
                    notes += ["in the cone of influence"] * bool(arrays["cone"][row, column])
                    note = f"the centroid is {' and '.join(notes)}" if notes else ""
                else:
                    numbers, note = [np.nan] * 3, self._below("no point in its box")
                    note = note if boxes[region].any() else "its box is outside the map"
                cells = [str(region), str(waveform), count, *numbers, note]
                yield dict(zip([*self.columns, "note"], cells, strict=True))

    def _surprises(self, table: pd.DataFrame) -> pd.DataFrame:
        import pandas as pd

        first, second = (table[table["region"] == n].set_index("waveform") for n in self.surprise)
        steps = ["frequency_Hz", "latency_ms"]
        rows = []
        for waveform, hertz, delay in (second[steps] - first[steps]).itertuples():
            value = surprise(hertz, delay / 1e3, self.constant)
            why = "a region is empty" if np.isnan(hertz) else "the centroids share a coordinate"
            rows.append([waveform, hertz, delay, value, why if np.isnan(value) else ""])
        names = ["waveform", "frequency_step_Hz", "latency_step_ms", "surprise", "note"]
        return pd.DataFrame(rows, columns=names)

    def sentence(self) -> str:
        """Describe the compromise and its regions."""
        text = (
            "The subjects' maps were projected on the eigenvectors of their spectral and temporal "
            f"DISTATIS compromises that had a share of at least {100 * self.min_share:g}%, with "
            "each condition weighted equally. Regions were the points with a quasi-likelihood of "
            f"at least {self.threshold:g}, which is descriptive and not a significance test, and "
            "a condition's centroid was its highest point in a region."
        )
        if not self.surprise:
            return text
        return (
            f"{text} Surprise was −ln(|ΔF| / (C |ΔT|)) between {' and '.join(self.surprise)}, "
            f"with C = {self.constant:g} Hz/s."
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the maps, and the regions' curves and centroids, of the first few analyses."""
        from erpkit_mmr_tf.distatis_figures import draw

        return draw(results.outcomes[name], [*self._keys(results), "channel"], self.threshold)


def _with_doubts(table: pd.DataFrame, column: str, doubts: dict[str, str]) -> pd.DataFrame:
    """Add each waveform's doubt to the notes of its rows that have a value in `column`."""
    added = table["waveform"].map(doubts).where(table[column].notna(), "")
    notes = ["; ".join(filter(None, both)) for both in zip(table["note"], added, strict=True)]
    return table.assign(note=notes)


def _notes_with_stripes(table: pd.DataFrame, feature: erpkit.Feature) -> pd.Series:
    """Flag the centroids whose cycle outlasts the baseline, so that its mean does not vanish."""
    if not (baseline := feature.settings()["baseline"]):
        return table["note"]
    slow = table["frequency_Hz"] * (baseline[1] - baseline[0]) < 1
    return table["note"].mask(slow, (table["note"] + f"; {_DISPLACED}").str.removeprefix("; "))


def _extents(arrays: dict[str, Any]) -> pd.DataFrame:
    """Return each region's bounds, and the group map's centroid in it."""
    import pandas as pd

    hertz, delays, rows = arrays["frequencies"], 1e3 * arrays["times"], []
    for region, mask in zip(arrays["regions"], arrays["masks"], strict=True):
        if mask.any():
            row, column = centroid(arrays["group"], mask)
            band, span = hertz[mask.any(axis=1)], delays[mask.any(axis=0)]
            rows.append(
                {"region": str(region), "frequency_Hz": hertz[row], "latency_ms": delays[column]}
                | {"relative_probability": arrays["group"][row, column]}
                | {"qle": arrays["qle"][row, column], "low_Hz": band[0], "high_Hz": band[-1]}
                | {"start_ms": span[0], "end_ms": span[-1], "share_of_map": mask.mean()}
                | {"share_in_cone": arrays["cone"][mask].mean()}
            )
    return pd.DataFrame(rows)


def _curves(arrays: dict[str, Any]) -> pd.DataFrame:
    """Return eqs. 32 and 33 in long form."""
    import pandas as pd

    axes, parts = {"latency_ms": 1e3 * arrays["times"], "frequency_Hz": arrays["frequencies"]}, []
    for region, mask in zip(arrays["regions"], arrays["masks"], strict=True):
        for waveform, values in zip(arrays["waveforms"], arrays["conditions"], strict=True):
            for axis, curve in zip(axes, curves(values, mask), strict=True):
                place = {"region": str(region), "waveform": str(waveform), "over": axis}
                parts += [pd.DataFrame(place | {"at": axes[axis], "mean": curve})] * int(mask.any())
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
