"""What the input was, and what was really done in reading and cutting it."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

import erpkit
from erpkit_report import wording


def ready_averages(results: erpkit.Results) -> str:
    """Tell whether ``"all"``, ``"some"`` or none (``""``) of the input was ready averages."""
    kinds = erpkit.Hindsight(results).input_kinds
    return "" if "averages" not in kinds else "some" if len(kinds) > 1 else "all"


def subjects_with_averages(results: erpkit.Results) -> set[str]:
    """Name those who came as ready averages, which do not say how many trials were recorded."""
    applied = results.provenance.get("applied", [])
    return {row["subject"] for row in applied if row["kind"] == "averages"}


def kind(results: erpkit.Results) -> Iterator[str]:
    """Say if the input was anything but continuous recordings."""
    kinds = erpkit.Hindsight(results).input_kinds
    if not kinds:
        yield (
            "These results do not record whether the input was ready averages, to which the steps "
            "on trials do not apply."
        )
    elif kinds == {"averages"}:
        yield "The input was ready averages."
    elif kinds == {"epochs"}:
        yield "The input was stored epochs."
    elif "averages" in kinds:
        yield "Some of the input was ready averages, to which the steps on trials do not apply."
    elif "epochs" in kinds:
        yield "Some of the input was stored epochs."


def channels(results: erpkit.Results) -> Iterator[str]:
    """Describe the restored reference and the eye channels, as far as the recordings had them."""
    run, settings = erpkit.Hindsight(results), results.study.channels
    everyone = len(run.subjects)
    if name := settings.recorded_reference:
        left = len(run.noted("recorded_reference .* holds a signal"))
        if left == everyone:
            yield f"{name}, given as the recording reference, held a signal and was left as it was."
        else:
            but = f", except in {wording.count(left, 'subject')} in whom it held a signal"
            yield f"The recording reference, {name}, was restored{but if left else ''}."
    lacking = Counter[str]()
    for hits in run.noted(r"names what this recording lacks: (.*)\.$").values():
        lacking.update({name for hit in hits for name in hit[1].split(", ")})
    eyes = [
        f"{name} (absent in {wording.count(lacking[name], 'subject')})" if lacking[name] else name
        for name in [*settings.eog, *settings.bipolar]
        if lacking[name] < everyone
    ]
    if eyes:
        role = "eye channels" if len(eyes) > 1 else "an eye channel"
        yield f"{wording.series(eyes)} served as {role}."


def shift(results: erpkit.Results) -> Iterator[str]:
    """Give the shift of the events as it was applied, in whole samples."""
    if not (asked := results.study.epochs.shift):
        return
    way, wanted = "later" if asked > 0 else "earlier", f"{abs(asked) * 1000:.4g}"
    sizes = sorted(abs(row["shift"]) for row in results.provenance.get("applied", []))
    applied = list(dict.fromkeys(f"{size * 1000:.4g}" for size in sizes))
    if applied == [wanted]:
        yield f"Events were moved {wanted} ms {way}."
    elif applied == ["0"]:
        yield f"Events were not moved, as {wanted} ms rounds to no whole sample."
    elif applied:
        yield (
            f"Events were moved {wording.series(applied, word='or')} ms {way}, the whole number "
            f"of samples nearest to {wanted} ms."
        )
    else:
        yield f"Events were moved {way} by the whole number of samples nearest to {wanted} ms."


def sampled(window: tuple[float, float] | None, axes: list[np.ndarray]) -> str:
    """Give the samples that a window came to on these time axes, or ``""`` if it fell on them."""
    if window is None:
        return ""
    spans = []
    for times in axes:
        try:
            inside = times[erpkit.window_slice(times, window)]
        except erpkit.StudyError:
            continue
        spans.append(_span(inside[0], inside[-1]))
    if set(spans) <= {_span(*window)}:
        return ""
    return f"at the nearest samples, {wording.series(spans, 4, 'or')}"


def _span(start: float, end: float) -> str:
    return wording.span((round(float(start), 4), round(float(end), 4)))


def cut_times(results: erpkit.Results) -> list[np.ndarray]:
    """Return for each rate of the continuous recordings a time axis that holds any window."""
    applied = results.provenance.get("applied", [])
    rates = sorted({row["sfreq"] for row in applied if row["kind"] == "continuous"})
    longest = max(map(abs, results.study.epochs.window or [0]))
    reaches = {rate: int(longest * rate) + 2 for rate in rates}
    return [np.arange(-reach, reach + 1) / rate for rate, reach in reaches.items()]
