"""Fill the manual's tables of parameters and methods, and its hook reference, from the source.

A page marks a place with ``<!-- parameters: KIND NAME -->``, ``<!-- methods -->`` or
``<!-- hooks -->``, and then ``<!-- end -->``. The kind ``table`` is a table of the study file. Name
pages to update only those. With ``--check``, nothing is written, and a stale page fails.
"""

import re
import sys
from pathlib import Path

from hook_reference import reference

import erpkit
from erpkit.methods.discovery import KINDS, discover
from erpkit.study import sections, variants

DOCS = Path(__file__).parents[1] / "docs"
TABLES: dict[str, type[erpkit.Settings]] = {
    "data": sections.Data,
    "channels": sections.Channels,
    "conditions": sections.Condition,
    "epochs": sections.Epochs,
    "pipeline": variants.Pipeline,
    "features": erpkit.Feature,
    "statistics": erpkit.Statistic,
}
INDEX = re.compile(r"<!-- methods -->\n.*?<!-- end -->", re.DOTALL)
HOOKS = re.compile(r"<!-- hooks -->\n.*?<!-- end -->", re.DOTALL)
BLOCK = re.compile(r"(<!-- parameters: (\S+) (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def table(block: re.Match[str]) -> str:
    """Return a marked block with its table made afresh."""
    lines = ["| parameter | default | meaning |", "|---|---|---|"]
    settings = TABLES[block[3]] if block[2] == "table" else erpkit.find_method(block[3], block[2])
    for row in erpkit.parameters(settings):
        default = row["default"] if row["default"] in ("", "required") else f"`{row['default']}`"
        meaning = row["description"].replace("``", "`").replace("|", "\\|")
        lines.append(f"| `{row['name']}` | {default} | {meaning} |")
    body = "\n".join(lines) if len(lines) > 2 else "It has no parameters."
    return f"{block[1]}\n{body}\n\n{block[4]}"


def index(_: re.Match[str]) -> str:
    """Return the list of the methods that have a page."""
    lines = ["| kind | method | does | distribution |", "|---|---|---|---|"]
    for entry in sorted(discover().methods, key=lambda entry: KINDS.index(entry.method.kind)):
        method = entry.method
        if method.kind != "recipe" and (DOCS / "methods" / f"{method.name}.md").exists():
            summary = (method.__doc__ or "").partition("\n")[0].replace("``", "`")
            link = f"[`{method.name}`]({method.name}.md)"
            lines.append(f"| {method.kind} | {link} | {summary} | {entry.distribution} |")
    return "\n".join(["<!-- methods -->", "", *lines, "", "<!-- end -->"])


def hooks(_: re.Match[str]) -> str:
    """Return the reference of hooks and base classes."""
    return f"<!-- hooks -->\n\n{reference()}\n\n<!-- end -->"


def main(arguments: list[str]) -> int:
    """Update or check the pages, and return the exit status."""
    named = [Path(argument) for argument in arguments if argument != "--check"]
    stale = []
    for page in named or sorted(DOCS.rglob("*.md")):
        text = page.read_text("utf-8")
        if (fresh := HOOKS.sub(hooks, INDEX.sub(index, BLOCK.sub(table, text)))) == text:
            continue
        if "--check" in arguments:
            stale.append(page)
            print(f"{page} is stale. Run python scripts/update_docs.py.")
        else:
            page.write_text(fresh, "utf-8")
    return bool(stale)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
