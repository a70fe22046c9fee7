"""Draft a study whose conditions are the bins of an ERPLAB bin descriptor file."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import erpkit
from erpkit_tools.survey.bin_file import LONGEST, Bin, NoEquivalentError, Rule, read_bins, rules_of
from erpkit_tools.survey.draft import draft
from erpkit_tools.survey.findings import examine_all
from erpkit_tools.survey.layout import guess_pattern
from erpkit_tools.survey.template import comment, literal

_EARLIER = "after", "preceded_by"
_LATER = "before", "followed_by"


@dataclass(frozen=True)
class _Data:
    """What a translation must know of the recordings."""

    every_event: list[int | str]
    responses: set[int]
    """The numbers of markers such as R 1, which are no codes here and can be in ERPLAB."""
    is_continuous: bool
    has_breaks: bool


def draft_with_bins(path: str, bins: Path) -> tuple[str, list[str]]:
    """Return a study file with a condition for each bin, and what the user must be told.

    A bin with a rule that has no equivalent is left out. It is an error if all are.
    """
    described = read_bins(Path(bins))
    data = _survey(path)
    lines = ["[conditions]", comment(f"The bins of {Path(bins).name}.")]
    left_out, remarks = [], []
    for one in described:
        lines += ["", comment(f"Bin {one.number}: {one.label}"), comment(one.descriptor)]
        try:
            condition = _condition(one, data)
        except NoEquivalentError as error:
            left_out.append(f"Bin {one.number} is left out: {error}.")
            lines.append(comment(left_out[-1]))
            continue
        lines += [f"bin{one.number}.{key} = {_toml(value)}" for key, value in condition.items()]
        remarks += _departures(one, data)
    if len(left_out) == len(described):
        raise erpkit.StudyError(
            "\n".join([f"No bin of {bins} can be translated.", *left_out[:20]])
            + "\nChange those rules, or leave out --bins and write [conditions] yourself."
        )
    remarks = list(dict.fromkeys(remarks))
    lines[2:2] = [comment(f"Note: {remark}") for remark in remarks]
    lines += ["", "[contrasts]", '# To subtract: difference = "bin2 - bin1"', "", ""]
    text, general = draft(path)
    return _with_tables(text, "\n".join(lines)), [*left_out, *remarks, *general]


def _survey(path: str) -> _Data:
    everything = examine_all(erpkit.find_recordings(guess_pattern(path)[0]))
    findings = [finding for finding in everything if not finding.error]
    highest, labels, responses = 65535, set(), set()
    for label, value in {pair for finding in findings for pair in finding.events}:
        code = erpkit.code_of(re.sub(r"^B[\d,]+\((.+)\)$", r"\1", value))
        if isinstance(code, int) and code >= 0:
            highest = max(highest, code)
        else:
            labels.add(label)
        if isinstance(code, str):
            responses.add(int(code[1:]))
    return _Data(
        every_event=[f"0..{highest}", *sorted(labels)],
        responses=responses,
        is_continuous=all(finding.kind == "continuous" for finding in findings),
        has_breaks=any(finding.breaks for finding in findings),
    )


def _condition(one: Bin, data: _Data) -> dict[str, Any]:
    earlier, own, later = rules_of(one.descriptor)
    if own.negated or own.within:
        raise NoEquivalentError(f"{own.text} must only list the codes of the trial's own event")
    for rule in [own, *earlier, *later]:
        if rule is not own and not data.is_continuous:
            raise NoEquivalentError(f"{rule.text} needs continuous recordings")
        if clash := sorted(filter(rule.has, data.responses)):
            raise NoEquivalentError(f"{rule.text} may or may not mean the marker R{clash[0]}")
        if rule.within and rule.within[0] == 0 and rule.overlaps(own):
            raise NoEquivalentError(f"in ERPLAB, the trial's own event can meet {rule.text}")
    condition = {"events": own.events}
    condition |= _one_side(earlier, *_EARLIER, data) | _one_side(later, *_LATER, data)
    if any(not rule.within for rule in [*earlier, *later]):
        condition["sequence"] = data.every_event
    return condition


def _one_side(rules: list[Rule], beside: str, timed: str, data: _Data) -> dict[str, Any]:
    """Translate the rules on earlier or on later events, given nearest first.

    Without a time, BINLISTER tests the very next event of any kind. With one, it tests all in the
    interval, but may start the interval after an event that met a nearer rule. So rules are
    independent only in this order: the next event, a forbidden event, a required event.
    """
    keys: dict[str, Any] = {}
    for place, rule in enumerate(rules):
        key = "not_" * rule.negated + (timed if rule.within else beside)
        if place and not rule.within:
            raise NoEquivalentError(
                f"{rule.text} is about an event beyond the nearest, and {beside} sees only that one"
            )
        if timed in keys or (place and not rules[0].within and _hangs_on(rule, rules[0])):
            raise NoEquivalentError(
                f"{rule.text} counts only events beyond {rules[place - 1].text}"
            )
        if key in keys:
            raise NoEquivalentError(f"{rule.text} is a second {key}, and a condition takes one")
        keys[key] = {"events": rule.events, "within": rule.within} if rule.within else rule.events
    if _needs_guard(rules, data):
        keys.setdefault(timed, {"events": data.every_event, "within": (0, LONGEST)})
    return keys


def _needs_guard(rules: list[Rule], data: _Data) -> bool:
    """Tell whether a timed rule must ensure that the nearest event exists, with no break between.

    In ERPLAB a boundary is an event itself, while ``after`` and ``before`` look past a break.
    """
    return bool(rules) and not rules[0].within and (data.has_breaks or rules[0].negated)


def _hangs_on(rule: Rule, nearest: Rule) -> bool:
    return nearest.negated or rule.overlaps(nearest)


def _departures(one: Bin, data: _Data) -> list[str]:
    """Return what a translated bin does not carry over."""
    earlier, _, later = rules_of(one.descriptor)
    found = []
    if _needs_guard(earlier, data) or _needs_guard(later, data):
        found.append(
            f"within = [0, {LONGEST}] keeps a break from lying between a trial and its neighbour. "
            f"Unlike ERPLAB, it also drops a trial whose neighbour is over {LONGEST} s away."
        )
    if data.has_breaks and any(rule.within or rule.negated for rule in [*earlier, *later]):
        found.append(
            "The data has breaks. No rule sees events across one, while in ERPLAB that depends on "
            "BINLISTER's forbidden codes. A trial next to a break may be sorted differently."
        )
    if any(
        rules[1:] or (rules and rules[0].negated and rules[0].within) for rules in (earlier, later)
    ):
        found.append(
            "ERPLAB skips a trial at either end of a recording that has fewer events beside it "
            "than its bin has braces. erpkit keeps it if it meets the rules."
        )
    if re.search(r":\s*rt\s*<", one.descriptor, re.IGNORECASE):
        found.append("rt<> chooses no trials and is left out. For times, use [events] intervals.")
    if re.search(r":\s*w[ab]?\s*<", one.descriptor, re.IGNORECASE):
        found.append("Flags are not written, as erpkit's events have none.")
    return found


def _with_tables(text: str, tables: str) -> str:
    """Put `tables` in place of a draft's guessed conditions and contrasts."""
    parts = re.split(r"^(?=\[[a-z])", text, flags=re.MULTILINE)
    guessed = next(part for part in parts if part.startswith("[contrasts]"))
    # A test of the guessed contrast would otherwise become a test of each bin against zero.
    has_contrast = re.search(r"^[^#\[\n]", guessed, re.MULTILINE)
    dropped = ("[contrasts]", "[statistics") if has_contrast else ("[contrasts]",)
    kept = [part for part in parts if not part.startswith(dropped)]
    return "".join(tables if x.startswith("[conditions]") else x for x in kept).rstrip() + "\n"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(x)}" for key, x in value.items()) + " }"
    return literal(value)
