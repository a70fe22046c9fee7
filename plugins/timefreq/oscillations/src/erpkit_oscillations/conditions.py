"""Take a waveform apart into conditions, since the power of a difference is not what is wanted."""

from __future__ import annotations

import numpy as np

import erpkit

Terms = list[tuple[float, erpkit.Waveform]]


def check_single_trials(study: erpkit.Study, name: str) -> None:
    """Refuse a waveform in which a trial is the mean of several, and so has a higher ITC."""
    if name in study.conditions:
        key, count = "mean_of", study.conditions[name].mean_of
    else:
        contrast = study.contrasts.get(name) or study.contrasts.get(name.rpartition("/")[0])
        if contrast is None:
            return
        sides = contrast.of, contrast.minus, contrast.left, contrast.right
        for part in filter(None, [*(contrast.weights or {}), *sides]):
            check_single_trials(study, part)
        key, count = "paired", contrast.paired or 1
    if count > 1:
        raise erpkit.StudyError(
            f"{name} has {key} = {count}, which averages trials and so changes their power and "
            f"ITC. Set {key} = 1, or give time-frequency other waveforms."
        )


def conditions_of(waveform: erpkit.Waveform) -> Terms:
    """Return the weighted conditions, each with signals as they were recorded at one channel."""
    terms = _lateral_terms(waveform) if waveform.pairs else waveform.terms
    found: Terms = []
    for weight, term in terms:
        if term.paired:
            first, second = term.sides
            found += [(weight, first), (-weight, second)]
        else:
            found.append((weight, term))
    if not all(term.has_trials for _, term in found):
        raise erpkit.NotMeasurable("power and ITC need single trials, and this is a ready average")
    return found


def _lateral_terms(waveform: erpkit.Waveform) -> Terms:
    """Keep contra and ipsi apart: the ``terms`` of their difference subtract channels' signals."""
    refusal = erpkit.NotMeasurable(
        f"{waveform.name} mixes the signals of the two sides before power can be taken; use a "
        "lateral contrast of separate conditions, or a plain difference of two such contrasts"
    )
    if waveform.name.endswith(("/contra", "/ipsi")):
        # A condition that stands on both sides becomes one term, and some weight goes missing.
        weights = [weight for weight, _ in waveform.terms]
        if min(weights) < 0 or not np.isclose(sum(weights), 1):
            raise refusal
        return waveform.terms
    try:
        first, second = waveform.sides
    except erpkit.NotMeasurable:
        raise refusal from None
    # The sides of "2 * a - 2 * b" come without their factor.
    rounding = 1e-6 * np.abs(np.nan_to_num(first.data)).max()
    if not np.allclose(waveform.data, first.data - second.data, atol=rounding, equal_nan=True):
        raise refusal
    return _lateral_terms(first) + [(-weight, term) for weight, term in _lateral_terms(second)]
