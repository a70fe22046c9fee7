"""The ``random`` selector, the control for any other."""

from __future__ import annotations

from typing import Annotated, Self

import mne
import numpy as np
from pydantic import AfterValidator, Field, model_validator

import erpkit


def _share(value: float) -> float:
    if value > 1:
        raise ValueError(f"fraction is at most 1: for {value:g}%, write {value / 100:g}.")
    return value


class Random(erpkit.Selector):
    """Keep a random subset of the trials, as a control for another selector."""

    name = "random"
    example = {"fraction": 0.5}

    fraction: Annotated[float, Field(gt=0, strict=True), AfterValidator(_share)] | None = None
    """The share of the trials to keep, above 0 and at most 1."""
    match: erpkit.Selector | None = None
    """Keep as many trials as this selector does. Give it the same parameters as the original."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.fraction is None) == (self.match is None):
            raise ValueError(
                'Give random exactly one of fraction and match, as in { use = "random", '
                'fraction = 0.5 } or { use = "random", match = "gabriel-hubs" }.'
            )
        return self

    def select(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Return true for trials drawn without replacement."""
        if self.match is not None:
            # The other selector's choice is not used here, so its arrays are not saved.
            with erpkit.scope(kept=None):
                mask = np.asarray(self.match.select(epochs))
            count, size = len(mask), int(np.count_nonzero(mask))
        else:
            assert self.fraction is not None
            count = len(epochs.events)
            # The small excess keeps a half a half, as in 0.35 * 90 = 31.499999999999996.
            size = max(int(self.fraction * count + 0.5 + 1e-9), 1)
        return self.rng().permutation(count) < size

    def check(self, study: erpkit.Study) -> None:
        """Check the matched selector."""
        if self.match is not None:
            self.match.check(study)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        if self.match is None:
            return f"A random {(self.fraction or 0) * 100:g}% of the trials were kept."
        rule = self.match.sentence()
        return f"Trials were drawn at random, as many as under this rule: “{rule}”"
