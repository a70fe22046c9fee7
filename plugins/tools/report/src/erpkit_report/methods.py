"""The methods paragraphs, from what the run did and each method's own account."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

import erpkit
from erpkit_report import alternatives, bibliography, events, inputs, settings, wording
from erpkit_report.attention import over_max_rejected
from erpkit_report.averages import Averages
from erpkit_report.bibliography import Bibliography
from erpkit_report.faults import Failed
from erpkit_report.subjects import dropped

MOST_ALTERNATIVES = 12
Piece = str | Failed
_OPENING = re.compile(
    r"^(The|An?|All|At|Each|Every|Only|No|Nothing|Trials|Measures?|Means?|Peak|Variants|Waveforms|Bad|Line|Independent|Before|For|Epochs|Averages|Events)\b"
)


def paragraphs(averages: Averages, sources: Bibliography) -> list[list[Piece]]:
    """Describe the data and its processing, then the measures, then the statistics.

    In a study with choices these are the primary variant's, and the alternatives follow them.
    """
    whole = _Account(averages, sources)
    account = whole
    if averages.results.study.choices:
        account = replace(whole, variant=averages.results.variants[0])
    results, study = account.results, account.results.study
    stages = [stage for stage in type(study.pipeline).model_fields if stage != "preprocess"]
    if averages.ready == "all" and not study.compare.estimator:
        stages.remove("estimator")
    has_eeg = bool(averages.largest or averages.failures)
    if not (has_eeg or study.compare.reference or "reference" in study.pipeline.model_fields_set):
        stages.remove("reference")
    preparation = [
        *account.on("the data", _data(averages.results, sources)),
        *["The primary analysis was as follows."] * bool(study.choices),
        *account.on("the channels", inputs.channels(results)),
        *account.on("the input", inputs.kind(results)),
        *account.on("the events", events.changes(results, account.variant)),
        *account.on("preprocess", _stage(account, "preprocess")),
        *account.on("the conditions", settings.rules(study)),
        *account.on("the shift", inputs.shift(results)),
        *account.on("the epochs", _epochs(account)),
    ]
    processing = [
        *(piece for stage in stages for piece in account.on(stage, _stage(account, stage))),
        *account.on("the trials", _trials(account)),
        *account.on("the contrasts", _contrasts(study)),
        *account.on(
            "single subjects", settings.overrides(study, erpkit.Hindsight(results).subjects)
        ),
    ]
    measures = account.on("the features", _features(account))
    others = whole.on("the choices", _alternatives(whole))
    statistics = [
        *whole.on("the statistics", _statistics(whole)),
        *account.on("the figures", _figures(averages, sources)),
    ]
    return [part for part in (preparation, processing, measures, others, statistics) if part]


@dataclass(frozen=True)
class _Account:
    """Collects sentences, with a failure in the place of any that cannot be written."""

    averages: Averages
    sources: Bibliography
    variant: erpkit.Variant | None = None
    """The one that is described, if not the whole study."""
    cited: tuple[erpkit.Citation, ...] = ()
    """The sources that need no repeating."""

    @cached_property
    def results(self) -> erpkit.Results:
        """The settings and rows that are described."""
        results = self.averages.results
        return alternatives.seen_by(results, self.variant) if self.variant else results

    @property
    def axes(self) -> list[np.ndarray]:
        """The saved waveforms' times. Of a study with choices, only the primary's are known."""
        return [] if self.variant and self.variant.number else list(self.averages.axes.values())

    def on(self, topic: str, sentences: Iterable[Piece]) -> list[Piece]:
        """Return what a generator says, up to any error."""
        pieces: list[Piece] = []
        try:
            for piece in filter(None, sentences):
                pieces.append(piece if isinstance(piece, Failed) else wording.minus_signs(piece))
        except Exception as error:
            pieces.append(self.averages.faults.failed(f"The text on {topic}", error))
        return pieces

    def of(self, method: erpkit.Method, place: tuple[str, ...]) -> Piece:
        """Return a method's own account of what it did, with its sources."""
        run = erpkit.Hindsight(self.results, place)
        if self.variant:
            run = alternatives.HindsightOf(self.results, place, variant=self.variant)
        name = place[1] if place[0] in ("features", "statistics") else method.name

        def write() -> str:
            steps = erpkit.transform_of(method)
            theirs = list(_citations(steps))
            own = [source for source in _citations(method) if source not in theirs]
            told = [cited(step.sentence(), _citations(step)) for step in steps]
            return with_transform(cited(run.sentence(method), own), told)

        def cited(sentence: str, sources: Iterable[erpkit.Citation]) -> str:
            new = [source for source in sources if source not in self.cited]
            return self.sources.cite(wording.minus_signs(sentence), new)

        return self.averages.faults.attempt(f"The sentence of {name}", write)


