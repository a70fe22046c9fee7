"""The statistic ``peak-maps``: the scalp at the grand average's peak (Mahajan et al. 2017)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

import erpkit
from erpkit_measures.cells import cells
from erpkit_measures.stored import restored

if TYPE_CHECKING:
    import mne


class PeakMaps(erpkit.Statistic):
    """Map the grand average over the scalp at the moment of its peak."""

    name = "peak-maps"
    columns = ("latency_ms", "amplitude", "unit", "n")
    example_study: ClassVar[dict[str, Any]] = {
        "features": {
            "p3": {"use": "peak", "channels": ["Pz"], "window": [0.25, 0.5], "polarity": "positive"}
        }
    }
    example: ClassVar[dict[str, Any]] = {"feature": "p3"}

    def check(self, study: erpkit.Study) -> None:
        """Check that there is a ``peak`` feature, and that it finds one peak in a waveform."""
        unused = ["measure", "average_over", "split_waveform", "correction"]
        given = [name for name in unused if getattr(self, name)]
        given += [f"where.{n}" for n in ("feature", "measure", "channel") if n in self.where]
        if given:
            raise erpkit.StudyError(f"peak-maps does not use {given[0]}. Remove it.")
        super().check(study)
        peaks = _peaks(study, self._name(study))
        if any(not peak.pool and len(peak.channels or []) != 1 for peak in peaks):
            raise erpkit.StudyError(
                "peak-maps needs one peak in each waveform. Give the peak feature one channel, as "
                'in channels = ["Fz"], or set pool = true there.'
            )

    def _name(self, study: erpkit.Study) -> str:
        offered = [name for name in study.features if _peaks(study, name)]
        if self.feature in offered or (self.feature is None and len(offered) == 1):
            return self.feature or offered[0]
        fix = f"Set feature to one of {offered}." if offered else 'Add one with use = "peak".'
        raise erpkit.StudyError(f"peak-maps takes its settings from one peak feature. {fix}")

    def design(self, results: erpkit.Results) -> list[str]:
        """Name the columns that identify a map."""
        return [*self.keys_that_matter(results, [self._name(results.study)]), "waveform"]

    def compute(self, results: erpkit.Results) -> erpkit.Outcome:
        """Return each map's latency, and in ``channels`` every electrode's value then."""
        import pandas as pd

        study, every = results.study, results.waveforms
        name, design = self._name(study), self.design(results)
        names = [x for peak in _peaks(study, name) for x in study.waveforms_of(peak)]
        chosen = self.narrow(every[every["waveform"].isin(names)], results)
        chosen = self.without_repeats(chosen, results, [name])
        peaks: list[dict[str, Any]] = []
        channels, arrays, roster = [], {}, erpkit.Roster(self, results)
        for variant, session, cell in cells(results, chosen):
            number, waveform = len(peaks), cell["waveform"].iloc[0]
            peak = variant.study.features[name]
            if peak.name != "peak" or waveform not in study.waveforms_of(peak):
                continue
            place = {"map": number} | {key: cell[key].iloc[0] for key in design}
            try:
                group = results.group(waveform, variant, session, list(cell["subject"]))
                measured = restored(group.mean(), peak, variant.study)
                grand, found = measured.evoked, _locate(peak, measured)
                electrodes = _electrodes(grand.info)
            except erpkit.NotMeasurable as error:
                blank = dict.fromkeys(self.columns, np.nan) | {"unit": "", "note": str(error)}
                peaks.append(place | blank)
                continue
            used = np.where(cell["subject"].isin(group.subjects), 1, np.nan)
            notes = [found.pop("note"), *group.notes, roster.note(cell.assign(value=used), place)]
            note = "; ".join(filter(None, notes))
            peaks.append(place | found | {"n": len(group.subjects), "note": note})
            sample = np.abs(1e3 * grand.times - found["latency_ms"]).argmin()
            then = group.data[:, :, np.abs(group.times - grand.times[sample]).argmin()]
            counts = dict(zip(group.info.ch_names, np.isfinite(then).sum(axis=0), strict=True))
            for index in electrodes:
                channels.append(
                    place
                    | {"channel": grand.ch_names[index]}
                    | {"amplitude": 1e6 * grand.data[index, sample], "unit": "uV"}
                    | {"n": counts.get(grand.ch_names[index], len(group.subjects))}
                )
            positions = [grand.info["chs"][index]["loc"][:3] for index in electrodes]
            arrays[f"positions_{number}"] = np.array(positions)
        if not peaks:
            raise erpkit.StudyError(
                f"{name} is no peak in the variants that where keeps. Widen it."
            )
        more = {"channels": pd.DataFrame(channels)} if channels else {}
        return erpkit.Outcome(pd.DataFrame(peaks), more, arrays=arrays)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return "The grand averages were mapped over the scalp at the latency of their own peaks."

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the maps on one scale."""
        from erpkit_measures.peak_maps_figure import draw

        return draw(results.outcomes[name], self.design(results)[:-1])


def _peaks(study: erpkit.Study, name: str) -> list[erpkit.Feature]:
    """List the alternatives of a feature that use ``peak``."""
    return [form for form in study.alternatives("features", name) if form.name == "peak"]


def _locate(peak: erpkit.Feature, grand: erpkit.Waveform) -> dict[str, Any]:
    """Measure the grand average as the feature measures a subject."""
    rows = peak.evaluate(grand).measurements
    latencies = [row for row in rows if row.measure == "peak_latency"]
    if len(latencies) != 1:
        raise erpkit.NotMeasurable("the feature must measure one channel, or a pool of one type")
    (latency,) = latencies
    if np.isnan(latency.value):
        raise erpkit.NotMeasurable(latency.note)
    height = next(row for row in rows if row.measure == "peak_amplitude")
    return {
        "latency_ms": latency.value,
        "amplitude": height.value,
        "unit": height.unit,
        "note": latency.note,
    }


def _electrodes(info: mne.Info) -> list[int]:
    import mne

    if not len(picks := mne.pick_types(info, eeg=True, exclude="bads")):
        raise erpkit.NotMeasurable("there is no good EEG channel to map")
    return picks.tolist()
