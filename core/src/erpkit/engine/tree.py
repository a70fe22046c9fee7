"""One subject's tree of variants, in which whatever variants share is computed once."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from erpkit.cache.store import Store
from erpkit.context import current, scope
from erpkit.data.names import channel_key, eeg_names, find_channels
from erpkit.data.positions import montage_positions
from erpkit.data.screening import signals_of
from erpkit.engine.cutting import Cut, cut, pool
from erpkit.engine.keys import Keys
from erpkit.engine.opening import at, is_averaged, open_source, prepare
from erpkit.engine.record import Record, recorded
from erpkit.engine.trials import Trials, needs_trials
from erpkit.engine.waveform import choose
from erpkit.errors import DataError, listing
from erpkit.methods.base import blame, offers
from erpkit.methods.stages import Preprocessor, Reference
from erpkit.study.subjects import Subject
from erpkit.study.variants import STAGES, Variant

T = TypeVar("T")
Opened = dict[int, tuple[Any, Record]]
"""A subject's recordings that are open already, by number, with what opening them noted."""
_Prefix = tuple[list[Preprocessor], Any, list[Record]]


@dataclass(frozen=True)
class Clean:
    """Trials, and for each of the cut's events, why it is not among them (or ``""``)."""

    trials: Trials
    lost: np.ndarray
    masks: dict[Any, tuple[np.ndarray, Record]] = field(default_factory=dict)
    """What ``select`` has chosen among them so far."""


def _is_spare(inst: Any, held: list[Any]) -> bool:
    """Tell whether a method may overwrite the signals, as no other chain will start from them."""
    data = signals_of(inst)
    return data.flags.writeable and not any(np.may_share_memory(data, signals_of(x)) for x in held)


def _applied(method: Preprocessor, inst: Any, spare: bool) -> Any:
    if method.needs_trials and is_averaged(inst):
        raise needs_trials(f"The preprocessor {method.name}")
    with blame(method.name):
        in_place = spare and offers(method, "apply_in_place", "apply")
        changed = method.apply_in_place(inst) if in_place else method.apply(inst)
        if not hasattr(changed, "load_data"):
            raise DataError(f"It must return a new {type(inst).__name__}.")
        return changed.load_data()


def in_tree_order(variants: list[Variant], labels: dict[str, list[str]]) -> list[Variant]:
    """Sort variants so that those which share the early stages follow each other."""
    stages = [stage for stage in STAGES if stage in labels]
    return sorted(variants, key=lambda v: [labels[s].index(v.labels[s]) for s in stages])


