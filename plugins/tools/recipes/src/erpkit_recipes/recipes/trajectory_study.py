"""The study file of the ``trajectory`` recipe, fitted to the data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import erpkit
from erpkit_recipes.recipes import fitting
from erpkit_recipes.recipes.fitting import Span, comment, departure, lines, setting

EPOCH, WINDOW = (-0.2, 0.8), (0.2, 0.8)
STAGES = {"S1": (0.21, 0.35), "S2": (0.35, 0.48), "S3": (0.48, 0.74)}
_LOW_PASS, _RATE, _LIMIT = 6, 250, 75
_P300_SITES, _P300_WINDOW = ("Cz", "CPz", "Pz"), (0.3, 0.6)
# The target's window and the standard's. Only in S1 does the paper lag them.
_CORRELATED = {name: (span, span) for name, span in STAGES.items()}
_CORRELATED["S1"] = (0.25, 0.35), (0.21, 0.31)


def tables(outline: erpkit.Outline, guessed: bool = True) -> str:
    """Return the study file from ``[conditions]`` on."""
    names = fitting.electrodes(outline)
    if not outline.has_positions or len(names) < 8:
        raise erpkit.DataError(
            "The recipe follows a center of mass over the scalp, and needs 8 or more good EEG "
            "electrodes that all have a position. See `erpkit inspect`, or leave out --recipe and "
            "set montage under [channels]."
        )
    start, end = fitting.within(outline, EPOCH)
    stages = {name: span for name, span in STAGES.items() if start <= span[0] and span[1] <= end}
    lost = ", ".join(name for name in STAGES if name not in stages)
    guess = f"Guess: {outline.standard} is the standard, by its name or for being the commonest."
    references, reference_lines = fitting.references(outline)
    mastoids = fitting.mastoids(outline)
    return fitting.fill(
        "trajectory.toml",
        conditions=lines(
            comment(guess) * (guessed and bool(outline.standard)),
            *map(setting, outline.events, outline.events.values()),
        ),
        epochs=fitting.epochs(outline, EPOCH),
        preprocess=_preprocess(outline),
        reject=fitting.reject(outline, _LIMIT),
        references=reference_lines,
        p300=lines(_p300_channels(outline), fitting.window(outline, _P300_WINDOW)),
        exclude=setting("exclude", mastoids) if mastoids else "",
        window=fitting.window(outline, WINDOW),
        stages=lines(
            departure(f"the data does not cover {lost}, so that is not measured.") if lost else "",
            setting("stages", stages) if stages else "",
        ),
        statistics="\n\n".join(
            [*_anovas(outline, len(references), stages), *_correlations(outline, stages)]
        ),
    )


def _preprocess(outline: erpkit.Outline) -> str:
    steps: list[dict[str, Any]] = [{"use": "filter", "high": _LOW_PASS}]
    remarks = []
    if outline.kind != "continuous":
        steps[0]["method"] = "iir"
        remarks.append(
            f"the data is cut already, so the low-pass at {_LOW_PASS} Hz is a short IIR filter, "
            "and distorts the ends of the epoch."
        )
    if outline.sfreq > _RATE or outline.mixed_rates:
        steps.append({"use": "resample", "rate": min(outline.sfreq, _RATE)})
    if outline.sfreq < _RATE:
        remarks.append(f"the trajectory has {outline.sfreq:g} samples a second and not {_RATE}.")
    return lines(*map(departure, remarks), setting("preprocess", steps))


def _p300_channels(outline: erpkit.Outline) -> str:
    present = {erpkit.channel_key(name): name for name in fitting.electrodes(outline)}
    found = [present[key] for key in map(erpkit.channel_key, _P300_SITES) if key in present]
    if not found:
        return fitting.channel(outline, "CPz")
    chosen = lines(setting("channels", found), "pool = true")
    if len(found) == len(_P300_SITES):
        return chosen
    return departure(f"of Cz, CPz and Pz, the P300 has only {' and '.join(found)}.", chosen)


def _anovas(outline: erpkit.Outline, n_references: int, stages: dict[str, Span]) -> Iterator[str]:
    """Yield the paper's one-way ANOVAs over the references, for the targets."""
    if outline.n_subjects < 3 or n_references < 2:
        reason = "under 3 subjects" if outline.n_subjects < 3 else "one reference"
        text = f"with {reason}, the measures are described and there is no ANOVA."
        yield departure(text, fitting.table("statistics.summary", use="describe"))
        return
    yield lines(
        comment(fitting.NOISE_BY_REFERENCE),
        comment(
            "Noise also has a center of mass, whose place and velocity depend on the reference."
        ),
    )
    targets = fitting.deviants(outline) or list(outline.events)
    prefixes = [f"{stage}_" for stage in stages] or [""]
    for name, feature, measures, remark in (
        ("p300", "p300", ["peak_amplitude", "peak_latency"], "The P300 by reference."),
        (
            "location",
            "cm",
            [f"{prefix}cm_y" for prefix in prefixes],
            "The center's place from back to front, with an ANOVA for each stage.",
        ),
        ("velocity", "cm", [f"{prefix}cm_velocity" for prefix in prefixes], "Its velocity."),
    ):
        table = fitting.table(
            f"statistics.{name}_by_reference",
            use="rm-anova",
            feature=feature,
            where={"waveform": targets, "measure": measures},
            within=["reference"],
            posthoc="tukey",
        )
        yield lines(comment(remark), table)


def _correlations(outline: erpkit.Outline, stages: dict[str, Span]) -> Iterator[str]:
    """Yield the correlation of the target's velocity with the standard's in each stage."""
    targets = fitting.deviants(outline)
    if not targets:
        yield departure("no event stands out as a standard, so velocities are not correlated.")
        return
    if len(targets) > 1 and stages:
        yield departure(f"of several targets, only {targets[0]} is correlated with the standard.")
    for stage in stages:
        yield fitting.table(
            f"statistics.correlation_{stage}",
            use="velocity-correlation",
            feature="cm",
            waveforms=[targets[0], outline.standard],
            windows=_CORRELATED[stage],
        )
