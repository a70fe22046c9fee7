"""What a measure is worth when there is only noise, as its method declares it."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pydantic_core import PydanticUndefined

from erpkit.methods.alternatives import feature_alternatives

if TYPE_CHECKING:
    import pandas as pd

    from erpkit.results.results import Results

NAME = "under_noise"
"""The method that declares, and the key in ``attrs`` under which a test's table has its answer."""


@dataclass(frozen=True)
class UnderNoise:
    """What a measure does when there is no effect."""

    biased: bool = False
    """Noise alone moves it away from `value`, as it does a peak, by an amount that may depend on
    the number of trials."""
    value: float = 0
    """Its value under no effect, such as 0.5 for an AUC."""

    def __deepcopy__(self, memo: dict[int, object]) -> UnderNoise:
        # It travels in a table's attrs, which pandas copies at every step.
        return self

    @classmethod
    def of(cls, table: pd.DataFrame) -> UnderNoise:
        """Return the declaration of the measure in the table that ``Statistic.test`` was given."""
        found = table.attrs.get(NAME)
        return found if isinstance(found, UnderNoise) else cls()

    def unequal_trials(self, counts: Iterable[float]) -> str:
        """Return a caution if it is biased and the cells' trial counts differ by half or more."""
        known = [count for count in counts if count > 0]
        if not self.biased or not known or max(known) < 1.5 * min(known):
            return ""
        fewest, most = (f"{count:.1f}".removesuffix(".0") for count in (min(known), max(known)))
        return (
            f"Noise biases this measure, and the trial counts differ ({fewest} against {most}), "
            "which alone can make a difference. Compare equal numbers of trials, or a fixed "
            "window's mean."
        )

    @classmethod
    def declared(
        cls,
        results: Results,
        feature: str,
        measure: str,
        labels: Mapping[str, str | Collection[str]] | None = None,
    ) -> UnderNoise:
        """Return the declaration for a ``feature`` and ``measure`` of ``features.tsv``.

        If the feature uses choices, `labels` names the variants, as ``variant.labels`` does or with
        several labels for a choice. By default it is all of them, which are biased if any is.
        """
        recorded = getattr(results, "provenance", {}).get(NAME, {}).get(feature, {})
        among = {name: [x] if isinstance(x, str) else x for name, x in (labels or {}).items()}
        forms = feature_alternatives(results.study, feature, among)
        if any(chosen for chosen, _ in forms):
            found = []
            for _, method in forms:
                if measure in (names := method.measure_names()):
                    found.append(cls.by(method, measure))
                elif not names:
                    # The method may be absent here, and the record speaks for all the variants.
                    said = recorded.get(measure)
                    found.append(cls(**said) if said else cls.by(method, measure))
            return cls.joint(found or [cls.by(method, measure) for _, method in forms])
        if measure in recorded:
            return cls(**recorded[measure])
        return cls.by(forms[0][1] if forms else results.study.statistics.get(feature), measure)

    @classmethod
    def joint(cls, several: Collection[UnderNoise]) -> UnderNoise:
        """Join declarations. They are biased if any is, and have a value if they share it."""
        values = {one.value for one in several}
        return cls(any(one.biased for one in several), values.pop() if len(values) == 1 else 0)

    @classmethod
    def by(cls, method: object, measure: str) -> UnderNoise:
        """Ask a method. One that has its own use for the name ``under_noise`` declares nothing."""
        ask = getattr(method, NAME, None)
        if not inspect.isroutine(ask):
            return cls()
        try:
            found = ask(measure)
        except Exception:
            if list(inspect.signature(ask).parameters) == ["measure"]:
                raise
            return cls()
        return found if isinstance(found, UnderNoise) else cls()


def allow_own_parameter(method: type) -> None:
    """Let a subclass have a parameter called ``under_noise``, which then hides the declaration."""
    if NAME in inspect.get_annotations(method):
        warnings.filterwarnings("ignore", f'Field name "{NAME}" in .* shadows an attribute')
        if NAME not in vars(method):
            # Pydantic would take the inherited function for the parameter's default.
            setattr(method, NAME, PydanticUndefined)
