"""One simulated comparison with awkward names, read as files and worked in a browser."""

import html
import json
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import erpkit
import synthetic

CONDITION = "</script><script>window.hit=1</script>"
OTHER = "=1+1\t$\\frac$"
FEATURE = "../../$x^$<b>"
SUBJECT = "<img src=x onerror=hit=1>'"
LABELS = ["_as <i>is", "$\\bad{$\x01"]


@pytest.fixture(scope="module")
def raws():
    return [synthetic.recording(seed=seed) for seed in range(4)]


@pytest.fixture(scope="module")
def results(tmp_path_factory, raws):
    folder = tmp_path_factory.mktemp("page")
    synthetic.save(raws[3], folder, f"sub-{SUBJECT}")
    feature = {"use": "mean-amplitude", "channels": ["Cz"], "window": [0.1, 0.3]}
    study = synthetic.write_study(
        folder,
        *raws[:3],
        title="<script>hit=1</script>",
        simulated=True,
        conditions={CONDITION: 1, OTHER: 2},
        contrasts={"d": {"of": CONDITION, "minus": OTHER}},
        compare={"reference": dict(zip(LABELS, ["as-recorded", "average"], strict=True))},
        features={FEATURE: feature},
        statistics={"t": {"use": "t-test", "feature": FEATURE}},
    )
    (folder / "data" / "sub-09.fif").write_bytes(b"not a recording")
    return erpkit.run(study)


@pytest.fixture(scope="module")
def truth(raws):
    """Shape (condition, variant, subject, channel, time), in µV."""
    cut = [[synthetic.trials(raw, range(first, 13, 2)).mean(0) for raw in raws] for first in (1, 2)]
    recorded = np.array(cut) * 1e6
    return np.stack([recorded, recorded - recorded.mean(axis=2, keepdims=True)], axis=1)


def source(results):
    return (results.folder / "report.html").read_text("utf-8")


def words(results):
    return html.unescape(re.sub(r"<[^>]+>", "", source(results)))


def figure_data(results, ending):
    (path,) = results.folder.glob(f"figures/*{ending}.tsv")
    return pd.read_csv(path, sep="\t")


def test_the_five_parts_come_in_order(results):
    parts = re.findall(r'<section id="(\w+)">', source(results))
    assert parts == ["overview", "results", "choices", "subjects", "methods"]


def test_the_failed_subject_is_named_first_and_nothing_else_failed(results):
    assert [failure.subject for failure in results.failures] == ["09"]
    assert re.search(r"Needs attention\s+Failed: .*\s+Subject\s+09", words(results))
    assert "could not be drawn" not in words(results)


def test_the_waveform_figures_data_are_the_means_and_the_paired_interval(results, truth):
    difference = (truth[0] - truth[1])[:, :, synthetic.CHANNELS.index("Cz")]
    table = figure_data(results, "waveforms")
    np.testing.assert_allclose(table["mean"], difference.mean(axis=1).ravel(), atol=1e-4)
    low, high = stats.ttest_rel(*difference).confidence_interval()
    half = np.tile((high - low) / 2 / np.sqrt(2), 2)
    np.testing.assert_allclose(table["ci_high"] - table["mean"], half, atol=1e-4)


def test_the_maps_data_are_the_windows_means(results, truth):
    means = (truth[0] - truth[1])[..., 20:41].mean(axis=(1, 3))
    np.testing.assert_allclose(figure_data(results, "maps-eeg")["mean"], means.ravel(), atol=1e-4)


def test_the_specification_curve_has_the_t_tests_intervals_in_rank_order(results):
    columns = ["mean", "ci_low", "ci_high"]
    tests = results.statistics["t"].sort_values("mean")
    np.testing.assert_allclose(figure_data(results, "specification")[columns], tests[columns])


def test_statistics_are_written_out_in_their_own_words(results):
    for row in results.statistics["t"].to_dict("records"):
        assert results.study.statistics["t"].prose(row) in words(results)


def test_each_figure_is_a_plain_svg_marked_simulated_in_the_variants_colours(results):
    files = sorted(results.folder.glob("figures/*.svg"))
    assert len(files) == 6 == len(list(results.folder.parent.rglob("*.svg")))
    for path in files:
        assert re.fullmatch(r"[\w-]+", path.stem)
        assert path.with_suffix(".tsv").exists()
        text = "".join(ElementTree.parse(path).getroot().itertext())
        assert "Simulated data" in text and "µV" in text
        of_one_variant = path.stem.endswith(("spread", "butterfly"))
        assert of_one_variant or (LABELS[0] in text and "$\\bad{$" in text)
        for variant in results.variants if path.stem.endswith(("waveforms", "measures")) else ():
            assert results.colour(variant).lower() in path.read_text("utf-8")


def test_the_methods_tell_what_ran_and_cite_what_the_bibtex_holds(results):
    text = words(results)
    assert "Simulated data from 4 subjects" in text
    assert "The mean up to 0 ms was subtracted" in text
    assert all(
        method.sentence()[1:25] in text
        for _, method in results.study.methods()
        if method.name != "all"
    )
    bibtex = (results.folder / "references.bib").read_text("utf-8")
    keys = re.findall(r"@article\{([a-z]+)(\d+),", bibtex)
    assert {("lakens", "2013"), ("morey", "2008")} <= set(keys)
    for name, year in keys:
        assert re.search(rf"{name}[^()]*, {year}", text.replace("-", "").lower())


