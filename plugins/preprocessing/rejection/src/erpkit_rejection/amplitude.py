"""The ``amplitude`` selector."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Self

import mne
import numpy as np
from pydantic import AfterValidator, Field, model_validator

import erpkit
from erpkit_rejection import judging, wording
from erpkit_rejection.ranges import largest_range

# For each unit of the results: what its channels are called, and the parameters that judge them.
_RULES = {
    "uV": ("EEG or other voltage channel", ("limit", "peak_to_peak")),
    "fT": ("magnetometer or axial gradiometer", ("mag_limit",)),
    "fT/cm": ("planar gradiometer", ("grad_limit",)),
}


def _femtotesla(value: float) -> float:
    if value < 0.01:
        raise ValueError(
            "MEG limits are in fT and fT/cm: write 3000 for 3e-12 T, and 3000 for 3e-10 T/m."
        )
    return value


Femtotesla = Annotated[float, Field(gt=0, strict=True), AfterValidator(_femtotesla)]


class Amplitude(erpkit.Selector):
    """Drop the trials in which any channel passes an amplitude limit."""

    name = "amplitude"
    example = {"limit": 100}

    limit: erpkit.Microvolts | None = None
    """Drop a trial with a value beyond ± this many µV."""
    peak_to_peak: erpkit.Microvolts | None = None
    """Drop a trial in which a channel's maximum minus its minimum is above this many µV."""
    channels: judging.Channels | None = None
    """The channels to judge, in place of all good EEG and MEG ones. Eye channels may be named."""
    window: erpkit.Window | None = None
    """The time to judge, in seconds. If left out, the whole epoch."""
    moving: Annotated[erpkit.Seconds, Field(gt=0)] | None = None
    """Take ``peak_to_peak`` within a sliding window of this many seconds."""
    mag_limit: Femtotesla | None = None
    """Drop a trial with a magnetometer or axial gradiometer (KIT, CTF) beyond ± this many fT."""
    grad_limit: Femtotesla | None = None
    """Drop a trial with a planar gradiometer beyond ± this many fT/cm."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.moving and not self.peak_to_peak:
            raise ValueError("moving is the window for peak_to_peak. Set that too, or remove it.")
        if not any(self._given(unit) for unit in _RULES):
            raise ValueError("Set limit or peak_to_peak in µV, or for MEG mag_limit or grad_limit.")
        return self

    def select(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return true for each trial that stays within the limits. Baseline-correct them first."""
        judged = self._judged(epochs.info)
        window = erpkit.window_slice(epochs.times, self.window)
        sfreq, n_times = epochs.info["sfreq"], window.stop - window.start
        width = judging.run_length("moving", self.moving, sfreq, n_times) if self.moving else None
        limits = {"uV": self.limit, "fT": self.mag_limit, "fT/cm": self.grad_limit}

        def passes(trials: Callable[[str], np.ndarray]) -> np.ndarray:
            within = []
            for name, (unit, factor) in judged.items():
                data = trials(name)[:, window]
                if limit := limits[unit]:
                    within.append(np.abs(data).max(axis=1) <= limit / factor)
                if unit == "uV" and self.peak_to_peak:
                    within.append(largest_range(data, width) <= self.peak_to_peak / factor)
            return np.all(within, axis=0)

        return judging.judge(epochs, list(judged), passes)

    def select_by_envelope(self, envelope: erpkit.Envelope) -> np.ndarray | None:
        """Judge a plain `limit` on the EEG's extremes alone."""
        if not self.limit or any(
            (self.peak_to_peak, self.mag_limit, self.grad_limit, self.channels)
        ):
            return None
        factor = next(iter(self._judged(envelope.info).values()))[1]
        return envelope.largest(self.window) <= self.limit / factor

    def _given(self, unit: str) -> list[str]:
        """Name the parameters that are set for channels with this unit."""
        return [key for key in _RULES[unit][1] if getattr(self, key)] if unit in _RULES else []

    def _judged(self, info: mne.Info) -> dict[str, tuple[str, float]]:
        """Return each channel to judge, with its unit and the factor that leads there from SI."""
        units = judging.good_units(info, self.channels, self.name)
        for unit, (called, keys) in _RULES.items():
            present = any(own == unit for own, _ in units.values())
            if self._given(unit) and not present:
                raise erpkit.DataError(
                    f"{self._given(unit)[0]} applies to no channel: there is no good {called} to "
                    "judge. Remove it, or name such a channel in channels. EEG takes limit and "
                    "peak_to_peak, and MEG takes mag_limit (fT, also for KIT's axial "
                    "gradiometers) and grad_limit (fT/cm)."
                )
            if present and not self._given(unit) and not self.channels:
                erpkit.note(f"Amplitude rejection judged no {called}, as {keys[0]} is not set.")
        judged = {name: scale for name, scale in units.items() if self._given(scale[0])}
        if self.channels and (unjudged := [name for name in units if name not in judged]):
            name, unit = unjudged[0], units[unjudged[0]][0]
            fix = "If it is an eye channel, list it as [channels] eog"
            if unit in _RULES:
                fix = f"Set {_RULES[unit][1][0]}"
            raise erpkit.DataError(
                f"No limit applies to {name}, whose unit is {unit}. {fix}, or take it out of "
                "channels."
            )
        return judged

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        voltage = []
        if self.limit:
            voltage.append(f"±{self.limit:g} µV")
        if self.peak_to_peak:
            within = f" within any {self.moving * 1000:g} ms" if self.moving else ""
            voltage.append(f"{self.peak_to_peak:g} µV peak to peak{within}")
        rules = [
            ("EEG channel", " or ".join(voltage)),
            (_RULES["fT"][0], f"±{self.mag_limit:g} fT" if self.mag_limit else ""),
            (_RULES["fT/cm"][0], f"±{self.grad_limit:g} fT/cm" if self.grad_limit else ""),
        ]
        if self.channels:
            who = wording.who(self.channels, "")
            test = f"{who} exceeded {' or '.join(bound for _, bound in rules if bound)}"
        else:
            test = " or ".join(f"any good {who} exceeded {bound}" for who, bound in rules if bound)
        return f"Trials were rejected if{wording.when(self.window)} {test}."
