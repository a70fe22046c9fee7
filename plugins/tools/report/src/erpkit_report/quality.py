"""How each subject's session was cleaned in the primary variant, and one table of them all."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

import erpkit
from erpkit_report import inputs, repairs, spectra, wording
from erpkit_report.attention import reasons
from erpkit_report.faults import Failed, Faults
from erpkit_report.repairs import MARKED, REBUILT, Repair
from erpkit_report.tables import Table

RECORDED, CLEAN = "spectrum.recorded", "spectrum.clean"
NAN = float("nan")
MOST_ROWS = 200
"""Of one session's table of repairs."""


@dataclass
class Quality:
    """One subject's session. Of one that failed, only the warnings are known."""

    subject: str
    session: str
    status: str
    warnings: int
    lost: float = NAN
    """In per cent of the trials found."""
    fewest: float = NAN
    """The trials kept in the smallest condition."""
    repairs: list[Repair] = field(default_factory=list)
    components: list[Repair] = field(default_factory=list)
    n_components: float = NAN
    noise: dict[str, spectra.Noise] = field(default_factory=dict)
    plots: list[dict[str, Any]] = field(default_factory=list)
    table: Table | None = None
    failure: Failed | None = None

    def count(self, *actions: str) -> float:
        """Count the channels to which any of these was done."""
        if self.status == "failed" or self.failure:
            return NAN
        return len({repair.channel for repair in self.repairs if repair.action in actions})


def qualities(results: erpkit.Results, faults: Faults) -> list[Quality]:
    """Describe each session that ran or failed."""
    primary, saved = results.variants[0], defaultdict(list)
    places = results.study.methods()
    names = [m.name for place, m in places if place[0] not in ("features", "statistics")]
    for name in dict.fromkeys([RECORDED, *names, CLEAN]):
        for item in results.saved(name):
            if item.variant.items() <= primary.labels.items():
                saved[item.subject, item.session].append(item)
    found: dict[tuple[str, str], Quality] = {}
    ready = inputs.subjects_with_averages(results)
    for session in results.sessions:
        trials = results.rows(results.trials, primary, session)
        waveforms = results.rows(results.waveforms, primary, session)
        for subject, own in waveforms.groupby("subject", sort=False):
            status = "included" if own["included"].all() else "partly left out"
            status = status if own["included"].any() else "left out"
            one = found[subject, session] = _begin(results, subject, session, status)
            _count_trials(one, trials[trials["subject"] == subject], primary)
            if subject in ready:
                one.lost = NAN
            read = partial(_read, one, saved[subject, session], own, results)
            what = f"The cleaning of subject {wording.who(subject, session)}"
            one.failure = faults.attempt(what, read)
    for failure in results.failures:
        if failure.subject and (key := (failure.subject, failure.session)) not in found:
            found[key] = _begin(results, *key, "failed")
    return list(found.values())


def _notes(results: erpkit.Results, subject: str, session: str) -> list[erpkit.Note]:
    return [n for n in results.notes if n.subject == subject and n.session in ("", session)]


def _begin(results: erpkit.Results, subject: str, session: str, status: str) -> Quality:
    warnings = {note.text for note in _notes(results, subject, session) if note.warning}
    return Quality(subject, session, status, len(warnings))


def _count_trials(one: Quality, trials: pd.DataFrame, variant: erpkit.Variant) -> None:
    """Count what was lost to artefacts. What `select` sets aside was meant to go."""
    chosen = {variant.pipeline.select.name} - {step.name for step in variant.pipeline.reject}
    trials = trials[trials["found"] > 0]
    if len(trials):
        counts = [pair for cell in trials["dropped_by"] for pair in reasons(cell).items()]
        one.lost = 100 * sum(n for why, n in counts if why not in chosen) / trials["found"].sum()
        one.fewest = trials["kept"].min()


def _read(
    one: Quality, saved: list[erpkit.Saved], waveforms: pd.DataFrame, results: erpkit.Results
) -> None:
    """Fill in the repairs and spectra."""
    study = results.variants[0].study
    notes = [note.text for note in _notes(results, one.subject, one.session)]
    listed = [*study.channels.bad, *_listed_as_bad(_settings_of(one.subject, results))]
    recorded, clean, done = [], [], list(repairs.on_screening(notes))
    for item in saved:
        arrays = item.arrays
        if item.name == RECORDED:
            recorded.append(arrays)
            done += repairs.on_reading(item, arrays, listed)
        elif item.name == CLEAN:
            clean.append(arrays)
        else:
            done += repairs.kept_by(item, arrays)
            if {"removed", "reasons", "maps"} <= set(arrays):
                _add_components(one, item, arrays)
    pipeline = results.variants[0].pipeline
    steps = {step.name for step in [*pipeline.preprocess, *pipeline.transform]}
    if "interpolate" in steps and not any(repair.step == "interpolate" for repair in done):
        done += repairs.interpolated(notes)
    # A lateral waveform also lists the channels that have no pair.
    plain = waveforms[~waveforms["waveform"].isin(study.lateral_waveforms)]
    explained = {repair.channel for repair in done if repair.action == MARKED}
    keys = set(map(erpkit.channel_key, listed))
    for name in repairs.still_bad(plain["bad_channels"]):
        if name not in explained:
            is_listed = erpkit.channel_key(name) in keys
            why = "listed as bad in the settings" if is_listed else "no reason was kept"
            done.append(Repair(name, MARKED, why, "reading" * is_listed))
    one.repairs = list(dict.fromkeys(done))
    one.table = _table([*one.repairs, *one.components], len(recorded) > 1)
    one.noise = spectra.noise(clean[0]) if clean else {}
    one.plots = list(spectra.plots(recorded, clean))


