"""Fill each table of parameters in the manual from the method's class.

A page marks the place with ``<!-- parameters: KIND NAME -->`` and ``<!-- end -->``. Name pages to
update only those. With ``--check``, nothing is written, and a stale page fails.
"""

import re
import sys
from pathlib import Path

import erpkit

BLOCK = re.compile(r"(<!-- parameters: (\S+) (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def table(block: re.Match[str]) -> str:
    """Return a marked block with its table made afresh."""
    lines = ["| parameter | default | meaning |", "|---|---|---|"]
    for row in erpkit.parameters(erpkit.find_method(block[3], block[2])):
        default = row["default"] if row["default"] in ("", "required") else f"`{row['default']}`"
        meaning = row["description"].replace("``", "`").replace("|", "\\|")
        lines.append(f"| `{row['name']}` | {default} | {meaning} |")
    body = "\n".join(lines) if len(lines) > 2 else "It has no parameters."
    return f"{block[1]}\n{body}\n\n{block[4]}"


def main(arguments: list[str]) -> int:
    """Update or check the pages, and return the exit status."""
    named = [Path(argument) for argument in arguments if argument != "--check"]
    stale = []
    for page in named or sorted((Path(__file__).parents[1] / "docs").rglob("*.md")):
        text = page.read_text("utf-8")
        if (fresh := BLOCK.sub(table, text)) == text:
            continue
        if "--check" in arguments:
            stale.append(page)
            print(f"{page} is stale. Run python scripts/update_docs.py.")
        else:
            page.write_text(fresh, "utf-8")
    return bool(stale)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
