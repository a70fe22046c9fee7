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
_BLOCK = 8192


class Resample(erpkit.Preprocessor, erpkit.Recounts, erpkit.ReadsInBlocks):
    """Change the sampling rate, keeping every event at its time."""

    name = "resample"
    example = {"rate": 100}

    rate: Annotated[float, Field(ge=1, le=100_000, strict=True)]
    """The new sampling rate in Hz, from 1 to 100,000 and at most 100 times the old one. When it
    is lower, activity up to 0.4 × rate is kept."""

    def apply(self, inst: Any) -> Any:
        """Return a Raw, Epochs or Evoked at the new rate."""
        step = self._step(inst.info["sfreq"])
        if step == 1:
            return loaded_copy(inst)
        if isinstance(inst, mne.io.BaseRaw) and not inst.preload:
            return self._raw(inst, _signal_of(erpkit.Blocks.of(inst)), step)
        source = inst if inst.preload else loaded_copy(inst)
        if isinstance(inst, mne.io.BaseRaw):
            return self._raw(source, sinc.Signal.of(samples(source)), step)
        return self._epochs(source, step)

    def apply_in_blocks(self, recording: erpkit.Blocks) -> mne.io.BaseRaw:
        """Return a Raw at the new rate. Only trigger and system channels are held at the old."""
        header, signal = recording.header, _signal_of(recording)
        step = self._step(header.info["sfreq"])
        if step != 1:
            return self._raw(header, signal, step)
        data = np.empty((header.info["nchan"], signal.n_times), signal.read(0, 1).dtype)
        for start in range(0, signal.n_times, _BLOCK):
            data[:, start : start + _BLOCK] = signal.read(
                start, min(start + _BLOCK, signal.n_times)
            )
        return loaded_copy(header, data)

    def _step(self, sfreq: float) -> Fraction:
        """Return the old samples in each new one, and note what is done."""
        if sfreq == self.rate:
            erpkit.note(f"The rate was {sfreq:g} Hz already, so resample changed nothing.")
            return Fraction(1)
        if self.rate > MOST_UPSAMPLING * sfreq:
            raise erpkit.DataError(
                f"rate = {self.rate:g} Hz is over {MOST_UPSAMPLING} times the data's {sfreq:g} Hz, "
                "which takes memory and adds no information. Lower rate, which is in Hz."
            )
        erpkit.note(f"Resampled from {sfreq:g} to {self.rate:g} Hz.")
        return Fraction(float(sfreq)) / Fraction(self.rate)

    def _raw(self, raw: mne.io.BaseRaw, signal: sinc.Signal, step: Fraction) -> mne.io.BaseRaw:
        """Return the new recording. Of `raw`, only the header is used."""
        info, marks = raw.info.copy(), raw.annotations
        self._set_rate(info)
        new = self._zeros(signal.read(0, 1), math.ceil(signal.n_times / step))
        out = mne.io.RawArray(new, info, round(int(raw.first_samp) / step), verbose="error")
        # Unlike set_annotations, append does not round onsets to microseconds.
        out.annotations.append(
            marks.onset + (out.first_time - raw.first_time),
            marks.duration,
            marks.description,
            marks.ch_names,
            extras=[dict(extra) for extra in marks.extras],
        )
        codes = _Codes(signal, holds_codes(info))
        old = sinc.Signal(codes.read, signal.n_times)
        # Each stretch, as later stages will see it, is made from one old stretch alone.
        stretches = np.array(erpkit.segments(raw))
        for start, stop in erpkit.segments(out) if len(stretches) else ():
            middle = float(step) * (start + stop - 1) / 2
            distance = np.maximum(stretches[:, 0] - middle, middle - (stretches[:, 1] - 1))
            begin, end = stretches[distance.argmin()].tolist()
            sinc.interpolate(old.part(begin, end), start * step - begin, step, new[:, start:stop])
        _carry_codes(codes.whole(), out, Fraction(0), step)
        return out

    def _epochs(self, inst: Any, step: Fraction) -> Any:
        """Return new Epochs or an Evoked."""
        # The nearest new samples, and the outer one on a tie, as for every window.
        start = math.ceil(inst.times[0] * self.rate - 0.5001)
        stop = math.floor(inst.times[-1] * self.rate + 0.5001) + 1
        first = start * step - Fraction(float(inst.times[0] * inst.info["sfreq"]))
        new = self._zeros(samples(inst), stop - start)
        sinc.interpolate(sinc.Signal.of(samples(inst)), first, step, new)
        out = loaded_copy(inst, new)
        self._set_rate(out.info)
        set_times(out, np.arange(start, stop) / self.rate)
        _carry_codes(samples(inst)[..., holds_codes(inst.info), :], out, first, step)
        return out

    def _set_rate(self, info: mne.Info) -> None:
        kept = sinc.PASSBAND * self.rate / 2 if self.rate < info["sfreq"] else info["sfreq"] / 2
        set_info(info, sfreq=self.rate, lowpass=min(info["lowpass"] or kept, kept))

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


def _signal_of(recording: erpkit.Blocks) -> sinc.Signal:
    return sinc.Signal(recording.read, int(recording.header.n_times))


class _Codes:
    """Keeps the channels under a mask as a signal is read, to save a second pass over the file."""

    def __init__(self, signal: sinc.Signal, mask: np.ndarray) -> None:
        self._signal, self._mask = signal, mask
        self._rows = np.empty((np.count_nonzero(mask), signal.n_times))
        self._done = 0

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return samples of all channels."""
        self._catch_up(start)
        data = self._signal.read(start, stop)
        self._rows[:, start:stop] = data[self._mask].real
        self._done = max(self._done, stop)
        return data

    def whole(self) -> np.ndarray:
        """Return the kept channels, from start to end."""
        self._catch_up(self._signal.n_times)
        return self._rows

    def _catch_up(self, sample: int) -> None:
        while len(self._rows) and self._done < sample:
            self.read(self._done, min(self._done + _BLOCK, sample))


def _carry_codes(old: np.ndarray, out: Any, first: Fraction, step: Fraction) -> None:
    """Replace the trigger and system channels of `out` with held values of `old`, their signals."""
    new, kinds = samples(out), out.get_channel_types()
    for row, index in enumerate(np.flatnonzero(holds_codes(out.info))):
        lost = 0
        for trial in np.ndindex(old.shape[:-2]):
            new[trial][index], merged = sinc.hold(old[trial][row], first, step, new.shape[-1])
            lost += merged
        if lost and kinds[index] == "stim" and isinstance(out, mne.io.BaseRaw):
            # Once events are annotations, nothing reads the channel.
            (erpkit.note if erpkit.current().file else erpkit.warn)(
                f"At the new rate, {lost} steps of the trigger channel {out.ch_names[index]} "
                "merge with their neighbours. Events that are annotations are all kept."
            )
