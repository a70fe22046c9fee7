"""The ``notch`` preprocessor."""

from __future__ import annotations

from typing import Annotated, Any

import mne
import numpy as np
from pydantic import BeforeValidator, Field

import erpkit
from erpkit_cleaning import fir, mains, wording
from erpkit_cleaning.containers import loaded_copy
from erpkit_cleaning.stretches import smooth_in_place, stretches_of

FEWEST_CYCLES = 4


def _as_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


class Notch(erpkit.Preprocessor, erpkit.Recounts):
    """Remove mains hum and its harmonics, without phase shift."""

    name = "notch"
    example = {"frequency": 50}

    frequency: Annotated[
        list[Annotated[erpkit.Hertz, Field(ge=5)]],
        BeforeValidator(_as_list),
        Field(min_length=1, max_length=200),
    ]
    """The frequency to remove in Hz, from 5 and usually 50 or 60, or a list of up to 200."""
    harmonics: bool = True
    """Whether to remove every multiple below the Nyquist frequency as well."""
    width: Annotated[erpkit.Hertz, Field(le=8)] | None = None
    """The width of each stop band in Hz, up to 8. If left out, 1/200 of its frequency."""

    def apply(self, inst: Any) -> Any:
        """Return a Raw, Epochs or Evoked without the hum. Trigger channels are unchanged."""
        sfreq, continuous = inst.info["sfreq"], isinstance(inst, mne.io.BaseRaw)
        lines = self._lines(sfreq / 2)
        widths = np.full(len(lines), self.width) if self.width else lines / 200
        taps = mains.band_stop(lines, widths, sfreq)
        shortest = FEWEST_CYCLES * sfreq / lines[0]

        def smooth(data: np.ndarray) -> np.ndarray:
            if data.shape[-1] >= len(taps):
                return fir.convolve(data, taps, continuous=True)
            if data.shape[-1] >= shortest:
                return mains.without_sinusoids(data, lines, sfreq)
            return data

        stretches = stretches_of(inst)
        lengths = np.array([stop - start for start, stop in stretches])
        what = "Stretches" if continuous else "Epochs"
        if ((lengths < len(taps)) & (lengths >= shortest)).any():
            erpkit.note(
                f"{what} shorter than the notch filter ({len(taps) / sfreq:.2g} s) had fitted "
                "sinusoids subtracted instead."
            )
        if (lengths < shortest).any():
            erpkit.warn(
                f"{what} shorter than {FEWEST_CYCLES} cycles of {lines[0]:g} Hz keep their hum, "
                "which cannot be told from the signal in so short a time."
            )
        return smooth_in_place(loaded_copy(inst), stretches, smooth)

    def _lines(self, nyquist: float) -> np.ndarray:
        """Return the frequencies to remove, in ascending order."""
        if max(self.frequency) >= nyquist:
            raise erpkit.DataError(
                f"The notch at {max(self.frequency):g} Hz is not below the Nyquist frequency, "
                f"{nyquist:g} Hz. Put notch before resample, or leave that frequency out."
            )
        lines = np.concatenate([
            base * np.arange(1, nyquist // base + 1 if self.harmonics else 2)
            for base in self.frequency
        ])  # fmt: skip
        return np.unique(lines[lines < nyquist].round(6))

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            f"Line noise at {self._listed} was removed with {self._filter} or, in data shorter "
            f"than {fir.HAMMING_WIDTH / mains.TRANSITION:g} s, by subtracting fitted sinusoids."
        )

    def sentence_after(self, run: erpkit.Hindsight) -> str:
        """Say which of the two ways was taken, and where the hum stayed."""
        data = wording.data_seen(run)
        what = "Stretches" if data == "continuous recordings" else "(?:Stretches|Epochs)"
        fitted = run.noted(f"{what} shorter than the notch filter")
        stayed = run.noted(rf"{what} shorter than \d+ cycles of {min(self.frequency):g} Hz")
        in_epochs = data in ("epochs", "stored epochs", "ready averages")
        if in_epochs and len(stayed) == len(run.subjects) and not fitted:
            return f"Line noise was not removed, as the {data} were too short for that."
        text = f"Line noise at {self._listed} was removed from the {data} "
        if in_epochs and len(fitted) == len(run.subjects):
            text += "by subtracting fitted sinusoids."
        elif fitted:
            text += (
                f"with {self._filter} or, in data shorter than that filter "
                f"({wording.share(len(fitted), run)}), by subtracting fitted sinusoids."
            )
        else:
            text += f"with {self._filter}."
        if stayed:
            text += (
                f" Data shorter than {FEWEST_CYCLES} cycles kept it, in "
                f"{wording.share(len(stayed), run)}."
            )
        return text

    @property
    def _listed(self) -> str:
        harmonics = " and all harmonics below the Nyquist frequency" if self.harmonics else ""
        return f"{' and '.join(f'{base:g}' for base in self.frequency)} Hz{harmonics}"

    @property
    def _filter(self) -> str:
        width = f"{self.width:g} Hz" if self.width else "1/200 of the frequency"
        return (
            f"a zero-phase FIR notch filter (stop band {width}, transition bands "
            f"{mains.TRANSITION:g} Hz)"
        )
