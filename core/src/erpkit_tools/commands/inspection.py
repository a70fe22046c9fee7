"""``erpkit inspect``."""

import contextlib
import json
import sys
from typing import Annotated

import typer


def inspect(
    path: Annotated[str, typer.Argument(help="A recording, a folder or a pattern in quotes.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what recordings hold: channels, events and anything odd."""
    from erpkit_tools.survey.findings import examine_all
    from erpkit_tools.survey.layout import sources_at
    from erpkit_tools.survey.summary import as_text, summarize

    # Some readers' libraries print.
    with contextlib.redirect_stdout(sys.stderr):
        summary = summarize(examine_all(sources_at(path)))
    typer.echo(json.dumps(summary, indent=2) if as_json else as_text(summary))
