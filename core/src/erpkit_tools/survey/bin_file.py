"""Read an ERPLAB bin descriptor file (Lopez-Calderon & Luck, 2014) into bins and their rules."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import erpkit

MOST_BYTES = 1_000_000
LONGEST = 30
"""In seconds, the longest time that a study file takes."""
_HEADER = re.compile(r"bin\s*([0-9]{1,6})", re.IGNORECASE)
_BRACES = r"\{[^{}]*\}"
_DESCRIPTOR = re.compile(rf"((?:{_BRACES})*)\.({_BRACES})((?:{_BRACES})*)")
_TIME = re.compile(r"t<([0-9]{1,7}(?:\.[0-9]+)?)-([0-9]{1,7}(?:\.[0-9]+)?)>")
_CODES = re.compile(r"([0-9]{1,9})(?:[-:]([0-9]{1,9}))?")
_OUTPUT = re.compile(r':(?:rt<"[^"]*">|w[ab]?<[01x]+>)')


class NoEquivalentError(Exception):
    """A bin has a rule that a study file cannot state. The message names it."""


@dataclass(frozen=True)
class Bin:
    """One bin, as the file has it."""

    number: int
    label: str
    descriptor: str


@dataclass(frozen=True)
class Rule:
    """What one pair of braces asks of an event. `within` is in seconds from the trial's event."""

    text: str
    codes: list[range]
    negated: bool
    within: tuple[float, float] | None

    @property
    def events(self) -> list[int | str]:
        """The codes as a study file writes them."""
        return list(dict.fromkeys(x[0] if len(x) == 1 else f"{x[0]}..{x[-1]}" for x in self.codes))

    def has(self, code: int) -> bool:
        """Tell whether the braces list a code."""
        return any(code in span for span in self.codes)

    def overlaps(self, other: Rule) -> bool:
        """Tell whether both list some code."""
        return any(a[0] <= b[-1] and b[0] <= a[-1] for a in self.codes for b in other.codes)


def read_bins(file: Path) -> list[Bin]:
    """Return the bins of a file, in which each is a number, a label and a descriptor."""
    if not file.is_file():
        raise erpkit.StudyError(f"There is no file {file}. Give --bins a bin descriptor file.")
    if file.stat().st_size > MOST_BYTES:
        raise erpkit.StudyError(f"{file} is over 1 MB, so it is no bin descriptor file.")
    bins: list[Bin] = []
    number, label = None, ""
    for row, line in enumerate(map(str.strip, erpkit.read_text(file).splitlines()), 1):
        if not line or line.startswith("#"):
            continue
        header = _HEADER.fullmatch(line)
        if number is None:
            if not header or int(header[1]) != len(bins) + 1:
                raise erpkit.StudyError(
                    f'{file}, line {row}: expected "bin {len(bins) + 1}", and found {line[:60]!r}. '
                    "Each bin has three lines: its number, a label, and a descriptor such as "
                    ".{11;12}. A comment starts with #."
                )
            number, label = int(header[1]), ""
        elif "{" in line:
            bins.append(Bin(number, label, line))
            number = None
        elif header and int(header[1]) != number:
            break
        else:
            label = line
    if number is not None:
        raise erpkit.StudyError(f"{file}: bin {number} has no descriptor. Add one, as in .{{11}}.")
    if not bins:
        raise erpkit.StudyError(f'{file} has no bins. A bin descriptor file starts with "bin 1".')
    return bins


def rules_of(descriptor: str) -> tuple[list[Rule], Rule, list[Rule]]:
    """Return the rules on earlier events, on the trial's own and on later ones, nearest first."""
    if re.search(r"[0-9]\s+[0-9]", _OUTPUT.sub("", descriptor)):
        raise NoEquivalentError(f"{descriptor} has numbers with only a space between them")
    if not (parts := _DESCRIPTOR.fullmatch("".join(descriptor.split()))):
        raise NoEquivalentError(f"{descriptor} is not of the form {{earlier}}.{{own}}{{later}}")
    earlier, own, later = ([_rule(x) for x in re.findall(_BRACES, part)] for part in parts.groups())
    return earlier[::-1], own[0], later


def _rule(text: str) -> Rule:
    # Neither a reaction time nor a written flag decides which events are in this bin.
    rest = _OUTPUT.sub("", text[1:-1].lower())
    if re.search(r":~?f[ab]?<", rest):
        raise NoEquivalentError(f"{text} tests a flag, and erpkit's events have none")
    within = None
    if time := _TIME.match(rest):
        within, rest = (float(time[1]) / 1000, float(time[2]) / 1000), rest[time.end() :]
        if within[0] >= within[1]:
            raise NoEquivalentError(f"the interval of {text} does not end after it starts")
        if within[1] > LONGEST:
            raise NoEquivalentError(f"{text} reaches further than {LONGEST} s")
    codes = []
    for item in re.split("[;,]", rest):
        span = _CODES.fullmatch(item.removeprefix("~"))
        if not span or int(span[1]) > int(span[2] or span[1]):
            raise NoEquivalentError(f"{item!r} in {text} is neither a code nor a range of codes")
        codes.append(range(int(span[1]), int(span[2] or span[1]) + 1))
    # In ERPLAB, one ~ negates every code in the braces.
    return Rule(text, codes, "~" in rest, within)
