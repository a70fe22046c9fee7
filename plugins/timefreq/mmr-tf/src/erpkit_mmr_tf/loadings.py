"""The statistic ``channel-loadings``: which channels carry the difference waves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import erpkit
from erpkit_mmr_tf.citations import GILLEY
from erpkit_mmr_tf.cohort import refuse_unused, with_sentence
from erpkit_mmr_tf.spatial import spatial_components


class ChannelLoadings(erpkit.Statistic):
    """Give each channel's loading on the spatial components of all subjects' difference waves."""

    name = "channel-loadings"
    citations = (GILLEY,)
    columns = ("component", "channel", "loading", "variance_percent", "n")

    channels: erpkit.Names | None = Field(default=None, min_length=2)
    """The channels to use. By default all EEG and MEG ones, each type apart."""
    window: erpkit.Window | None = None
    """The times to use, in seconds. By default the whole epoch."""
    variance: Annotated[float, Field(gt=0, le=1)] = 0.9
    """Keep the fewest components that hold this share of the variance."""
    average_reference: bool = False
    """First move EEG to the average of the channels in use, whatever the pipeline's reference."""

    def check(self, study: erpkit.Study) -> None:
        """Check the levels of `where`, and that the window lies in the epoch."""
        refuse_unused(self, "feature")
        super().check(study)
        for epochs in study.alternatives("epochs"):
            epoch, window = epochs.window, self.window
            if epoch and window and not epoch[0] <= window[0] <= window[1] <= epoch[1]:
                raise erpkit.StudyError(
                    f"window is not within the epoch, {epoch[0]:g} to {epoch[1]:g} s. Shorten it."
                )

    def check_columns(self, design: list[str], participants: list[str]) -> None:
        """Check `where`, which cannot use the columns of features."""
        own = [name for name in design if name not in ("feature", "measure", "channel")]
        super().check_columns(own, participants)

    def design(self, results: erpkit.Results) -> list[str]:
        """Name the columns that tell the analyses apart."""
        return [*self.keys_that_matter(results), "type"]

    def compute(self, results: erpkit.Results) -> erpkit.Outcome:
        """Make a PCA for each variant, session and channel type, of all contrasts together."""
        import pandas as pd

        rows = self.without_repeats(self.narrow(results.waveforms, results), results)
        if "waveform" not in self.where:
            rows = rows[rows["waveform"].isin(results.study.contrasts or results.study.conditions)]
        found, roster = [], erpkit.Roster(self, results)
        variants = {tuple(variant.labels.values()): variant for variant in results.variants}
        for levels, part in self.tests(rows, self.keys_that_matter(results)):
            variant = variants[tuple(part.iloc[0][list(results.study.compared)])]
            groups = [
                results.group(str(name), variant, levels.get("session", ""), list(own["subject"]))
                for name, own in part[part["included"]].groupby("waveform", sort=False)
            ]
            lacking = roster.note(part.assign(value=np.where(part["included"], 1, np.nan)), levels)
            for kind, names in self._candidates(groups).items():
                try:
                    own = list(self._loadings(groups, names, kind))
                except erpkit.NotMeasurable as error:
                    own = [dict.fromkeys(self.columns, np.nan) | {"note": str(error)}]
                for row in own:
                    note = with_sentence(row.get("note", ""), lacking)
                    found.append(levels | {"type": kind} | row | {"note": note})
        return erpkit.Outcome(pd.DataFrame(found))

    def _candidates(self, groups: list[erpkit.Group]) -> dict[str, list[str]]:
        """Return the channels of each type, whether good or not."""
        types: dict[str, str] = {}
        for group in groups:
            types |= zip(group.info.ch_names, group.info.get_channel_types(), strict=True)
        named = set(map(erpkit.channel_key, self.channels or []))
        by_type: dict[str, list[str]] = {}
        for name, kind in types.items():
            if erpkit.channel_key(name) in named if named else kind in ("eeg", "mag", "grad"):
                by_type.setdefault(kind, []).append(name)
        return by_type or {"": []}

    def _loadings(
        self, groups: list[erpkit.Group], names: list[str], kind: str
    ) -> Iterator[dict[str, Any]]:
        if not groups:
            raise erpkit.NotMeasurable("no subject has a waveform here")
        used = [name for name in names if all(_complete(group, name) for group in groups)]
        if len(used) < 2:
            raise erpkit.NotMeasurable("under 2 channels are good in every subject")
        waves, subjects, flat = [], set(), 0
        for group in groups:
            picks = [group.info.ch_names.index(name) for name in used]
            data = group.data[:, picks][..., erpkit.window_slice(group.times, self.window)]
            for subject, wave in zip(group.subjects, data, strict=True):
                own = wave - wave.mean(axis=0) if self.average_reference and kind == "eeg" else wave
                # What the average reference leaves of identical channels is rounding error.
                if np.ptp(own, axis=1).max() > 1e-12 * abs(wave).max():
                    waves.append(own)
                    subjects.add(subject)
                else:
                    flat += 1
        if not waves:
            raise erpkit.NotMeasurable("no waveform varies within the window")
        notes = [f"{flat} flat waveforms are left out"] * bool(flat)
        if lost := [name for name in names if name not in used]:
            notes.append(f"left out as bad or absent in some subjects: {', '.join(lost)}")
        components, shares = spatial_components(waves, self.variance)
        for number, (loadings, share) in enumerate(zip(components, shares, strict=True), 1):
            for name, loading in zip(used, loadings, strict=True):
                cells = [number, name, loading, 100 * share, len(subjects), "; ".join(notes)]
                yield dict(zip([*self.columns, "note"], cells, strict=True))

    def sentence(self) -> str:
        """Describe the spatial PCA."""
        span = f" from {self.window[0]:g} to {self.window[1]:g} s" if self.window else ""
        reference = "moved to the average reference, " * self.average_reference
        return (
            f"Each subject's waveforms{span} were {reference}scaled to unit root mean square and "
            "joined along time for a spatial principal component analysis, which kept the "
            f"components that held {100 * self.variance:g}% of the variance."
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the loadings of the first few analyses."""
        from erpkit_mmr_tf.loadings_figure import draw

        table = results.outcomes[name].table.dropna(subset="loading")
        return draw(list(self.tests(table, self.design(results))))


def _complete(group: erpkit.Group, name: str) -> bool:
    names = group.info.ch_names
    return name in names and bool(np.isfinite(group.data[:, names.index(name)]).all())
