"""The events of a recording, the names that match them, and the marks that are not events."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np

from erpkit.context import warn
from erpkit.data.columns import CODE, HAS_NAN, IS_EVENT, LOST, N_AVERAGED, SET_ASIDE

BREAK = "EDGE boundary"
"""The annotation that marks the first sample after a break in a recording."""
GAP = "BAD_ACQ_SKIP"
SLACK = 2.5e-4
"""In seconds. FIF stores onsets in single precision, which is this coarse after an hour."""
_BREAKS = re.compile(r"((edge|bad)[ _])?boundary|edge|new segment(/.*)?", re.IGNORECASE)
_CODE = re.compile(r"(?:stimulus/)?\s*s?\s*(-?\d{1,18})(?:\.0*)?")
_RESPONSE = re.compile(r"(?:response/)?\s*r\s*(\d{1,18})")
# ERPLAB writes an event's bins before its code, as in B1,3(11).
_BINNED = re.compile(r"B\d+(?:,\d+)*\((.+)\)")
RANGE = re.compile(r"\s*(\d{1,18})\s*\.\.\s*(\d{1,18})\s*")


@functools.lru_cache(maxsize=10_000)
def code_of(label: str) -> int | str | None:
    """Return 2 for ``"2"`` or ``"Stimulus/S  2"``, ``"R2"`` for that response, or else None."""
    text = label.strip().lower()
    if match := _CODE.fullmatch(text):
        return int(match[1])
    return f"R{int(match[1])}" if (match := _RESPONSE.fullmatch(text)) else None


def is_label(event: int | str) -> bool:
    """Tell whether a study names an event by a label, and not by a code or a range."""
    return isinstance(event, str) and code_of(event) is None and not RANGE.fullmatch(event)


@dataclass(frozen=True)
class Events:
    """Events in the order of presentation. `times` count from the recording's first sample."""

    labels: list[str]
    times: np.ndarray
    columns: list[dict[str, Any]]
    """Each event's cells in the user's own columns."""
    codes: list[Any] | None = None
    """Each event's code, or None for one that has only its label. By default, its ``value``."""
    second_codes: list[Any] | None = None
    """Other numbers for the same labels, none of which is among `codes`."""
    breaks: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The times at which the recording resumes after a break."""
    n_averaged: np.ndarray | None = None
    """For ready averages, the trials in each."""
    has_nan: np.ndarray | None = None
    """For ready epochs with gaps, which of them have one."""
    places: list[int] = field(default_factory=list)
    """Each event's index among the annotations or the epochs."""
    lost: dict[int, str] = field(default_factory=dict)
    """For the events that cannot be trials, by index, the reason."""

    @classmethod
    def of(cls, inst: Any, named: Collection[int | str] = ()) -> Events:
        """Take the events of a Raw or Epochs. A `named` label counts even if it reads "bad"."""
        if isinstance(inst, mne.BaseEpochs):
            return cls._of_epochs(inst)
        marks = inst.annotations
        labels, extras = [str(label) for label in marks.description], marks.extras
        kinds = {label for label in set(labels) if _is_named(label, named) or not _is_mark(label)}
        keep = [i for i, label in enumerate(labels) if label in kinds or extras[i].get(IS_EVENT)]
        breaks = [
            start for label, start, _ in _marks(inst) if _is_break(label) and label not in kinds
        ]
        return cls(
            labels=[labels[i] for i in keep],
            times=marks.onset[keep] - inst.first_time,
            columns=[_users_cells(extras[i]) for i in keep],
            codes=[extras[i].get(CODE, extras[i].get("value")) for i in keep],
            breaks=np.sort(breaks) / inst.info["sfreq"],
            places=keep,
            lost={n: extras[i][LOST] for n, i in enumerate(keep) if extras[i].get(LOST)},
        )

    @classmethod
    def _of_epochs(cls, epochs: mne.BaseEpochs) -> Events:
        names = {code: label for label, code in epochs.event_id.items()}
        labels = [names[code] for code in epochs.events[:, 2]]
        table = {}
        if epochs.metadata is not None:
            table = {name: cells.tolist() for name, cells in epochs.metadata.items()}
        codes, second_codes = table.get(CODE), None
        # MNE numbers labels alphabetically, so its codes lie about labels that are codes.
        are_codes = any(code_of(_without_bins(label)) is not None for label in set(labels))
        if codes is None and (are_codes or table.get("value") == labels):
            codes = [None] * len(labels)
        elif codes is None:
            codes = epochs.events[:, 2].tolist()
            second_codes = _second_codes(labels, codes, table.get("value"))
        n_averaged, has_nan = table.pop(N_AVERAGED, None), table.pop(HAS_NAN, None)
        rows = [{name: cells[row] for name, cells in table.items()} for row in range(len(labels))]
        return cls(
            labels=labels,
            times=np.full(len(labels), np.nan),
            columns=[_users_cells(row) for row in rows],
            codes=codes,
            second_codes=second_codes,
            n_averaged=None if n_averaged is None else np.array(n_averaged),
            has_nan=None if has_nan is None else np.array(has_nan),
            places=list(range(len(labels))),
            lost={n: reason for n, reason in enumerate(table.get(LOST, [])) if reason},
        )

    @functools.cached_property
    def values(self) -> list[str]:
        """Each event's code as text, or else its label."""
        codes = [row.get("value") for row in self.columns] if self.codes is None else self.codes
        return [
            label if code is None or code != code or code == "" else str(code)
            for label, code in zip(self.labels, codes, strict=True)
        ]

    @property
    def stretches(self) -> np.ndarray:
        """For each event, the number of breaks before it."""
        return np.searchsorted(self.breaks, np.nan_to_num(self.times) + SLACK, "right")

    def counts(self) -> dict[str, int]:
        """Count the events of each label."""
        return dict(sorted(Counter(self.labels).items(), key=lambda item: natural_key(item[0])))

    def described(self) -> Counter[str]:
        """Count the events by label and, where it says more, by value."""
        pairs = zip(self.labels, self.values, strict=True)
        return Counter(x if x == value else f"{x} (value {value})" for x, value in pairs)

    def readings(self, named: Iterable[int | str]) -> set[tuple[str, str]]:
        """Pair each name that is no code with every label that it means here."""
        return {
            (str(name), self.labels[index])
            for name in filter(is_label, named)
            for index in np.flatnonzero(self.match([name]))
        }

    def match(self, wanted: Iterable[int | str]) -> np.ndarray:
        """Return a mask of the events that any of these codes, ranges or labels means."""
        mask = np.zeros(len(self.labels), dtype=bool)
        for event in wanted:
            for kinds in self._kinds:
                if chosen := _meant(event, set(kinds)):
                    mask[[index for kind in chosen for index in kinds[kind]]] = True
                    break
        return mask

    @functools.cached_property
    def _kinds(self) -> list[dict[tuple[str, str], list[int]]]:
        """For each way to read the events, in order of trust, those of each label and value."""
        types = [str(row.get("trial_type") or "") for row in self.columns]
        readings = [(self.labels, self.values), (types, self.values)]
        if self.second_codes:
            readings.append((self.labels, [str(code) for code in self.second_codes]))
        found: list[dict[tuple[str, str], list[int]]] = [{} for _ in readings]
        for kinds, (names, values) in zip(found, readings, strict=True):
            for index, kind in enumerate(zip(names, values, strict=True)):
                kinds.setdefault(kind, []).append(index)
        return found


