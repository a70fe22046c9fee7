"""The statistic ``cluster-test``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

import erpkit
from erpkit_group import saved_maps, wording
from erpkit_group.clusters import Clusters, permute, smallest_p
from erpkit_group.layout import (
    Cells,
    arrange,
    as_table,
    check_roles,
    choices_of,
    groups,
    noted,
    one_column,
)
from erpkit_group.neighbours import neighbours
from erpkit_group.pointwise import STEP, permute_points
from erpkit_group.rounding import resolution
from erpkit_group.samples import NO_VARIANCE, UNEQUAL_GROUPS, unequal_groups

if TYPE_CHECKING:
    import mne
    import pandas as pd

MOST_FIGURES = 4
UNEQUAL = f"{UNEQUAL_GROUPS}, so shuffling them can give too small a p."

SAVED_COLUMNS = ("feature", "measure", "no_effect")
FREQUENCY_COLUMNS = ("low_frequency", "high_frequency", "peak_frequency")


@dataclass(frozen=True)
class _Block:
    """One sensor type's data, of shape (n_waveforms, n_channels, n_frequencies, n_times)."""

    kind: str
    data: np.ndarray
    names: list[str]
    times: np.ndarray
    unit: str
    info: mne.Info
    frequencies: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Empty for waveforms and curves, whose frequency axis has length 1."""
    valid: np.ndarray | bool = True
    """Where to test, with shape (n_frequencies, n_times)."""
    no_effect: float = 0
    """The value that one sample is tested against."""


class ClusterTest(erpkit.Statistic):
    """A two-sided cluster permutation test of waveforms, or of a feature's maps or curves.

    For `apply`, each ``value`` of your table is an ``mne.Evoked``, or None if it is missing.
    """

    name = "cluster-test"
    columns = (
        *("sensors", "of", "minus", "cluster", "mass", "p", "start", "end", "channels"),
        *("peak_t", "peak_time", "peak_channel", "n", "n_clusters", "threshold_t", "permutations"),
    )
    citations = (
        erpkit.Citation(
            "Maris, E. and Oostenveld, R.",
            2007,
            "Nonparametric statistical testing of EEG- and MEG-data",
            "Journal of Neuroscience Methods",
            "10.1016/j.jneumeth.2007.03.024",
        ),
    )

    method: Literal["cluster", "tfce", "max-t"] = "cluster"
    """Score clusters by their summed t, or each point by its enhanced t or its own t."""
    within: str | None = None
    """Make a paired test of this column's two levels, such as ``waveform`` or ``session``."""
    between: str | None = None
    """Compare the two groups in this column of the participants table."""
    channels: erpkit.Names | None = Field(default=None, min_length=1)
    """The channels to search. By default all EEG, MEG and source channels."""
    pool: bool = False
    """Average the channels of each sensor type, and search over time only."""
    window: erpkit.Window | None = None
    """The times to search. By default from 0 to the end of the epoch."""
    threshold: float = Field(default=0.05, gt=0, lt=1)
    """The two-sided p below which a point can join a cluster."""
    permutations: int = Field(default=2000, ge=20, le=100_000)
    """How many relabellings to draw, at most 100,000."""
    alpha: float = Field(default=0.05, gt=0, lt=1)
    """A cluster is significant if its p is at most this."""
    feature: str | None = None
    """Test the maps or curves that this feature saved. By default the waveforms."""
    measure: str | list[str] | None = None
    """The saved array to test, such as ``itc``. By default that of the feature's first measure."""

    _one_column = field_validator("within", "between", mode="before")(one_column)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.within is not None and self.between is not None:
            raise ValueError(
                "Set within or between, not both. To compare a difference between groups, make "
                "it a contrast."
            )
        if self.average_over or (self.measure and not self.feature):
            raise ValueError(
                "cluster-test works on waveforms, or on what a feature saved. It takes no "
                "average_over, and measure only with feature. Choose with channels, window and "
                "where = { waveform = [...] }."
            )
        if self.feature and isinstance(self.measure, list):
            raise ValueError('cluster-test takes one saved array, as in measure = "power".')
        if (
            self.method != "cluster"
            and self.threshold != type(self).model_fields["threshold"].default
        ):
            raise ValueError(f"{self.method} forms no clusters by a threshold. Remove threshold.")
        if self.permutations * self.alpha < 1:
            raise ValueError(f"No p can reach {self.alpha:g}. Raise permutations.")
        return self

    def factors(self) -> list[str]:
        """Name the column whose levels are compared, if there is one."""
        return [name for name in (self.within, self.between) if name is not None]

    def check(self, study: erpkit.Study) -> None:
        """Check that the levels of `within` can differ in their waveforms."""
        # Here measure names a saved array, which is not known until the feature has run.
        erpkit.Statistic.check(self.model_copy(update={"measure": None}), study)
        if self.feature is not None and self.feature not in study.features:
            raise erpkit.StudyError(f"{self.feature} is a statistic. Name a feature in feature.")
        if self.feature and self.within in study.choices_in("features", self.feature):
            return
        if self.within in study.choices and study.stage_of(self.within) == "features":
            raise erpkit.StudyError(
                f"within: {self.within} changes only features, so its levels have the same "
                "waveforms. Compare the feature with a t-test."
            )

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check that `within` varies within subjects and `between` does not."""
        design = [name for name in design if name not in ("feature", "measure", "channel")]
        super().check_columns(design, participants)
        within, between = ([], self.factors()) if self.between else (self.factors(), [])
        check_roles(within, between, design, participants)

    def design(self, results: erpkit.Results) -> list[str]:
        """Name the columns that, with ``subject``, identify a waveform."""
        keys = self.keys_that_matter(results, [self.feature] if self.feature else [])
        return [*keys, *(self.split_waveform or ["waveform"])]

    def compute(self, results: erpkit.Results) -> erpkit.Outcome:
        """Test the waveforms that `where` names, or else the contrasts, or else the conditions."""
        if self.feature:
            return self._compute_saved(results, self.feature)
        table, study = results.waveforms, results.study
        if "waveform" not in self.where:
            table = table[table["waveform"].isin(list(study.contrasts or study.conditions))]
        table = self.without_repeats(self.narrow(table, results), results)
        stages = list(study.compared)
        variants = {tuple(v.labels[stage] for stage in stages): v for v in results.variants}
        readers = [
            partial(
                results.evoked,
                row["subject"],
                row["waveform"],
                variants[tuple(row[stage] for stage in stages)],
                row.get("session", ""),
            )
            if row["included"] and row["file"]
            else None
            for row in table.to_dict("records")
        ]
        return self.apply(table.assign(value=readers), self.design(results))

    def _compute_saved(self, results: erpkit.Results, feature: str) -> erpkit.Outcome:
        """Test what a feature saved, for each waveform that it measured."""
        measured = results.features["waveform"][results.features["feature"] == feature]
        table = results.waveforms[results.waveforms["waveform"].isin(set(measured))]
        table = self.without_repeats(self.narrow(table, results), results, [feature])
        measure = self.measure if isinstance(self.measure, str) else None
        readers = saved_maps.readers(results, feature, measure, table)
        return self.apply(table.assign(value=readers), self.design(results))

    def apply(self, table: pd.DataFrame, design: list[str] | None = None) -> erpkit.Outcome:
        """Test your own table of waveforms. Both tables get the same adjusted p."""
        outcome = super().apply(table, design)
        if not self.correction or "clusters" not in outcome.more:
            return outcome
        clusters = self.corrected(outcome.more["clusters"]).drop(columns="n_tests")
        return replace(outcome, more={"clusters": clusters})

    def tests(
        self, table: pd.DataFrame, design: list[str]
    ) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        """Give each test the number that ends the names of its arrays."""
        for number, (levels, part) in enumerate(super().tests(table, design)):
            yield levels | {"test": number}, part

    def test(self, table: pd.DataFrame) -> erpkit.Outcome:
        """Test each sensor type. The table ``clusters`` adds those that are not significant."""
        blocks, samples, shared = (self._maps if self.feature else self._waveforms)(table)
        columns = [*self.columns, *SAVED_COLUMNS * bool(self.feature)]
        rows: list[dict[str, Any]] = []
        arrays: dict[str, Any] = {}
        for block in blocks:
            own, kept = self._search(block, samples, shared | {"sensors": block.kind})
            rows += own
            arrays |= {f"{block.kind}_{key}": array for key, array in kept.items()}
        if not rows:
            raise erpkit.NotMeasurable("There is no EEG, MEG or source channel. Set channels.")
        every = as_table(rows, [*columns, *FREQUENCY_COLUMNS * bool(blocks[0].frequencies.size)])
        main = every[~(every["cluster"] > 1) | (every["p"] <= self.alpha)]
        return erpkit.Outcome(main, {"clusters": every}, arrays=arrays)

    def _span(self, times: np.ndarray) -> slice:
        return erpkit.window_slice(times, self.window or (max(times[0], 0), max(times[-1], 0)))

    def _waveforms(
        self, table: pd.DataFrame
    ) -> tuple[list[_Block], list[np.ndarray], dict[str, Any]]:
        """Return each sensor type's waveforms, the samples' indices, and what all rows share."""
        used, samples, shared = self._samples(table, "a missing waveform")
        sources = {str(i): table["value"].iloc[i] for i in used}
        group = erpkit.Group.of({i: x() if callable(x) else x for i, x in sources.items()})
        # The group's note on bad channels is about averaging, and here they are left out.
        shared = noted(shared, *(note for note in group.notes if "bad or absent" not in note))
        info, span = group.info, self._span(group.times)
        kinds = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
        unmarked = info.copy()
        unmarked["bads"] = []
        wanted = erpkit.find_channels(
            info.ch_names, self.channels or erpkit.good_channels(unmarked)
        )
        blocks = []
        for kind in sorted({kinds[name] for name in wanted}):
            names = sorted({name for name in wanted if kinds[name] == kind})
            unit, scale = erpkit.unit_of(info, names[0])
            data = scale * group.data[:, [info.ch_names.index(name) for name in names], span]
            blocks.append(_Block(kind, data[:, :, None], names, group.times[span], unit, info))
        return blocks, samples, shared

    def _maps(self, table: pd.DataFrame) -> tuple[list[_Block], list[np.ndarray], dict[str, Any]]:
        """Do as `_waveforms` does, for the arrays that the feature saved."""
        if not all(map(callable, table["value"].dropna())):
            raise erpkit.StudyError("feature needs a study's results. Use compute, not apply.")
        every = [read() if callable(read) else None for read in table["value"]]
        every = [
            own if own and np.isfinite(own.data[:, own.valid]).any() else None for own in every
        ]
        used, samples, shared = self._samples(table.assign(value=every), "a missing map or curve")
        maps = [own for i in used if (own := every[i])]
        saved_maps.check_alike(maps)
        first, noise = maps[0], erpkit.UnderNoise.joint([own.noise for own in maps])
        info, span = first.info(), self._span(first.times)
        valid = np.all([own.valid[:, span] for own in maps], axis=0)
        if not valid.any():
            raise erpkit.NotMeasurable(f"{self.feature} marks no point in the window as valid.")
        no_effect = 0 if self.factors() else noise.value
        shared |= {"feature": self.feature, "measure": first.name, "no_effect": no_effect}
        shared = noted(
            shared,
            f"Tested against {no_effect:g}, its value under no effect." * bool(no_effect),
            f"Points that are not valid, and were not tested: {np.sum(~valid)} of {valid.size}."
            * (not valid.all()),
            *self._cautions(table.iloc[used], samples, noise),
        )
        present = sorted({name for own in maps for name in own.channels})
        if self.channels and present == [saved_maps.NO_CHANNEL]:
            raise erpkit.StudyError(f"{self.feature} saved no channels. Remove channels here.")
        wanted = erpkit.find_channels(present, self.channels or present)
        types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
        kinds = {name: types.get(name, saved_maps.NO_CHANNEL) for name in wanted}
        blocks = []
        for kind in sorted(set(kinds.values())):
            names = sorted(name for name in kinds if kinds[name] == kind)
            data, times = saved_maps.stack(maps, names, span), first.times[span]
            blocks.append(
                _Block(
                    kind, data, names, times, first.unit, info, first.frequencies, valid, no_effect
                )
            )
        return blocks, samples, shared

    def _cautions(
        self, used: pd.DataFrame, samples: list[np.ndarray], noise: erpkit.UnderNoise
    ) -> list[str]:
        """Say where noise alone may give an effect in a measure that it biases."""
        if not self.factors():
            return [wording.BIASED * noise.biased]
        trials = used["n_trials"].to_numpy(dtype=float, na_value=np.nan)
        counts = trials[samples[0]].T if self.within else [trials[at] for at in samples]
        cells = Cells(np.empty(0), np.empty(0), [], "", noise=noise, choices=choices_of(used))
        return [cells.unequal_trials(*counts), cells.unequal_noise(self.factors())]

    def _search(
        self, block: _Block, samples: list[np.ndarray], shared: dict[str, Any]
    ) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """Return one sensor type's rows and arrays."""
        valid = np.broadcast_to(block.valid, block.data.shape[2:])
        whole = (np.isfinite(block.data) | ~valid).all(axis=(0, 2, 3))
        gone = ", ".join(np.array(block.names)[~whole])
        why = "a missing value" if self.feature else "being bad or absent"
        own = noted(shared, f"Left out for {why} in a subject: {gone}." * bool(gone))
        if not whole.any():
            return [noted(own, "No channel is left. Interpolate the bad ones.")], {}
        names = np.array(block.names)[whole].tolist()
        data = np.where(valid, block.data[:, whole] - block.no_effect, 0)
        floor = resolution(data + block.no_effect, block.unit)
        if self.pool:
            names, data = ["+".join(names)], data.mean(axis=1, keepdims=True)
        shape, valid = data.shape[1:], np.tile(valid, (len(names), 1))
        # The tests take rows by times, and a row is one frequency of one channel.
        data = data.reshape(len(data), *valid.shape)
        parts = [data[at[:, 0]] - data[at[:, 1]] if at.ndim > 1 else data[at] for at in samples]
        varies = np.max([part.std(axis=0, ddof=1) for part in parts], axis=0) > floor
        if not varies.any():
            return [noted(own, NO_VARIANCE)], {}
        linked, remark = neighbours(block.info, block.kind, names)
        seed = int(self.rng().integers(2**32))
        found = self._permute(parts, varies, saved_maps.with_frequencies(linked, shape[1]), seed)
        if self.between and unequal_groups(*parts):
            if self.method == "cluster":
                erpkit.warn(f"cluster-test between levels of {self.between}: {UNEQUAL}")
            else:
                own = noted(own, UNEQUAL)
        flat = np.sum(valid & ~varies)
        own = noted(
            own, remark, f"Points without variance, which join no cluster: {flat}." * bool(flat)
        )
        mean = parts[0].mean(axis=0) - (parts[1].mean(axis=0) if self.between else 0)
        mean = np.where(valid, mean + block.no_effect, np.nan)
        kept = {} if found.point_p is None else {"p": found.point_p}
        kept |= {"t": found.t, "cluster": found.labels, "mean": mean}
        if block.frequencies.size:
            kept = {key: array.reshape(shape) for key, array in kept.items()}
            kept["frequencies"] = block.frequencies
        places = {channel["ch_name"]: channel["loc"][:3] for channel in block.info["chs"]}
        kept |= {"times": block.times, "channels": np.array(names), "unit": np.array(block.unit)}
        kept["positions"] = np.array([places.get(name, np.full(3, np.nan)) for name in names])
        return [own | row for row in _rows(found, names, block.frequencies, block.times)], kept

    def _permute(
        self, parts: list[np.ndarray], varies: np.ndarray, linked: np.ndarray, seed: int
    ) -> Clusters:
        if self.method == "cluster":
            return permute(parts, varies, linked, self.threshold, self.permutations, seed)
        return permute_points(
            parts,
            varies,
            linked,
            enhance=self.method == "tfce",
            alpha=self.alpha,
            permutations=self.permutations,
            seed=seed,
        )

    def _samples(
        self, table: pd.DataFrame, lack: str
    ) -> tuple[np.ndarray, list[np.ndarray], dict[str, Any]]:
        """Return the table's rows to use, each sample's indices in those, and what all rows share.

        A paired sample has two indices for each subject.
        """
        numbered = table.assign(value=np.where(table["value"].isna(), np.nan, range(len(table))))
        cells = arrange(numbered, [self.within] if self.within else [], self.where)
        missing = np.isnan(cells.values).reshape(len(cells.subjects), -1).any(axis=1)
        notes = [cells.left_out(missing, lack)]
        levels, masks = cells.levels[0] if self.within else [], [~missing]
        if self.between:
            levels, member = groups(table, self.between, self.where)
            masks = [~missing & (member == level) for level in levels]
            notes.append(cells.left_out(member == "", f"a missing {self.between}"))
        for factor in self.factors():
            if len(levels) < 2:
                raise erpkit.NotMeasurable(f"{factor} has fewer than two levels.")
            if len(levels) > 2:
                raise erpkit.StudyError(
                    f"{factor} has {len(levels)} levels, and cluster-test compares two. Choose "
                    f'them: where = {{ {factor} = ["{levels[0]}", "{levels[1]}"] }}.'
                )
        sizes = [int(mask.sum()) for mask in masks]
        if smallest_p(sizes) > self.alpha:
            count = wording.series([str(size) for size in sizes])
            reason = f"Too few subjects: with {count}, no permutation p can reach {self.alpha:g}."
            raise erpkit.NotMeasurable(" ".join(filter(None, [reason, *notes])))
        samples = [cells.values[mask].astype(int) for mask in masks]
        used = np.concatenate(samples).ravel()
        place = np.zeros(len(table), dtype=int)
        place[used] = range(len(used))
        shared = dict(zip(("of", "minus"), levels, strict=False)) | {"n": sum(sizes)}
        return used, [place[sample] for sample in samples], noted(shared, *notes)

    def corrected(self, table: pd.DataFrame) -> pd.DataFrame:
        """Count each sensor type as a test, and adjust the p of each test's largest cluster."""
        first = ~(table["cluster"] > 1)
        table = table.assign(n_tests=int(first.sum()))
        if self.correction:
            table["p_adjusted"] = erpkit.adjust_p(table["p"].where(first), self.correction)
        return table

    def prose(self, row: Mapping[str, Any]) -> str:
        """Write a cluster's p, and its extent as a description only."""
        sensors = [_subject_of(row)] if isinstance(row.get("sensors"), str) else []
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
        placed = not self.feature or row["peak_channel"] != saved_maps.NO_CHANNEL
        at = f" at {row['peak_channel']}" * placed
        if self.method != "cluster":
            extent = f" (significant from {start} to {end} ms{band})" * bool(row["p"] <= self.alpha)
            return (
                f"{lead}peak t = {wording.decimal(row['peak_t'])}{at}, "
                f"{wording.decimal(row['peak_time'], 0)} ms, "
                f"{'TFCE' if self.method == 'tfce' else 'max-t'} {wording.p_values(row, 'p')}, "
                f"n = {row['n']:.0f}{extent}{caution}"
                + f"; {UNEQUAL_GROUPS.lower()}"
                * (UNEQUAL in str(row.get("note")))
            )
        return (
            f"{lead}{'positive' if row['mass'] > 0 else 'negative'} cluster, summed t = "
            f"{wording.decimal(row['mass'], 1)}, {wording.p_values(row, 'p')}, n = {row['n']:.0f} "
            f"(about {start} to {end} ms{band}{f', largest{at}' * placed}){caution}"
        )

    def sentence(self) -> str:
        """Describe the test for a methods section."""
        kind = "paired" if self.within else "Welch's" if self.between else "one-sample"
        what = f"between levels of {self.factors()[0]}" if self.factors() else "with zero"
        one = self.pool or len(self.channels or []) == 1
        at = f" at {'the mean of ' * self.pool}{wording.series(self.channels or ['all channels'])}"
        start, end = (f"{1000 * edge:g}" for edge in self.window or (0, 0))
        during = f"from {start} to {end} ms" if self.window else "from 0 ms onward"
        tested, over = f"Waveforms{at}", "time" if one else "channels and time"
        if self.feature:
            array = f"{self.measure} " if self.measure else ""
            tested = f"The {array}maps or curves of {self.feature}{at * bool(self.channels or one)}"
            what = what if self.factors() else "with their value under no effect"
            over = "all their valid points"
        if self.method != "cluster":
            score = "absolute t (max-t; Blair and Karniski, 1993)"
            if self.method == "tfce":
                score = (
                    "t after threshold-free cluster enhancement (Smith and Nichols, 2009; "
                    f"E = 0.5, H = 2, steps of {STEP:g})"
                )
            return (
                f"{tested} were compared {what} {during} by two-sided {kind} t-tests at each "
                f"point, for each sensor type apart. Each p was corrected over "
                f"{over} by up to {self.permutations:,} "
                f"permutations of the largest {score}."
                f"{wording.correction_sentence(self.correction)}"
            )
        return (
            f"{tested} were compared {what} {during} by a two-sided cluster permutation test "
            f"over {over} (MNE-Python, up to "
            f"{self.permutations:,} permutations), for each sensor type apart. Clusters joined "
            f"points with p < {self.threshold:g} in a {kind} t-test, and were scored by their "
            f"summed t.{wording.correction_sentence(self.correction)}"
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the first tests' t, with their significant clusters."""
        from erpkit_group.cluster_figure import cluster_figure, map_figure

        outcome = results.outcomes[name]
        tested = outcome.table[outcome.table["p"].notna()]
        tests = list(tested.groupby(["test", "sensors"], sort=False))
        for (number, kind), rows in tests[:MOST_FIGURES]:
            keys = ("t", "cluster", "mean", "times", "channels", "unit", "frequencies", "positions")
            names = {key: f"{kind}_{key}_{number}" for key in keys}
            arrays = {key: outcome.arrays[n] for key, n in names.items() if n in outcome.arrays}
            first = rows.iloc[0]
            words = [str(first[column]) for column in self.design(results) if column in rows]
            words += [f"{first['of']} − {first['minus']}"] * bool(self.factors())
            more = f" Only the first {MOST_FIGURES} of {len(tests)} tests are drawn."
            title = ", ".join([*words, _subject_of(first.to_dict())])
            remark = more * (len(tests) > MOST_FIGURES)
            if caution := wording.caution(first.to_dict()):
                remark += f" Caution: {caution.removeprefix('; ')}."
            draw = map_figure if "frequencies" in arrays else cluster_figure
            yield draw(arrays, rows, self.alpha, title, remark, self.method)


def _subject_of(row: Mapping[str, Any]) -> str:
    """Name what a row tested: its sensor type, and its saved array if it has one."""
    if not isinstance(row.get("measure"), str):
        return str(row["sensors"]).upper()
    sensors = f"{row['sensors'].upper()} " * (row["sensors"] != saved_maps.NO_CHANNEL)
    return f"{sensors}{row['measure']}"


def _rows(
    found: Clusters, names: list[str], frequencies: np.ndarray, times: np.ndarray
) -> Iterator[dict[str, Any]]:
    shared = {"n_clusters": len(found.p), "threshold_t": found.threshold}
    if not len(found.p):
        yield shared | {"cluster": 0, "mass": 0.0, "p": 1.0}
    for number, (mass, p) in enumerate(zip(found.mass, found.p, strict=True), 1):
        row, time = np.nonzero(found.labels == number)
        channel, step = np.divmod(row, max(len(frequencies), 1))
        peak = np.argmax(abs(found.t[row, time]))
        steps = [step.min(), step.max(), step[peak]]
        band = [frequencies[at] for at in steps if len(frequencies)]
        yield shared | {
            **dict(zip(FREQUENCY_COLUMNS, band, strict=False)),
            "cluster": number,
            "mass": mass,
            "p": p,
            "start": 1000 * times[time.min()],
            "end": 1000 * times[time.max()],
            "channels": ", ".join(names[i] for i in np.unique(channel)),
            "peak_t": found.t[row[peak], time[peak]],
            "peak_time": 1000 * times[time[peak]],
            "peak_channel": names[channel[peak]],
            "permutations": found.permutations,
        }
