"""``erpkit run`` ends with what the statistics put in a ``verdict`` column."""

import pandas as pd
from typer.testing import CliRunner

import erpkit
import synthetic
from erpkit.cli.app import build_app


class Judge(erpkit.Statistic):
    """Gives the verdicts that it is told to."""

    name = "judge"
    says: list[str]

    def compute(self, results):
        table = pd.DataFrame({"channel": [f"E{n}" for n in range(len(self.says))]})
        return erpkit.Outcome(table, {"overall": table.assign(verdict=self.says)})


def printed(folder, monkeypatch, *says):
    monkeypatch.setattr("erpkit.engine.runner._run_writers", lambda *_: None)
    synthetic.install(monkeypatch, Judge)
    tables = {"statistics": {"mine": {"use": "judge", "says": list(says)}}}
    study = synthetic.write_study(folder, synthetic.recording(), **tables)
    done = CliRunner().invoke(build_app(), ["run", str(study), "--no-report"])
    assert done.exit_code == 0, done.output
    return done.stdout.splitlines()


def test_a_verdict_is_the_last_line_and_stays_one_line(tmp_path, monkeypatch):
    assert printed(tmp_path, monkeypatch, "It\nholds.")[-1] == "Verdict of mine: It holds."


def test_a_few_verdicts_are_told_apart_and_the_rest_counted(tmp_path, monkeypatch):
    *_, before, a, b, c, d, rest = printed(tmp_path, monkeypatch, "", *"abcdef")
    assert before.startswith("Results: ")
    assert [a, b, c, d] == [f"Verdict of mine, E{n}: {x}" for n, x in enumerate("abcd", 1)]
    assert rest.endswith("have 2 more.")