def _settings_of(subject: str, results: erpkit.Results) -> dict[str, Any]:
    """Return a subject's own settings, for which ``sub-01``, ``01`` and ``1`` agree."""
    tables = {key.strip().removeprefix("sub-"): own for key, own in results.study.subjects.items()}
    if subject in tables:
        return tables[subject]
    others = set(results.waveforms["subject"])
    for key in tables.keys() - others:
        if key.casefold().lstrip("0") == subject.casefold().lstrip("0"):
            return tables[key]
    return {}


def _listed_as_bad(settings: dict[str, Any]) -> list[str]:
    """Find the channels under any key ``bad`` of a subject's settings."""
    found: list[str] = []
    for key, value in settings.items():
        if isinstance(value, dict):
            found += _listed_as_bad(value)
        elif key.lower().rpartition(".")[2] == "bad":
            found += map(str, value if isinstance(value, list) else [value])
    return found


def _add_components(one: Quality, item: erpkit.Saved, arrays: spectra.Arrays) -> None:
    removed = list(map(str, arrays["removed"]))
    one.n_components = len(removed) + (0 if pd.isna(one.n_components) else one.n_components)
    if removed and "cleaned_channel" not in arrays:
        what = f"component{'s' * (len(removed) > 1)} {', '.join(removed)}"
        why = wording.series(map(str, arrays["reasons"]))
        one.components.append(Repair(what, "removed", why, item.name, item.recording))


def _table(done: list[Repair], several: bool) -> Table | None:
    names = ["what", "was", "because", "step", *["recording"] * several]
    rows = [(r.channel, r.action, r.reason, r.step, r.recording)[: len(names)] for r in done]
    cells = [[(text, "") for text in row] for row in rows[:MOST_ROWS]]
    remark = f"The first {MOST_ROWS} of {len(rows):,} rows." * (len(rows) > MOST_ROWS)
    return Table([(name, False) for name in names], cells, "", remark) if rows else None


def ranking(found: list[Quality]) -> Table:
    """Give each session a row, with failures first and then the most trials lost."""
    found = sorted(found, key=lambda q: (q.status != "failed", -q.lost if q.lost > 0 else 0))
    words = {
        "subject": [q.subject for q in found],
        "session": [q.session for q in found],
        "status": [q.status for q in found],
    }
    numbers = {
        "trials lost, %": [q.lost for q in found],
        "fewest trials": [q.fewest for q in found],
        "channels bad": [q.count(MARKED, REBUILT) for q in found],
        "channels rebuilt": [q.count(REBUILT) for q in found],
        "rebuilt in some trials": [_patched(q) for q in found],
        "components removed": [q.n_components for q in found],
    }
    if not any(n > 0 for n in numbers["rebuilt in some trials"]):
        del numbers["rebuilt in some trials"]
    columns = {
        (name, False): [(text, "") for text in texts] for name, texts in words.items() if any(texts)
    }
    for name, values in numbers.items():
        if pd.notna(values).any():
            columns[name, True] = [
                _cell(value, ".1f" if "%" in name else ".0f") for value in values
            ]
    for kind, (unit, _) in spectra.UNITS.items():
        if any(kind in q.noise for q in found):
            levels = [q.noise.get(kind, spectra.Noise(NAN, NAN, "")) for q in found]
            columns[f"{kind} noise, {unit}", True] = [_cell(x.median, ".1f") for x in levels]
            columns[f"noisiest {kind} channel, {unit}", True] = [
                _cell(x.highest, ".1f", f"{x.channel}: ") for x in levels
            ]
    columns["warnings", True] = [_cell(q.warnings, "d") for q in found]
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], "", "")


def _patched(one: Quality) -> float:
    return one.count(*(r.action for r in one.repairs if r.action.startswith(f"{REBUILT} in")))


def _cell(value: float, style: str, label: str = "") -> tuple[str, str]:
    return ("n/a", "") if pd.isna(value) else (f"{label}{value:{style}}", f"{value:.5g}")
