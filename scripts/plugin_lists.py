"""Make the lists that name every bundled plugin or method, and that have to be in a file."""

import json
import re

import members

from erpkit.methods.discovery import KINDS, Installed, discover

PAGES = members.ROOT / "docs" / "methods"
ORACLE = re.compile(r"<!-- oracle: (.+?) \| bound: (.+?) -->")
# The heading on the validation page under which each kind stands.
HEADINGS = {
    "reader": "Readers",
    "preprocessor": "Preprocessors and references",
    "reference": "Preprocessors and references",
    "selector": "Selectors and estimators",
    "estimator": "Selectors and estimators",
    "feature": "Features",
    "statistic": "Statistics",
}


def bundled_methods() -> list[Installed]:
    """Return the methods of the plugin folders, or stop if a list of them would be incomplete."""
    registry, plugins = discover(), members.plugins()
    for plugin in plugins:
        if plugin.name not in registry.distributions:
            install = f"pip install --no-deps --editable {plugin.folder}"
            fix = " ".join(registry.problems) or f"Run python scripts/tasks.py docs, or {install}"
            raise SystemExit(f"The plugin {plugin.name} did not load. {fix}")
    names = {plugin.name for plugin in plugins}
    entries = [*registry.methods, *registry.displaced]
    return [entry for entry in entries if entry.distribution in names]


def bundled_toml() -> str:
    """Return the core's list of what each bundled distribution holds."""
    lines = [
        "# Which distribution holds each bundled method, for messages and for clashes of names.",
        "# scripts/update_docs.py writes this file.",
    ]
    entries = bundled_methods()
    for plugin in members.plugins():
        lines += ["", f"[{plugin.name}]"]
        methods = [entry.method for entry in entries if entry.distribution == plugin.name]
        for kind in KINDS:
            if names := [method.name for method in methods if method.kind == kind]:
                lines.append(f"{kind} = {json.dumps(names)}")
    return "\n".join(lines) + "\n"


def with_uv_sources(pyproject: str) -> str:
    """Return the root's settings with every member among uv's sources, which take no pattern."""
    names = [member.name for member in [members.core(), *members.plugins()]]
    lines = "".join(f"{name} = {{ workspace = true }}\n" for name in names)
    return re.sub(r"(?<=\[tool\.uv\.sources\]\n)(.+\n)*", lines, pyproject)


def with_oracles(validation: str) -> str:
    """Return the validation page with a row for each method whose page names its oracle."""
    for entry in bundled_methods():
        kind, name = entry.method.kind, entry.method.name
        if kind not in HEADINGS:
            continue
        page = PAGES / f"{name}.md"
        link = f"[`{name}`](../methods/{name}.md#validation)"
        stated = ORACLE.search(page.read_text("utf-8")) if page.exists() else None
        if stated:
            validation = _with_row(validation, HEADINGS[kind], link, stated[1], stated[2])
        elif link not in validation:
            raise SystemExit(
                f"The {kind} {name} needs the page {page}, with this line under Validation:\n"
                "<!-- oracle: WHAT ITS TESTS HOLD IT TO | bound: WHERE THEY FAIL -->"
            )
    return validation


def _with_row(validation: str, heading: str, link: str, oracle: str, bound: str) -> str:
    """Replace the method's row, or else add it to the end of the table under the heading."""
    lines = validation.splitlines()
    row = f"| {link} | {oracle} | {bound} |"
    own = [number for number, line in enumerate(lines) if line.startswith(f"| {link} |")]
    if own:
        lines[own[0]] = row
    else:
        end = lines.index("|---|---|---|", lines.index(f"## {heading}"))
        while lines[end].startswith("|"):
            end += 1
        lines.insert(end, row)
    return "\n".join(lines) + "\n"
