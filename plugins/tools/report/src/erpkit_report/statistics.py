"""Each statistic's tables, with its own sentences about them."""

import re
import string
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
from markupsafe import Markup, escape

import erpkit
from erpkit_report.curves import is_joint
from erpkit_report.faults import Failed, Faults
from erpkit_report.gallery import Gallery, Picture
from erpkit_report.headings import heading
from erpkit_report.tables import Table

MOST_SENTENCES, MOST_UNFOLDED = 24, 15
_SYMBOL = re.compile(r"(?<![\w&;²])(F|t|p|M|SD|SE|d|dz|r|z|n|b)(?=\(\d| = | &[lg]t; )")
Sentence = tuple[str, Markup, str]
"""What was tested, the result, and the row's note."""


@dataclass(frozen=True)
class Finding:
    """What one statistic found. `feature` is empty if it belongs to no one feature's section."""

    name: str
    method: str
    feature: str
    scope: str | Failed
    """What all its tests have in common."""
    sentences: list[Sentence | Failed]
    footnotes: dict[str, str]
    """The letter of each note that several rows share."""
    n_rows: int
    tables: dict[str, Table | Failed]
    unfolded: list[str]
    pictures: list[Picture | Failed]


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
    faults = gallery.faults
    # A joint test's verdict and curve, in part 3, take the place of a sentence for each variant.
    sentences: list[Sentence | Failed] = []
    if joint := is_joint(outcome):
        feature = ""
    else:
        sentences = faults.listed(f"The text of {name}", partial(_sentences, name, results, faults))
    written = [sentence for sentence in sentences if not isinstance(sentence, Failed)]
    tables = {name: table} | {f"{name}-{key}": more for key, more in outcome.more.items()}
    # A table of variants ranks the choices, and so belongs beside the specification curve.
    if results.study.compared and any("variant" in frame for frame in tables.values()):
        feature = ""
    notes = Counter(note for _, _, note in written if note)
    repeated = [note for note, count in notes.items() if count > 1]
    short = [key for key, frame in tables.items() if len(frame) <= MOST_UNFOLDED]
    return Finding(
        name,
        statistic.name,
        feature,
        faults.attempt(f"The heading of {name}", partial(_scope, statistic, table, results)),
        sentences,
        dict(zip(repeated, string.ascii_lowercase, strict=False)),
        len(table),
        {
            key: faults.attempt(
                f"The table {key}", partial(Table.of, frame, "the folder statistics")
            )
            for key, frame in tables.items()
        },
        [] if written or joint else short[:1] or [name],
        gallery.of_method(statistic, name),
    )


def _scope(statistic: erpkit.Statistic, table: pd.DataFrame, results: erpkit.Results) -> str:
    shared = [c for c in statistic.design(results) if c in table and table[c].nunique() == 1]
    return ", ".join(dict.fromkeys(_words(table.iloc[0], shared, results))) if len(table) else ""


def _sentences(name: str, results: erpkit.Results, faults: Faults) -> list[Sentence | Failed]:
    statistic, table = results.study.statistics[name], results.outcomes[name].table
    design = [column for column in statistic.design(results) if column in table]
    naming = [column for column in design if table[column].nunique() > 1]
    sentences = []
    for number, row in enumerate(table.head(MOST_SENTENCES).to_dict("records"), 1):
        write = partial(_sentence, statistic, row, naming, results)
        if sentence := faults.attempt(f"The text of row {number} of {name}", write):
            sentences.append(sentence)
    return sentences


def _sentence(
    statistic: erpkit.Statistic, row: dict[str, Any], naming: list[str], results: erpkit.Results
) -> Sentence | None:
    if not (text := statistic.prose(row)):
        return None
    words = _words(row, naming, results)
    if isinstance(effect := row.get("effect"), str) and effect:
        words.append(f"effect of {effect.replace(':', ' × ')}")
    note = row["note"] if isinstance(row.get("note"), str) else ""
    return ", ".join(words), _typeset(text), "" if note in text else note


def _words(row: Mapping[str, Any], columns: list[str], results: erpkit.Results) -> list[str]:
    """Name a test's levels. A stage's label, such as "none", says little without the stage."""
    row = (
        {**row, "measure": heading(row["measure"])} if isinstance(row.get("measure"), str) else row
    )
    return [
        f"{column} {row[column]}" if column in results.keys else row[column]
        for column in columns
        if isinstance(row[column], str) and row[column]
    ]


def _typeset(text: str) -> Markup:
    """Set statistical symbols in italics, as journals do."""
    return Markup(_SYMBOL.sub(r"<i>\1</i>", str(escape(text))).replace("η²p", "η²<sub>p</sub>"))
