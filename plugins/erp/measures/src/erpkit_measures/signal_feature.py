"""The base of the features that measure each channel or pool on its own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import erpkit

if TYPE_CHECKING:
    import mne

# In µV, fT or nAm. Where signals cancel, as two linked mastoids do in a pool, rounding leaves
# ripples below this, and no recording has a response so small.
_FLAT = 1e-9


class SignalFeature(erpkit.Feature):
    """A feature that needs only the average's samples, so resamples need no MNE object."""

    @abstractmethod
    def measure_signal(
        self, signal: erpkit.Signal, waveform: erpkit.Waveform
    ) -> Iterator[erpkit.Measurement]:
        """Measure `signal`. `waveform` gives the rate and the baseline, and never the data."""

    def measure(self, waveform: erpkit.Waveform) -> Iterator[erpkit.Measurement]:
        """Give the measures for each channel or pool, or NaN with the reason."""
        # A subclass's own `signals` may count on an MNE object.
        is_plain = type(self).signals is erpkit.Feature.signals
        for signal in self.signals(waveform if is_plain else waveform.evoked):
            yield from self.measure_signal(signal, waveform)


def labelled_signals(
    feature: erpkit.Feature, inst: mne.Evoked | mne.BaseEpochs | erpkit.Waveform
) -> list[erpkit.Signal]:
    """Return a feature's signals under the names of its rows, where a pair is as in PO7/PO8."""
    labels = {
        channel: name
        for name in feature.channels or []
        if "/" in name and not feature.pool
        for channel in feature.model_copy(update={"channels": [name]}).usable_channels(inst.info)
        if "/" not in channel
    }
    return [replace(x, channel=labels.get(x.channel, x.channel)) for x in feature.signals(inst)]


def tolerance(signal: erpkit.Signal) -> float:
    """Return the amplitude up to which a signal is only rounding error."""
    return 0 if signal.unit == "AU" else _FLAT


def milliseconds(time: float) -> float:
    """Return a time in ms, without the error of binary fractions."""
    return round(float(time) * 1000, 9)
