"""The methods paragraphs, from the settings that ran and each method's own sentence."""

from collections.abc import Iterator
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_report import bibliography, wording
from erpkit_report.averages import Averages
from erpkit_report.bibliography import Bibliography

MOST_ALTERNATIVES = 12


def paragraphs(averages: Averages, sources: Bibliography) -> list[str]:
    """Describe the data and its processing, then the measures, then the statistics."""
    results = averages.results
    study = results.study
    processing = [
        *_data(results, sources),
        *_stage(study, "preprocess", sources),
        *_epochs(averages),
        *(
            sentence
            for stage in type(study.pipeline).model_fields
            if stage != "preprocess"
            for sentence in _stage(study, stage, sources)
        ),
        *_trials(results),
    ]
    measures = [
        f"For “{name}” ({wording.series(study.waveforms_of(feature), 8)}): "
        + _sentence(feature, sources)
        for name, feature in study.features.items()
    ]
    statistics = [
        f"For “{name}”{_scope(statistic)}: {_sentence(statistic, sources)}"
        for name, statistic in study.statistics.items()
        if name in results.outcomes
    ]
    parts = [processing, measures, [*statistics, *_figures(averages, sources)]]
    return [" ".join(filter(None, part)) for part in parts if any(part)]


def _sentence(method: erpkit.Method, sources: Bibliography) -> str:
    return sources.cite(method.sentence(), _citations(method))


def _citations(value: Any) -> Iterator[erpkit.Citation]:
    """Yield a method's sources, and those of the methods among its parameters."""
    if isinstance(value, erpkit.Method):
        yield from value.citations
        value = [item for _, item in value]
    for item in value if isinstance(value, list) else []:
        yield from _citations(item)


def _scope(statistic: erpkit.Statistic) -> str:
    parts = [" of ".join(filter(None, [statistic.measure, statistic.feature]))]
    parts += [f"{column} {wording.series(levels)}" for column, levels in statistic.where.items()]
    parts += [f"averaged over {wording.series(statistic.average_over)}"] * bool(
        statistic.average_over
    )
    return f" ({'; '.join(filter(None, parts))})" if any(parts) else ""


def _data(results: erpkit.Results, sources: Bibliography) -> Iterator[str]:
    study, ran = results.study, set(results.waveforms["subject"])
    sessions = f" in {len(results.sessions)} sessions" * (len(results.sessions) > 1)
    yield sources.cite(
        f"{'Simulated data' if study.simulated else 'Data'} from "
        f"{wording.count(len(ran), 'subject')}{sessions} were analysed with erpkit "
        f"{erpkit.__version__} and MNE-Python {mne.__version__}.",
        [bibliography.MNE],
    )
    if study.data.exclude:
        yield f"Excluded beforehand: {wording.series(study.data.exclude)}."
    if failed := [wording.who(f.subject, f.session) for f in results.failures if f.subject]:
        yield f"The data of {wording.series(failed)} could not be processed."
    readers = [(row.get("reader") or {}).get("use") for row in results.provenance["recordings"]]
    for reader in erpkit.installed_methods("reader"):
        if reader.name in readers and reader.citations:
            yield sources.cite(f"Recordings were read as {reader.name}.", reader.citations)
    if study.channels.recorded_reference:
        yield f"The recording reference, {study.channels.recorded_reference}, was restored."
    if study.channels.eog:
        yield f"{wording.series(study.channels.eog)} served as eye channels."
    if any(results.waveforms["bad_channels"]):
        marked = results.waveforms["subject"][results.waveforms["bad_channels"] != ""].nunique()
        yield f"Bad channels, in {wording.count(marked, 'subject')}, were left out."
    if study.subjects:
        yield f"The study file gives settings of their own to {wording.series(study.subjects)}."


def _stage(study: erpkit.Study, stage: str, sources: Bibliography) -> Iterator[str]:
    alternatives = getattr(study.compare, stage)
    if not alternatives:
        choice = getattr(study.pipeline, stage)
        if choice not in ("all", []) and getattr(choice, "name", "") != "all":
            yield _choice(choice, sources)
        return
    if len(alternatives) > 1:
        yield f"At the {stage} stage, {len(alternatives):,} alternatives were compared."
    described = [f"“{label}”: {_choice(one, sources)}" for label, one in alternatives.items()]
    yield from described[:MOST_ALTERNATIVES]
    if len(described) > MOST_ALTERNATIVES:
        yield f"The study file gives the other {len(described) - MOST_ALTERNATIVES}."


