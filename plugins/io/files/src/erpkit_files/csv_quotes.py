"""Keep a quotation mark that is never closed from swallowing the rows below it."""

from __future__ import annotations

import re
from collections.abc import Callable

MOST_LINES = 50
"""How many lines a quoted cell may span."""


def close_quotes(body: str, separator: str, is_row: Callable[[list[str]], bool]) -> str:
    """Return the table with each row on one line, and as many lines as before.

    A quoted cell goes on over line ends unless one of the next lines `is_row` of its own.
    """
    if '"' not in body:
        return body
    rest = f"[^{re.escape(separator)}]*+"
    quoted = '"(?:[^"]|"")*+'
    cell = f' *+(?:{quoted}"|(?!")){rest}'
    left_open = re.compile(f"((?:{cell}{re.escape(separator)})*+ *+){quoted}")
    lines = body.split("\n")
    for number, line in enumerate(lines):
        if '"' not in line or not (match := left_open.fullmatch(line)):
            continue
        joined = line
        for end in range(number + 1, min(number + MOST_LINES, len(lines))):
            joined += f" {lines[end]}"
            closed = not left_open.fullmatch(joined)
            # The line that closes a row's first cell looks like a whole row, and is the same one.
            if is_row(lines[end].split(separator)) and (
                is_row(line.split(separator)) or not closed
            ):
                break
            if closed:
                lines[number : end + 1] = [joined] + [""] * (end - number)
                break
        if lines[number] == line:
            cells = line[match.end(1) :].split(separator)
            lines[number] = match[1] + separator.join(map(_literal, cells))
    return "\n".join(lines)


def _literal(cell: str) -> str:
    """Quote a cell whose own quotation mark does not close, so that the mark stays text."""
    text = cell.strip()
    if not text.startswith('"') or re.fullmatch('"[^"]*"', text):
        return cell
    return '"' + text.replace('"', '""') + '"'
