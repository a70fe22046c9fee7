"""The ``bad-channels`` preprocessor."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np
from pydantic import Field

import erpkit

FEWEST_ELECTRODES = 16
FEWEST_SECONDS = 10
# pyprep's criteria read the spectrum up to 45 Hz, and compare it with what lies above 50 Hz.
LOWEST_LOW_PASS = 50
# The cosine of an electrode's angle to straight ahead. AF7 is above it, and Fz below.
FOREHEAD = 0.75
REASONS = {
    "nan": "has missing samples",
    "flat": "flat",
    "dropout": "flat at times",
    "deviation": "unusual amplitude",
    "hf_noise": "noisy at high frequencies",
    "correlation": "unlike every other channel",
    "psd": "unusual spectrum",
}
"""pyprep's criteria in words. Its ``SNR`` is only ``hf_noise`` and ``correlation`` together."""


class BadChannels(erpkit.Preprocessor, erpkit.Recounts):
    """Find noisy and dead EEG channels with pyprep, and mark them bad for interpolate."""

    name = "bad-channels"
    needs_trials = True
    citations = (
        erpkit.Citation(
            "Bigdely-Shamlo, N. and Mullen, T. and Kothe, C. and Su, K.-M. and Robbins, K. A.",
            2015,
            "The PREP pipeline: standardized preprocessing for large-scale EEG analysis",
            "Frontiers in Neuroinformatics",
            "10.3389/fninf.2015.00016",
        ),
    )

    most: float = Field(
        0.25,
        gt=0,
        le=1,
        description="The share of the EEG channels that may be bad, with those that already "
        "were. Above it, the subject fails.",
    )

    def apply(self, inst: Any) -> Any:
        """Return a Raw or Epochs with the same samples, and more channels in ``info["bads"]``."""
        return self.apply_in_place(inst.copy())

    def apply_in_place(self, inst: Any) -> Any:
        """Add to the bad channels of `inst`, and return it."""
        found = self.find(inst)
        eeg = _eeg_names(inst.info)
        bad = [name for name in eeg if name in found or name in inst.info["bads"]]
        if len(bad) / len(eeg) > self.most:
            raise erpkit.DataError(
                f"{len(bad)} of {len(eeg)} EEG channels are bad, which is over most = "
                f"{self.most:g}: {erpkit.listing(bad)}. Look at the recording, and exclude the "
                "subject or raise most."
            )
        inst.info["bads"] = [*inst.info["bads"], *found]
        if found:
            told = "; ".join(f"{name} ({reason})" for name, reason in found.items())
            erpkit.note(f"bad-channels marked {len(found)} of {len(eeg)} EEG channels: {told}.")
            self.keep(
                cleaned_channel=list(found),
                cleaned_action=["marked bad"] * len(found),
                cleaned_reason=list(found.values()),
            )
        return inst

    def find(self, inst: Any) -> dict[str, str]:
        """Return each EEG channel that is faulty and not yet marked, with the reason."""
        if isinstance(inst, mne.Evoked):
            raise erpkit.DataError(
                "bad-channels needs a continuous recording or epochs, and this is an average. "
                "Remove it, and list bad channels under [channels]."
            )
        info = inst.info
        names = [name for name in _eeg_names(info) if name not in info["bads"]]
        _check_count(names)
        data = _joined_signal(inst, names)
        # The engine has marked every flat channel but the recording's reference.
        zero = np.flatnonzero(~data.any(axis=1))
        has_reference = len(zero) == 1
        if has_reference:
            reference = names.pop(zero[0])
            data = np.delete(data, zero[0], axis=0)
            erpkit.note(f"bad-channels takes {reference}, which is all zero, for the reference.")
        _warn_of_order(info, has_reference)
        flagged = _flagged(data, names, info["sfreq"])
        # Blinks trip the spectral criterion.
        flagged["psd"] -= _forehead(info)
        reasons = {
            name: [words for criterion, words in REASONS.items() if name in flagged[criterion]]
            for name in names
        }
        return {name: ", ".join(words) for name, words in reasons.items() if words}

    def example_data(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """Give the channels a signal in common, as a head does, and one of them a fault."""
        names = _eeg_names(raw.info)

        def conducted(data: np.ndarray) -> np.ndarray:
            shared = np.random.default_rng(0).normal(0, 2 * data.std(), data.shape[-1])
            data = data + shared
            data[-1] *= 8
            return data

        return raw.copy().load_data().apply_function(conducted, picks=names, channel_wise=False)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            "Bad EEG channels were found by their amplitude, high-frequency noise, correlation "
            "with other channels and, except on the forehead, spectrum (PREP's criteria as "
            f"extended in pyprep, without RANSAC). Recordings with over {100 * self.most:g}% bad "
            "channels were excluded."
        )

    def sentence_after(self, run: erpkit.Hindsight) -> str:
        """Count the subjects in whom a channel was marked."""
        marked = run.noted(r"bad-channels marked \d+ of")
        return (
            f"{self.sentence()} Channels were marked in {len(marked)} of {len(run.subjects)} "
            "analysed subjects."
        )


