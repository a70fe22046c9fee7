"""The ``ica`` preprocessor."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_cleaning import artefacts, exclusions, iclabel, unmixing, wording
from erpkit_cleaning.artefacts import Components
from erpkit_cleaning.containers import loaded_copy, samples
from erpkit_cleaning.training import Training

HIGH_PASS = 1.0
DEFAULT_COMPONENTS = 32
FIT_SAMPLES = 60_000
SAMPLES_PER_WEIGHT = 20
FEWEST_COMPONENTS = 4
EXCERPT = 4.0
BLOCK = 1024
"""Samples that are corrected at a time, few enough to stay in the processor's cache."""
_REASONS = {"eye": "ocular", "heart": "cardiac", "muscle": "muscular", "exclude": "listed"}
MOST_COMPONENTS = 10_000
Numbers = Annotated[
    list[Annotated[int, Field(ge=0, strict=True)]], Field(max_length=MOST_COMPONENTS)
]
Fingerprint = Annotated[str, Field(pattern=r"^[0-9a-f]{8}$")]


class ICA(erpkit.Preprocessor, erpkit.Recounts, erpkit.Fits):
    """Remove eye, heart and muscle artefacts by independent component analysis."""

    name = "ica"
    example = {"components": 5}
    needs_trials = True
    citations = (
        erpkit.Citation(
            "Ablin, P. and Cardoso, J.-F. and Gramfort, A.",
            2018,
            "Faster independent component analysis by preconditioning with Hessian approximations",
            "IEEE Transactions on Signal Processing",
            "10.1109/TSP.2018.2844203",
        ),
    )

    eye: bool = True
    """Whether to remove the components that follow the EOG, or else the blinks on the forehead."""
    heart: bool = True
    """Whether to remove the components that follow the ECG, if there is one."""
    muscle: bool = False
    """Whether to remove focal components whose power rises with frequency."""
    threshold: Annotated[float, Field(gt=0, lt=1, strict=True)] = 0.5
    """The absolute correlation from which a component follows an eye or heart channel. With
    ICLabel, the probability from which its label counts."""
    components: (
        Annotated[int, Field(ge=FEWEST_COMPONENTS, le=MOST_COMPONENTS, strict=True)] | None
    ) = None
    """The most components to fit, from 4 to 10,000. If left out, 32. The data's rank lowers it."""
    exclude: Numbers | dict[str, Numbers] = []
    """Components to remove as well as those found, numbered from 0 as in the report. For a
    subject with several recordings, a table of such lists by run or file name."""
    fingerprint: Fingerprint | dict[str, Fingerprint] | None = None
    """The eight characters under the report's figure from which `exclude` was read, or a table of
    them with the keys of `exclude`. A warning says when the components are no longer those."""
    classifier: Literal["correlation", "iclabel"] = "correlation"
    """What tells eye, heart and muscle components. `"iclabel"` needs `erpkit[iclabel]`."""

    def check(self, study: erpkit.Study) -> None:
        """Refuse an ``exclude`` that would apply to several subjects or variants."""
        if self._iclabel:
            iclabel.require_libraries()
        if self.exclude:
            exclusions.check_one_decomposition(self, study)

    @property
    def _iclabel(self) -> bool:
        return self.classifier == "iclabel"

    @property
    def _solver(self) -> str:
        return "Picard (extended Infomax, average reference)" if self._iclabel else "Picard"

    def apply(self, inst: Any) -> Any:
        """Return a Raw or Epochs without the artefacts. Only good EEG and MEG channels change."""
        return self.apply_in_place(loaded_copy(inst))

    def apply_in_place(self, inst: Any) -> Any:
        """Remove the artefacts from loaded data, without a copy."""
        return self.apply_fitted(inst, self.fit(inst))

    def for_fitting(self) -> ICA:
        """Return the method without its rules for removal, which the fit does not read."""
        rules = "eye", "heart", "muscle", "threshold", "exclude", "fingerprint"
        return self.model_copy(update={rule: ICA.model_fields[rule].default for rule in rules})

    def apply_fitted(self, inst: Any, fitted: dict[str, Any]) -> Any:
        """Choose among the fitted components, and subtract those in place."""
        listed, key = exclusions.numbers_here(self.exclude, self.name)
        _remark_on(fitted)
        out = inst.load_data()
        rows, training = _training(out, meg=not self._iclabel)
        components = Components(out.info, rows, fitted["maps"], fitted["filters"], training)
        count = len(components.filters)
        if beyond := [number for number in listed if number >= count]:
            raise erpkit.DataError(
                f"exclude names component {beyond[0]}, and there are only 0 to {count - 1}. "
                "Run without exclude, and read the numbers from the report."
            )
        if listed:
            exclusions.check_fingerprint(self.fingerprint, key, components.maps)
        found = {"exclude": dict.fromkeys(listed, ("", math.nan))}
        found |= self._artefacts(components, fitted)
        verdicts = {n: (reason, *hit) for reason, hits in found.items() for n, hit in hits.items()}
        verdicts = dict(sorted(verdicts.items()))
        removed = list(verdicts)
        self._keep(components, fitted, verdicts, key)
        what = ", ".join(f"{number} ({verdict[0]})" for number, verdict in verdicts.items())
        done = f"ICA removed {len(removed)} of {count} components{': ' if what else ''}{what}."
        if len(removed) > max(count / 4, 1):
            erpkit.warn(
                f"{done} That is over a quarter, so brain activity is probably lost too. Look at "
                "their maps in the report, and if some look like brain activity, raise threshold, "
                "set muscle = false or shorten exclude, whichever removed them."
            )
        else:
            erpkit.note(done)
        if removed:
            _subtract(out, rows, components.maps[:, removed], components.filters[removed])
        return out

    def _artefacts(
        self, components: Components, fitted: dict[str, Any]
    ) -> dict[str, artefacts.Found]:
        """Return the components that the classifier would remove, by reason."""
        if not self._iclabel:
            return {
                "muscle": artefacts.muscle(components) if self.muscle else {},
                "heart": artefacts.heart(fitted["heart"], self.threshold) if self.heart else {},
                "eye": artefacts.eyes(fitted["eye"], self.threshold) if self.eye else {},
            }
        found = {
            label: iclabel.labelled(fitted["probabilities"], label, self.threshold)
            for label in ("muscle", "heart", "eye")
            if getattr(self, label)
        }
        iclabel.remark_on(components.info, no_eyes=self.eye and not found["eye"])
        return found

    def fit(self, inst: Any) -> dict[str, Any]:
        """Return the components, and all else that takes a filtered copy of the data to know."""
        if isinstance(inst, mne.Evoked):
            raise erpkit.DataError("ICA needs continuous data or trials, and this is an average.")
        if self._iclabel:
            iclabel.require_libraries()
        info = inst.info
        loaded = inst if inst.preload else loaded_copy(inst)
        rows, training = _training(loaded, meg=not self._iclabel)
        duration = training.size / info["sfreq"]
        # Sampling faster than this adds samples that say nothing new about EEG.
        informative = duration * min(info["sfreq"], 250)
        supported = int(math.sqrt(informative / SAMPLES_PER_WEIGHT))
        if duration < 10 or supported < FEWEST_COMPONENTS:
            raise erpkit.DataError(
                f"ICA needs minutes of data, and only {duration:.3g} s lie outside gaps and BAD "
                "spans. Remove ica, or leave this recording out."
            )
        most = self.components or DEFAULT_COMPONENTS
        size = min(training.size, max(FIT_SAMPLES, SAMPLES_PER_WEIGHT * min(most, len(rows)) ** 2))
        # Samples at a fixed step could lock to the mains or to the stimuli.
        chosen = np.sort(self.rng().choice(training.size, size, replace=False))
        data = training.band(rows, chosen, HIGH_PASS)
        spreads = data.std(axis=1)
        scales = _scales(np.array(info.get_channel_types(rows)), spreads)
        scaled = data - data.mean(axis=0) if self._iclabel else data / scales
        variances, axes = unmixing.principal_axes(scaled)
        _require_dimensions(len(variances), "independent channels (the data's rank)")
        count = min(len(variances), self.components or min(most, supported))
        if self._iclabel:
            eeg = iclabel.describe(info, rows)
            maps, filters, converged, ica = iclabel.decompose(eeg, data, count, self.rng())
        else:
            maps, filters, converged = unmixing.decompose(
                scaled, variances[:count], axes[:, :count], self.rng()
            )
            maps[spreads == 0], filters[:, spreads == 0] = 0, 0
            maps, filters = maps * scales, filters / scales.T
        # In the order in which the cache returns them, so that both round alike.
        maps, filters = np.ascontiguousarray(maps), np.ascontiguousarray(filters)
        # The very largest value is often a glitch, and no example of the artefact.
        large = int(0.999 * size)
        examples = chosen[[np.argpartition(np.abs(x), large)[large] for x in filters @ data]]
        del data, scaled
        evidence: dict[str, Any] = {}
        if self._iclabel:
            trials = isinstance(inst, mne.BaseEpochs)
            evidence["probabilities"] = iclabel.probabilities(
                ica, training, rows, HIGH_PASS, trials
            )
        else:
            components = Components(info, rows, maps, filters, training)
            evidence["eye"] = artefacts.eye_likeness(components, chosen)
            evidence["heart"] = artefacts.heart_likeness(components, chosen)
        return {
            "maps": maps,
            "filters": filters,
            "channel_variances": spreads**2,
            "examples": examples,
            **evidence,
            "rank": len(variances),
            "samples": size,
            "duration": duration,
            "supported": supported,
            "converged": converged,
        }

    def _keep(
        self,
        components: Components,
        fitted: dict[str, Any],
        verdicts: dict[int, tuple[str, str, float]],
        key: str,
    ) -> None:
        """Save the decomposition, and a few seconds around a large artefact."""
        info, rows, removed = components.info, components.rows, list(verdicts)
        maps, filters = components.maps, components.filters
        names = np.array(info.ch_names)[rows]
        types = np.array(info.get_channel_types(rows))
        shown = next(kind for kind in ("eeg", "mag", "grad") if kind in types)
        own = np.flatnonzero(types == shown)
        excerpt = {}
        if removed:
            row = own[np.abs(maps[own, removed[0]]).argmax()]
            block = components.training.around(int(fitted["examples"][removed[0]]), EXCERPT)[rows]
            block -= np.median(block, axis=1, keepdims=True)
            after = block[row] - maps[row, removed] @ filters[removed] @ block
            unit, factor = erpkit.unit_of(info, names[row])
            excerpt = {
                "excerpt": factor * np.array([block[row], after - np.median(after)]),
                "excerpt_times": np.arange(block.shape[1]) / info["sfreq"],
                "excerpt_label": f"{names[row]} ({unit.replace('uV', 'µV')})",
            }
        labels = {}
        if self._iclabel:
            labels = {
                "labels": np.array(iclabel.CLASSES)[fitted["probabilities"].argmax(axis=1)],
                "probabilities": fitted["probabilities"],
            }
        self.keep(
            channels=names,
            types=types,
            shown=shown,
            positions=np.array([info["chs"][row]["loc"][:3] for row in rows]),
            maps=maps,
            filters=filters,
            variance=(maps[own] ** 2).sum(axis=0)
            / (fitted["channel_variances"][own].sum() or np.inf),
            removed=np.array(removed, dtype=int),
            reasons=np.array([verdict[0] for verdict in verdicts.values()], dtype=str),
            follows=np.array([verdict[1] for verdict in verdicts.values()], dtype=str),
            scores=np.array([verdict[2] for verdict in verdicts.values()], dtype=float),
            key=key,
            fingerprint=exclusions.fingerprint(maps),
            cleaned_channel=[f"component {number}" for number in removed],
            cleaned_action=["removed"] * len(removed),
            cleaned_reason=[_why(*verdict) for verdict in verdicts.values()],
            **labels,
            **excerpt,
        )

    def figures(self, results: erpkit.Results, name: str) -> Iterable[erpkit.Figure]:
        """Draw, for each recording, every component's map and what was removed."""
        from erpkit_cleaning.ica_figure import draw

        # Unlike a generator, map goes on after one that fails.
        return map(draw, results.saved(self.name))

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return (
            f"Up to {self.components or DEFAULT_COMPONENTS} independent components were fitted "
            f"with {self._solver} to a copy of the data high-passed at {HIGH_PASS:g} Hz"
            + (f", and those were removed that {self._rules}." if self._rules else ".")
        )

    def sentence_after(self, run: erpkit.Hindsight) -> str:
        """Count the components that were fitted and removed, by reason."""
        saved = run.kept(self.name)
        if len({place[0] for place, m in run.results.study.methods() if m.name == self.name}) > 1:
            # Only what is kept during preprocess names a recording.
            saved = [s for s in saved if bool(s.recording) == (run.place[:1] == ("preprocess",))]
        fitted, removed, reasons = [], [], Counter[str]()
        for arrays in (item.arrays for item in saved):
            fitted.append(len(arrays["filters"]))
            removed.append(len(arrays["removed"]))
            reasons.update(map(str, arrays["reasons"]))
        if not fitted:
            return "No independent components were fitted, as no trial was left."
        text = (
            f"Independent components ({wording.extent(fitted)} per decomposition) were fitted with "
            f"{self._solver} to a copy of the {wording.data_seen(run)} "
            f"high-passed at {HIGH_PASS:g} Hz."
        )
        if self._rules:
            text += f" Those were sought that {self._rules}."
        if reasons:
            counts = ", ".join(f"{n} {_REASONS[reason]}" for reason, n in reasons.most_common())
            text += (
                f" The number removed was {wording.extent(removed)} per decomposition "
                f"(in all, {counts})."
            )
        else:
            text += " No component was removed."
        if self.eye and (blind := run.noted("ICA cannot look for eye components")):
            text += f" In {wording.share(len(blind), run)}, no channel could show eye components."
        if unsettled := run.noted("ICA did not converge"):
            text += f" A fit did not converge in {wording.share(len(unsettled), run)}."
        return text

    @property
    def _rules(self) -> str:
        """What marks a component for removal, in words."""
        r = f"|r| ≥ {self.threshold:g}"
        rules = {
            f"followed the EOG or, without one, frontal blinks ({r}, 1–10 Hz)": self.eye,
            f"followed any ECG channel ({r}, 8–16 Hz)": self.heart,
            "were focal with power that rose with frequency (muscle)": self.muscle,
        }
        if self._iclabel:
            labels = " or ".join(c for c in ("eye", "heart", "muscle") if getattr(self, c))
            rule = f"ICLabel ({iclabel.CITATION}) classed as {labels}"
            rules = {f"{rule} with a probability of at least {self.threshold:g}": bool(labels)}
        rules["were listed for that recording"] = bool(self.exclude)
        return ", or ".join(rule for rule, used in rules.items() if used)


