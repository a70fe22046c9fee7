"""The peak of the global field power."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import erpkit
from erpkit_measures.field_power import field_power, sensors
from erpkit_measures.peak import locate_peak
from erpkit_measures.signal_feature import milliseconds
from erpkit_measures.stored import restored
from erpkit_measures.waves import NO_PEAK
from erpkit_measures.wording import span

if TYPE_CHECKING:
    import mne


class Gfp(erpkit.Feature):
    """Measure the height and latency of the global field power's peak, for each sensor type."""

    name = "gfp"
    measures = ("gfp_peak", "gfp_latency")
    example = {"window": [0.05, 0.5]}

    channels: erpkit.Names | None = None
    """The channels over which it is taken. By default every good sensor, and no source."""
    pool: Literal[False] = False
    """It cannot be set, since the power is taken over the channels."""

    def _groups(self, info: mne.Info) -> dict[str, list[str]]:
        if not self.channels:
            return sensors(info)
        return erpkit.channels_by_type(info, self.usable_channels(info))

    def channel_labels(self, info: mne.Info) -> list[str]:
        """Name the sensor types."""
        return list(self._groups(info)) or ["all"]

    def measure(self, waveform: erpkit.Waveform) -> Iterator[erpkit.Measurement]:
        """Give the measures for each sensor type, or NaN with the reason."""
        evoked = waveform.evoked
        if not (groups := self._groups(evoked.info)):
            raise erpkit.NotMeasurable("there is no good sensor")
        for kind, names in groups.items():
            height = latency = math.nan
            try:
                power = field_power(evoked, kind, names, self.window)
                index, note = locate_peak(power, "positive")
                if index != NO_PEAK:
                    height, latency = power.data[index], milliseconds(power.times[index])
            except erpkit.NotMeasurable as error:
                note = str(error)
            unit, _ = erpkit.unit_of(evoked.info, names[0])
            yield erpkit.Measurement("gfp_peak", kind, height, unit, note)
            yield erpkit.Measurement("gfp_latency", kind, latency, "ms", note)

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw every subject's global field power, in the first variant with these settings."""
        from erpkit_measures.group_figure import MOST_PANELS, Panel, draw

        own = (v for v in results.variants if v.study.features.get(name) == self)
        variant, session, panels = next(own, results.variants[0]), results.sessions[0], []
        for waveform in results.study.waveforms_of(self)[:MOST_PANELS]:
            rows = results.rows(results.waveforms, variant, session)
            rows = rows[(rows["waveform"] == waveform) & rows["included"]]
            powers: dict[str, dict[str, erpkit.Signal]] = {}
            if len(rows):
                results.group(waveform, variant, session)  # This opens all the files at once.
            for subject in rows["subject"]:
                saved = results.evoked(subject, waveform, variant, session)
                evoked = restored(saved, self, variant.study).evoked
                for kind, names in self._groups(evoked.info).items():
                    if len(names) > 1:
                        power = field_power(evoked, kind, names, None)
                        powers.setdefault(kind, {})[subject] = power
            panels += [Panel(waveform, each, self.window) for each in powers.values()]
        if panels:
            yield draw("Global field power", panels, results, variant, session)

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias: noise has field power, and a peak of it."""
        return erpkit.UnderNoise(biased=True)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        when = span(self.window) if self.window else "over the whole epoch"
        over = ", ".join(self.channels) if self.channels else "the good sensors"
        return (
            f"The peak of global field power was measured {when}. It was taken over {over}, for "
            "each type apart, as the standard deviation for EEG and the root mean square for MEG."
        )
