"""Every subject's peak, in a window centred on the group's (Yau et al. 2017)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

import erpkit
from erpkit_measures import group_window
from erpkit_measures.cells import cells
from erpkit_measures.citations import YAU
from erpkit_measures.field_power import sensors
from erpkit_measures.group_measures import MEASURES, blank_rows, measure_subject
from erpkit_measures.mean_amplitude import MeanAmplitude
from erpkit_measures.signal_feature import labelled_signals
from erpkit_measures.stored import blanks_marked
from erpkit_measures.wording import joined, span, when_and_where

if TYPE_CHECKING:
    import mne
    import pandas as pd

Polarity = Literal["positive", "negative"]


class GroupPeak(erpkit.Statistic):
    """Find the group's peak, and measure every subject in a window centred there."""

    name = "group-peak"
    citations = (YAU,)
    columns = ("latency", "start", "end", "amplitude", "unit", "n")
    example = {"channels": ["Pz"], "window": [0.25, 0.5], "polarity": "positive"}

    polarity: Polarity | dict[str, Polarity]
    """Whether the peak is positive or negative, or a table that says so for each waveform. A key
    such as "mmf" covers "mmf/pitch" and "mmf/vowel"."""
    centre: Literal["mean", "gfp", "mean-gfp"] = "mean"
    """Whose peak centres the window: that of the grand mean at each channel (mean), of the grand
    mean's global field power (gfp), or of the mean of the subjects' own (mean-gfp)."""
    sensors: Literal["eeg", "mag", "grad", "axial", "csd", "seeg", "ecog", "dbs"] | None = None
    """The sensor type of the global field power. It is needed if there are several."""
    window: erpkit.Window | None = None
    """Where to seek the group's peak, in seconds. By default from 0 to the epoch's end."""
    width: erpkit.Seconds = Field(default=0.1, gt=0)
    """The whole width of the window in which subjects are measured, in seconds."""
    waveforms: erpkit.Names | None = Field(default=None, min_length=1)
    """What to measure. By default the contrasts, or the conditions if there are none."""
    channels: erpkit.Names | None = Field(default=None, min_length=1)
    """Where to measure. By default every good channel of the subset."""
    pool: bool = False
    """Measure the mean of the channels instead of each one."""
    localizer: str | None = None
    """The waveform whose peak sets every window. By default each waveform has its own."""

    def measure_names(self) -> list[str]:
        """Name the measures that join ``features.tsv``."""
        return list(MEASURES)

    @property
    def _scope(self) -> MeanAmplitude:
        """A feature with this statistic's waveforms, channels and search window."""
        names = ("waveforms", "channels", "pool", "window")
        return MeanAmplitude(**{name: getattr(self, name) for name in names})

    def _polarity(self, waveform: str) -> Polarity:
        if isinstance(self.polarity, str):
            return self.polarity
        if waveform in self.polarity:
            return self.polarity[waveform]
        found = {value for key, value in self.polarity.items() if _covers(key, waveform)}
        if len(found) != 1:
            raise erpkit.StudyError(
                f"polarity must give {waveform!r} one polarity, and gives it {len(found)}. Add it "
                "by its whole name, or leave it out of waveforms."
            )
        return found.pop()

    def check(self, study: erpkit.Study) -> None:
        """Check the waveforms, their polarities and the windows."""
        unused = [
            n for n in ("feature", "measure", "average_over", "correction") if getattr(self, n)
        ]
        unused += [f"where.{n}" for n in ("feature", "measure", "channel") if n in self.where]
        if unused:
            raise erpkit.StudyError(
                f"group-peak measures waveforms and tests nothing, so {unused[0]} does not apply. "
                "Set it in a later statistic that names this one as its feature."
            )
        if self.sensors and self.centre == "mean":
            raise erpkit.StudyError('sensors applies only with centre = "gfp" or "mean-gfp".')
        super().check(study)
        every = study.alternatives("epochs")
        for epochs in every:
            self._scope.check(study.model_copy(update={"epochs": epochs}))
        for key in () if isinstance(self.polarity, str) else self.polarity:
            if not any(_covers(key, name) for name in study.waveforms):
                hint = erpkit.suggest(key, study.waveforms)
                raise erpkit.StudyError(f"polarity: there is no waveform {key!r}. {hint}")
        if self.localizer is not None:
            if self.localizer not in study.waveforms:
                hint = erpkit.suggest(self.localizer, study.waveforms)
                raise erpkit.StudyError(
                    f"localizer: there is no waveform {self.localizer!r}. {hint}"
                )
            self._polarity(self.localizer)
        for name in study.waveforms_of(self._scope):
            self._polarity(name)
        if any(own.window and self.width > own.window[1] - own.window[0] for own in every):
            raise erpkit.StudyError(
                f"width = {self.width:g} is longer than the epoch. Times are in seconds: for "
                f"{self.width:g} ms, write {self.width / 1000:g}."
            )

    def _cells(
        self, results: erpkit.Results
    ) -> Iterator[tuple[erpkit.Variant, str, str, pd.DataFrame]]:
        """Yield each distinct variant, session and waveform, with its rows of the waveforms."""
        names = results.study.waveforms_of(self._scope)
        table = self.without_repeats(self._chosen(results), results)
        table = table.sort_values("waveform", key=lambda own: own.map(names.index), kind="stable")
        for variant, session, cell in cells(results, table):
            yield variant, session, cell["waveform"].iloc[0], cell

    def _chosen(self, results: erpkit.Results) -> pd.DataFrame:
        names, every = results.study.waveforms_of(self._scope), results.waveforms
        return self.narrow(every[every["waveform"].isin(names)], results)

    def _localizer(
        self, results: erpkit.Results, variant: erpkit.Variant, session: str
    ) -> dict[str, mne.Evoked] | None:
        """Read the localizer of the subjects whom `where` keeps and statistics use."""
        if self.localizer is None:
            return None
        rows = results.rows(results.waveforms, variant, session)
        rows = rows[(rows["waveform"] == self.localizer) & rows["included"]]
        rows = rows[rows["subject"].isin(self._chosen(results)["subject"])]
        return _averages(results, variant, session, self.localizer, rows)

    def compute(self, results: erpkit.Results) -> erpkit.Outcome:
        """Return the windows as the table, and the subjects' measures as rows of the features."""
        import pandas as pd

        measured_names = set(self._chosen(results)["waveform"])
        if self.localizer in measured_names & set(results.study.conditions):
            erpkit.warn(
                f"The localizer {self.localizer!r} is one of the measured conditions, so the "
                "window favours its noise, and comparing it with another gives too many false "
                "alarms. Use separate trials, or a contrast that is the mean of the conditions."
            )
        windows, rows, roster = [], [], erpkit.Roster(self, results)
        keys = [*self.keys_that_matter(results), "waveform"]
        for variant, session, name, cell in self._cells(results):
            place = {key: cell[key].iloc[0] for key in keys}
            averages = _averages(results, variant, session, name, cell)
            used = [subject for subject in cell["subject"][cell["included"]] if subject in averages]
            localizer = self._localizer(results, variant, session)
            found, measured = self.locate_and_measure(averages, name, used, localizer)
            for window in found:
                own = _behind(cell, measured, used, window)
                missing = roster.note(own, place)
                windows.append(place | window | {"note": joined(window["note"], missing)})
            if any(math.isnan(window["start"]) for window in found):
                why = next(window["note"] for window in found if math.isnan(window["start"]))
                erpkit.warn(f"{name} is not measured at every channel: {why}.")
            blank = [row for window in found for row in blank_rows(window["channel"], "")]
            for subject, n_trials, remark in cell[["subject", "n_trials", "note"]].to_numpy():
                shared = place | {"subject": subject, "n_trials": n_trials}
                rows += [
                    shared | vars(row) | {"note": joined(row.note, remark)}
                    for row in measured.get(subject, blank)
                ]
        table = pd.DataFrame(rows)
        units = table["unit"].mask(table["unit"] == "")
        table["unit"] = units.groupby([table["measure"], table["channel"]]).transform("first")
        if set(results.keys[1:]) - set(keys):
            # Variants that differ only in features share this work, and each gets its rows.
            table = self._chosen(results)[[*results.keys, "waveform"]].merge(table)
        return erpkit.Outcome(pd.DataFrame(windows), rows=table)

    def locate_and_measure(
        self,
        averages: dict[str, mne.Evoked],
        waveform: str = "",
        used: list[str] | None = None,
        localizer: dict[str, mne.Evoked] | None = None,
    ) -> tuple[list[dict[str, Any]], dict[str, list[erpkit.Measurement]]]:
        """Return each channel's window, and each subject's measurements.

        `averages` holds one waveform by subject. The peak is that of the subjects in `used`, who
        are by default all, or else that of the averages in `localizer`.
        """
        polarity = self._polarity(waveform)
        chosen = {subject: averages[subject] for subject in (averages if used is None else used)}
        sought = polarity
        if localizer is not None:
            chosen, sought = localizer, self._polarity(self.localizer or waveform)
        elif self.localizer is not None:
            raise erpkit.StudyError(f"Pass the averages of {self.localizer!r} as localizer.")
        labels = [n for e in averages.values() for n in self._scope.channel_labels(e.info)]
        curves, reason, remarks = {}, "", []
        try:
            group = erpkit.Group.of(chosen)
            curves, remarks = (
                group_window.curves(self, self._scope, group, chosen, labels),
                group.notes,
            )
        except erpkit.NotMeasurable as error:
            reason = f"in the localizer, {error}" if self.localizer else str(error)
        windows = []
        together: dict[tuple[float, float, str], list[str]] = {}
        for label in dict.fromkeys(labels or self.channels or ["all"]):
            window = group_window.around_peak(self, curves.get(label), sought, reason)
            together.setdefault((window["start"], window["end"], window["note"]), []).append(label)
            note = joined(window["note"], *remarks)
            windows.append({"channel": label, **window, "n": len(chosen), "note": note})
        measured = {
            subject: [
                row
                for (start, end, note), names in together.items()
                for row in measure_subject(
                    self._scope, evoked, names, (start / 1000, end / 1000), polarity, note
                )
            ]
            for subject, evoked in averages.items()
        }
        return windows, measured

    def figures(self, results: erpkit.Results, name: str) -> Iterator[erpkit.Figure]:
        """Draw the subjects' waveforms with the windows, in the first variant."""
        from erpkit_measures.group_figure import MOST_PANELS, Panel, draw

        every = list(self._cells(results))
        first = every[0][:2]
        table = results.rows(results.outcomes[name].table, *first)
        powers, waves = [], []
        for variant, session, waveform, cell in [c for c in every if c[:2] == first][:MOST_PANELS]:
            averages = _averages(results, variant, session, waveform, cell[cell["included"]])
            found = table[(table["waveform"] == waveform) & table["start"].notna()]
            by_channel: dict[str, dict[str, erpkit.Signal]] = {}
            for subject, evoked in averages.items():
                whole = self._scope.model_copy(update={"window": None})
                for signal in labelled_signals(whole, evoked):
                    by_channel.setdefault(signal.channel, {})[subject] = signal
            for channel, start, end in found[["channel", "start", "end"]].to_numpy():
                if channel in by_channel:
                    waves.append(Panel(waveform, by_channel[channel], (start / 1000, end / 1000)))
            if self.centre != "mean" and len(found) and waves:
                averages = self._localizer(results, variant, session) or averages
                kind = group_window.sensor_type(self.sensors, erpkit.Group.of(averages).info)
                own = {
                    s: group_window.whole_power(e, kind)
                    for s, e in averages.items()
                    if kind in sensors(e.info)
                }
                powers.append(Panel(self.localizer or waveform, own, waves[-1].window))
        for title, panels in ("Global field power", powers), ("Measured waveforms", waves):
            if panels:
                yield draw(title, panels, results, *first)

    def under_noise(self, measure: str) -> erpkit.UnderNoise:
        """Declare a bias, also of the mean, whose window may come from the same trials.

        A localizer changes nothing here: saved averages do not show whether it is independent.
        """
        return erpkit.UnderNoise(biased=True)

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        which = str(self.polarity)
        if isinstance(self.polarity, dict):
            which = ", ".join(f"{value} for {key}" for key, value in self.polarity.items())
        measured = self._scope.model_copy(update={"window": None})
        source = f" of {self.localizer}" if self.localizer else ""
        return (
            f"Each subject's peak ({which}) and mean amplitude were measured "
            f"{when_and_where(measured, f'within {self.width * 1000:g} ms')}, centred on the peak "
            f"of {group_window.CURVES[self.centre]}{source} "
            f"{span(self.window) if self.window else 'from time 0 on'}."
        )


def _covers(key: str, waveform: str) -> bool:
    return set(key.split("/")) <= set(waveform.split("/"))


def _averages(
    results: erpkit.Results, variant: erpkit.Variant, session: str, name: str, cell: pd.DataFrame
) -> dict[str, mne.Evoked]:
    """Read the waveform of each subject in `cell` who has one."""
    cell = cell[cell["file"] != ""].sort_values("included", ascending=False, kind="stable")
    with suppress(erpkit.NotMeasurable):
        results.group(name, variant, session)  # This opens all the files at once.
    return {
        subject: blanks_marked(results.evoked(subject, name, variant, session))
        for subject in cell["subject"]
    }


def _behind(
    cell: pd.DataFrame,
    measured: dict[str, list[erpkit.Measurement]],
    used: list[str],
    window: dict[str, Any],
) -> pd.DataFrame:
    """Return the cell's rows, with a ``value`` for the subjects who count at a window's channel."""
    values = {
        subject: row.value
        for subject in used
        for row in measured[subject]
        if (row.measure, row.channel) == ("mean_amplitude", window["channel"])
    }
    rows = cell.drop(columns="feature", errors="ignore")
    return rows.assign(channel=window["channel"], value=cell["subject"].map(values))
