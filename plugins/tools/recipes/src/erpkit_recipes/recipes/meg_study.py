"""The study file of the ``meg`` recipe, fitted to the data."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import erpkit
from erpkit_recipes.recipes import fitting
from erpkit_recipes.recipes.fitting import comment, departure, lines, setting

EPOCH, SOURCES = (-0.1, 0.4), ("left", "right")
_M100, _TESTED = (0.052, 0.152), (0.1, 0.4)
_BAND, _RATE = (0.1, 30), 250
_ROLES = {"acc", "macc", "mmf", "mmn", "change", "deviant"}


@dataclass(frozen=True)
class _Paradigm:
    """The conditions of the acoustic-change paradigm (``acc``) or the mismatch one (``mmf``)."""

    name: str
    tasks: list[str]
    fitted: str
    """The condition that the dipoles are fitted to."""
    measured: dict[str, str]
    """The condition of each stimulus."""

    @property
    def waveforms(self) -> list[str]:
        return [f"{self.name}/{stimulus}" for stimulus in self.measured]


def tables(outline: erpkit.Outline, guessed: bool = True) -> str:
    """Return the study file from ``[conditions]`` on."""
    kinds = [kind for kind in ("grad", "mag") if kind in outline.channels.values()]
    if not kinds:
        raise erpkit.DataError(
            "The recipe is for MEG, and no MEG channel is good in every recording. See `erpkit "
            "inspect`, or leave out --recipe."
        )
    paradigms, trials = _paradigms(outline), outline.kind != "averages"
    waveforms = [name for paradigm in paradigms for name in paradigm.waveforms]
    measured = lines(setting("waveforms", waveforms), setting("channels", SOURCES))
    robust = {"use": "robust"} | ({"lowpass": _BAND[1]} if outline.sfreq >= 2.5 * _BAND[1] else {})
    several = len(set(outline.channels.values())) > 1
    return fitting.fill(
        "meg.toml",
        conditions=lines(*_conditions(outline, paradigms, guessed)),
        contrasts=lines(*_contrasts(outline, paradigms)),
        epochs=fitting.epochs(outline, EPOCH),
        preprocess=_preprocess(outline),
        estimator=lines(
            comment("No trial is rejected: robust averaging gives artefacts little weight."),
            setting("estimator", robust),
        )
        if trials
        else departure("averages have no trials, so there is no robust averaging and no verdict."),
        fit=lines(
            setting("condition", _fitted(outline, paradigms)),
            fitting.window(outline, _M100),
            setting("estimator", robust) * trials,
        ),
        measured=measured,
        snr=fitting.window(outline, (0, EPOCH[1])),
        detect=_detect(outline, measured) if trials else "",
        sensors=setting("sensors", kinds[0]) * several,
        polarity=_polarity(paradigms, guessed),
        statistics="\n\n".join(_statistics(outline, paradigms)),
    )


def _paradigms(outline: erpkit.Outline) -> list[_Paradigm]:
    """Take the tasks with the standard for the mismatch paradigm, and the rest for the other."""
    standard, by_task = outline.standard, outline.task_events
    mismatch = [task for task, own in by_task.items() if standard in own and not _is_acc(task)]
    others = [task for task, own in by_task.items() if own and task not in mismatch]
    found = []
    for name, tasks in ("acc", others), ("mmf", mismatch):
        events = [e for e in outline.events if any(e in by_task[task] for task in tasks)]
        if not by_task and (name == "mmf") == bool(standard):
            events = list(outline.events)
        if not events:
            continue
        onsets = [event for event in events if "onset" in _words(event)]
        commonest = max(events, key=outline.counts.__getitem__)
        fitted = standard if name == "mmf" else [*onsets, commonest][0]
        # Without an onset, the event that stands in for it is measured too.
        rest = [e for e in events if e != fitted or (name == "acc" and not onsets)]
        if rest or name == "acc":
            found.append(_Paradigm(name, tasks, fitted, _stimuli(rest or events)))
    if not found:
        raise erpkit.DataError(
            f"The recipe measures changes of sound, and found only {standard}. Leave out --recipe."
        )
    # As in the paper, a change that only one paradigm has is not analysed.
    shared = [name for name in found[0].measured if name in found[-1].measured]
    if len(shared) < 2:
        return found
    return [replace(p, measured={name: p.measured[name] for name in shared}) for p in found]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _is_acc(task: str) -> bool:
    return bool({"acc", "macc"} & set(_words(task)))


def _stimuli(events: list[str]) -> dict[str, str]:
    """Return the events by what is left of their names without words such as "deviant"."""
    stimuli: dict[str, str] = {}
    for event in events:
        name = "_".join([w for w in _words(event) if w not in _ROLES] or _words(event) or ["event"])
        while name in stimuli:
            name += "_"
        stimuli[name] = event
    return stimuli


def _named(paradigm: _Paradigm) -> dict[str, str]:
    """Return the outline's event for each condition. An acoustic change is measured as it is."""
    if paradigm.name == "acc":
        return {"onset": paradigm.fitted} | {f"acc/{s}": e for s, e in paradigm.measured.items()}
    deviants = {f"deviant_{stimulus}": event for stimulus, event in paradigm.measured.items()}
    return {"standard": paradigm.fitted} | deviants


