"""The ``filter`` preprocessor."""

from __future__ import annotations

import re
import warnings
from functools import partial
from typing import Annotated, Any, Literal, Self

import mne
import numpy as np
from pydantic import AfterValidator, Field, model_validator

import erpkit
from erpkit_cleaning import fir, wording
from erpkit_cleaning.containers import loaded_copy, set_info
from erpkit_cleaning.stretches import Smoother, smooth_in_place, stretches_of

DEFAULT_ORDER = 4
NARROWEST = 0.001
"""In Hz: the lowest edge, and the narrowest transition band. Such a FIR lasts 55 minutes."""


def _not_too_low(edge: float) -> float:
    if edge < NARROWEST:
        raise ValueError(
            f"An edge is in Hz and at least {NARROWEST:g}. To keep all slow activity, leave low "
            "out, and if the filter then has no edge, remove the filter."
        )
    return edge


Edge = Annotated[erpkit.Hertz, AfterValidator(_not_too_low)]


class Filter(erpkit.Preprocessor, erpkit.Recounts, erpkit.HighPasses):
    """Filter without phase shift: high-pass, low-pass or band-pass."""

    name = "filter"
    example = {"high": 30}
    citations = (
        erpkit.Citation(
            "Gramfort, A. and Luessi, M. and Larson, E. and Engemann, D. A. and Strohmeier, D. and "
            "Brodbeck, C. and Goj, R. and Jas, M. and Brooks, T. and Parkkonen, L. and "
            "Hämäläinen, M. S.",
            2013,
            "MEG and EEG data analysis with MNE-Python",
            "Frontiers in Neuroscience",
            "10.3389/fnins.2013.00267",
        ),
    )

    low: Edge | None = None
    """The high-pass edge in Hz, from 0.001: slower activity is removed. Leave it out for a
    low-pass."""
    high: Edge | None = None
    """The low-pass edge in Hz, from 0.001: faster activity is removed. Leave it out for a
    high-pass."""
    method: Literal["fir", "iir"] = "fir"
    """``fir`` is a Hamming-windowed sinc, and ``iir`` a Butterworth run forward and backward."""
    order: Annotated[int, Field(ge=1, le=16, strict=True)] | None = None
    """For ``iir``: the order of the design at each edge, before the two passes double it. Each
    edge ends up falling by 12 × order dB per octave. It is 4 if left out, and at most 16."""
    length: Annotated[float, Field(gt=0, le=600, strict=True)] | None = None
    """For ``fir``: the length in seconds, up to 600. Longer is steeper. If left out, MNE's rule
    sets it."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.low is None and self.high is None:
            raise ValueError("Set low (the high-pass edge), high (the low-pass edge) or both.")
        if self.low and self.high and self.low >= self.high:
            raise ValueError(
                f"low ({self.low:g} Hz) must be below high ({self.high:g} Hz): the filter keeps "
                "what lies between them."
            )
        if self.method == "fir" and self.order is not None:
            raise ValueError('order is for method = "iir". Set that, or give the FIR a length.')
        if self.method == "iir" and self.length is not None:
            raise ValueError('length is for method = "fir". Set that, or give the IIR an order.')
        return self

    @property
    def _edges(self) -> list[float]:
        return [edge for edge in (self.low, self.high) if edge]

    def apply(self, inst: Any) -> Any:
        """Return a filtered Raw, Epochs or Evoked. Trigger and system channels are unchanged."""
        return self.apply_in_place(loaded_copy(inst))

    def apply_in_place(self, inst: Any) -> Any:
        """Filter loaded data where it lies."""
        sfreq, continuous = inst.info["sfreq"], isinstance(inst, mne.io.BaseRaw)
        self._check_rate(sfreq)
        if self.method == "fir":
            taps = self._taps(sfreq)
            smooth: Smoother = partial(fir.convolve, taps=taps, continuous=continuous)
            span = len(taps) / sfreq
        else:
            smooth, span = self._iir(sfreq)
        self._prepare(inst, span)
        return smooth_in_place(inst, stretches_of(inst), smooth)

    def reach(self) -> float | None:
        """Return half the length of a FIR high-pass or band-pass, in seconds."""
        if self.method != "fir" or self.low is None:
            return None
        return (self.length or fir.HAMMING_WIDTH / fir.transition(self.low, self.low)) / 2

    def kernel(self, header: mne.io.BaseRaw) -> np.ndarray:
        """Return the taps, for the engine to apply."""
        sfreq = header.info["sfreq"]
        self._check_rate(sfreq)
        taps = self._taps(sfreq)
        self._prepare(header, len(taps) / sfreq)
        return taps

    def _check_rate(self, sfreq: float) -> None:
        if self._edges[-1] >= sfreq / 2:
            raise erpkit.DataError(
                f"The filter's edge at {self._edges[-1]:g} Hz is not below the Nyquist frequency, "
                f"{sfreq / 2:g} Hz for data sampled at {sfreq:g} Hz. Lower it or leave it out, "
                "or if resample comes first, filter before it."
            )

    def _prepare(self, inst: Any, span: float) -> None:
        """Warn of stretches shorter than the filter's `span`, and record the band in ``info``."""
        sfreq, continuous = inst.info["sfreq"], isinstance(inst, mne.io.BaseRaw)
        durations = [(stop - start) / sfreq for start, stop in stretches_of(inst)]
        _warn_if_short(durations, span, continuous)
        set_info(
            inst.info,
            highpass=max(inst.info["highpass"] or 0.0, self.low or 0.0),
            lowpass=min(inst.info["lowpass"] or sfreq / 2, self.high or np.inf),
        )

    def _taps(self, sfreq: float) -> np.ndarray:
        """Design the FIR filter."""
        if self.high and (room := sfreq / 2 - self.high) < fir.transition(self.high, np.inf):
            if room < NARROWEST and self.length is None:
                raise erpkit.DataError(
                    f"high is within {NARROWEST:g} Hz of the Nyquist frequency, {sfreq / 2:g} Hz, "
                    "which would take a filter of hours. Lower it or leave it out."
                )
            erpkit.note(
                f"The Nyquist frequency narrows the upper transition band to {room:g} Hz. The edge "
                f"at {self.high:g} Hz then has its cutoff at {self.high + room / 2:g} Hz."
            )
        if self.length is None:
            taps = fir.default_design(self.low, self.high, sfreq)
        else:
            taps = fir.design(self.low, self.high, sfreq, self.length)
            kept, edge = min((fir.gain(taps, edge, sfreq), edge) for edge in self._edges)
            if kept < 0.95:
                (erpkit.warn if kept < 0.5 else erpkit.note)(
                    f"A filter of {self.length:g} s keeps only {kept:.0%} of the amplitude at its "
                    f"{edge:g} Hz edge. A greater length keeps more."
                )
        return taps

    def _iir(self, sfreq: float) -> tuple[Smoother, float]:
        """Return the function that filters, and the seconds for which the filter rings."""
        from scipy.signal import BadCoefficients, sosfiltfilt

        wanted = {"order": self.order or DEFAULT_ORDER, "ftype": "butter", "output": "sos"}
        # MNE's check of the poles takes the small gain of a steep filter's first section for zero.
        with warnings.catch_warnings(action="ignore", category=BadCoefficients):
            design = mne.filter.create_filter(
                None, sfreq, self.low, self.high, method="iir", iir_params=wanted, verbose="error"
            )

        def smooth(data: np.ndarray) -> np.ndarray:
            padding = min(design["padlen"], data.shape[-1] - 1)
            return sosfiltfilt(design["sos"], data, padlen=padding)

        # MNE's estimate of the ringing misses the long, low tail of a slow high-pass.
        return smooth, max(design["padlen"] / sfreq, 1 / self._edges[0])

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        # The sampling rate is not known here, and it can move the upper cutoff.
        return self._sentence("data", ", Nyquist frequency permitting" if self.high else "")

    def sentence_after(self, run: erpkit.Hindsight) -> str:
        """Say what was filtered, and where the Nyquist frequency moved the upper cutoff."""
        edge = re.escape(f"{self.high or 0:g}")
        moved = run.noted(rf"edge at {edge} Hz then has its cutoff at (\S+) Hz")
        cutoffs = sorted({hit[1] for hits in moved.values() for hit in hits}, key=float)
        proviso = (
            f"; the Nyquist frequency lowered the upper cutoff to {' or '.join(cutoffs)} Hz in "
            f"{wording.share(len(moved), run)}"
        )
        return self._sentence(wording.data_seen(run), proviso if moved else "")

    def _sentence(self, data: str, proviso: str) -> str:
        edges = " and ".join(f"{edge:g}" for edge in self._edges)
        both = len(self._edges) == 2
        kind = "band-pass" if both else "high-pass" if self.low else "low-pass"
        plural = "s" if both else ""
        if self.method == "iir":
            order = self.order or DEFAULT_ORDER
            return (
                f"The {data} were {kind} filtered with a Butterworth filter of order {order}"
                f"{' at each edge' if both else ''}, applied forward and backward (zero phase, "
                f"effective order {2 * order}, {12 * order} dB/octave, half-amplitude "
                f"cutoff{plural} at {edges} Hz)."
            )
        cutoffs = [self.low - fir.transition(self.low, self.low) / 2] if self.low else []
        cutoffs += [self.high + fir.transition(self.high, np.inf) / 2] if self.high else []
        listed = " and ".join(f"{cutoff:g}" for cutoff in cutoffs)
        length = f" of {self.length:g} s" if self.length else ""
        return (
            f"The {data} were {kind} filtered with a zero-phase Hamming-windowed FIR filter"
            f"{length} ({'nominal ' if self.length else ''}passband edge{plural} at {edges} Hz; "
            f"half-amplitude cutoff{plural} at {listed} Hz{proviso})."
        )


def _warn_if_short(durations: list[float], span: float, continuous: bool) -> None:
    if not (short := [duration for duration in durations if duration < span]):
        return
    if len(durations) > 1:
        what = (
            f"{len(short)} of the {len(durations)} stretches between breaks "
            f"({sum(short):.4g} of {sum(durations):.4g} s)"
        )
    else:
        what = f"the {'recording' if continuous else 'epoch'} ({short[0]:.4g} s)"
    if continuous:
        fix = "Look at the waveforms, and leave out any distorted stretch with bad_spans."
    else:
        fix = (
            "To avoid it, filter the continuous recording in preprocess, or do without this "
            "filter if the stored data were filtered already."
        )
    erpkit.warn(
        f"The filter ({span:.4g} s) is longer than {what}, so distortion is likely there. {fix} "
        "Raising low shortens the filter too, but distorts slow waves such as the P3."
    )
