"""A MkDocs hook that lists the page of each bundled method and recipe in the navigation."""

import tomllib
from pathlib import Path
from typing import Any

BUNDLED = Path(__file__).parents[1] / "core/src/erpkit/bundled.toml"
KINDS = "reader", "preprocessor", "reference", "selector", "estimator", "feature", "statistic"


def pages(kind: str, folder: str) -> list[dict[str, str]]:
    """Return the navigation's entries for the methods of a kind."""
    distributions = tomllib.loads(BUNDLED.read_text("utf-8")).values()
    names = [name for kinds in distributions for name in kinds.get(kind, [])]
    return [{name: f"{folder}/{name}.md"} for name in names]


def on_config(config: Any) -> None:
    """Fill the sections Recipes and Methods."""
    sections = {title: entries for section in config.nav for title, entries in section.items()}
    sections["Recipes"] += pages("recipe", "recipes")
    sections["Methods"] += [{f"{kind.title()}s": pages(kind, "methods")} for kind in KINDS]
