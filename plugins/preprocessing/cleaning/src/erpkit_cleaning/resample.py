"""The ``resample`` preprocessor."""

from __future__ import annotations

import math
import re
from fractions import Fraction
from typing import Annotated, Any

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_cleaning import sinc, wording
from erpkit_cleaning.channels import holds_codes
from erpkit_cleaning.containers import loaded_copy, samples, set_info, set_times

MOST_UPSAMPLING = 100


class Resample(erpkit.Preprocessor, erpkit.Recounts):
    """Change the sampling rate, keeping every event at its time."""

    name = "resample"
    example = {"rate": 100}

    rate: Annotated[float, Field(ge=1, le=100_000, strict=True)]
    """The new sampling rate in Hz, from 1 to 100,000 and at most 100 times the old one. When it
    is lower, activity up to 0.4 × rate is kept."""

    def apply(self, inst: Any) -> Any:
        """Return a Raw, Epochs or Evoked at the new rate."""
        sfreq = inst.info["sfreq"]
        if sfreq == self.rate:
            erpkit.note(f"The rate was {sfreq:g} Hz already, so resample changed nothing.")
            return loaded_copy(inst)
        if self.rate > MOST_UPSAMPLING * sfreq:
            raise erpkit.DataError(
                f"rate = {self.rate:g} Hz is over {MOST_UPSAMPLING} times the data's {sfreq:g} Hz, "
                "which takes memory and adds no information. Lower rate, which is in Hz."
            )
        erpkit.note(f"Resampled from {sfreq:g} to {self.rate:g} Hz.")
        source = inst if inst.preload else loaded_copy(inst)
        step = Fraction(float(sfreq)) / Fraction(self.rate)
        continuous = isinstance(inst, mne.io.BaseRaw)
        out, first = self._raw(source, step) if continuous else self._epochs(source, step)
        _carry_codes(source, out, first, step)
        kept = sinc.PASSBAND * self.rate / 2 if self.rate < sfreq else sfreq / 2
        set_info(out.info, lowpass=min(out.info["lowpass"] or kept, kept))
        return out

    def _raw(self, raw: mne.io.BaseRaw, step: Fraction) -> tuple[Any, Fraction]:
        """Return the new recording, and the position of its first sample among the old ones."""
        old, info, marks = samples(raw), raw.info.copy(), raw.annotations
        set_info(info, sfreq=self.rate)
        new = self._zeros(old, math.ceil(old.shape[1] / step))
        out = mne.io.RawArray(new, info, round(int(raw.first_samp) / step), verbose="error")
        # Unlike set_annotations, append does not round onsets to microseconds.
        out.annotations.append(
            marks.onset + (out.first_time - raw.first_time),
            marks.duration,
            marks.description,
            marks.ch_names,
            extras=[dict(extra) for extra in marks.extras],
        )
        # Each stretch, as later stages will see it, is made from one old stretch alone.
        stretches = np.array(erpkit.segments(raw))
        for start, stop in erpkit.segments(out) if len(stretches) else ():
            middle = float(step) * (start + stop - 1) / 2
            distance = np.maximum(stretches[:, 0] - middle, middle - (stretches[:, 1] - 1))
            begin, end = stretches[distance.argmin()].tolist()
            sinc.interpolate(old[:, begin:end], start * step - begin, step, new[:, start:stop])
        return out, Fraction(0)

    def _epochs(self, inst: Any, step: Fraction) -> tuple[Any, Fraction]:
        """Return new Epochs or an Evoked, and the position of the first sample among the old."""
        # The nearest new samples, and the outer one on a tie, as for every window.
        start = math.ceil(inst.times[0] * self.rate - 0.5001)
        stop = math.floor(inst.times[-1] * self.rate + 0.5001) + 1
        first = start * step - Fraction(float(inst.times[0] * inst.info["sfreq"]))
        new = self._zeros(samples(inst), stop - start)
        sinc.interpolate(samples(inst), first, step, new)
        out = loaded_copy(inst, new)
        set_info(out.info, sfreq=self.rate)
        set_times(out, np.arange(start, stop) / self.rate)
        return out, first

    def _zeros(self, old: np.ndarray, n_times: int) -> np.ndarray:
        if n_times < 2:
            raise erpkit.DataError(
                f"At {self.rate:g} Hz the data would have only one sample. Raise rate, which is "
                "in Hz."
            )
        return np.zeros((*old.shape[:-1], n_times), np.result_type(old, float))

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            f"The data were resampled to {self.rate:g} Hz by Kaiser-windowed sinc interpolation, "
            f"with an anti-aliasing passband up to {sinc.PASSBAND * self.rate / 2:g} Hz where this "
            "lowered the rate."
        )

    def sentence_after(self, run: erpkit.Hindsight) -> str:
        """Give the rates that were changed, and say so if none was."""
        rate = re.escape(f"{self.rate:g}")
        changed = run.noted(rf"Resampled from (\S+) to {rate} Hz")
        data = wording.data_seen(run)
        if not changed:
            return f"The {data} were at {self.rate:g} Hz already, and were not resampled."
        old = sorted({float(hit[1]) for hits in changed.values() for hit in hits})
        text = (
            f"The {data} were resampled from {' or '.join(f'{one:g}' for one in old)} to "
            f"{self.rate:g} Hz by Kaiser-windowed sinc interpolation"
        )
        if old[-1] > self.rate:
            text += f", with an anti-aliasing passband up to {sinc.PASSBAND * self.rate / 2:g} Hz"
            text += " where this lowered the rate" if old[0] < self.rate else ""
        if same := run.noted(f"The rate was {rate} Hz already"):
            text += f". Data of {wording.share(len(same), run)} had that rate already"
        return f"{text}."


def _carry_codes(source: Any, out: Any, first: Fraction, step: Fraction) -> None:
    """Replace the interpolated trigger and system channels of `out` with held values."""
    old, new, kinds = samples(source), samples(out), source.get_channel_types()
    for index in np.flatnonzero(holds_codes(source.info)):
        lost = 0
        for trial in np.ndindex(old.shape[:-2]):
            new[trial][index], merged = sinc.hold(old[trial][index], first, step, new.shape[-1])
            lost += merged
        if lost and kinds[index] == "stim" and isinstance(source, mne.io.BaseRaw):
            # Once events are annotations, nothing reads the channel.
            (erpkit.note if erpkit.current().file else erpkit.warn)(
                f"At the new rate, {lost} steps of the trigger channel {source.ch_names[index]} "
                "merge with their neighbours. Events that are annotations are all kept."
            )
