"""The one place where work is shared: look in memory, then on disk, and else compute."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from erpkit.cache.codec import storable
from erpkit.cache.inputs import Inputs
from erpkit.cache.store import Store
from erpkit.context import Note, current, entered
from erpkit.engine.keys import Keys
from erpkit.engine.record import Kept, Record
from erpkit.engine.work import Fetch, Handed, Later, Taken, Work
from erpkit.study.variants import Variant

T = TypeVar("T")


@dataclass(frozen=True)
class Result(Generic[T]):
    """A step's value. `trail` is what it and all the steps before it noted and kept, in order."""

    value: T
    trail: tuple[Record, ...]


@storable
@dataclass(frozen=True)
class _Entry:
    """A result on disk. Many share the records of their early steps, so each is stored apart."""

    value: Any
    record_keys: list[str]


class Memo:
    """Does one subject's work, each piece once.

    Announce all work with `expect` first, then `get` each piece and `release` it. A result stays in
    memory while some expected work may still need it. Make the memo inside the subject's scope.
    """

    def __init__(self, store: Store) -> None:
        self.inputs = Inputs(store)
        self.key = Keys(self.inputs).of
        self._store, self._context = store, current()
        self._held: dict[str, Result[Any]] = {}
        self._demand: Counter[str] = Counter()
        """How many callers and steps may still ask for each result."""
        self._claims: dict[str, list[Any]] = {}
        """For each expected piece of work, the arguments on which it still has a claim."""
        self._records: dict[str, Record] = {}
        self._stored_records: set[str] = set()
        self._heard: dict[str, Record] = {}

    def expect(self, work: Work[Any]) -> None:
        """Announce that `work` will be asked for, until a matching `release`."""
        key = self.key(work)
        self._demand[key] += 1
        if key not in self._claims:
            self._claims[key] = [x for x in work.arguments if isinstance(x, Work | Later | Taken)]
            for needed in work.needs:
                self.expect(needed)

    def release(self, work: Work[Any]) -> None:
        """Withdraw one `expect`. With the last, free the result and all that only it needed."""
        key = self.key(work)
        self._demand[key] -= 1
        if self._demand[key] <= 0:
            del self._demand[key]
            self._records.pop(key, None)
            if self._held.pop(key, None) is None and work.step.shelf:
                self._store.touch(key)  # It was not read, but the next run may want it.
            for claim in self._claims.pop(key, []):
                self.release(claim if isinstance(claim, Work) else claim.work)

    def offer(self, work: Work[T], value: T, notes: list[Note], kept: list[Kept]) -> None:
        """Take in a result that was computed elsewhere, with what was noted and kept then."""
        key = self.key(work)
        self._held[key] = Result(value, (Record(key, work.step.stage, notes, kept),))

    def is_on_disk(self, work: Work[Any]) -> bool:
        """Tell whether the cache has an entry, without checking it."""
        return self._store.has(self.key(work))

    def get(self, work: Work[T], variant: Variant) -> Result[T]:
        """Return a result, and add its notes to the subject's. `variant` only gives labels."""
        outer, self._heard = self._heard, dict(self._heard)
        try:
            return self._get(work, variant)
        finally:
            self._heard = outer

    def _get(self, work: Work[T], variant: Variant) -> Result[T]:
        key = self.key(work)
        result = self._held.get(key) or self._from_disk(work) or self._computed(work, variant)
        if key in self._demand and key not in self._held:
            self._held[key] = result
            self._give_up_parents(key)
        for record in result.trail:
            if record.key not in self._heard:
                self._heard[record.key] = record
                self._say(record.notes)
        return result

    def _give_up_parents(self, key: str) -> None:
        """Release what a result was made from. It may still fetch what it needs `Later`."""
        claims = self._claims[key]
        self._claims[key] = [claim for claim in claims if isinstance(claim, Later)]
        for claim in claims:
            if not isinstance(claim, Later):
                self.release(claim if isinstance(claim, Work) else claim.work)

    def _computed(self, work: Work[T], variant: Variant) -> Result[T]:
        trail: dict[str, Record] = {}
        arguments = [self._argument(work, one, variant, trail) for one in work.arguments]
        # A method may look at what was kept before it, such as for the subject's other recordings.
        earlier = [
            (kept.method, kept.place(), kept.arrays)
            for record in self._heard.values()
            for kept in record.kept
        ]
        notes: list[Note] = []
        labels = variant.labels_up_to(work.step.stage)
        context = replace(self._context, variant=labels, notes=notes, kept=list(earlier))
        try:
            with entered(context):
                value = work.step.function(*arguments)
        except Exception:
            self._say(notes)
            raise
        kept = [Kept.of(*entry) for entry in (context.kept or [])[len(earlier) :]]
        if work.step.notes_only:
            notes[:0] = [note for record in trail.values() for note in record.notes]
            trail.clear()
        if notes or kept:
            key = self.key(work)
            trail[key] = Record(key, work.step.stage, notes, kept)
        result = Result(value, tuple(trail.values()))
        self._to_disk(work, result)
        return result

    def _argument(
        self, caller: Work[Any], argument: Any, variant: Variant, trail: dict[str, Record]
    ) -> Any:
        """Return what a step gets for one argument, and add that work's records to `trail`."""
        if isinstance(argument, Later):
            return Fetch(
                get=lambda: self._fetch(argument.work, variant, trail),
                forgo=lambda: self._forgo(caller, argument.work),
            )
        if not isinstance(argument, Work | Taken):
            return argument
        work = argument if isinstance(argument, Work) else argument.work
        result = self._get(work, variant)
        trail |= {record.key: record for record in result.trail}
        if isinstance(argument, Work):
            return result.value
        is_spare = self._demand[self.key(work)] <= 1
        if is_spare:
            self._held.pop(self.key(work), None)
        return Handed(result.value, is_spare)

    def _fetch(self, work: Work[T], variant: Variant, trail: dict[str, Record]) -> T:
        result = self.get(work, variant)
        trail |= {record.key: record for record in result.trail}
        return result.value

    def _forgo(self, caller: Work[Any], work: Work[Any]) -> None:
        claims = self._claims.get(self.key(caller), [])
        for claim in [x for x in claims if isinstance(x, Later)]:
            if self.key(claim.work) == self.key(work):
                claims.remove(claim)
                self.release(work)

    def _say(self, notes: list[Note]) -> None:
        said = self._context.notes
        if said is not None:
            said += [note for note in dict.fromkeys(notes) if note not in said]

    def _to_disk(self, work: Work[Any], result: Result[Any]) -> None:
        if not work.step.shelf:
            return
        self.inputs.check_unchanged()
        for record in result.trail:
            if record.key not in self._stored_records:
                self._store.put(_record_place(record.key), record)
                self._stored_records.add(record.key)
        entry = _Entry(result.value, [record.key for record in result.trail])
        self._store.put(self.key(work), entry, work.most_bytes)

    def _from_disk(self, work: Work[T]) -> Result[T] | None:
        entry = self._store.get(self.key(work)) if work.step.shelf else None
        if entry is None:
            return None
        for key in entry.record_keys:
            if key not in self._records:
                record = self._store.get(_record_place(key))
                if record is None:
                    return None
                self._records[key] = record
        return Result(entry.value, tuple(self._records[key] for key in entry.record_keys))


def _record_place(key: str) -> str:
    return f"records/{key.partition('/')[2]}"
