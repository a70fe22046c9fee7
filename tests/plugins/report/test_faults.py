"""Each piece of the report fails alone, in its place, and among the run's warnings."""

import errno
import html
import re
from dataclasses import replace

import pandas as pd
import pytest
from matplotlib.figure import Figure

import erpkit
import synthetic
from erpkit_report import gallery
from erpkit_report.page import write_page

# What raises, and the part of the page that must show it.
PIECES = {
    "erpkit_report.page._facts": "overview",
    "erpkit_report.page.trial_counts": "overview",
    "erpkit_report.attention._outliers": "overview",
    "erpkit_report.attention.grouped": "overview",
    "erpkit.Results.group": "results",
    "erpkit_report.averages.Averages._focus": "results",
    "erpkit_report.averages.Averages._compare": "results",
    "erpkit_report.page.featured": "results",
    "erpkit_report.page.summary": "results",
    "erpkit_report.features.tally": "results",
    "erpkit_report.features.measure_figure": "results",
    "erpkit_report.page.payload": "results",
    "erpkit_report.page.finding": "results",
    "erpkit_report.tables.Table.of": "results",
    "erpkit_report.choices.untested_measures": "choices",
    "erpkit_report.choices.specification_figure": "choices",
    "erpkit_report.page.plot_settings": "subjects",
    "erpkit_report.subjects.Subject": "subjects",
    "erpkit_report.inputs.cut_times": "methods",
    "erpkit_report.bibliography.Bibliography.references": "methods",
    "erpkit_report.bibliography.Bibliography.bibtex": "methods",
}


def broken(*_, **__):
    raise ZeroDivisionError("<b>no ink</b>")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    raws = [synthetic.recording(seed=seed, channels=("Fz", "Cz", "Pz")) for seed in range(3)]
    return synthetic.run(
        tmp_path_factory.mktemp("faults"),
        *raws,
        compare={"reference": ["as-recorded", "average"]},
        statistics={"t": {"use": "t-test", "feature": "mean"}},
    )


@pytest.fixture
def write(finished, tmp_path, monkeypatch):
    # Drawing is what takes the time, and has tests of its own.
    for name in (
        "features.waveform_figure",
        "features.measure_figure",
        "choices.specification_figure",
        "spread.spread_figure",
    ):
        monkeypatch.setattr(f"erpkit_report.{name}", lambda *_: None)

    def write():
        results = replace(finished, notes=list(finished.notes))
        with erpkit.scope(notes=results.notes):
            write_page(results, tmp_path)
        page = (tmp_path / "report.html").read_text("utf-8")
        assert "<b>no ink" not in page
        found = re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.DOTALL)
        parts = {name: html.unescape(re.sub(r"<[^>]+>", "", part)) for name, part in found}
        return parts, synthetic.warnings_of(results)

    return write


@pytest.mark.parametrize(("piece", "part"), PIECES.items())
def test_a_piece_of_the_reports_own_fails_alone(write, monkeypatch, piece, part):
    monkeypatch.setattr(piece, broken)
    parts, warnings = write()
    cause = "ZeroDivisionError: <b>no ink</b>"
    assert cause in parts[part] and cause in parts["overview"] and cause in warnings
    assert len(parts) == 5 and "Data from 3 subjects" in parts["methods"]
    assert "For “t”" in parts["methods"]


@pytest.mark.parametrize("hook", ["sentence", "prose", "design", "figures"])
@pytest.mark.parametrize("fault", [broken, lambda *_: 7])
def test_a_statistic_that_raises_or_returns_nonsense_keeps_its_table(
    write, finished, monkeypatch, hook, fault
):
    monkeypatch.setattr(type(finished.study.statistics["t"]), hook, fault)
    parts, warnings = write()
    assert re.search(r"failed .* of t could not be", parts["results"] + parts["methods"])
    assert "of t could not be" in warnings and "Table: t" in parts["results"]
    assert "For “mean”" in parts["methods"]


def test_one_rows_sentence_fails_alone(write, finished, monkeypatch):
    def prose(self, row):
        return broken() if row["waveform"] == "a" else "All is well."

    monkeypatch.setattr(type(finished.study.statistics["t"]), "prose", prose)
    parts, _ = write()
    assert parts["results"].count("no ink") == 2 == parts["results"].count("All is well.")


def test_a_plugins_figure_that_cannot_be_saved_spares_the_next(write, finished, monkeypatch):
    def figures(self, results, name):
        yield erpkit.Figure("First", None)
        yield "no figure"
        yield erpkit.Figure("Own", None, subject="02")
        yield erpkit.Figure("Last", Figure((1, 1)), "It is drawn.")
        raise FileNotFoundError(errno.ENOENT, "no atlas")

    monkeypatch.setattr(type(finished.study.features["mean"]), "figures", figures)
    parts, _ = write()
    assert re.search("(?s)mean-First could not.*not str.*It is drawn.*no atlas", parts["results"])
    assert "mean-sub-02 could not be drawn" in parts["subjects"]


def test_a_full_disk_is_not_taken_for_one_figures_fault(write, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("erpkit_report.features.measure_figure", full)
    with pytest.raises(OSError, match="No space"):
        write()


def test_the_page_works_in_a_browser_without_its_plots(write, monkeypatch, tmp_path, browser):
    monkeypatch.setattr("erpkit_report.page.payload", broken)
    write()
    browser.open(tmp_path / "report.html")
    assert "no ink" in browser.run("document.querySelector('#results .failure').innerText")
    assert browser.errors == []


def test_figures_files_differ_in_any_case_and_lead_back_to_their_names(finished, tmp_path):
    names = ["P3", "p3", "a/b", "a b", "x" * 70 + "1", "x" * 70 + "2", "con", "NAMES"]
    pictures = gallery.Gallery(finished, tmp_path)
    for name in names:
        pictures.add(erpkit.Figure("Title", Figure((1, 1))), name)
    pictures.write_index()
    index = pd.read_csv(tmp_path / "figures/names.tsv", sep="\t")
    assert list(index["name"]) == names and index["file"].str.lower().is_unique
    assert all((tmp_path / file).is_file() for file in index["file"])
    assert "figures/con.svg" not in set(index["file"])
