"""The benchmark's report: one HTML file that needs no network."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import erpkit
from erpkit_benchmark.bench.scenario import Metric
from erpkit_benchmark.bench.scores import FAILED, leaderboard
from erpkit_benchmark.bench.suite import Contest, Row, Suite

_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
  color: #1b1b1b; background: #fff; overflow-wrap: break-word }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
.label { background: #fff3cd; padding: .5rem .8rem; border-left: 4px solid #e69f00 }
.table { overflow-x: auto } figure { margin: 1.5rem 0 } img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .2rem .7rem; text-align: left; border-bottom: 1px solid #e3e3e3 }
summary { cursor: pointer }
"""
_BETTER = {"lower": "Lower is better.", "higher": "Higher is better.", "zero": "Zero is best."}
_RULES = (
    "Every method got the same data, and none got the truth. The mean is over scenarios, each "
    "with the same weight. A method is ranked if it has a value in every repeat of them all. "
    "Better and worse count the scenarios in which the paired 95% interval of the difference "
    "leaves out zero, with no correction for their number."
)


def page(
    name: str,
    suite: Suite,
    contest: Contest,
    figures: Sequence[tuple[erpkit.Figure, str, bytes]],
    command: str,
) -> str:
    """Return the report. Each figure comes with its file's name and its SVG."""
    title = f"erpkit benchmark: {name}"
    quick = " This is a quick run, too small to publish." * suite.options.quick
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', title)}<style>{_CSS}</style></head><body>{_tag('h1', title)}",
        _tag("p", (suite.__doc__ or "").partition("\n")[0]),
        f'<p class="label">{escape(suite.data_label())}.{quick}</p>',
        f"<p>{_tag('code', command)}</p>",
        *(_tag("p", paragraph) for paragraph in suite.about_data()),
        *_leaderboard(contest),
        *_problems(contest),
        "<h2>Figures</h2>" * bool(figures),
    ]
    for figure, file, svg in figures:
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
        caption = _tag("figcaption", f"{figure.caption} {suite.data_label()}. File: {file}")
        image = f'<img alt="{escape(figure.title)}" src="{source}">'
        parts.append(f"<figure>{_tag('h3', figure.title)}{image}{caption}</figure>")
    return "\n".join([*parts, *_scores(suite, contest), "</body></html>\n"])


def number(value: float) -> str:
    """Return a score to three significant digits."""
    if math.isnan(value):
        return "n/a"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def _leaderboard(contest: Contest) -> Iterator[str]:
    if boards := leaderboard(contest):
        yield f"<h2>Leaderboard</h2>{_tag('p', _RULES)}"
    for metric, standings in boards.items():
        yield _tag("h3", metric.name + f" ({metric.unit})" * bool(metric.unit))
        yield _tag("p", f"{metric.description} {_BETTER.get(metric.better or '', '')}")
        mean = "mean size" if metric.better == "zero" else "mean"
        header = ["rank", "method", mean, "best in", "finished"]
        rows = [
            [s.rank or "–", s.method, number(s.mean), s.wins, f"{s.finished} of {s.scenarios}"]
            for s in standings
        ]
        controls = {entrant.label: entrant.control for entrant in contest.entrants}
        for title, others in (
            (contest.baseline, dict.fromkeys(controls, contest.baseline)),
            ("its control", controls),
        ):
            cells = [_against(contest, metric, s.method, others[s.method]) for s in standings]
            if metric.better in ("lower", "higher") and any(cells):
                header.append(f"against {title}")
                rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
        if metric.better == "zero":
            header.append("interval leaves out zero in")
            for row in rows:
                own = [r for r in contest.rows if (r.method, r.metric) == (row[1], metric.name)]
                row.append(sum(r.ci_low > 0 or r.ci_high < 0 for r in own))
        yield _table(header, rows)


def _against(contest: Contest, metric: Metric, method: str, other: str) -> str:
    wanted = method, f"{metric.name} minus {other}"
    rows = [row for row in contest.rows if (row.method, row.metric) == wanted]
    below, above = sum(r.ci_high < -1e-10 for r in rows), sum(r.ci_low > 1e-10 for r in rows)
    better, worse = (below, above) if metric.better == "lower" else (above, below)
    return f"better in {better}, worse in {worse}" if rows else ""


def failures(contest: Contest) -> list[str]:
    """Return a line for each method that lacks a value somewhere, with the first reason."""
    found: dict[str, list[Row]] = {}
    for row in contest.rows:
        if row.metric == FAILED or row.note.startswith("no value in"):
            found.setdefault(row.method, []).append(row)
    return [
        f"{method} failed in {len({row.scenario for row in rows})} of the scenarios. "
        f"In {rows[0].scenario}: {rows[0].note}"
        for method, rows in found.items()
    ]


def _problems(contest: Contest) -> Iterator[str]:
    if lines := [*failures(contest), *contest.notes]:
        yield f"<h2>Failures and warnings</h2><ul>{''.join(_tag('li', x) for x in lines)}</ul>"


def _scores(suite: Suite, contest: Contest) -> Iterator[str]:
    yield "<h2>All scores</h2>"
    metrics = {m.name: m for owner in (suite, *contest.scenarios) for m in owner.metrics}  # type: ignore[attr-defined]
    if metrics:
        meanings = [(m.name, m.unit, m.description) for m in metrics.values()]
        yield _table(["metric", "unit", "meaning"], meanings) + "<br>"
    described = {scenario.name: scenario.description for scenario in contest.scenarios}
    for name in dict.fromkeys(row.scenario for row in contest.rows):
        rows = [
            (r.method, r.metric, number(r.value), _interval(r), r.n, r.note)
            for r in contest.rows
            if r.scenario == name
        ]
        yield f"<details{' open' * (name not in described)}>{_tag('summary', name)}"
        yield _tag("p", described.get(name, ""))
        yield _table(["method", "metric", "value", "95% interval", "n", "note"], rows)
        yield "</details>"


def _interval(row: Row) -> str:
    return "n/a" if math.isnan(row.ci_low) else f"{number(row.ci_low)} to {number(row.ci_high)}"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(_tag("th", cell) for cell in header)
    body = "\n".join(f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>" for row in rows)
    return f'<div class="table"><table><tr>{head}</tr>\n{body}</table></div>'


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"
