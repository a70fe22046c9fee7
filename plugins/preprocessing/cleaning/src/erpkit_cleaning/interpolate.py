"""The ``interpolate`` preprocessor."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_cleaning import wording
from erpkit_cleaning.channels import placed
from erpkit_cleaning.containers import loaded_copy, samples

LARGE_SHARE = 0.1
FEWEST_SOURCES = 4
_HEAD_RADIUS = 0.095


class Interpolate(erpkit.Preprocessor, erpkit.Recounts):
    """Rebuild the bad EEG and MEG channels from the good ones, and mark them good."""

    name = "interpolate"
    citations = (
        erpkit.Citation(
            "Perrin, F. and Pernier, J. and Bertrand, O. and Echallier, J. F.",
            1989,
            "Spherical splines for scalp potential and current density mapping",
            "Electroencephalography and Clinical Neurophysiology",
            "10.1016/0013-4694(89)90180-6",
        ),
    )

    def apply(self, inst: Any) -> Any:
        """Return a Raw, Epochs or Evoked in which the bad channels with a position are rebuilt."""
        out = loaded_copy(inst)
        info, data = out.info, samples(out)
        types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
        rebuilt: list[str] = []
        for kind, own, weigh in ("EEG", ("eeg",), _splines), ("MEG", ("mag", "grad"), _field_map):
            names = [name for name in types if types[name] in own]
            good, bad = _sources_and_targets(info, names, kind)
            if not bad:
                continue
            sources, targets = ([info.ch_names.index(n) for n in part] for part in (good, bad))
            weights = weigh(info, good, bad)
            for start in range(0, data.shape[-1], 2**16):
                block = data[..., start : start + 2**16]
                block[..., targets, :] = weights @ block[..., sources, :]
            info["bads"] = [name for name in info["bads"] if name not in bad]
            rebuilt += bad
            done = f"Interpolated {len(bad)} of {len(names)} {kind} channels: {', '.join(bad)}."
            if len(bad) > LARGE_SHARE * len(names):
                erpkit.warn(
                    f"{done} That is over {LARGE_SHARE:.0%}, so they may be poor estimates. "
                    "Consider excluding the subject."
                )
            else:
                erpkit.note(done)
        if rebuilt:
            self.keep(
                cleaned_channel=rebuilt,
                cleaned_action=["rebuilt"] * len(rebuilt),
                cleaned_reason=["marked bad"] * len(rebuilt),
            )
        return out

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            "Bad channels were interpolated from the good ones, by spherical splines for EEG and "
            "by minimum-norm field mapping for any MEG."
        )

    def sentence_after(self, run: erpkit.Hindsight) -> str:
        """Count the channels that were rebuilt, and say so if none was."""
        sentences = []
        for kind, way in ("EEG", "spherical splines"), ("MEG", "minimum-norm field mapping"):
            if done := run.noted(rf"Interpolated (\d+) of \d+ {kind} channels"):
                counts = [int(hit[1]) for hits in done.values() for hit in hits]
                sentences.append(
                    f"Bad {kind} channels were interpolated from the good ones by {way}, in "
                    f"{wording.share(len(done), run)} ({wording.extent(counts)} per recording)."
                )
        if unplaced := run.noted("no position, so they were not interpolated"):
            sentences.append(
                "Bad channels with no position could not be interpolated, in "
                f"{wording.share(len(unplaced), run)}."
            )
        return " ".join(sentences) or "No EEG or MEG channel was bad, so none was interpolated."


def _sources_and_targets(
    info: mne.Info, names: list[str], kind: str
) -> tuple[list[str], list[str]]:
    """Split the channels with a position into good and bad, and speak of those with none."""
    known, bads = placed(info, names), info["bads"]
    if lost := [name for name in names if name in bads and name not in known]:
        erpkit.warn(
            f"These channels have no position, so they were not interpolated and stay bad: "
            f"{', '.join(lost)}. Under [channels], set montage, or rename each to the 10-05 site "
            "at which it was worn. List any that is no scalp electrode under misc."
        )
    good, bad = [n for n in known if n not in bads], [n for n in known if n in bads]
    if bad and len(good) < FEWEST_SOURCES:
        raise erpkit.DataError(
            f"{', '.join(bad)} cannot be interpolated from {len(good)} good {kind} channels with "
            f"a position: it takes {FEWEST_SOURCES} or more. Remove interpolate, or exclude the "
            "subject."
        )
    if bad and (unused := [name for name in names if name not in bads and name not in known]):
        erpkit.note(f"Interpolation did not draw on {', '.join(unused)}, for lack of a position.")
    return good, bad


def _splines(info: mne.Info, good: list[str], bad: list[str]) -> np.ndarray:
    """Return shape (n_bad, n_good), with the electrodes centred and scaled to a head."""
    points = erpkit.positions(info, good + bad)
    centre, radius = erpkit.fit_sphere(points)
    cap = mne.create_info(good + bad, info["sfreq"], "eeg")
    for channel, point in zip(cap["chs"], points, strict=True):
        channel["loc"][:3] = (point - centre) / radius * _HEAD_RADIUS
    return _weights(cap, good, bad, np.zeros(3))


def _field_map(info: mne.Info, good: list[str], bad: list[str]) -> np.ndarray:
    """Return shape (n_bad, n_good), for an expansion about the centre of the head."""
    references = [info.ch_names[index] for index in mne.pick_types(info, ref_meg=True, exclude=[])]
    helmet = mne.pick_info(info, mne.pick_channels(info.ch_names, good + bad + references))
    try:
        origin = mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")[1]
    except (ValueError, RuntimeError):
        origin = np.array([0, 0, 0.04])
        erpkit.note("With no head shape, MEG interpolation puts the head's centre at z = 40 mm.")
    if helmet["dev_head_t"] is None:
        helmet["dev_head_t"] = mne.transforms.Transform("meg", "head")
    return _weights(helmet, good, bad, origin)


def _weights(info: mne.Info, good: list[str], bad: list[str], origin: np.ndarray) -> np.ndarray:
    """Read MNE's interpolation matrix, by having it interpolate the identity."""
    info["bads"] = bad
    probe = mne.EvokedArray(np.eye(info["nchan"]), info, verbose="error")
    probe.interpolate_bads(origin=origin, verbose="error")
    rows, columns = ([info.ch_names.index(name) for name in part] for part in (bad, good))
    return probe.data[np.ix_(rows, columns)]
