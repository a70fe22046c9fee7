"""The text file that E-Prime writes during a session."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import erpkit
from erpkit_logs.cells import as_table

if TYPE_CHECKING:
    import pandas as pd

HEADER_START, HEADER_END = "*** Header Start ***", "*** Header End ***"
FRAME_START, FRAME_END = "*** LogFrame Start ***", "*** LogFrame End ***"
MOST_CELLS = 20_000_000
_LEVEL = re.compile(r"Level: *([1-9]\d?)")


@dataclass
class Frame:
    """One run of a procedure. Level 1 is the session."""

    level: int
    attributes: dict[str, str] = field(default_factory=dict)
    children: list[Frame] = field(default_factory=list)
    number: int = 0
    """Its place among its parent's children, from 1."""


class EprimeRaw(erpkit.LogFormat):
    """Reads E-Prime's own text file into the rows and columns that E-DataAid shows."""

    name = "eprime-raw"

    def claims(self, lines: list[str]) -> bool:
        """Tell whether the file opens with E-Prime's header."""
        return next((line.strip() for line in lines if line.strip()), "") == HEADER_START

    def table(self, lines: list[str], path: Path) -> pd.DataFrame:
        """Return a row for each frame that holds no other, with its parents' attributes."""
        lines = [line.strip() for line in lines]
        if HEADER_END not in lines:
            raise erpkit.DataError(f"{path.name} ends within its header. Copy it again.")
        if lines.count(HEADER_START) > 1:
            raise erpkit.DataError(f"{path.name} holds several sessions. Give each its own file.")
        end = lines.index(HEADER_END)
        header = [_attribute(line) for line in lines[:end] if ":" in line]
        levels = dict(enumerate([value for name, value in header if name == "LevelName"], 1))
        session = _session(_frames(lines, end + 1, path), path)
        # An interrupted session has no frame of its own, and the header repeats part of it.
        known = {k: value for k, value in header if k not in ("LevelName", "VersionPersist")}
        session.attributes = known | session.attributes
        if "Experiment" in session.attributes:
            session.attributes["ExperimentName"] = session.attributes.pop("Experiment")
        return _flattened(list(_lineages(session)), levels, path)


def _attribute(line: str) -> tuple[str, str]:
    name, _, value = line.partition(":")
    return name.strip(), value.strip()


def _frames(lines: list[str], start: int, path: Path) -> Iterator[Frame]:
    """Yield the whole frames in the file's order, in which a frame follows its children."""
    level, frame, name = 0, None, ""
    for number, line in enumerate(lines[start:], start + 1):
        if line == FRAME_START and level and not frame:
            frame, level, name = Frame(level), 0, ""
        elif line == FRAME_END and frame:
            yield frame
            frame = None
        elif line in (FRAME_START, FRAME_END):
            raise erpkit.DataError(
                f"{path.name}, line {number}: a frame lacks its level, start or end, so the file "
                "was edited or damaged. Copy it again, or export the .edat file from E-DataAid."
            )
        elif not frame:
            level = int(stated[1]) if (stated := _LEVEL.fullmatch(line)) else level
        elif ":" in line:
            name, value = _attribute(line)
            frame.attributes[name] = value
        elif line and name:
            frame.attributes[name] += f" {line}"
    if frame:
        erpkit.warn(f"{path.name} ends within a frame, which was left out.")


def _session(frames: Iterator[Frame], path: Path) -> Frame:
    """Give each frame the deeper ones that come just before it, and return the outermost."""
    waiting: list[Frame] = []
    for frame in frames:
        while waiting and waiting[-1].level > frame.level:
            frame.children.append(waiting.pop())
        frame.children.reverse()
        waiting.append(frame)
    if not waiting:
        raise erpkit.DataError(f"{path.name} has a header and no trials. Is it the right log?")
    if waiting[0].level > 1:
        erpkit.warn(
            f"{path.name} is of a session that did not finish. Its last trials may lack the "
            "attributes of their block, which E-Prime writes when the block ends."
        )
        return Frame(1, children=waiting)
    if len(waiting) > 1:
        raise erpkit.DataError(f"{path.name} holds several sessions. Give each its own file.")
    return waiting[0]


def _lineages(frame: Frame) -> Iterator[list[Frame]]:
    """Yield, for each frame without children, the frames from `frame` down to it."""
    if not frame.children:
        yield [frame]
    counts: Counter[int] = Counter()
    for child in frame.children:
        counts[child.level] += 1
        child.number = counts[child.level]
        for lineage in _lineages(child):
            yield [frame, *lineage]


def _flattened(lineages: list[list[Frame]], levels: dict[int, str], path: Path) -> pd.DataFrame:
    """Name the columns as E-DataAid does: ``Procedure[Trial]`` if several levels have it."""
    frames = {id(frame): frame for lineage in lineages for frame in lineage}.values()
    levels = {f.level: levels.get(f.level) or f"LogLevel{f.level}" for f in frames}
    logged = sorted({(frame.level, name) for frame in frames for name in frame.attributes})
    counters = [name for level, name in sorted(levels.items()) if level > 1]
    uses = Counter([*counters, *(name for _, name in logged)])
    columns = {
        (level, name): name if uses[name] == 1 else f"{name}[{levels[level]}]"
        for level, name in logged
    }
    names = [*counters, *columns.values()]
    if len(names) * len(lineages) > MOST_CELLS:
        raise erpkit.DataError(
            f"{path.name} has {len(lineages):,} rows of {len(names):,} columns, and the limit is "
            f"{MOST_CELLS:,} cells. Export the columns that you need from E-DataAid."
        )
    rows = []
    for lineage in lineages:
        row = {levels[frame.level]: str(frame.number) for frame in lineage[1:]}
        for frame in lineage:
            row |= {columns[frame.level, name]: cell for name, cell in frame.attributes.items()}
        rows.append([row.get(name, "") for name in names])
    return as_table(names, rows, path)
