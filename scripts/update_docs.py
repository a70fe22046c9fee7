"""Write all that is generated: the manual's tables and hook reference, and the lists of plugins.

A page marks a place with ``<!-- parameters: KIND NAME -->``, ``<!-- methods -->`` or
``<!-- hooks -->``, and then ``<!-- end -->``. The kind ``table`` is a table of the study file.
`plugin_lists` makes ``bundled.toml``, uv's sources and rows of the validation page. Name files to
update only those. With ``--check``, nothing is written, and a stale file fails.
"""

import re
import sys
from pathlib import Path

import plugin_lists
from hook_reference import reference
from members import ROOT

import erpkit
from erpkit.methods.discovery import KINDS
from erpkit.study import event_section, sections, variants

DOCS = ROOT / "docs"
BUNDLED = ROOT / "core/src/erpkit/bundled.toml"
PYPROJECT = ROOT / "pyproject.toml"
TABLES: dict[str, type[erpkit.Settings]] = {
    "data": sections.Data,
    "channels": sections.Channels,
    "log": event_section.Log,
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
    entries = plugin_lists.bundled_methods()
    for entry in sorted(entries, key=lambda entry: KINDS.index(entry.method.kind)):
        method = entry.method
        if method.kind != "recipe" and (DOCS / "methods" / f"{method.name}.md").exists():
            summary = (method.__doc__ or "").partition("\n")[0].replace("``", "`")
            link = f"[`{method.name}`]({method.name}.md)"
            lines.append(f"| {method.kind} | {link} | {summary} | {entry.distribution} |")
    return "\n".join(["<!-- methods -->", "", *lines, "", "<!-- end -->"])


def hooks(_: re.Match[str]) -> str:
    """Return the reference of hooks and base classes."""
    return f"<!-- hooks -->\n\n{reference()}\n\n<!-- end -->"


def updated(file: Path, text: str) -> str:
    """Return a file's text with its generated parts made afresh."""
    if file == BUNDLED:
        return plugin_lists.bundled_toml()
    if file == PYPROJECT:
        return plugin_lists.with_uv_sources(text)
    if file == DOCS / "evidence" / "validation.md":
        return plugin_lists.with_oracles(text)
    return HOOKS.sub(hooks, INDEX.sub(index, BLOCK.sub(table, text)))


def main(arguments: list[str]) -> int:
    """Update or check the files, and return the exit status."""
    named = [Path(argument).resolve() for argument in arguments if argument != "--check"]
    stale = []
    for file in named or [BUNDLED, PYPROJECT, *sorted(DOCS.rglob("*.md"))]:
        text = file.read_text("utf-8")
        if (fresh := updated(file, text)) == text:
            continue
        if "--check" in arguments:
            stale.append(file)
            print(f"{file} is stale. Run python scripts/update_docs.py.")
        else:
            file.write_text(fresh, "utf-8", newline="\n")
    return bool(stale)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
