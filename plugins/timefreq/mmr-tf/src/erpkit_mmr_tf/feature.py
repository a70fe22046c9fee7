"""The ``mmr-tf`` feature."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

import erpkit
from erpkit_mmr_tf.citations import BOTEV, GILLEY
from erpkit_mmr_tf.permutation import null_maxima, p_value, standardized_map
from erpkit_mmr_tf.probability import centre, probability_map, rebuild, typical
from erpkit_mmr_tf.subject_maps import subject_figures
from erpkit_mmr_tf.wavelets import Morlet, highest_frequency

FEWEST_TRIALS = 5
# In the unit of the results: µV, fT or nAm.
FLAT = 1e-9
UNITS = {"p_value": "p", "peak_frequency": "Hz", "peak_latency": "ms"}


class MmrTf(erpkit.Feature):
    """Map a contrast over time and frequency, and test it by permuting its trials."""

    name = "mmr-tf"
    measures = tuple(UNITS)
    citations = (GILLEY, BOTEV)
    example = {"channels": ["Cz"], "frequencies": [3, 30], "n_frequencies": 24, "permutations": 199}

    window: erpkit.Window = (-0.1, 0.7)
    """The times to map and test, in seconds. The transform uses the whole epoch."""
    baseline: erpkit.Window | Literal[False] = (-0.1, 0)
    """The times whose mean coefficient is subtracted for the probability map, or false."""
    frequencies: tuple[erpkit.Hertz, erpkit.Hertz] = (1.94, 48.4)
    """The lowest and highest frequency, in Hz."""
    n_frequencies: int = Field(default=128, ge=2, le=1024)
    """How many frequencies, from 2 to 1,024, evenly spaced on a log scale."""
    cycles: float = Field(default=6, ge=3, le=30)
    """The wavelets' width: their SD in time is cycles / (2π frequency)."""
    min_variance: float = Field(default=1e-4, ge=0, lt=1)
    """The share of the variance that a principal component needs to stay in the probability map."""
    energy_limit: Annotated[float, Field(ge=1, strict=True)] | Literal[False] = 2.5
    """Reject trials whose energy is more than this many SD from the mean, or false."""
    bootstraps: int = Field(default=1001, ge=100, le=1_000_000)
    """The draws behind each of the probability map's means, from 100 to 1,000,000."""
    permutations: int = Field(default=999, ge=19, le=100_000)
    """The test's relabellings, from 19 to 100,000. The smallest p is 1 / (1 + permutations)."""

    @field_validator("frequencies")
    @classmethod
    def _rising(cls, limits: tuple[float, float]) -> tuple[float, float]:
        if not 0.1 <= limits[0] < limits[1]:
            raise ValueError("Write [lowest, highest] in Hz, from 0.1 up, such as [1.94, 48.4].")
        return limits

    def check(self, study: erpkit.Study) -> None:
        """Also check that there is a contrast, and that the baseline lies in the epoch."""
        super().check(study)
        if not set(study.waveforms_of(self)) <= set(study.contrasts):
            raise erpkit.StudyError(
                "mmr-tf compares the two sides of a contrast. Add one under [contrasts], such as "
                'mmr = "deviant - standard", and name only contrasts in waveforms.'
            )
        base, epoch = self.baseline, study.epochs.window
        if base and epoch and (base[0] < epoch[0] - 0.02 or base[1] > epoch[1] + 0.02):
            raise self._outside("baseline", *epoch)

    def measure(self, waveform: erpkit.Waveform) -> erpkit.Measured:
        """Give the three measures, and the maps of each channel or pool that has them."""
        first, second = (side.trials for side in waveform.sides)
        morlet = self._morlet(waveform.times, waveform.info["sfreq"])
        times = waveform.times[morlet.window]
        if (waveform.selector.name, waveform.estimator.name) != ("all", "mean"):
            erpkit.note("mmr-tf uses every clean trial: select and estimator do not affect it.")
        rows, found = [], {}
        for a, b in zip(self.signals(first), self.signals(second), strict=True):
            try:
                arrays = self._analyse(morlet, a, b, waveform.paired)
            except erpkit.NotMeasurable as error:
                rows += [
                    erpkit.Measurement(measure, a.channel, np.nan, unit, str(error))
                    for measure, unit in UNITS.items()
                ]
                continue
            if waveform.reuses_trials:
                arrays["p_value"] = arrays["critical"] = np.nan
            found[a.channel] = arrays
            rows += _measurements(a.channel, arrays, morlet, times)
        if not found:
            return erpkit.Measured(rows)
        stacked = {key: np.array([maps[key] for maps in found.values()]) for key in arrays}
        axes = {
            "channels": np.array(list(found)),
            "frequencies": morlet.frequencies,
            "times": times,
        }
        return erpkit.Measured(rows, {**stacked, **axes, "cone": morlet.cone()})

    def _morlet(self, times: np.ndarray, sfreq: float) -> Morlet:
        def samples(key: str) -> slice:
            try:
                return erpkit.window_slice(times, getattr(self, key))
            except erpkit.StudyError:
                raise self._outside(key, times[0], times[-1]) from None

        window, baseline = samples("window"), samples("baseline") if self.baseline else None
        wanted = np.geomspace(*self.frequencies, self.n_frequencies)
        highest = highest_frequency(sfreq, self.cycles)
        frequencies = wanted[wanted <= highest]
        limit = f"a sampling rate of {sfreq:g} Hz carries wavelets up to {highest:.3g} Hz"
        if len(frequencies) < 2:
            raise erpkit.NotMeasurable(f"{limit}; set lower frequencies")
        if window.stop - window.start < 2:
            raise erpkit.NotMeasurable("the window is a single sample; widen it")
        if dropped := len(wanted) - len(frequencies):
            erpkit.note(f"mmr-tf dropped {dropped} of {len(wanted)} frequencies: {limit}.")
        return Morlet(frequencies, self.cycles, sfreq, len(times), window, baseline)

    def _outside(self, key: str, start: float, end: float) -> erpkit.StudyError:
        return erpkit.StudyError(
            f"The {key} of mmr-tf, {list(getattr(self, key))} s, lies outside the epoch, which "
            f"runs from {start:.6g} to {end:.6g} s. Set the feature's {key}, or widen the epoch."
        )

    def _analyse(
        self, morlet: Morlet, a: erpkit.Signal, b: erpkit.Signal, paired: bool
    ) -> dict[str, Any]:
        """Return one channel's arrays. Centring, PCA and rejection never see the labels."""
        trials = centre(np.concatenate([a.data, b.data]))
        deviant = np.arange(len(trials)) < len(a.data)
        _count(deviant)
        if not np.isfinite(trials).all():
            raise erpkit.NotMeasurable("some samples are missing")
        _varying(trials[deviant], trials[~deviant])
        limit = self.energy_limit or None
        # Every channel gets the same draws, so none depends on which others are measured.
        for_map, for_test = self.rng().spawn(2)

        spectra = morlet.spectra(trials)
        rebuilt = morlet.spectra(rebuild(trials, self.min_variance))
        kept = typical(morlet.energies(rebuilt), limit)
        counts = _count(deviant[kept])
        maps = probability_map(morlet, rebuilt[kept], deviant[kept], self.bootstraps, for_map)
        after, before = (morlet.gains**2 @ np.sum(abs(s) ** 2, axis=0) for s in (rebuilt, spectra))
        if (lost := morlet.frequencies[after < before / 2]).size:
            erpkit.note(
                f"The PCA of mmr-tf removed over half the power at some frequencies from "
                f"{lost[0]:.0f} Hz up, where the probability map says little. The test is "
                "unaffected. min_variance = 0 keeps every component."
            )

        if paired:
            # A difference's energy does not depend on its sign, so flipping signs stays exact.
            _varying(trials[deviant] - trials[~deviant])
            spectra = spectra[deviant] - spectra[~deviant]
            tested, labels = spectra[typical(morlet.energies(spectra), limit)], None
        else:
            _varying(trials[kept & deviant], trials[kept & ~deviant])
            tested, labels = spectra[kept], deviant[kept]
        found = null_maxima(morlet.thinned(tested), labels, self.permutations, for_test)
        return {
            "probability": maps.probability,
            "difference": maps.difference.astype(np.float32),
            "error": maps.error.astype(np.float32),
            "standardized": standardized_map(morlet, tested, labels).astype(np.float32),
            "p_value": p_value(found),
            "critical": np.sort(found)[-1 - len(found) // 20],
            "n_kept": counts,
        }

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias: a map of noise has a p-value and a peak too."""
        return erpkit.UnderNoise(biased=True)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        where = ", ".join(self.channels) if self.channels else "each good channel"
        if self.pool:
            where = f"the mean of {where if self.channels else 'all good channels'}"
        rejection = ""
        if self.energy_limit:
            rejection = (
                f", without trials whose energy was over {self.energy_limit:g} SD from the mean"
            )
        return (
            f"At {where}, trials were transformed with {self.cycles:g}-cycle Morlet wavelets at "
            f"{self.n_frequencies} log-spaced frequencies from {self.frequencies[0]:g} to "
            f"{self.frequencies[1]:g} Hz, as far as the sampling rate allowed. The MMR_TF "
            f"probability map from {self.window[0] * 1000:g} to {self.window[1] * 1000:g} ms was "
            f"computed from {self.bootstraps:,} bootstrap draws{rejection}. The largest "
            f"standardized squared mean difference was tested against {self.permutations:,} "
            "permutations of the trials' labels (sign flips for paired contrasts)."
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw each subject's probability map beside the standardized one."""
        return subject_figures(results, name)


def _count(deviant: np.ndarray) -> tuple[int, int]:
    counts = int(deviant.sum()), int((~deviant).sum())
    if min(counts) < FEWEST_TRIALS:
        raise erpkit.NotMeasurable(
            f"it needs {FEWEST_TRIALS} trials on each side, and has {counts[0]} and {counts[1]}"
        )
    return counts


def _varying(*sides: np.ndarray) -> None:
    if all(np.ptp(side, axis=0).max() <= FLAT for side in sides):
        raise erpkit.NotMeasurable("the signal is flat, or the same in every trial")


def _measurements(
    channel: str, arrays: dict[str, Any], morlet: Morlet, times: np.ndarray
) -> list[erpkit.Measurement]:
    standardized, p = arrays["standardized"], arrays["p_value"]
    row, column = np.unravel_index(standardized.argmax(), standardized.shape)
    doubts = {
        "p is above 0.05, so the peak may be noise": p > 0.05,
        "the peak is in the cone of influence": morlet.cone()[row, column],
        "the peak is on the map's edge": row in (0, len(standardized) - 1)
        or column in (0, len(times) - 1),
    }
    note = "; ".join(text for text, applies in doubts.items() if applies)
    shared = "some trials enter the contrast twice, and the test needs independent ones"
    values = p, morlet.frequencies[row], times[column] * 1000
    notes = shared if np.isnan(p) else "", note, note
    return [
        erpkit.Measurement(measure, channel, value, unit, text)
        for (measure, unit), value, text in zip(UNITS.items(), values, notes, strict=True)
    ]
