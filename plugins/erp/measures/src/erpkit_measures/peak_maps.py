"""The statistic ``peak-maps``: the scalp at the grand average's peak (Mahajan et al. 2017)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

import erpkit

if TYPE_CHECKING:
    import mne
    import pandas as pd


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
        peak = self._peak(study)
        if not peak.pool and len(peak.channels or []) != 1:
            raise erpkit.StudyError(
                "peak-maps needs one peak in each waveform. Give the peak feature one channel, as "
                'in channels = ["Fz"], or set pool = true there.'
            )

    def _peak(self, study: erpkit.Study) -> erpkit.Feature:
        offered = [name for name, feature in study.features.items() if feature.name == "peak"]
        if self.feature in offered or (self.feature is None and len(offered) == 1):
            return study.features[self.feature or offered[0]]
        fix = f"Set feature to one of {offered}." if offered else 'Add one with use = "peak".'
        raise erpkit.StudyError(f"peak-maps takes its settings from one peak feature. {fix}")

    def design(self, results: erpkit.Results) -> list[str]:
        """Name the columns that identify a map."""
        return [*results.keys[1:], "waveform"]

    def compute(self, results: erpkit.Results) -> erpkit.Outcome:
        """Return each map's latency, and in ``channels`` every electrode's value then."""
        import pandas as pd

        peak, every = self._peak(results.study), results.waveforms
        names = results.study.waveforms_of(peak)
        chosen = self.narrow(every[every["waveform"].isin(names)], results)
        peaks: list[dict[str, Any]] = []
        channels, arrays, roster = [], {}, erpkit.Roster(self, results)
        for variant, session, cell in _cells(results, chosen):
            number, waveform = len(peaks), cell["waveform"].iloc[0]
            place = {"map": number} | {key: cell[key].iloc[0] for key in self.design(results)}
            try:
                group = results.group(waveform, variant, session, list(cell["subject"]))
                grand = group.mean()
                found = _locate(peak, grand)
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
            for index in electrodes:
                channels.append(
                    place
                    | {"channel": grand.ch_names[index]}
                    | {"amplitude": 1e6 * grand.data[index, sample], "unit": "uV"}
                    | {"n": int(np.isfinite(group.data[:, index, sample]).sum())}
                )
            positions = [grand.info["chs"][index]["loc"][:3] for index in electrodes]
            arrays[f"positions_{number}"] = np.array(positions)
        more = {"channels": pd.DataFrame(channels)} if channels else {}
        return erpkit.Outcome(pd.DataFrame(peaks), more, arrays=arrays)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return "The grand averages were mapped over the scalp at the latency of their own peaks."

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the maps on one scale."""
        from erpkit_measures.peak_maps_figure import draw

        return draw(results.outcomes[name], results.keys[1:])


def _cells(
    results: erpkit.Results, waveforms: pd.DataFrame
) -> Iterator[tuple[erpkit.Variant, str, pd.DataFrame]]:
    """Yield each variant and session with the rows of one waveform."""
    for variant in results.variants:
        for session in results.sessions:
            for _, cell in results.rows(waveforms, variant, session).groupby(
                "waveform", sort=False
            ):
                yield variant, session, cell


def _locate(peak: erpkit.Feature, grand: mne.Evoked) -> dict[str, Any]:
    """Measure the grand average as the feature measures a subject."""
    rows = peak.evaluate(erpkit.Waveform.from_mne(grand)).measurements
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