def _eeg_names(info: mne.Info) -> list[str]:
    return [info.ch_names[index] for index in mne.pick_types(info, eeg=True, exclude=[])]


def _check_count(names: list[str]) -> None:
    if len(names) < FEWEST_ELECTRODES:
        raise erpkit.DataError(
            f"bad-channels compares electrodes with each other, which takes {FEWEST_ELECTRODES} or "
            f"more good EEG channels, and there are {len(names)}. Remove it, and list bad channels "
            "under [channels]."
        )


def _joined_signal(inst: Any, names: list[str]) -> np.ndarray:
    """Return shape (n_channels, n_samples): the epochs, or the usable stretches, end to end."""
    if isinstance(inst, mne.BaseEpochs):
        parts = inst.get_data(names, verbose="error")
    else:
        parts = [inst.get_data(names, reject_by_annotation="NaN", verbose="error")]
    pieces = []
    for part in parts:
        # A gap in most channels is no fault of any one of them.
        usable = np.isfinite(part).mean(axis=0) > 0.5
        for start, stop in np.flatnonzero(np.diff(np.r_[False, usable, False])).reshape(-1, 2):
            piece = part[:, start:stop]
            # Offsets would make a step at each join.
            pieces.append(piece - piece.mean(axis=1, keepdims=True))
    seconds = sum(piece.shape[1] for piece in pieces) / inst.info["sfreq"]
    if seconds < FEWEST_SECONDS:
        raise erpkit.DataError(
            f"bad-channels needs {FEWEST_SECONDS} s of data outside gaps and bad stretches, and "
            f"there are {seconds:.1f} s. Remove it, and list bad channels under [channels]."
        )
    return np.hstack(pieces)


def _warn_of_order(info: mne.Info, has_reference: bool) -> None:
    """Warn of earlier steps that hide a fault or spread it."""
    if info["lowpass"] < min(LOWEST_LOW_PASS, 0.4 * info["sfreq"]):
        erpkit.warn(
            f"bad-channels was given data with a low-pass at {info['lowpass']:g} Hz, so it may "
            "miss noisy channels or mark good ones. It works best on data as it was recorded, "
            "before any filter."
        )
    if info["custom_ref_applied"] and not has_reference:
        erpkit.warn(
            "bad-channels was given re-referenced data, in which a fault may have spread to good "
            "channels. It works best on data as it was recorded, before any reference."
        )


def _flagged(data: np.ndarray, names: list[str], sfreq: float) -> dict[str, set[str]]:
    """Return the channels that fail each of pyprep's criteria."""
    from pyprep import NoisyChannels

    varying = np.ptp(data, axis=1) > 0
    if varying.sum() < len(names) / 2:
        raise erpkit.DataError(
            f"Only {varying.sum()} of {len(names)} EEG channels are neither flat nor missing "
            "samples, so bad-channels cannot compare them. Exclude the subject."
        )
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(data, mne.create_info(names, sfreq, "eeg"))
        noisy = NoisyChannels(raw, ransac=False)
        noisy.find_bad_by_deviation()
        noisy.find_bad_by_hfnoise()
        noisy.find_bad_by_correlation()
        noisy.find_bad_by_PSD(fmax=min(45, sfreq / 2))
    return {criterion: set(getattr(noisy, f"bad_by_{criterion}")) for criterion in REASONS}


def _forehead(info: mne.Info) -> set[str]:
    """Name the electrodes above the eyes, by their 10-05 name or their position."""
    eeg = _eeg_names(info)
    named = {name for name in eeg if erpkit.channel_key(name).lower().startswith(("fp", "af"))}
    points = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    placed = [name for name in eeg if np.isfinite(points[name]).all() and points[name].any()]
    if len(placed) < FEWEST_ELECTRODES:
        return named
    positions = erpkit.positions(info, placed)
    try:
        outward = positions - erpkit.fit_sphere(positions)[0]
    except erpkit.DataError:  # The positions are a flat layout.
        return named
    ahead = outward[:, 1] / np.linalg.norm(outward, axis=1)
    return named | {name for name, cosine in zip(placed, ahead, strict=True) if cosine > FOREHEAD}
