"""Each trial's mean amplitude in a window."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pydantic import Field

import erpkit
from erpkit_measures.waves import has_gap, window_mean
from erpkit_measures.wording import GAP, when_and_where

if TYPE_CHECKING:
    import mne
    import pandas as pd

_PLACE = ["run", "onset", "event"]
# What the engine keeps beside the events' own columns.
_INTERNAL = ("task", "recording", "lost", "has_nan", "n_averaged")
_INTERNAL_STARTS = ("condition:", "erpkit:")


class TrialAmplitude(erpkit.Feature):
    """Measure each clean trial's mean amplitude in a window."""

    name = "trial-amplitude"
    measures = ("trial_mean",)
    measures_conditions = True
    example = {"channels": ["Pz"], "window": [0.3, 0.5]}

    waveforms: erpkit.Names | None = Field(default=None, min_length=1)
    """What to measure. By default the conditions."""

    def measure(self, waveform: erpkit.Waveform) -> erpkit.Measured:
        """Give a row for each trial and channel, and each channel's mean over the trials."""
        import pandas as pd

        trials = waveform.trials
        events, rows, tables = _events(trials), [], []
        for signal in self.signals(trials):
            values = window_mean(signal.data, signal.window).astype(float)
            table = events.copy()
            table.insert(len(_PLACE), "value", values)
            table.insert(0, "channel", signal.channel)
            tables.append(table)
            mean, note = values.mean(), GAP if has_gap(signal.data, signal.window).any() else ""
            rows.append(erpkit.Measurement("trial_mean", signal.channel, mean, signal.unit, note))
        single_trials = pd.concat(tables, ignore_index=True) if tables else None
        return erpkit.Measured(rows, single_trials=single_trials)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return f"Each trial's mean amplitude was measured {when_and_where(self)}."


def _events(trials: mne.BaseEpochs) -> pd.DataFrame:
    """Return each trial's run, onset and event, and then the events' own columns."""
    table = trials.metadata
    own = [
        name
        for name in table.columns
        if name not in (*_PLACE, *_INTERNAL) and not str(name).startswith(_INTERNAL_STARTS)
    ]
    table = table.reindex(columns=[*_PLACE, *own])
    for name in "channel", "value":
        free = f"event_{name}"
        while free in table:
            free = f"event_{free}"
        table = table.rename(columns={name: free})
    return table
