"""The ``ica`` preprocessor."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Annotated, Any, Literal

import mne
import numpy as np
from pydantic import Field

import erpkit
from erpkit_cleaning import artefacts, exclusions, ica_fit, ica_record, ica_wording, iclabel
from erpkit_cleaning.artefacts import Components
from erpkit_cleaning.containers import loaded_copy, samples
from erpkit_cleaning.ica_fit import FEWEST_COMPONENTS

BLOCK = 1024
"""Samples that are corrected at a time, few enough to stay in the processor's cache."""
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
        ica_fit.remark_on(fitted)
        out = inst.load_data()
        rows, training = ica_fit.rows_and_training(out, meg=not self._iclabel)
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
        ica_record.keep(self, components, fitted, verdicts, key)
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
        return ica_fit.fit(self, inst)

    def figures(self, results: erpkit.Results, name: str) -> Iterable[erpkit.Figure]:
        """Draw, for each recording, every component's map and what was removed."""
        from erpkit_cleaning.ica_figure import draw

        # Unlike a generator, map goes on after one that fails.
        return map(draw, results.saved(self.name))

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return ica_wording.sentence(self)

    def sentence_after(self, run: erpkit.Hindsight) -> str:
        """Count the components that were fitted and removed, by reason."""
        return ica_wording.sentence_after(self, run)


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