def with_transform(sentence: str, steps: list[str]) -> str:
    """Follow a feature's sentence with those of the steps of its own ``transform``."""
    if not steps:
        return sentence
    return (
        f"{sentence} For this measure alone, each average was first transformed: "
        f"{_continued(' '.join(steps))} Any baseline was subtracted again."
    )


def _features(account: _Account) -> Iterator[Piece]:
    results, axes = account.results, account.axes
    described, unmeasured = [], []
    for name, feature in results.study.features.items():
        if results.features["value"][results.features["feature"] == name].isna().all():
            unmeasured.append(f"“{name}”")
            continue
        scope = [wording.series(results.study.waveforms_of(feature), 8)]
        scope.append(inputs.sampled(feature.window, axes))
        heading = f"“{name}” ({'; '.join(filter(None, scope))})"
        described.append((heading, account.of(feature, ("features", name))))
    yield from _joined(described)
    if unmeasured:
        yield f"No value of {wording.series(unmeasured, word='or')} could be measured."


def _alternatives(account: _Account) -> Iterator[Piece]:
    """Say what each alternative changed, and which combinations were left out."""
    study, variants = account.results.study, account.results.variants
    possible = math.prod(map(len, study.compared.values()))
    primary = list(alternatives.parts_of(variants[0]).values())
    brief = replace(account, cited=tuple(_citations(primary)))
    if study.choices and len(variants) > 1:
        yield f"The analysis was run in {len(variants):,} variants, which combined these choices."
    for column, labels in study.compared.items() if study.choices else ():
        found = alternatives.changes(variants, column)
        if others := [label for label in labels if label in found]:
            yield f"The primary “{column}” was “{labels[0]}”."
        for label in others[: MOST_ALTERNATIVES - 1]:
            yield from _after(f"With “{label}”", _change(brief, found[label]))
        if rest := others[MOST_ALTERNATIVES - 1 :]:
            yield f"The study file gives the other {len(rest):,}."
    if possible > len(variants):
        rules = "; ".join(alternatives.left_out(study))
        yield (
            f"Of the {possible:,} combinations, {possible - len(variants):,} "
            f"{'was' if possible - len(variants) == 1 else 'were'} left out"
            + f" ({rules})" * bool(rules)
            + "."
        )
    for place, method in study.methods() if study.choices else ():
        uncited = [source for source in _citations(method) if source not in account.sources]
        if uncited and place[0] not in ("reader", "statistics"):
            yield account.sources.cite(f"Some variants used {method.name}.", uncited)


def _after(opening: str, pieces: list[Piece]) -> Iterator[Piece]:
    first, *rest = pieces
    if isinstance(first, Failed):
        yield f"{opening}:"
        yield first
    else:
        yield f"{opening}, {_continued(first)}"
    yield from rest


def _change(whole: _Account, change: alternatives.Change) -> list[Piece]:
    """Give the sentences that hold for an alternative and not for the first one."""
    account, beside = replace(whole, variant=change.variant), replace(whole, variant=change.beside)
    now, before = alternatives.parts_of(change.variant), alternatives.parts_of(change.beside)
    pieces: list[Piece] = []
    for part in change.parts:
        said = [one for piece in _part(beside, part) for one in _sentences(piece)]
        own = [one for piece in _part(account, part) for one in _sentences(piece)]
        new = [one for one in own if one not in said and one != "Nothing was done."]
        if part[0] == "features" and len(whole.results.study.features) > 1 and new:
            new = list(_after(f"For “{part[1]}”", new))
        if gone := [name for name in _steps(before[part]) if name not in _steps(now[part])]:
            new.append(f"No {wording.series(gone, word='or')} step was applied.")
        pieces += new or [_settings_changed(part, now[part], before[part])]
    return pieces or ["Nothing was different."]


