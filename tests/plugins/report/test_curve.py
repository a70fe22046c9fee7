"""Part 3 on simulated recordings, held to NumPy and SciPy, and worked in a browser."""

import html
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import erpkit
import synthetic
from erpkit_report import choices, curves, spread
from erpkit_report.averages import Averages
from erpkit_report.gallery import Gallery
from erpkit_report.page import write_page

AWKWARD = "</script><img src=x onerror=hit=1>$\\bad{$"
SITES = {"Cz": ["Cz"], AWKWARD: ["Fz", "Pz"]}
SPANS = {"early": [0.1, 0.2], "late": [0.25, 0.35]}
CHANNELS = ("Fz", "Cz", "Pz")
TEAMS = ["y", "x"] * 4
SITE = {"channels": {"choice": "site"}, "pool": True, "window": {"choice": "span"}}


@pytest.fixture(scope="module")
def raws():
    """Condition a has 20 µV more at Cz, in the early window only."""
    raws = [synthetic.recording(seed=seed, channels=CHANNELS) for seed in range(8)]
    for raw in raws:
        for onset in range(1, 13, 2):
            raw[1, onset * 100 + 10 : onset * 100 + 21] = (
                raw.get_data()[1, onset * 100 + 10 : onset * 100 + 21] + 20e-6
            )
    return raws


@pytest.fixture(scope="module")
def everything(tmp_path_factory, raws):
    folder = tmp_path_factory.mktemp("curve")
    people = pd.DataFrame({"subject": [f"{n:02}" for n in range(1, 9)], "team": TEAMS})
    people.to_csv(folder / "people.tsv", sep="\t", index=False)
    test = {"use": "multiverse", "feature": "m"}
    return synthetic.run(
        folder,
        *raws,
        data={"participants": "people.tsv"},
        contrasts={"d": "a - b"},
        compare={"reference": ["as-recorded", "average"], "site": SITES, "span": SPANS},
        features={
            "m": {"use": "mean-amplitude", "waveforms": ["a", "b", "d"], **SITE},
            "fixed": {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.2]},
            "peak": {"use": "peak", "polarity": "positive", **SITE},
        },
        statistics={
            "robust": test | {"where": {"waveform": "d"}},
            "paired": test | {"within": "waveform", "where": {"waveform": ["b", "a"]}},
            "teams": test | {"between": "team", "where": {"waveform": "d"}},
            "peaks": {"use": "multiverse", "feature": "peak", "measure": "peak_amplitude"},
        },
    )


def only(results, *names):
    return replace(results, outcomes={name: results.outcomes[name] for name in names})


