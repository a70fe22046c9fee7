"""Each statistic's tables, with its own sentences about them."""

import re
import string
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from markupsafe import Markup, escape

import erpkit
from erpkit_report.gallery import Gallery, Picture
from erpkit_report.tables import Table

MOST_SENTENCES, MOST_UNFOLDED = 24, 15
_SYMBOL = re.compile(r"(?<![\w&;²])(F|t|p|M|SD|SE|d|dz|r|z|n|b)(?=\(\d| = | &[lg]t; )")


@dataclass(frozen=True)
class Finding:
    """What one statistic found. `feature` is empty if it belongs to no one feature's section."""

    name: str
    method: str
    feature: str
    scope: str
    """What all its tests have in common."""
    sentences: list[tuple[str, Markup, str]]
    """What was tested, the result, and the row's note."""
    footnotes: dict[str, str]
    """The letter of each note that several rows share."""
    n_rows: int
    tables: dict[str, Table]
    unfolded: list[str]
    pictures: list[Picture]


def finding(results: erpkit.Results, name: str, gallery: Gallery) -> Finding:
    """Lay out the statistic of this name."""
    statistic, outcome = results.study.statistics[name], results.outcomes[name]
    table = outcome.table
    feature = statistic.feature or ""
    tests_measures = type(statistic).compute is erpkit.Statistic.compute
    if not feature and tests_measures and "feature" in table and table["feature"].nunique() == 1:
        feature = table["feature"].iloc[0]
    if outcome.rows is not None and len(outcome.rows):
        feature = name
    try:
        sentences = _sentences(statistic, table, results)
    except Exception as error:
        sentences = []
        gallery.failed(f"The text of {name}", error)
    shared = [c for c in statistic.design(results) if c in table and table[c].nunique() == 1]
    tables = {name: table} | {f"{name}-{key}": more for key, more in outcome.more.items()}
    # A table of variants ranks the choices, and so belongs beside the specification curve.
    if results.study.compared and any("variant" in frame for frame in tables.values()):
        feature = ""
    notes = Counter(note for _, _, note in sentences if note)
    repeated = [note for note, count in notes.items() if count > 1]
    short = [key for key, frame in tables.items() if len(frame) <= MOST_UNFOLDED]
    return Finding(
        name,
        statistic.name,
        feature,
        ", ".join(dict.fromkeys(_words(table.iloc[0], shared, results))) if len(table) else "",
        sentences,
        dict(zip(repeated, string.ascii_lowercase, strict=False)),
        len(table),
        {key: Table.of(frame, "the folder statistics") for key, frame in tables.items()},
        [] if sentences else short[:1] or [name],
        gallery.of_method(statistic, name),
    )


def _sentences(
    statistic: erpkit.Statistic, table: pd.DataFrame, results: erpkit.Results
) -> list[tuple[str, Markup, str]]:
    design = [column for column in statistic.design(results) if column in table]
    naming = [column for column in design if table[column].nunique() > 1]
    sentences = []
    for row in table.head(MOST_SENTENCES).to_dict("records"):
        if text := statistic.prose(row):
            words = _words(row, naming, results)
            if isinstance(effect := row.get("effect"), str) and effect:
                words.append(f"effect of {effect.replace(':', ' × ')}")
            note = row["note"] if isinstance(row.get("note"), str) else ""
            sentences.append((", ".join(words), _typeset(text), "" if note in text else note))
    return sentences


def _words(row: Mapping[str, Any], columns: list[str], results: erpkit.Results) -> list[str]:
    """Name a test's levels. A stage's label, such as "none", says little without the stage."""
    return [
        f"{column} {row[column]}" if column in results.keys else row[column]
        for column in columns
        if isinstance(row[column], str) and row[column]
    ]


def _typeset(text: str) -> Markup:
    """Set statistical symbols in italics, as journals do."""
    return Markup(_SYMBOL.sub(r"<i>\1</i>", str(escape(text))).replace("η²p", "η²<sub>p</sub>"))
