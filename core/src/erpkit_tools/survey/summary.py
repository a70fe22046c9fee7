"""Sum up findings, as plain data and as text."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator
from typing import Any

import erpkit
from erpkit_tools.survey.findings import Finding, usual


def summarize(findings: list[Finding]) -> dict[str, Any]:
    """Describe one recording, or give the usual values of several beside a list of them all."""
    rows = [_row(finding) for finding in findings]
    if len(rows) == 1:
        return rows[0]
    read = [row for row in rows if "error" not in row]
    keys = "reader", "kind", "sfreq", "n_samples", "times", "channels"
    whole = {key: usual(row[key] for row in read) for key in keys}
    for key in "events", "event_values":
        total = sum((Counter(row[key]) for row in read), Counter[str]())
        whole[key] = {label: total[label] for label in sorted(total, key=erpkit.natural_key)}
    tasks: dict[str, list[dict[str, Any]]] = {}
    for row in read:
        tasks.setdefault(row["task"] or "", []).append(row)
    for own in tasks.values():
        # Each task has events of its own.
        seen = Counter(label for row in own for label in row["events"])
        expected = {"events": [label for label in seen if 2 * seen[label] > len(own)]}
        for row in own:
            row["differences"] = list(_differences(row, whole | expected))
    if any(tasks):
        whole["tasks"] = {task: _task(tasks[task]) for task in sorted(tasks)}
    return whole | {"breaks": sum(row["breaks"] for row in read), "recordings": rows}


def _task(rows: list[dict[str, Any]]) -> dict[str, Any]:
    total = sum((Counter(row["event_values"]) for row in rows), Counter[str]())
    return {
        "recordings": len(rows),
        "subjects": len({row["subject"] for row in rows}),
        "event_values": {label: total[label] for label in sorted(total, key=erpkit.natural_key)},
    }


def _row(finding: Finding) -> dict[str, Any]:
    reader, recording = finding.source.reader, finding.source.recording
    row = vars(recording) | {"path": str(recording.path), "reader": reader and reader.name}
    if finding.error:
        return row | {"error": finding.error}
    keys = "kind", "sfreq", "n_samples", "times", "breaks", "channels", "bad"
    events = list(finding.events.elements())
    row |= {key: getattr(finding, key) for key in keys}
    return row | {
        "events": Counter(label for label, _ in events),
        "event_values": Counter(x if x == v else f"{x} (value {v})" for x, v in events),
        "warnings": [note.text for note in finding.notes if note.warning],
        "notes": [note.text for note in finding.notes if not note.warning],
    }


def _differences(row: dict[str, Any], rest: dict[str, Any]) -> Iterator[str]:
    for key in "reader", "kind", "sfreq":
        if row[key] != rest[key]:
            yield f"{key} is {row[key]}, not {rest[key]}."
    if row["kind"] == rest["kind"] != "continuous" and row["times"] != rest["times"]:
        yield "The epochs run from {:g} to {:g} s.".format(*row["times"])
    for key in "channels", "events":
        if lacking := [name for name in rest[key] if name not in row[key]]:
            yield f"Lacks the {key} {erpkit.listing(lacking, 8)}."
        if extra := [name for name in row[key] if name not in rest[key]]:
            yield f"Has the extra {key} {erpkit.listing(extra, 8)}."


def oddities(summary: dict[str, Any], *keys: str) -> Iterator[str]:
    """Yield each remark under these keys once, after the files that it concerns."""
    rows, files = summary.get("recordings", [summary]), dict[str, list[str]]()
    root = os.path.commonpath([row["path"] for row in rows])
    for row in rows:
        for remarks in (row.get(key, []) for key in keys):
            for text in [remarks] if isinstance(remarks, str) else remarks:
                files.setdefault(text, []).append(os.path.relpath(row["path"], root))
    for text, names in files.items():
        yield text if len(names) == len(rows) else f"{erpkit.listing(names, 6)}: {text}"


def _event_sections(summary: dict[str, Any]) -> dict[str, list[str]]:
    """List the events under a title, task by task if there are several."""
    parts = {"Events, summed" if "recordings" in summary else "Events": summary}
    if len(tasks := summary.get("tasks", {})) > 1:
        parts = {f"Events of {task or '(none)'}, summed": own for task, own in tasks.items()}
    sections = {}
    for title, part in parts.items():
        events = [f"{count:>6}  {label}" for label, count in part["event_values"].items()]
        further = [f"and {len(events) - 60} more kinds, which --json lists"] * (len(events) > 60)
        sections[title] = events[:60] + further or ["none"]
    return sections


def as_text(summary: dict[str, Any]) -> str:
    """Lay a summary out for the terminal."""
    (start, end), several = summary["times"], "recordings" in summary
    span = f"{summary['n_samples']:,} samples, from {start:g} to {end:g} s"
    lengths = {row["n_samples"] for row in summary.get("recordings", []) if "error" not in row}
    if summary["kind"] == "continuous" and len(lengths) > 1:
        span = f"{min(lengths):,} to {max(lengths):,} samples"
    lines = (
        [f"Recordings: {len(summary['recordings'])}, most of them as follows"] if several else []
    )
    lines += [f"Reader: {summary['reader']}", f"Kind: {summary['kind']}"]
    lines += [f"Rate: {summary['sfreq']:g} Hz", f"Length: {span}", f"Breaks: {summary['breaks']}"]
    types: dict[str, list[str]] = {}
    for name, kind in summary["channels"].items():
        types.setdefault(kind, []).append(name)
    for title, items in {
        "Channels": [
            f"{len(names):>6}  {t}: {erpkit.listing(names, 72)}" for t, names in types.items()
        ],
        "Tasks": [
            f"{task or '(none)'}: {own['recordings']} recording(s) of {own['subjects']} subject(s)"
            for task, own in summary.get("tasks", {}).items()
        ],
        **_event_sections(summary),
        "Bad channels": list(oddities(summary, "bad")),
        "Different from the rest": list(oddities(summary, "differences")),
        "Notes": list(oddities(summary, "notes")),
        "Warnings": list(oddities(summary, "warnings")),
        "Unreadable": list(oddities(summary, "error")),
    }.items():
        lines += [f"{title}:", *(f"  {item}" for item in items)] if items else []
    return "\n".join(lines)