@pytest.fixture(scope="module")
def folder(everything, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    results = only(everything, "robust")
    features = results.features
    with pytest.MonkeyPatch.context() as patch:
        for name in ("waveform_figure", "measure_figure"):  # Part 2 has tests of its own.
            patch.setattr(f"erpkit_report.features.{name}", lambda *_: None)
        write_page(replace(results, features=features[features["feature"] == "m"]), folder)
    return folder


@pytest.fixture(scope="module")
def truth(raws):
    """For each variant's labels, a − b at its site, of shape (subject, time), in µV."""
    cut = [[synthetic.trials(raw, range(first, 13, 2)).mean(0) for raw in raws] for first in (1, 2)]
    recorded = np.subtract(*cut) * 1e6
    referenced = {"as-recorded": recorded, "average": recorded - recorded.mean(1, keepdims=True)}
    return {
        (reference, site, span): data[:, [CHANNELS.index(name) for name in names]].mean(axis=1)
        for reference, data in referenced.items()
        for site, names in SITES.items()
        for span in SPANS
    }


@pytest.fixture(scope="module")
def values(truth):
    samples = {"early": slice(20, 31), "late": slice(35, 46)}
    return {labels: data[:, samples[labels[2]]].mean(axis=1) for labels, data in truth.items()}


def curve_of(results, name):
    return curves.joint_curve(results, name, results.outcomes[name].more["joint"].iloc[0].to_dict())


def part_of(results, folder, monkeypatch):
    monkeypatch.setattr(choices, "drawn", lambda *_: [])
    return choices.choices_part(Averages(results, results.variants[:1]), Gallery(results, folder))


def test_part_three_opens_with_the_verdict(everything, folder, values):
    page = (folder / "report.html").read_text("utf-8")
    part = re.search(r'(?s)<section id="choices">(.*?)</section>', page)[1]
    words = html.unescape(re.sub(r"<[^>]+>", " ", part.partition('class="curve"')[0]))
    words = " ".join(words.split())
    joint = everything.statistics["robust-joint"].iloc[0]
    means = [own.mean() for own in values.values()]
    assert f"Primary variant {means[0]:.2f} µV" in words
    assert f"Hold after correction {joint['n_significant']} of 8" in words
    assert f"{min(means):.2f} to {max(means):.2f} µV".replace("-", "−") in words
    assert "Which choices matter" in words and "The joint permutation test was" in part
    assert 'class="failure"' not in page and "<img src=x" not in page


def test_the_static_figures_hold_the_intervals_and_the_range_of_the_averages(folder, truth, values):
    table = pd.read_csv(folder / "figures/robust-specification.tsv", sep="\t")
    ranked = sorted(values.values(), key=np.mean)
    limits = [stats.ttest_1samp(own, 0).confidence_interval() for own in ranked]
    np.testing.assert_allclose(table[["ci_low", "ci_high"]], limits, atol=1e-3)
    assert table["holds"].iloc[-1] and not table["holds"][table["span"] == "late"].any()
    band = pd.read_csv(folder / "figures/robust-spread.tsv", sep="\t")
    means = np.array([data.mean(axis=0) for data in truth.values()])
    expected = np.column_stack([means[0], means.min(axis=0), means.max(axis=0)])
    np.testing.assert_allclose(band[["primary", "lowest", "highest"]], expected, atol=1e-3)


@pytest.mark.parametrize("name", ["robust", "paired", "teams"])
def test_each_variants_waveform_has_its_effect_in_its_window(everything, name):
    curve = curve_of(everything, name)
    ((view,),) = spread.read_views(everything, [curve])
    assert len(view.traces) == 4
    for row, effect in enumerate(curve.effects["mean"]):
        trace, (start, end) = view.traces[view.trace_of[row]], spread.window_of(curve, row)
        inside = (trace.times * 1000 > start - 1) & (trace.times * 1000 < end + 1)
        assert trace.data[inside].mean() == pytest.approx(effect, abs=1e-4)


def test_each_file_is_read_once_for_all_curves(everything, monkeypatch):
    read, files = erpkit.Results._averages, []
    monkeypatch.setattr(erpkit.Results, "_averages", lambda s, f: files.append(f) or read(s, f))
    results = replace(everything, _open={})
    spread.read_views(results, [curve_of(results, name) for name in results.outcomes])
    assert len(files) == len(set(files)) == 8 * 2


def test_a_measure_that_noise_biases_gets_no_verdict(everything, tmp_path, monkeypatch):
    (panel,) = part_of(only(everything, "peaks"), tmp_path, monkeypatch).tested
    assert panel.verdict.text.startswith("There is no verdict.")
    assert [fact.name for fact in panel.verdict.facts] == ["Primary variant", "Range of the mean"]
    data = json.loads(panel.data)
    assert data["holds"] is None and data["noEffect"] is None and not any(data["numbers"]["p"])


def test_without_a_test_the_sites_share_one_curve(everything, values, tmp_path, monkeypatch):
    part = part_of(only(everything), tmp_path, monkeypatch)
    data = json.loads(part.described[0].data)
    assert not part.tested and part.described[0].verdict is None and data["holds"] is None
    means = [own.mean() for own in values.values()]
    np.testing.assert_allclose(data["numbers"]["effect"], means, atol=1e-3)
    assert not re.search("agree|zero|significant", data["caption"])


def test_a_choice_that_a_feature_does_not_use_is_not_in_its_curve(everything):
    averages = Averages(everything, everything.variants[:1])
    (measure,) = curves.untested_measures(averages, {"m", "peak"})
    labels = curves.described_curve(everything, measure).labels
    assert labels.to_dict("list") == {"reference": ["as-recorded", "average"]}


def test_tests_beyond_the_limit_keep_their_verdict(everything, tmp_path, monkeypatch):
    monkeypatch.setattr(choices, "MOST_CURVES", 1)
    part = part_of(everything, tmp_path, monkeypatch)
    assert [bool(panel.data) for panel in part.tested] == [True, False, False, False]
    assert all(panel.verdict.text for panel in part.tested)
    assert "The first 1 have a curve" in " ".join(part.remarks)


def test_variants_in_different_units_are_drawn_as_d(everything, values):
    curve = curve_of(everything, "robust")
    curve = replace(curve, effects=curve.effects.assign(unit=["uV", "fT"] * 4))
    sizes = [own / own.std(ddof=1) for own in values.values()]
    expected = [[x.mean(), *stats.ttest_1samp(x, 0).confidence_interval()] for x in sizes]
    np.testing.assert_allclose(curve.plotted(), expected, atol=1e-3)


@pytest.mark.parametrize("piece", ["verdict", "_packed", "spread.read_views"])
def test_a_piece_of_part_three_fails_alone(everything, tmp_path, monkeypatch, piece):
    monkeypatch.setattr(f"erpkit_report.choices.{piece}", lambda *_: 1 / 0)
    with erpkit.scope(notes=[]):
        (panel,) = part_of(only(everything, "robust"), tmp_path, monkeypatch).tested
    pieces = [panel.verdict, panel.data, *panel.failures]
    assert sum(isinstance(one, choices.Failed) for one in pieces) == 1


def test_a_reader_filters_and_picks_variants_by_mouse_and_keyboard(folder, browser, truth, values):
    def text(selector):
        return browser.run(f"document.querySelector('.curve {selector}').innerText")

    def n_drawn():
        paths = "[...document.querySelectorAll('.effects')].map(p => p.getAttribute('d'))"
        return "".join(browser.run(paths)).count("M")

    def press(level):
        buttons = "[...document.querySelectorAll('.curve button')]"
        browser.run(f"{buttons}.find(b => b.textContent === {json.dumps(level)}).click()")

    def key(name):
        browser.call("Input.dispatchKeyEvent", type="keyDown", key=name)

    def assert_chosen(labels):
        assert "reference: {} · site: {} · span: {}".format(*labels) in text(".picked p + p")
        titles = "[...document.querySelectorAll('.subjects title')].map(t => t.textContent)"
        points = [float(t.split()[1].replace("−", "-")) for t in browser.run(titles)]
        np.testing.assert_allclose(points, [*values[primary], *values[labels]], atol=0.01)
        paths = "[...document.querySelectorAll('.trace')].map(p => p.getAttribute('d'))"
        heights = [float(y) for y in re.findall(r",([\d.]+)", "".join(browser.run(paths)))]
        means = [*truth[primary].mean(axis=0), *truth[labels].mean(axis=0)]
        assert np.corrcoef(heights, means)[0, 1] < -0.9999

    primary, ranked = next(iter(values)), sorted(values, key=lambda labels: values[labels].mean())
    browser.open(folder / "report.html")
    browser.wait_for(".ranking svg")
    assert n_drawn() == 8 and "All 8 variants" in text("[role=status]")

    place = browser.run("""{
        document.querySelector('.ranking').scrollIntoView();
        const box = document.querySelectorAll('.effects')[1].getBoundingClientRect();
        ({ x: box.left, y: box.bottom });
    }""")
    for kind in ("mousePressed", "mouseReleased"):
        browser.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)
    lowest_grey = pd.read_csv(folder / "figures/robust-specification.tsv", sep="\t")[
        "holds"
    ].argmin()
    assert_chosen(ranked[lowest_grey])
    key("Home")
    key("ArrowRight")
    assert_chosen(ranked[1])

    band = "document.querySelector('.band').getAttribute('d')"
    whole = browser.run(band)
    press(AWKWARD)
    press("late")
    assert n_drawn() == 2 and browser.run(band) != whole
    assert re.match("2 of 8 .* joint test .* of all variants", text("[role=status]"))
    key("End")
    assert_chosen([labels for labels in ranked if labels[1:] == (AWKWARD, "late")][-1])
    assert "at the mean of Fz and Pz, 250 to 350 ms" in text(".picked p + p")
    press("early")
    assert n_drawn() == 4
    press("Show all")
    assert n_drawn() == 8 and browser.run("window.hit") is None
    assert browser.errors == [] and browser.requests == [(folder / "report.html").as_uri()]