def _why(reason: str, follows: str, score: float) -> str:
    """Say in a few words why a component was removed."""
    if reason == "exclude":
        return "listed in exclude"
    if follows == "ICLabel":
        return f"{reason}: ICLabel's probability is {score:.2f}"
    if reason == "muscle":
        return "muscle: focal, with power that rises with frequency"
    return f"{reason}: |r| = {score:.2f} with {follows}"


def _scales(types: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Return, as a column, the median standard deviation of each channel's type."""
    scales = np.ones((len(types), 1))
    for kind in set(types[spreads > 0]):
        scales[types == kind] = np.median(spreads[(types == kind) & (spreads > 0)])
    return scales


def _training(inst: Any, meg: bool) -> tuple[list[int], Training]:
    """Return the channels to decompose, and the data that ICA may learn from."""
    rows = list(mne.pick_types(inst.info, meg=meg, eeg=True, ref_meg=False))
    _require_dimensions(len(rows), "good EEG and MEG channels" if meg else "good EEG channels")
    return rows, Training.of(inst, rows + list(mne.pick_types(inst.info, eog=True, ecg=True)))


def _remark_on(fitted: dict[str, Any]) -> None:
    """Say what was fitted, and warn of a fit that may be poor."""
    (count, channels), rank, duration = fitted["filters"].shape, fitted["rank"], fitted["duration"]
    erpkit.note(
        f"ICA fitted {count} components to {channels} channels of rank {rank}, on "
        f"{fitted['samples']:,} samples from {duration:.0f} s."
    )
    if duration < 60 or count > fitted["supported"]:
        erpkit.warn(
            f"{duration:.0f} s is little data for {count} components, so ICA may separate "
            "artefacts poorly. Check the report, and fit fewer components or reject trials. "
            "A new fit has new numbers, so read any for exclude again."
        )
    if rank < 12:
        erpkit.warn(
            f"With only {rank} independent channels, each ICA component holds brain "
            "activity too. Consider rejecting trials instead."
        )
    if not fitted["converged"]:
        erpkit.warn(
            f"ICA did not converge in {unmixing.MOST_ITERATIONS} steps. Check the removed "
            "components in the report, and mark noisy channels and spans or fit fewer. "
            "A new fit has new numbers, so read any for exclude again."
        )


def _require_dimensions(count: int, what: str) -> None:
    if count < FEWEST_COMPONENTS:
        raise erpkit.DataError(
            f"ICA needs at least {FEWEST_COMPONENTS} {what}, and there are {count}. Remove ica, "
            "and reject the trials with blinks instead."
        )


def _subtract(inst: Any, rows: list[int], maps: np.ndarray, filters: np.ndarray) -> None:
    """Subtract components in place. A sample that any channel lacks is left as it is."""
    data, incomplete = samples(inst), False
    continuous = isinstance(inst, mne.io.BaseRaw)
    parts = [data[:, start:stop] for start, stop in erpkit.segments(inst)] if continuous else data
    for part in parts:
        blocks = [slice(start, start + BLOCK) for start in range(0, part.shape[1], BLOCK)]
        with np.errstate(invalid="ignore"):
            sources = np.hstack([filters @ part[rows, block] for block in blocks])
        finite = np.isfinite(sources).all(axis=0)
        incomplete |= not finite.all()
        if continuous and finite.any():
            # Otherwise each electrode's offset would be passed on to the others.
            sources -= np.median(sources[:, finite], axis=1, keepdims=True)
        sources[:, ~finite] = 0
        for block in blocks:
            part[rows, block] -= maps @ sources[:, block]
    if incomplete:
        erpkit.warn("Where any channel lacks a sample, ICA left the other channels uncorrected.")