def choose(browser, plot, **choices):
    for name, label in choices.items():
        browser.run(f"""{{
            const menu = document.querySelector('{plot} select[name={name}]');
            menu.value = [...menu.options].find(o => o.textContent === {json.dumps(label)}).value;
            menu.dispatchEvent(new Event('change', {{bubbles: true}}));
        }}""")


def drawn(browser, plot, shape=".chart polyline"):
    """Read the shapes' heights off the plot's own axis."""
    ticks, shapes = browser.run(f"""[
        [...document.querySelectorAll('{plot} text.y')].map(t =>
            [+t.getAttribute('y'), +t.textContent.replace('−', '-')]),
        [...document.querySelectorAll('{plot} {shape}')].map(s => [...s.points].map(p => p.y)),
    ]""")
    return np.polyval(np.polyfit(*np.transpose(ticks), 1), np.array(shapes))


def test_the_controls_draw_the_true_waveforms_with_no_error_and_no_request(results, truth, browser):
    path, plot = results.folder / "report.html", "#results .plot"
    cz, pz = map(synthetic.CHANNELS.index, ("Cz", "Pz"))
    grand = truth.mean(axis=2)
    browser.open(path)
    browser.wait_for(f"{plot} .window")
    np.testing.assert_allclose(drawn(browser, plot), (grand[0] - grand[1])[:, cz], atol=0.05)
    choose(browser, plot, channel="Pz", waveform=OTHER, up="negative", interval="of the mean")
    np.testing.assert_allclose(drawn(browser, plot), grand[1, :, pz], atol=0.05)
    upper = stats.ttest_1samp(truth[1, :, :, pz], 0, axis=1).confidence_interval().high
    np.testing.assert_allclose(drawn(browser, plot, "polygon")[:, :51], upper, atol=0.05)
    choose(browser, plot, overlay="waveforms", variant=LABELS[1])
    browser.run(f"document.querySelector('{plot} .legend label:last-child input').click()")
    np.testing.assert_allclose(drawn(browser, plot), grand[:, 1, pz], atol=0.05)

    browser.run("document.querySelector('#subject-1 summary').click()")
    browser.wait_for("#subject-1 .chart polyline")
    np.testing.assert_allclose(
        drawn(browser, "#subject-1 .plot")[:2], truth[:, 0, 1, cz], atol=0.05
    )

    click_and_read = """{
        const table = document.querySelector('.statistic table');
        const heading = [...table.tHead.rows[0].cells].find(cell => cell.textContent === 't');
        heading.firstChild.click();
        [...table.tBodies[0].rows].map(row => +row.cells[heading.cellIndex].dataset.value);
    }"""
    t = sorted(results.statistics["t"]["t"])
    assert browser.run(click_and_read) == pytest.approx(t)
    assert browser.run(click_and_read) == pytest.approx(t[::-1])
    assert browser.errors == []
    assert browser.requests == [path.as_uri()]


def test_names_stay_text_and_a_narrow_page_does_not_scroll_sideways(results, browser):
    browser.open(results.folder / "report.html", width=360)
    browser.wait_for(".chart")
    text = browser.run("document.body.innerText")
    assert text.startswith("Simulated data.")
    assert all(name in text for name in (CONDITION, FEATURE, SUBJECT, LABELS[0]))
    browser.wait_for(".ranking svg")
    assert browser.run("[typeof hit, document.scripts.length]") == ["undefined", 5]
    assert browser.run("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6
    assert browser.run("document.documentElement.scrollWidth") <= 360
    assert browser.errors == []


def test_a_subjects_image_and_butterfly_hold_their_recorded_trials(results, raws, truth, browser):
    browser.open(results.folder / "report.html")
    browser.run("document.querySelector('#subject-1 summary').click()")
    browser.wait_for("#subject-1 .view image")
    browser.wait_for("#subject-1 .butterfly polyline")
    view = "JSON.parse(document.querySelector('#subject-1 .view').dataset.view)"
    limit, image = browser.run(f"{view}.limit"), browser.run(f"rowsOf({view}.block)")
    trials = np.concatenate([synthetic.trials(raws[1], range(first, 13, 2)) for first in (1, 2)])
    at_cz = trials[:, synthetic.CHANNELS.index("Cz")] * 1e6
    np.testing.assert_allclose(image, at_cz.clip(-limit, limit), atol=limit / 38)
    lines = drawn(browser, "#subject-1 .butterfly", "polyline")
    np.testing.assert_allclose(lines, truth[0, 0, 1], atol=np.abs(truth).max() / 100)
    assert browser.errors == []


def test_the_butterfly_plot_holds_every_channels_grand_average(results, truth):
    data = figure_data(results, "butterfly")
    means = data["mean"][data["waveform"] == CONDITION].to_numpy()
    np.testing.assert_allclose(means, truth[0, 0].mean(axis=0).ravel(), atol=1e-3)


def test_headings_are_words_and_the_files_keep_their_names(results):
    headings = re.findall(r'<button type="button">(.*?)</button>', source(results))
    assert "CI, lower" in headings
    assert not [heading for heading in headings if "_" in heading]
    assert "ci_low" in figure_data(results, "waveforms")


def test_each_subjects_points_are_joined_over_the_variants(results):
    (path,) = results.folder.glob("figures/*measures.svg")
    groups = ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}g")
    joins = [len(group) for group in groups if group.get("id", "").startswith("LineCollection")]
    assert joins == [4] * figure_data(results, "measures")["waveform"].nunique()
