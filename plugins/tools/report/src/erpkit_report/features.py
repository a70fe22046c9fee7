"""Each feature's section of the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

import erpkit
from erpkit_report import lateral, wording
from erpkit_report.alternatives import rows_of
from erpkit_report.averages import Averages
from erpkit_report.faults import Failed
from erpkit_report.gallery import Gallery, Picture, drawn
from erpkit_report.groups import Grouping
from erpkit_report.map_figure import FEWEST_SENSORS, map_figure
from erpkit_report.measure_figure import measure_figure
from erpkit_report.measures import summary as summarise
from erpkit_report.measures import tally
from erpkit_report.methods import with_transform
from erpkit_report.tables import Table
from erpkit_report.waveform_figure import variant_sets, waveform_figure, with_parts


@dataclass
class Section:
    """A feature, the measures that a statistic added, or with no name, the waveforms alone."""

    name: str
    sentence: str | Failed = ""
    plot: dict[str, Any] | Failed | None = None
    waveforms: list[Picture | Failed] = field(default_factory=list)
    pictures: list[Picture | Failed] = field(default_factory=list)
    remarks: list[str | Failed] = field(default_factory=list)
    tables: dict[str, Table | Failed] = field(default_factory=dict)
    own: list[Picture | Failed] = field(default_factory=list)
    """What the feature drew itself."""
    by_group: list["Section"] = field(default_factory=list)
    """The same plots and tables for each way of dividing the subjects, which is its `name`."""


def plot_settings(averages: Averages, name: str) -> dict[str, Any]:
    """Return what an interactive plot shows at first."""
    study = averages.results.study
    waveforms = averages.measured(name)
    windows = [own and [edge * 1000 for edge in own] for own in averages.windows(name).values()]
    focus = [channel for channel in averages.focus.get(name, []) if channel in averages.channels]
    return {
        "channel": averages.channels.index(focus[0]) if focus else 0,
        "waveform": study.waveforms.index(waveforms[0]),
        "waveforms": [study.waveforms.index(w) for w in with_parts(study, waveforms)],
        "variants": [
            averages.variants.index(v) for v in next(iter(variant_sets(averages).values()))
        ],
        "windows": windows,
    }


def feature_sections(
    averages: Averages,
    gallery: Gallery,
    measured: Mapping[str, pd.DataFrame | Failed],
    summaries: Mapping[str, pd.DataFrame | Failed],
) -> list[Section]:
    """Draw every feature. Features that look at the same stretch of data share their waveforms."""
    results, faults, sections = averages.results, gallery.faults, []
    study = results.study
    seen: dict[str, str] = {}
    for name in dict.fromkeys([*(study.features or [""]), *measured]):
        feature, section = study.features.get(name), Section(name)
        if method := feature or study.statistics.get(name):
            run = erpkit.Hindsight(results, ("features" if feature else "statistics", name))
            section.sentence = faults.attempt(
                f"The sentence of {name}", partial(_told, run, method)
            )
        if len(averages.variants) > 1 and (columns := study.choices_in("features", name)):
            section.remarks.append(
                f"That is the primary variant. The others depend on {wording.series(columns)}, as "
                "part 5 describes."
            )
        if feature or not name:
            try:
                _add_view(section, feature, averages, gallery, seen)
            except Exception as error:
                section.remarks.append(faults.failed(f"The plots of {name or 'the study'}", error))
        if isinstance(rows := measured.get(name), Failed):
            section.remarks.append(rows)
        elif rows is not None:
            _add_measures(section, rows, summaries[name], averages, gallery)
        for grouping in averages.groupings_of(name):
            section.by_group.append(part := Section(grouping.name, remarks=[grouping.account()]))
            try:
                _add_group_view(part, name, grouping, averages, gallery, seen)
                if isinstance(rows, pd.DataFrame):
                    _add_group_measures(part, name, rows, grouping, averages, gallery)
            except Exception as error:
                part.remarks.append(faults.failed(f"The plots by {grouping.name}", error))
        if feature:
            section.own = gallery.of_method(feature, name)
        sections.append(section)
    return sections


def _told(run: erpkit.Hindsight, method: erpkit.Method) -> str:
    steps = [step.sentence() for step in erpkit.transform_of(method)]
    return wording.minus_signs(with_transform(run.sentence(method), steps))


def _add_view(
    section: Section,
    feature: erpkit.Feature | None,
    averages: Averages,
    gallery: Gallery,
    seen: dict[str, str],
) -> None:
    """Add waveforms and maps, unless `seen` names an earlier feature that has the same."""
    name = section.name
    if averages.is_transformed(name):
        section.remarks.append("The waveforms and maps are drawn without this feature's transform.")
    if feature:
        view = _view(averages, name)
        if seen.setdefault(view, name) != name:
            section.remarks.append(f"The waveforms and maps are those of {seen[view]}, above.")
            return
    _add_waveforms(section, feature, averages, gallery)


def _view(averages: Averages, name: str) -> str:
    """Return a key for the stretch of data that a feature looks at."""
    sites = [averages.named.get((name, variant.number)) for variant in averages.variants]
    moves = averages.results.study.choices_in("features", name)
    channels = sites if moves else averages.focus.get(name)
    return repr((averages.measured(name), averages.windows(name), channels))


def _add_group_view(
    part: Section,
    name: str,
    grouping: Grouping,
    averages: Averages,
    gallery: Gallery,
    seen: dict[str, str],
) -> None:
    """Add each group's waveforms and maps, unless an earlier feature has the same."""
    divided = averages.by_group[grouping]
    if not divided.grand or (name and name not in averages.results.study.features):
        return
    if name and (first := seen.setdefault(_view(averages, name) + grouping.name, name)) != name:
        part.remarks.append(f"The groups' waveforms and maps are those of {first}, above.")
        return
    part.plot = plot_settings(averages, name) | {
        "grouping": list(averages.by_group).index(grouping)
    }
    by = _suffix(grouping)
    part.waveforms = drawn(
        gallery, f"{name}-waveforms-{by}", partial(waveform_figure, divided, name)
    )
    for kind in [kind for owner, kind in divided.maps if owner == name]:
        draw = partial(map_figure, divided, name, kind)
        part.pictures += drawn(gallery, f"{name}-maps-{kind}-{by}", draw)