def _choice(choice: Any, sources: Bibliography) -> str:
    items = choice if isinstance(choice, list) else [choice]
    if not items:
        return "Nothing was done."
    if isinstance(items[0], erpkit.Method):
        return " ".join(_sentence(method, sources) for method in items)
    if choice == "all":
        return "Every electrode was used."
    if isinstance(choice, str):
        return f"The electrodes of the {choice}-channel BioSemi cap were used."
    return f"The electrodes {wording.series(items, 128)} were used."


def _epochs(averages: Averages) -> Iterator[str]:
    study = averages.results.study
    epochs = study.epochs
    for name, condition in study.conditions.items():
        rules = condition.model_dump(exclude_defaults=True, exclude={"events"})
        if rules:
            given = "; ".join(f"{key} = {_value(value)}" for key, value in rules.items())
            yield f"Trials of {name} were chosen by the rules {given}."
    if epochs.shift:
        way = "later" if epochs.shift > 0 else "earlier"
        yield f"Events were moved {abs(epochs.shift) * 1000:g} ms {way}."
    reach = f"ran from {wording.span(epochs.window)}" if epochs.window else "were taken as stored"
    yield f"Epochs of {wording.series(study.conditions)} {reach}."
    if epochs.baseline:
        yield f"The mean from {wording.span(epochs.baseline)} was subtracted as a baseline."
    elif epochs.baseline is False or not epochs.window or epochs.window[0] >= 0:
        yield "No baseline was subtracted in this analysis."
    elif _level_before_zero(averages):
        yield "The mean up to 0 ms was subtracted as a baseline."
    else:
        yield (
            "Epochs cut from continuous recordings had the mean up to 0 ms subtracted as a "
            "baseline, and stored epochs or averages were left as they were."
        )


def _level_before_zero(averages: Averages) -> bool:
    """Tell from the data whether the default baseline applied, which depends on the input."""
    return any(
        np.nanmax(np.abs(a.mean[:, erpkit.window_slice(a.times, (a.times[0], 0))].mean(axis=1)))
        < 1e-5 * np.nanmax(np.abs(a.mean))
        for a in averages.grand.values()
        if a.times[0] < 0 <= a.times[-1] and a.n.any()
    )


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_value(item)}" for key, item in value.items())
    return "/".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _trials(results: erpkit.Results) -> Iterator[str]:
    study = results.study
    if study.epochs.common_trials:
        yield "Only the trials that passed rejection under every reference and subset were kept."
    kept = [
        f"{counts.mean():.1f} for {name} (range {wording.extent(counts)})"
        if counts.nunique() > 1
        else f"{counts.iloc[0]} for {name}"
        for name, counts in results.trials.groupby("condition", sort=False)["kept"]
    ]
    over = ", over subjects and variants," if study.compared else ""
    yield f"The mean number of trials kept{over} was {wording.series(kept, 12)}."
    if study.epochs.min_trials > 1:
        out = results.waveforms["subject"][~results.waveforms["included"]].nunique()
        yield (
            f"Waveforms of fewer than {study.epochs.min_trials} trials were left out of "
            f"statistics, which affected {wording.count(out, 'subject')}."
        )
    for name, contrast in study.contrasts.items():
        if contrast.paired:
            yield (
                f"For the contrast {name}, each {contrast.of} trial had the mean of the preceding "
                f"{wording.count(contrast.paired, f'{contrast.minus} trial')} subtracted."
            )
        elif contrast.weights:
            terms = " ".join(f"{weight:+g} × {part}" for part, weight in contrast.weights.items())
            yield f"The contrast {name} was {terms.removeprefix('+')}."
        else:
            yield f"The contrast {name} was {contrast.of} minus {contrast.minus}."


def _figures(averages: Averages, sources: Bibliography) -> Iterator[str]:
    if any(
        average.n.max(initial=0) > 1
        and (average.across_variants is not None or average.across_conditions is not None)
        for average in averages.grand.values()
    ):
        yield sources.cite(
            "Overlaid waveforms are shown with 95% within-subject confidence intervals.",
            [bibliography.COUSINEAU, bibliography.MOREY],
        )
    if len(averages.results.variants) > 1 and len(averages.results.features):
        yield sources.cite(
            f"All {len(averages.results.variants):,} variants were run, and are summarised by "
            "descriptive specification curves.",
            [bibliography.SIMONSOHN],
        )