def _part(account: _Account, part: alternatives.Part) -> list[Piece]:
    """Describe one part of a variant's settings."""
    results, study = account.results, account.results.study
    match part:
        case ("channels",):
            return list(inputs.channels(results))
        case ("events",):
            return list(events.changes(results, account.variant))
        case ("conditions",):
            return list(settings.rules(study))
        case ("epochs",):
            return [*inputs.shift(results), *_epochs(account, samples=False)]
        case ("contrasts",):
            return list(_contrasts(study))
        case ("features", name):
            return [account.of(study.features[name], part)]
    return _choice(account, getattr(study.pipeline, part[0]), part)


def _sentences(piece: Piece) -> list[Piece]:
    if isinstance(piece, Failed):
        return [piece]
    return list(filter(None, re.split(r"(?<=[^A-Z]\.) (?=[A-Z])", piece)))


def _steps(value: Any) -> list[str]:
    items = value if isinstance(value, list) else []
    return [item.name for item in items if isinstance(item, erpkit.Method)]


def _settings_changed(part: alternatives.Part, now: Any, before: Any) -> str:
    """Give the keys of a change that no sentence tells of."""
    keys = "; ".join(settings.differences(now, before))
    return f"The settings of {part[-1]} differed" + f" ({keys})" * bool(keys) + "."


def _statistics(account: _Account) -> Iterator[Piece]:
    results = account.averages.results
    described, shortfalls = [], []
    for name, statistic in results.study.statistics.items():
        if name not in results.outcomes:
            shortfalls.append(f"The statistic “{name}” could not be computed.")
            continue
        table = results.outcomes[name].table
        untested = int(table["p"].isna().sum()) if "p" in table else 0
        # A table of variants ranks them, with or without tests.
        ranks = any("variant" in one for one in (table, *results.outcomes[name].more.values()))
        if untested and untested == len(table) and not ranks:
            shortfalls.append(f"No test of “{name}” could be made.")
            continue
        if untested:
            shortfalls.append(f"Of the {len(table)} rows of “{name}”, {untested} gave no p-value.")
        sentence = account.of(statistic, ("statistics", name))
        described.append((f"“{name}”{_scope(statistic)}", sentence))
    yield from _joined(described)
    yield from shortfalls


def _joined(described: Iterable[tuple[str, Piece]]) -> Iterator[Piece]:
    """Put each description after its name, and give one that several share only once."""
    names: dict[Piece, list[str]] = {}
    for name, text in described:
        names.setdefault(text, []).append(name)
    for text, own in names.items():
        if isinstance(text, Failed):
            yield text
        elif text:
            yield f"For {wording.series(own)}, {_continued(text)}"


def _continued(sentence: str) -> str:
    """Make a sentence follow a comma. Only common openings lose their capital: names keep it."""
    return _OPENING.sub(lambda word: word[0].lower(), sentence)


def _citations(value: Any) -> Iterator[erpkit.Citation]:
    """Yield a method's sources, and those of the methods among its parameters."""
    if isinstance(value, erpkit.Method):
        yield from value.citations
        value = [item for _, item in value]
    for item in value if isinstance(value, list) else []:
        yield from _citations(item)


def _scope(statistic: erpkit.Statistic) -> str:
    named: Any = statistic.measure
    measure = wording.series(named, word="or") if isinstance(named, list) else named
    parts = [" of ".join(filter(None, [measure, statistic.feature]))]
    parts += [f"{column} {wording.series(levels)}" for column, levels in statistic.where.items()]
    parts += [f"averaged over {wording.series(statistic.average_over)}"] * bool(
        statistic.average_over
    )
    return f" ({'; '.join(filter(None, parts))})" if any(parts) else ""