class Tree:
    """Computes a subject's clean trials. Each stage keeps its last result, so ask in tree order."""

    def __init__(self, subject: Subject, keys: Keys, store: Store, opened: Opened | None) -> None:
        self.subject, self.study = subject, subject.study
        self._keys, self._store, self._opened = keys, store, {} if opened is None else opened
        self._common: dict[str, tuple[np.ndarray, Record]] = {}
        self._last: dict[str, tuple[Any, Any, Record]] = {}
        self._prefixes: dict[int, list[_Prefix]] = {}
        self._blank: dict[int, list[str]] = {}

    def _shared(self, stage: str, variant: Variant, compute: Callable[[], T]) -> T:
        upstream = STAGES[: STAGES.index(stage) + 1]
        labels = {name: label for name, label in variant.labels.items() if name in upstream}
        if stage not in self._last or self._last[stage][0] != labels:
            for later in STAGES[STAGES.index(stage) :]:
                self._last.pop(later, None)
            with scope(variant=labels):
                self._last[stage] = labels, *recorded(compute)
        _, result, record = self._last[stage]
        record.replay()
        return result

    def _cached_cut(self, variant: Variant) -> Cut:
        """Return the trials after read, preprocess, cut and baseline."""
        self._common, key = {}, self._keys.cut(variant)
        if (entry := self._store.get(key)) is None:
            whole, record = recorded(lambda: self._cut(variant))
            self._keys.inputs.check_unchanged()
            self._store.put(key, (whole.packed(), record.packed()))
        else:
            whole, record = Cut.unpacked(**entry[0]), Record.unpacked(*entry[1])
        record.replay()
        return whole

    def _cut(self, variant: Variant) -> Cut:
        labels = list(self.study.compare.preprocess)
        position = labels.index(variant.labels["preprocess"]) if labels else 0
        later = list(self.study.compare.preprocess.values())[position + 1 :]
        cuts = []
        for number, source in enumerate(self.subject.sources):
            with at(source):
                inst = self._preprocessed(number, variant.pipeline.preprocess, later)
                cuts.append(cut(inst, self.study, number))
                del inst
        blank = {name for names in self._blank.values() for name in names}
        return replace(pool(cuts), blank=tuple(sorted(blank)))

    def _prepared(self, number: int) -> Any:
        source = self.subject.sources[number]
        is_open = number in self._opened
        inst, record = self._opened.pop(number) if is_open else (open_source(source), Record())
        record.replay()
        self._blank[number] = prepare(inst, source, self.study)
        return inst

    def _preprocessed(
        self, number: int, chain: list[Preprocessor], later: list[list[Preprocessor]]
    ) -> Any:
        """Run a chain from its longest known prefix, keeping those that `later` chains share."""
        known = self._prefixes.pop(number, [])
        if not any(prefix == chain[: len(prefix)] for prefix, _, _ in known):
            inst, record = recorded(lambda: self._prepared(number))
            known.append(([], inst, [record]))
        usable = (entry for entry in known if entry[0] == chain[: len(entry[0])])
        done, inst, records = max(usable, key=lambda entry: len(entry[0]))

        def needed(prefix: list[Preprocessor]) -> bool:
            return any(other[: len(prefix)] == prefix for other in later)

        known = self._prefixes[number] = [entry for entry in known if needed(entry[0])]
        for record in records:
            labelled = [(n, replace(p, variant=current().variant), a) for n, p, a in record.kept]
            Record(record.notes, labelled).replay()
        for length, method in enumerate(chain[len(done) :], len(done) + 1):
            spare = _is_spare(inst, [held for _, held, _ in known])
            inst, record = recorded(functools.partial(_applied, method, inst, spare))
            record.replay()
            records = [*records, record]
            if needed(chain[:length]):
                known.append((chain[:length], inst, records))
        return inst

    def _referenced(self, whole: Cut, electrodes: str | list[str], reference: Reference) -> Trials:
        names = eeg_names(whole.trials.info)
        if electrodes != "all":
            wanted = (
                montage_positions(f"biosemi{electrodes}")
                if isinstance(electrodes, str)
                else electrodes
            )
            dropped = set(map(channel_key, self.study.channels.drop))
            wanted = [name for name in wanted if channel_key(name) not in dropped]
            absent = [name for name in wanted if channel_key(name) not in map(channel_key, names)]
            if absent and isinstance(electrodes, str):
                raise DataError(
                    f'The electrode set "{electrodes}" needs {listing(absent)}, which the EEG '
                    "lacks. List your own set, or go without them by naming them as [channels] "
                    "drop."
                )
            chosen = find_channels(names, wanted)
            names = [name for name in names if name in chosen]
        with blame(reference.name):
            return whole.trials.referenced(reference, names, whole.baseline)

    def _rejected(self, trials: Trials, variant: Variant) -> np.ndarray:
        """Return the name of the selector that dropped each trial, or ``""``."""
        lost = np.full(len(trials), "", dtype=object)
        for selector in variant.pipeline.reject:
            left = np.flatnonzero(lost == "")
            keep = choose(selector, trials if len(left) == len(trials) else trials.take(left))
            lost[left[~keep]] = selector.name
        return lost

    def _passes_everywhere(self, whole: Cut, variant: Variant) -> np.ndarray:
        label = variant.labels.get("reject", "")
        if label not in self._common:
            compare, pipeline = self.study.compare, variant.pipeline
            # What methods keep here belongs to other variants, which will keep it themselves.
            with scope(kept=None):
                self._common[label] = recorded(lambda: np.all([
                    self._rejected(self._referenced(whole, electrodes, reference), variant) == ""
                    for electrodes in compare.electrodes.values() or [pipeline.electrodes]
                    for reference in compare.reference.values() or [pipeline.reference]
                ], axis=0))  # fmt: skip
        passes, record = self._common[label]
        record.replay()
        return passes

    def clean(self, variant: Variant) -> tuple[Cut, Clean]:
        """Return the trials as cut, and after electrodes, reference, reject and transform."""
        whole = self._shared("preprocess", variant, lambda: self._cached_cut(variant))
        pipeline = variant.pipeline

        def reject() -> Clean:
            reasons = self._rejected(trials, variant)
            if self.study.epochs.common_trials:
                reasons[(reasons == "") & ~self._passes_everywhere(whole, variant)] = (
                    "common_trials"
                )
            lost = whole.events["lost"].to_numpy(dtype=object, copy=True)
            lost[lost == ""] = reasons
            return Clean(trials.take(reasons == ""), lost)

        def transform() -> Clean:
            changed = clean.trials
            for method in pipeline.transform if len(changed) else ():
                if changed.averaged and getattr(method, "needs_trials", False):
                    raise needs_trials(f"The preprocessor {method.name}")
                with blame(method.name):
                    if isinstance(method, Reference):
                        changed = changed.referenced(
                            method, eeg_names(changed.info), whole.baseline
                        )
                    else:
                        changed = changed.replaced_by(
                            method.apply(changed.epochs()), whole.baseline
                        )
            return replace(clean, trials=changed)

        with scope(infos=whole.infos):
            refer = functools.partial(
                self._referenced, whole, pipeline.electrodes, pipeline.reference
            )
            trials = self._shared("reference", variant, refer)
            clean = self._shared("reject", variant, reject)
            changed = self._shared("transform", variant, transform)
            return whole, self._shared("select", variant, lambda: replace(changed, masks={}))