def _users_cells(cells: Mapping[Any, Any]) -> dict[Any, Any]:
    return {
        name.removeprefix(SET_ASIDE) if isinstance(name, str) else name: cell
        for name, cell in cells.items()
        if name not in (CODE, IS_EVENT, LOST)
    }


def _second_codes(labels: list[str], ids: list[int], column: list[Any] | None) -> list[Any] | None:
    """Return the epochs' column named value, if it numbers their labels apart from ``event_id``."""
    if column is None:
        return None
    coded = [code_of(str(cell)) for cell in column]
    pairs = set(zip(labels, coded, strict=True))
    if None in coded or not len(pairs) == len(set(labels)) == len(set(coded)) or coded == ids:
        return None
    if set(coded).isdisjoint(ids):
        return coded
    warn(
        "The epochs' event_id and their metadata column value give the labels different numbers. "
        "A code in [conditions] means event_id. To be sure, name the labels there."
    )
    return None


def _without_bins(value: str) -> str:
    binned = _BINNED.fullmatch(value)
    return binned[1] if binned else value


def _meant(event: int | str, kinds: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """Return the (label, value) pairs that one name means, trying the strictest reading first."""
    if isinstance(event, str) and (exact := {kind for kind in kinds if kind[0] == event}):
        return exact
    text = str(event)
    codes: Any = [code_of(text)]
    if span := RANGE.fullmatch(text):
        codes = range(int(span[1]), int(span[2]) + 1)
    if codes != [None]:
        coded = {kind: code_of(_without_bins(kind[1])) for kind in kinds}
        found = {k for k, code in coded.items() if type(code) is type(codes[0]) and code in codes}
        for label, value in sorted(found):
            if isinstance(code_of(label), int) and code_of(label) != code_of(value):
                warn(f"Event {text} was matched by value, but {value} has the label {label!r}.")
        if isinstance(codes[0], str):
            found |= {kind for kind in kinds if code_of(kind[0]) == codes[0]}
        return found
    tags = set(text.split("/"))
    for fold in str, lambda name: " ".join(unicodedata.normalize("NFC", name).casefold().split()):
        for found in (
            {kind for kind in kinds if fold(kind[0]) == fold(text)},
            {kind for kind in kinds if set(map(fold, tags)) <= set(map(fold, kind[0].split("/")))},
            {kind for kind in kinds if fold(kind[1]) == fold(text)},
        ):
            if found:
                return found
    return set()


def natural_key(text: str) -> list[tuple[int, str]]:
    """Sort "run2" before "run10"."""
    parts = re.findall(r"[0-9]{1,18}|[^0-9]+", text)
    return [(int(part), part) if part[0] in "0123456789" else (10**18, part) for part in parts]


def _is_named(label: str, named: Collection[int | str]) -> bool:
    return any(set(str(name).split("/")) <= set(label.split("/")) for name in named)


def _is_break(label: str) -> bool:
    return bool(_BREAKS.fullmatch(label))


def _is_bad(label: str) -> bool:
    return label.lower().startswith("bad") and not _is_break(label)


def _is_mark(label: str) -> bool:
    return _is_bad(label) or _is_break(label)


def claim_named(raw: mne.io.BaseRaw, named: Collection[int | str]) -> None:
    """Mark in place the annotations that read like artefacts or breaks, but are `named` events."""
    marks = raw.annotations
    claimed = {x for x in set(marks.description) if _is_mark(x) and _is_named(x, named)}
    for label, extras in zip(marks.description, marks.extras, strict=True):
        if label in claimed:
            extras[IS_EVENT] = True


def bad_spans(raw: mne.io.BaseRaw) -> list[tuple[int, int]]:
    """Return the first and last sample of each BAD annotation."""
    return [(first, last) for _, first, last in labelled_bad_spans(raw)]


def labelled_bad_spans(raw: mne.io.BaseRaw) -> list[tuple[str, int, int]]:
    """Return the label, first and last sample of each BAD annotation."""
    return [(x, start, max(start, stop - 1)) for x, start, stop in _marks(raw) if _is_bad(x)]


def segments(raw: mne.io.BaseRaw) -> list[tuple[int, int]]:
    """Return the start and stop sample of each stretch that was recorded without a break."""
    marks = _marks(raw)
    gaps = [(start, stop) for label, start, stop in marks if label.upper() == GAP]
    breaks = [(start, start) for label, start, _ in marks if _is_break(label)]
    stretches, position = [], 0
    for start, stop in sorted([*gaps, *breaks, (raw.n_times, raw.n_times)]):
        if position < min(start, raw.n_times):
            stretches.append((position, min(start, int(raw.n_times))))
        position = max(position, stop)
    return stretches


def _marks(raw: mne.io.BaseRaw) -> list[tuple[str, int, int]]:
    """Return the label, start and stop sample of each artefact, gap and break."""
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    labels, found = marks.description.tolist(), []
    kinds = {label for label in set(labels) if _is_mark(label)}
    for index in [index for index, label in enumerate(labels) if label in kinds]:
        if not marks.extras[index].get(IS_EVENT):
            start = (marks.onset[index] - raw.first_time) * sfreq
            stop = start + np.nan_to_num(marks.duration[index]) * sfreq
            # EEGLAB puts a boundary halfway between two samples, and it belongs to the later one.
            found.append((labels[index], math.ceil(start - 0.25), math.ceil(stop - 0.25)))
    return found
