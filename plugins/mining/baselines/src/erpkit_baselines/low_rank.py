"""The PCA and SVD estimators with which Dimitriadis et al. (2018) compared their hubs."""

from __future__ import annotations

from abc import abstractmethod
from typing import Annotated, ClassVar, Self

import mne
import numpy as np
from pydantic import Field, model_validator

import erpkit
from erpkit_baselines.citations import DIMITRIADIS
from erpkit_baselines.components import decompose, n_explaining
from erpkit_baselines.trials import unpack

MOST_COMPONENTS = 100_000


class LowRank(erpkit.Estimator):
    """Rebuilds each channel's trials from some of their components, and averages them."""

    citations = (DIMITRIADIS,)
    centred: ClassVar[bool]
    alternative: ClassVar[str]
    """The parameter that `components` replaces."""

    components: list[Annotated[int, Field(ge=1, le=MOST_COMPONENTS, strict=True)]] | None = Field(
        default=None, min_length=1, max_length=MOST_COMPONENTS
    )
    """Keep just these components instead of the leading ones. The largest is 1, and numbers
    go up to 100,000."""

    @model_validator(mode="after")
    def _one_choice(self) -> Self:
        default = type(self).model_fields[self.alternative].default
        if self.components and getattr(self, self.alternative) != default:
            raise ValueError(f"Set either components or {self.alternative}, not both.")
        if self.components and len(set(self.components)) < len(self.components):
            raise ValueError("A component is listed twice. Remove one of the two.")
        return self

    @abstractmethod
    def n_leading(self, power: np.ndarray) -> int:
        """Return how many components to keep, given each one's sum of squares."""

    def estimate(self, epochs: mne.BaseEpochs) -> mne.Evoked:
        """Return the average of the rebuilt trials."""
        data, evoked, rows = unpack(epochs)
        if self.components and max(self.components) > min(len(data), data.shape[2] - self.centred):
            raise erpkit.NotMeasurable(
                f"{self.name} finds no component {max(self.components)} in {len(data)} trials of "
                f"{data.shape[2]} samples"
            )
        for row in rows:
            means = data[:, row].mean(axis=1, keepdims=True) * self.centred
            power, parts = decompose(data[:, row] - means)
            if self.components:
                kept = parts[np.subtract(self.components, 1)]
            else:
                kept = parts[: self.n_leading(power)]
            evoked.data[row] = kept.sum(axis=0) + means.mean()
        return evoked

    def _sentence(self, kind: str, leading: str) -> str:
        listed = f"{kind} components {', '.join(map(str, self.components or []))}"
        return (
            f"At each channel, trials were rebuilt from {listed if self.components else leading} "
            "and then averaged."
        )


class Pca(LowRank):
    """Average the trials after rebuilding them from their leading principal components."""

    name = "pca"
    centred = True
    alternative = "variance"

    variance: float = Field(default=0.95, gt=0, le=1)
    """Keep the fewest leading components that explain at least this share of the variance."""

    def n_leading(self, power: np.ndarray) -> int:
        """Return the fewest components that explain `variance`."""
        return n_explaining(power, self.variance)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        share = f"{self.variance * 100:g}% of their variance"
        return self._sentence("principal", f"the principal components that explained {share}")


class Svd(LowRank):
    """Average the trials after rebuilding them from their first singular components."""

    name = "svd"
    centred = False
    alternative = "rank"

    rank: int = Field(default=2, ge=1, le=MOST_COMPONENTS)
    """How many leading components to keep, up to 100,000."""

    def n_leading(self, power: np.ndarray) -> int:
        """Return `rank`."""
        return self.rank

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        return self._sentence("singular", f"their singular value decomposition of rank {self.rank}")