def _conditions(
    outline: erpkit.Outline, paradigms: list[_Paradigm], guessed: bool
) -> Iterator[str]:
    titles = {"acc": "acoustic-change", "mmf": "mismatch"}
    if len(paradigms) == 1:
        yield departure(f"only the {titles[paradigms[0].name]} paradigm is analysed.")
    used = {event for paradigm in paradigms for event in _named(paradigm).values()}
    if unused := [event for event in outline.events if event not in used]:
        erpkit.warn(text := f"Left out, as not both paradigms have them: {', '.join(unused)}.")
        yield comment(text)
    for paradigm in paradigms:
        tasks = f", in task {' and '.join(paradigm.tasks)}" * bool(paradigm.tasks)
        yield comment(
            f"{'Guess: the' if guessed else 'The'} {titles[paradigm.name]} paradigm{tasks}."
        )
        where = {"task": paradigm.tasks} if len(paradigm.tasks) < len(outline.tasks) else {}
        for name, event in _named(paradigm).items():
            code = outline.events[event]
            yield setting(name, {"events": code, "where": where} if where else code)


def _contrasts(outline: erpkit.Outline, paradigms: list[_Paradigm]) -> Iterator[str]:
    for paradigm in (paradigm for paradigm in paradigms if paradigm.name == "mmf"):
        paired = {"paired": 1} if outline.kind == "continuous" else {}
        if paired:
            yield comment("Each deviant less the standard just before it.")
        else:
            yield departure("the data is cut already, so all standards are subtracted, unpaired.")
        for name in paradigm.measured:
            yield setting(f"mmf/{name}", {"of": f"deviant_{name}", "minus": "standard"} | paired)


def _preprocess(outline: erpkit.Outline) -> str:
    """Filter and then resample. The low-pass leaves nothing for the paper's notch at 50 Hz."""
    rate = min(outline.sfreq, _RATE)
    later = [{"use": "resample", "rate": rate}] * (outline.sfreq > _RATE or outline.mixed_rates)
    return lines(
        departure(f"the rate is {rate:g} Hz and not {_RATE}.") if rate < _RATE else "",
        fitting.preprocess(replace(outline, mixed_rates=False), *_BAND, *later),
    )


def _fitted(outline: erpkit.Outline, paradigms: list[_Paradigm]) -> str | dict[str, str]:
    """Name the condition to fit, for each task apart if there are several."""
    names = [next(iter(_named(paradigm))) for paradigm in paradigms]
    if len(outline.tasks) < 2:
        return names[0]
    return {task: name for p, name in zip(paradigms, names, strict=True) for task in p.tasks}


def _detect(outline: erpkit.Outline, measured: str) -> str:
    return lines(
        comment(
            "Is there a response in this person? This is the test of the paper's text. The caption "
            'of its Table 2 names another: test = "cluster".'
        ),
        "[features.response]",
        setting("use", "detect"),
        measured,
        fitting.window(outline, _TESTED),
        *map(setting, ("test", "alpha", "permutations"), ("fdr", 0.01, 1000)),
    )


def _polarity(paradigms: list[_Paradigm], guessed: bool) -> str:
    signs = {p.name: "positive" if p.name == "acc" else "negative" for p in paradigms}
    text = (
        "Each task's fitted peak is made positive. The paper's mismatch field is then negative, as "
        "it is if the standard's largest field is the M50. If that is the M100, it is positive. "
        "Check polarity against the source waveforms in the report."
    )
    if "mmf" in signs and guessed:
        erpkit.warn(text)
    return lines(comment(text) * ("mmf" in signs), setting("polarity", signs))


def _statistics(outline: erpkit.Outline, paradigms: list[_Paradigm]) -> Iterator[str]:
    """Yield the paper's ANOVAs, its box plots and its table of detections."""
    stimuli = [set(paradigm.measured) for paradigm in paradigms]
    split: dict[str, Any] = {}
    if crossed := len(stimuli) == 2 and stimuli[0] == stimuli[1] and len(stimuli[0]) > 1:
        split = {"split_waveform": ["paradigm", "stimulus"]}
    elif len(stimuli) == 2:
        yield departure(
            "the paradigms' events do not name the same two or more stimuli, so the waveform is "
            "one factor in place of paradigm and stimulus."
        )
    waveform = ["waveform"] * (sum(map(len, stimuli)) > 1)
    factors = [*split.get("split_waveform", waveform), "channel"]
    if outline.n_subjects < 3:
        yield departure("with under 3 subjects, the measures are described and there is no ANOVA.")
    yield comment(
        "Noise alone has a peak and an SNR of about 1. Its peaks are larger with fewer trials, and "
        "in a difference wave than in a condition, so the paradigms can differ in amplitude "
        "without any response. For evidence of a response, read the detections."
    )
    for name, feature, measure in ("amplitude", "peak", "peak_magnitude"), ("snr", "snr", "snr"):
        shared = {"feature": feature, "measure": measure, **split}
        if outline.n_subjects >= 3:
            yield lines(
                comment("The channel is the hemisphere."),
                fitting.table(f"statistics.{name}_anova", use="rm-anova", **shared, within=factors),
            )
        if outline.n_subjects >= 3 and crossed:
            yield lines(
                comment("The same for each paradigm apart."),
                fitting.table(
                    f"statistics.{name}_by_paradigm", use="rm-anova", **shared, within=factors[1:]
                ),
            )
        yield fitting.table(f"statistics.{name}_boxes", use="describe", **shared, by=factors)
    if outline.kind != "averages":
        yield fitting.table("statistics.detections", use="detection-rate", feature="response")