def _add_group_measures(
    part: Section,
    name: str,
    rows: pd.DataFrame,
    grouping: Grouping,
    averages: Averages,
    gallery: Gallery,
) -> None:
    if averages.primary_only:
        rows = rows_of(rows, averages.variants[0])
    if not len(rows := grouping.divide(rows)):
        return
    if grouping.can_be_drawn:
        draw = partial(measure_figure, rows, averages, grouping)
        part.pictures += drawn(gallery, f"{name}-measures-{_suffix(grouping)}", draw)
    titles = {
        "Each group's means, with SDs and 95% confidence intervals": summarise,
        "The subjects' own tests, by group": tally,
    }
    for title, tabulate in titles.items():
        if len(frame := tabulate(rows, averages.results, [grouping.name])):
            part.tables[title] = Table.of(frame, "features.tsv, by subject")


def _suffix(grouping: Grouping) -> str:
    return "-".join(["by", *grouping.columns])


def _add_measures(
    section: Section,
    rows: pd.DataFrame,
    summary: pd.DataFrame | Failed,
    averages: Averages,
    gallery: Gallery,
) -> None:
    name, results, faults = section.name, averages.results, gallery.faults
    every = results.features[results.features["feature"] == name]
    if averages.primary_only:
        primary = averages.variants[0]
        rows, every = rows_of(rows, primary), rows_of(every, primary)
        summary = summary if isinstance(summary, Failed) else rows_of(summary, primary)
    if len(rows) < (total := len(every)):
        channels = wording.series(rows["channel"]) or "no channel"
        section.remarks.append(
            f"The measures below are {len(rows):,} of this feature's {total:,} rows in "
            f"features.tsv, at {channels}."
        )
    if not len(rows):
        return
    section.pictures += drawn(gallery, f"{name}-measures", partial(measure_figure, rows, averages))
    tests = faults.attempt(f"The tally of {name}", partial(tally, rows, results))
    frames = {
        "Means over subjects, with SDs and 95% confidence intervals": summary,
        "The subjects' own tests": tests,
    }
    for title, frame in frames.items():
        if isinstance(frame, Failed):
            section.tables[title] = frame
        elif len(frame):
            lay_out = partial(Table.of, frame, "features.tsv, by subject")
            section.tables[title] = faults.attempt(f"A table of {name}", lay_out)


def _add_waveforms(
    section: Section, feature: erpkit.Feature | None, averages: Averages, gallery: Gallery
) -> None:
    name = section.name
    if not averages.grand:
        why = "No subject has enough trials for a grand average."
        section.remarks.append("There is no grand average to show." if averages.failures else why)
        return
    settings = partial(plot_settings, averages, name)
    section.plot = gallery.faults.attempt(f"The plot of {name or 'the waveforms'}", settings)
    draw = partial(waveform_figure, averages, name)
    section.waveforms = drawn(gallery, f"{name}-waveforms", draw)
    if set(averages.measured(name)) & set(averages.results.study.lateral_waveforms):
        section.remarks.append(lateral.MEANING)
    if not (feature and (feature.channels or feature.pool)) and len(averages.sensors) > 2:
        section.remarks.append(
            "No channel is named, so the figures show where the grand average is largest. That "
            "choice is made from the data, for display only."
        )
    for kind in [kind for owner, kind in averages.maps if owner == name]:
        draw = partial(map_figure, averages, name, kind)
        section.pictures += drawn(gallery, f"{name}-maps-{kind}", draw)
    if any(averages.windows(name).values()) and not section.pictures:
        section.remarks.append(
            f"There are no scalp maps, which need {FEWEST_SENSORS} good sensors with positions."
        )
