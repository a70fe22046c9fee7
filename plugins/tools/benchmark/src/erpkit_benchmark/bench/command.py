"""``erpkit bench``."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Annotated

import typer

from erpkit_benchmark.bench.suite import SUITES, Contest, Options, find_suite

_METHOD = "NAME[:KEY=VALUE,...]"
_Suite = Annotated[str, typer.Argument(help=f"One of: {', '.join(SUITES)}.")]
_Out = Annotated[
    Path | None, typer.Option(help="The folder to write to. By default, erpkit-bench/SUITE.")
]
_Quick = Annotated[bool, typer.Option("--quick", help="Run fewer scenarios and repeats.")]
_Study = Annotated[Path | None, typer.Option(help="Take the noise from this study's recordings.")]
_Repeats = Annotated[
    int | None, typer.Option(min=1, max=10_000, help="The data sets in each scenario.")
]
_Seed = Annotated[int, typer.Option(min=0, help="The seed of the data and of the methods.")]
_Methods = Annotated[
    list[str] | None,
    typer.Option(metavar=_METHOD, help="Run only these methods and the baseline. Repeatable."),
]
_Added = Annotated[
    list[str] | None,
    typer.Option(metavar=_METHOD, help="Also run this, as in rest:conductivity=0.04. Repeatable."),
]
_Baseline = Annotated[
    str | None, typer.Option(metavar=_METHOD, help="Take paired differences from this method.")
]
_Scenarios = Annotated[
    list[str] | None,
    typer.Option(metavar="PATTERN", help="Run only these scenarios; * is any text. Repeatable."),
]


def bench(
    suite: _Suite,
    out: _Out = None,
    quick: _Quick = False,
    study: _Study = None,
    repeats: _Repeats = None,
    seed: _Seed = 1,
    method: _Methods = None,
    add: _Added = None,
    baseline: _Baseline = None,
    scenario: _Scenarios = None,
) -> None:
    """Score every installed method against a known truth."""
    # With Numba, MNE compiles for longer than a quick run takes.
    os.environ.setdefault("MNE_USE_NUMBA", "false")
    if repeats == 1 and suite != "speed":
        raise typer.BadParameter("An interval needs at least 2.", param_hint="--repeats")
    named = tuple(method or ()), tuple(add or ()), tuple(scenario or ())
    chosen = find_suite(suite, Options(quick, seed, repeats, study, *named, baseline))

    from erpkit_benchmark.bench import output
    from erpkit_benchmark.bench.contest import hold
    from erpkit_recipes.folder import staged

    folder = out or Path("erpkit-bench", suite)
    with staged(folder, ".erpkit-bench", output.FILES) as staging:
        contest = hold(suite, chosen, lambda step: typer.echo(step, err=True))
        typer.echo("Writing the report", err=True)
        output.write(suite, chosen, contest, staging)
    _sum_up(contest, chosen.data_label())
    typer.echo(f"Report: {(folder / 'report.html').absolute()}")
    if all(row.value != row.value for row in contest.rows):
        typer.echo("Error: Nothing could be scored. The report gives the reasons.", err=True)
        raise typer.Exit(1)


def _sum_up(contest: Contest, label: str) -> None:
    from erpkit_benchmark.bench.report import failures, number
    from erpkit_benchmark.bench.scores import leaderboard

    boards = list(leaderboard(contest).items())
    # The main score comes last, where it stays in view.
    for metric, standings in reversed(boards):
        mean = "mean size" if metric.better == "zero" else "mean"
        typer.echo(f"{metric.name}, {mean} over scenarios ({label.lower()})")
        width = max(len(standing.method) for standing in standings)
        for s in standings:
            typer.echo(f"  {s.rank or '-':>2}  {s.method:<{width}}  {number(s.mean)}")
    if contest.scenarios:
        typer.echo(
            "A mean can hide large differences. The report has each scenario, with intervals."
        )
    for row in [] if contest.scenarios else contest.rows:
        typer.echo(f"{row.scenario}  {row.method}  {row.metric}  {number(row.value)}")
    for line in (*failures(contest), *contest.notes):
        typer.echo(f"Warning: {line}", err=True)
