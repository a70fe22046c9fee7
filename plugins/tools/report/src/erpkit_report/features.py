"""Each feature's section of the report."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

import erpkit
from erpkit_report import wording
from erpkit_report.averages import Averages
from erpkit_report.gallery import Gallery, Picture, style
from erpkit_report.map_figure import FEWEST_SENSORS, map_figure
from erpkit_report.measure_figure import measure_figure
from erpkit_report.measures import tally
from erpkit_report.tables import Table
from erpkit_report.waveform_figure import variant_sets, waveform_figure, with_parts


@dataclass
class Section:
    """A feature, the measures that a statistic added, or with no name, the waveforms alone."""

    name: str
    sentence: str = ""
    plot: dict[str, Any] | None = None
    waveforms: list[Picture] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    own: list[Picture] = field(default_factory=list)
    """What the feature drew itself."""


def drawn(gallery: Gallery, name: str, draw: Callable[[], erpkit.Figure | None]) -> list[Picture]:
    """Return one of the report's own figures, or none if it has nothing to show or fails."""
    try:
        with style():
            figure = draw()
            return [gallery.add(figure, name, framed=True)] if figure else []
    except OSError:
        raise
    except Exception as error:
        gallery.failed(f"The figure {name}", error)
        return []


def plot_settings(averages: Averages, name: str) -> dict[str, Any]:
    """Return what an interactive plot shows at first."""
    study = averages.results.study
    feature = study.features.get(name)
    waveforms = (
        study.waveforms_of(feature) if feature else list(study.contrasts or study.conditions)
    )
    focus = [channel for channel in averages.focus.get(name, []) if channel in averages.channels]
    return {
        "channel": averages.channels.index(focus[0]) if focus else 0,
        "waveform": study.waveforms.index(waveforms[0]),
        "waveforms": [study.waveforms.index(w) for w in with_parts(study, waveforms)],
        "variants": [
            averages.variants.index(v) for v in next(iter(variant_sets(averages).values()))
        ],
        "window": [edge * 1000 for edge in feature.window] if feature and feature.window else None,
    }


def feature_sections(
    averages: Averages,
    gallery: Gallery,
    measured: dict[str, pd.DataFrame],
    summaries: dict[str, pd.DataFrame],
) -> list[Section]:
    """Draw every feature. Features that look at the same stretch of data share their waveforms."""
    study, sections = averages.results.study, []
    seen: dict[str, str] = {}
    for name in dict.fromkeys([*(study.features or [""]), *measured]):
        feature, section = study.features.get(name), Section(name)
        if feature:
            section.sentence = wording.minus_signs(feature.sentence())
            view = repr((study.waveforms_of(feature), feature.window, averages.focus.get(name)))
            if seen.setdefault(view, name) == name:
                _add_waveforms(section, feature, averages, gallery)
            else:
                section.remarks.append(f"The waveforms and maps are those of {seen[view]}, above.")
        elif name in study.statistics:
            section.sentence = wording.minus_signs(study.statistics[name].sentence())
        elif not name:
            _add_waveforms(section, None, averages, gallery)
        if name in measured:
            shown, total = len(measured[name]), (averages.results.features["feature"] == name).sum()
            if shown < total:
                channels = wording.series(measured[name]["channel"]) or "no channel"
                section.remarks.append(
                    f"The measures below are {shown:,} of this feature's {total:,} rows in "
                    f"features.tsv, at {channels}."
                )
        if name in measured and len(measured[name]):
            draw = partial(measure_figure, measured[name], averages)
            section.pictures += drawn(gallery, f"{name}-measures", draw)
            tables = {
                "Means over subjects, with SDs and 95% confidence intervals": summaries[name],
                "The subjects' own tests": tally(measured[name], averages.results),
            }
            section.tables = {
                title: Table.of(table, "features.tsv, by subject")
                for title, table in tables.items()
                if len(table)
            }
        if feature:
            section.own = gallery.of_method(feature, name)
        sections.append(section)
    return sections


def _add_waveforms(
    section: Section, feature: erpkit.Feature | None, averages: Averages, gallery: Gallery
) -> None:
    study, name = averages.results.study, section.name
    if not averages.grand:
        section.remarks.append("No subject has enough trials for a grand average.")
        return
    waveforms = (
        study.waveforms_of(feature) if feature else list(study.contrasts or study.conditions)
    )
    window = feature.window if feature else None
    section.plot = plot_settings(averages, name)
    draw = partial(waveform_figure, averages, name, waveforms, window)
    section.waveforms = drawn(gallery, f"{name}-waveforms", draw)
    if not (feature and (feature.channels or feature.pool)) and len(averages.sensors) > 2:
        section.remarks.append(
            "No channel is named, so the figures show where the grand average is largest. That "
            "choice is made from the data, for display only."
        )
    for kind in [kind for owner, kind in averages.maps if owner == name]:
        draw = partial(map_figure, averages, name, kind)
        section.pictures += drawn(gallery, f"{name}-maps-{kind}", draw)
    if window and not section.pictures:
        section.remarks.append(
            f"There are no scalp maps, which need {FEWEST_SENSORS} good sensors with positions."
        )
