"""The methods paragraphs, from the settings that ran and each method's own sentence."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_report import bibliography, settings, wording
from erpkit_report.averages import Averages
from erpkit_report.bibliography import Bibliography

MOST_ALTERNATIVES = 12
_READY = {
    "all": ["The input was ready averages."],
    "some": ["Some of the input was ready averages, to which the steps on trials do not apply."],
    "": [],
}
_OPENING = re.compile(
    r"^(The|An?|At|Each|Every|Only|No|Nothing|Trials|Measures?|Means?|Peak|Variants|Waveforms)\b"
)


def paragraphs(averages: Averages, sources: Bibliography) -> list[str]:
    """Describe the data and its processing, then the measures, then the statistics."""
    results = averages.results
    study = results.study
    stages = [stage for stage in type(study.pipeline).model_fields if stage != "preprocess"]
    if averages.ready == "all" and not study.compare.estimator:
        stages.remove("estimator")
    has_eeg = bool(averages.largest)
    if not (has_eeg or study.compare.reference or "reference" in study.pipeline.model_fields_set):
        stages.remove("reference")
    preparation = [
        *_data(results, sources),
        *_READY[averages.ready],
        *_stage(study, "preprocess", sources),
        *_epochs(averages),
    ]
    processing = [
        *(sentence for stage in stages for sentence in _stage(study, stage, sources)),
        *_trials(averages),
        *_contrasts(study),
        *settings.overrides(study),
    ]
    measures = _joined(
        (
            f"“{name}” ({wording.series(study.waveforms_of(feature), 8)})",
            _sentence(feature, sources),
        )
        for name, feature in study.features.items()
    )
    statistics = _joined(
        (f"“{name}”{_scope(statistic)}", _sentence(statistic, sources))
        for name, statistic in study.statistics.items()
        if name in results.outcomes
    )
    parts = [preparation, processing, measures, [*statistics, *_figures(averages, sources)]]
    return [wording.minus_signs(" ".join(filter(None, part))) for part in parts if any(part)]


def _joined(described: Iterable[tuple[str, str]]) -> list[str]:
    """Put each description after its name, and give one that several share only once."""
    names: dict[str, list[str]] = {}
    for name, text in described:
        names.setdefault(text, []).append(name)
    return [f"For {wording.series(own)}, {_continued(text)}" for text, own in names.items() if text]


def _continued(sentence: str) -> str:
    """Make a sentence follow a comma. Only common openings lose their capital: names keep it."""
    return _OPENING.sub(lambda word: word[0].lower(), sentence)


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


def _stage(study: erpkit.Study, stage: str, sources: Bibliography) -> Iterator[str]:
    alternatives = getattr(study.compare, stage)
    if not alternatives:
        choice = getattr(study.pipeline, stage)
        if choice not in ("all", []) and getattr(choice, "name", "") != "all":
            yield _choice(choice, sources)
        return
    if len(alternatives) > 1:
        yield f"At the {stage} stage, {len(alternatives):,} alternatives were compared."
    if stage == "electrodes" and all(label == one != "all" for label, one in alternatives.items()):
        yield f"They were the BioSemi caps of {wording.series(alternatives)} channels."
        return
    described = [
        f"In “{label}”, {_continued(_choice(one, sources))}" for label, one in alternatives.items()
    ]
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
    if len(items) == 1:
        return f"The electrode {items[0]} was used."
    return f"The electrodes {wording.series(items, 128)} were used."


def _epochs(averages: Averages) -> Iterator[str]:
    study, ready = averages.results.study, averages.ready == "all"
    epochs = study.epochs
    yield from settings.rules(study)
    if epochs.shift:
        way = "later" if epochs.shift > 0 else "earlier"
        yield f"Events were moved {abs(epochs.shift) * 1000:g} ms {way}."
    reach = f"ran from {wording.span(epochs.window)}" if epochs.window else "were taken as stored"
    yield f"{'Averages' if ready else 'Epochs'} of {wording.series(study.conditions)} {reach}."
    if epochs.baseline:
        yield f"The mean from {wording.span(epochs.baseline)} was subtracted as a baseline."
    elif epochs.baseline is False or ready or not epochs.window or epochs.window[0] >= 0:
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


def _trials(averages: Averages) -> Iterator[str]:
    results, study = averages.results, averages.results.study
    if study.epochs.common_trials:
        yield "Only the trials that passed rejection under every reference and subset were kept."
    present = results.trials[results.trials["found"] > 0]
    kept = [
        f"{counts.mean():.1f} for {name} (range {wording.extent(counts)})"
        if counts.nunique() > 1
        else f"{counts.iloc[0]} for {name}"
        for name, counts in present.groupby("condition", sort=False)["kept"]
    ]
    over = ", over subjects and variants," if study.compared else ""
    what = "in the averages" if averages.ready == "all" else "kept"
    if not averages.uncounted:
        yield f"The mean number of trials {what}{over} was {wording.series(kept, 12)}."
    absent = results.trials[results.trials["found"] == 0]
    for name, subjects in absent.groupby("condition", sort=False)["subject"]:
        yield f"The condition {name} was absent in {wording.count(subjects.nunique(), 'subject')}."
    if study.epochs.min_trials > 1:
        out = results.waveforms["subject"][~results.waveforms["included"]].nunique()
        yield (
            f"Waveforms of fewer than {study.epochs.min_trials} trials were left out of "
            f"statistics, which affected {wording.count(out, 'subject') if out else 'nobody'}."
        )


def _contrasts(study: erpkit.Study) -> Iterator[str]:
    sums = []
    for name, contrast in study.contrasts.items():
        if contrast.paired:
            yield (
                f"For the contrast {name}, each {contrast.of} trial had the mean of the preceding "
                f"{wording.count(contrast.paired, f'{contrast.minus} trial')} subtracted."
            )
        elif contrast.weights:
            terms = " ".join(f"{weight:+g} × {part}" for part, weight in contrast.weights.items())
            sums.append(f"{name} ({terms.removeprefix('+')})")
        else:
            sums.append(f"{name} ({contrast.of} minus {contrast.minus})")
    if sums:
        yield f"The contrast{' was' if len(sums) == 1 else 's were'} {wording.series(sums)}."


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