def _data(results: erpkit.Results, sources: Bibliography) -> Iterator[str]:
    study, ran = results.study, set(results.waveforms["subject"])
    sessions = f" in {len(results.sessions)} sessions" * (len(results.sessions) > 1)
    versions = results.provenance["packages"]
    yield sources.cite(
        f"{'Simulated data' if study.simulated else 'Data'} from "
        f"{wording.count(len(ran), 'subject')}{sessions} were analysed with erpkit "
        f"{versions['erpkit-core']} and MNE-Python {versions['mne']}.",
        [bibliography.MNE],
    )
    said = "\n".join(note.text for note in results.notes)
    excluded = [key for key in study.data.exclude if f"names {key!r}, who is not in" not in said]
    if excluded:
        yield f"Excluded beforehand: {wording.series(excluded)}."
    if failed := [wording.who(f.subject, f.session) for f in results.failures if f.subject]:
        yield f"The data of {wording.series(failed)} could not be processed."
    recordings = [row for row in results.provenance["recordings"] if row["subject"] in ran]
    readers = [(row.get("reader") or {}).get("use") for row in recordings]
    for reader in erpkit.installed_methods("reader"):
        if reader.name in readers and reader.citations:
            yield sources.cite(f"Recordings were read as {reader.name}.", reader.citations)
    if any(results.waveforms["bad_channels"]):
        marked = results.waveforms["subject"][results.waveforms["bad_channels"] != ""].nunique()
        yield f"Bad channels, in {wording.count(marked, 'subject')}, were left out."


def _stage(account: _Account, stage: str) -> Iterator[Piece]:
    results = account.results
    compared = getattr(results.study.compare, stage)
    if account.variant or not compared:
        choice = getattr(results.study.pipeline, stage)
        if choice not in ("all", []) and getattr(choice, "name", "") != "all":
            yield from _choice(account, choice, (stage,))
        return
    if len(compared) > 1:
        yield f"At the {stage} stage, {len(compared):,} alternatives were compared."
    if stage == "electrodes" and all(label == one != "all" for label, one in compared.items()):
        caps = wording.series(compared)
        yield f"They were the BioSemi caps of {caps} channels{_less_dropped(results.study)}."
        return
    for label, one in list(compared.items())[:MOST_ALTERNATIVES]:
        yield from _after(f"In “{label}”", _choice(account, one, (stage, label)))
    if len(compared) > MOST_ALTERNATIVES:
        yield f"The study file gives the other {len(compared) - MOST_ALTERNATIVES}."


def _choice(account: _Account, choice: Any, place: tuple[str, ...]) -> list[Piece]:
    study = account.results.study
    items = choice if isinstance(choice, list) else [choice]
    if not items:
        return ["Nothing was done."]
    if isinstance(items[0], erpkit.Method):
        return [account.of(method, place) for method in items]
    if choice == "all":
        return [f"Every electrode was used{_less_dropped(study)}."]
    if isinstance(choice, str):
        less = _less_dropped(study)
        return [f"The electrodes of the {choice}-channel BioSemi cap were used{less}."]
    gone = set(map(erpkit.channel_key, study.channels.drop))
    items = [name for name in items if erpkit.channel_key(name) not in gone]
    if len(items) == 1:
        return [f"The electrode {items[0]} was used."]
    return [f"The electrodes {wording.series(items, 128)} were used."]


def _less_dropped(study: erpkit.Study) -> str:
    return f", without {wording.series(study.channels.drop)}" if study.channels.drop else ""


def _epochs(account: _Account, samples: bool = True) -> Iterator[str]:
    averages, results = account.averages, account.results
    ready = averages.ready == "all"
    epochs, kinds = results.study.epochs, erpkit.Hindsight(results).input_kinds
    # A transform may have changed the times of the saved waveforms since they were cut.
    axes = inputs.cut_times(results) if kinds == {"continuous"} else account.axes
    if account.variant:
        # Other variants may have been cut at other rates.
        steps = [times[1] - times[0] for times in account.axes if len(times) > 1]
        axes = [times for times in axes if np.isclose(np.diff(times[:2])[:, None], steps).any()]

    def span(window: tuple[float, float]) -> str:
        sampled = inputs.sampled(window, axes) * samples
        return f"{wording.span(window)} ({sampled})" if sampled else wording.span(window)

    reach = f"ran from {span(epochs.window)}" if epochs.window else "were taken as stored"
    conditions = wording.series(results.study.conditions)
    yield f"{'Averages' if ready else 'Epochs'} of {conditions} {reach}."
    if epochs.baseline:
        yield f"The mean from {span(epochs.baseline)} was subtracted as a baseline."
        return
    if epochs.baseline is False or not epochs.window or not _starts_before_zero(results):
        yield "No baseline was subtracted in this analysis."
        return
    mean = "The mean of the whole epoch" if epochs.window[1] < 0 else "The mean up to 0 ms"
    if kinds == {"continuous"} or (not kinds and _level_before_zero(averages)):
        yield f"{mean} was subtracted as a baseline."
    else:
        yield (
            f"{mean} was subtracted as a baseline from epochs cut from continuous recordings, and "
            "stored epochs or averages were left as they were."
        )


