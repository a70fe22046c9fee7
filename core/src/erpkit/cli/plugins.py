"""``erpkit plugins``."""

import inspect
import json
import textwrap
from typing import Annotated, Any

import typer

from erpkit.methods.describe import parameters
from erpkit.methods.discovery import KINDS, Installed, discover, find_method


def plugins(
    name: Annotated[str | None, typer.Argument(help="A method to explain.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the installed methods, or explain one with its parameters."""
    entries = sorted(discover().methods, key=lambda e: (KINDS.index(e.method.kind), e.method.name))
    if name is not None:
        entries = [entry for entry in entries if entry.method.name.lower() == name.lower()]
        if not entries:
            find_method(name, *KINDS)
    rows = [_row(entry, in_full=name is not None) for entry in entries]
    if as_json:
        typer.echo(json.dumps(rows, indent=2))
    elif name is None:
        columns = "kind", "name", "distribution"
        widths = {key: max(len(key), *(len(row[key]) for row in rows)) for key in columns}
        for row in [{key: key for key in (*columns, "summary")}, *rows]:
            typer.echo(
                "  ".join([*(row[key].ljust(widths[key]) for key in columns), row["summary"]])
            )
    else:
        typer.echo("\n\n".join(map(_explained, rows)))


def _row(entry: Installed, in_full: bool) -> dict[str, Any]:
    method = entry.method
    text = inspect.cleandoc(method.__doc__ or "").replace("``", "`")
    row: dict[str, Any] = {
        "kind": method.kind,
        "name": method.name,
        "distribution": entry.distribution,
        "version": entry.version,
        "summary": text.partition("\n")[0],
    }
    if in_full:
        citations = [vars(citation) for citation in method.citations]
        row |= {"description": text, "parameters": parameters(method), "citations": citations}
    return row


def _explained(row: dict[str, Any]) -> str:
    lines = ["{name}: a {kind} from {distribution} {version}\n\n{description}\n".format(**row)]
    for parameter in row["parameters"]:
        default = parameter["default"]
        lines.append(
            parameter["name"] + {"": "", "required": " (required)"}.get(default, f" = {default}")
        )
        text = parameter["description"].replace("``", "`")
        lines += textwrap.wrap(text, 88, initial_indent="    ", subsequent_indent="    ")
    lines += ["\n{authors} ({year}). {title}. {journal}.".format(**c) for c in row["citations"]]
    return "\n".join(lines).rstrip()