def _starts_before_zero(results: erpkit.Results) -> bool:
    """Tell whether epochs cut from continuous data had a sample for the default baseline."""
    window = results.study.epochs.window
    if not results.provenance.get("applied"):
        return window is not None and window[0] < 0
    return any(
        times[erpkit.window_slice(times, window)][0] < 0 for times in inputs.cut_times(results)
    )


def _level_before_zero(averages: Averages) -> bool:
    """Tell from the data whether the default baseline applied, if the input is not on record."""
    return any(
        np.nanmax(np.abs(a.mean[:, erpkit.window_slice(a.times, (a.times[0], 0))].mean(axis=1)))
        < 1e-5 * np.nanmax(np.abs(a.mean))
        for a in averages.grand.values()
        if a.times[0] < 0 <= a.times[-1] and a.n.any()
    )


def _trials(account: _Account) -> Iterator[str]:
    averages, results, study = account.averages, account.results, account.results.study
    variants = [account.variant] if account.variant else results.variants
    if study.epochs.common_trials and {"reference", "electrodes"} & set(study.compared):
        yield "Only the trials that passed rejection under every reference and subset were kept."
    present = results.trials[results.trials["found"] > 0]
    if shares := dropped(present[["found", "dropped_by", *study.compared]].to_numpy()):
        yield f"The shares of trials dropped, by reason, were: {shares}."
    elif any(variant.pipeline.reject for variant in variants):
        yield "No trial was rejected."
    kept = [
        f"{counts.mean():.1f} for {name} (range {wording.extent(counts)})"
        if counts.nunique() > 1
        else f"{counts.iloc[0]} for {name}"
        for name, counts in present.groupby("condition", sort=False)["kept"]
    ]
    over = ", over subjects and variants," if study.compared and not account.variant else ""
    what = "in the averages" if averages.ready == "all" else "kept"
    if kept and not averages.uncounted:
        yield f"The mean number of trials {what}{over} was {wording.series(kept, 12)}."
    absent = results.trials[results.trials["found"] == 0]
    for name, subjects in absent.groupby("condition", sort=False)["subject"]:
        yield f"The condition {name} was absent in {wording.count(subjects.nunique(), 'subject')}."
    if study.epochs.min_trials > 1:
        few = ~results.waveforms["included"] & ~over_max_rejected(results.waveforms)
        out = results.waveforms["subject"][few].nunique()
        yield (
            f"Waveforms of fewer than {study.epochs.min_trials} trials were left out of "
            f"statistics, which affected {wording.count(out, 'subject') if out else 'nobody'}."
        )
    if (most := study.epochs.max_rejected) is not None:
        over_limit = results.waveforms["subject"][over_max_rejected(results.waveforms)].unique()
        whom = f"{wording.count(len(over_limit), 'subject')} ({wording.series(over_limit)})"
        somewhere = " in at least one variant" * bool(over)
        yield (
            f"Subjects who lost more than {most * 100:g}% of their trials were left out of "
            f"statistics, which affected {whom + somewhere if len(over_limit) else 'nobody'}."
        )


def _contrasts(study: erpkit.Study) -> Iterator[str]:
    sums = []
    for name, contrast in study.contrasts.items():
        if contrast.is_lateral:
            pairs = wording.series(map("/".join, contrast.pairs), 64)
            mirrored = "each pair of electrodes at mirrored sites"
            yield (
                f"The lateral contrast {name} was contralateral minus ipsilateral, at "
                f"{pairs or mirrored}. The contralateral waveform was the mean of the right "
                f"electrode in {contrast.left} and the left one in {contrast.right}, with equal "
                "weights, and the ipsilateral waveform was the reverse."
            )
        elif contrast.paired:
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
        other = "other " * any(contrast.is_lateral for contrast in study.contrasts.values())
        verb = " was" if len(sums) == 1 else "s were"
        yield f"The {other}contrast{verb} {wording.series(sums)}."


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
    if averages.has_curves:
        yield sources.cite(
            f"All {len(averages.results.variants):,} variants were run, and are summarised by "
            f"{'descriptive ' * (not averages.primary_only)}specification curves.",
            [bibliography.SIMONSOHN],
        )
