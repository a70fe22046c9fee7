"""For each kind of method: what to give it, how to call it, and what it must return."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import mne
import numpy as np
import pandas as pd

import erpkit
from erpkit_tools.checks import simulated
from erpkit_tools.checks.contents import CONTAINERS, Contents, contents, differences, in_any_order
from erpkit_tools.checks.simulated import Change

# Sums in another order round differently, and iterative fits stop within their own tolerance.
ROUNDING, CONVERGENCE = 1e-9, 1e-4
SUPPLY = "If it needs other data or parameters, set example, example_data or example_study."


class Failed(Exception):  # noqa: N818
    """The method breaks the contract. The message says what to fix."""


class Skipped(Exception):  # noqa: N818
    """The check does not apply. The message says why."""


def require(condition: Any, fix: str) -> None:
    """Fail with `fix` unless the condition holds."""
    if not condition:
        raise Failed(fix)


def agree(first: Contents, second: Contents, tolerance: float, message: str) -> None:
    """Fail if any parts differ. Their names fill the braces in `message`."""
    changed = differences(first, second, tolerance)
    require(not changed, message.format(erpkit.listing(changed, 3)))


class Probe:
    """Runs one method on simulated data, in each of the `forms` in which it may meet data."""

    forms: ClassVar[tuple[str, ...]] = ("epochs",)
    verb: ClassVar[str]

    def __init__(self, method: Any, folder: Path, file: Path | None) -> None:
        self.method, self.folder, self.file = method, folder, file
        self.needs_continuous = getattr(type(method), "needs_continuous", False) is True
        # The recording from which the latest input was cut.
        self.source: mne.io.BaseRaw | None = None

    @functools.cached_property
    def raw(self) -> mne.io.BaseRaw:
        """The recording, which is never handed out."""
        raw: mne.io.BaseRaw = self.method.example_data(simulated.recording())
        return raw

    @functools.cached_property
    def runs(self) -> dict[str, tuple[Contents, Any, Any]]:
        """For each form that is not refused: the input as it was, as it is now, and the output."""
        runs, refusals = {}, []
        for form in self.forms:
            before = contents(data := self.input(form))
            try:
                runs[form] = before, data, self.call(data)
            except erpkit.ErpkitError as error:
                refusals.append(f"the {form} ({str(error).rstrip('.')})")
        require(runs, f"It refused {' and '.join(refusals)}. {SUPPLY}")
        return runs

    def recording(self, change: Change = "", bad: list[str] | None = None) -> mne.io.BaseRaw:
        """Return a fresh recording with one bad channel, or with those of `bad`."""
        bad = bad or simulated.spare_channel(self.method, self.raw.info)
        return simulated.altered(self.raw, bad, change)

    def input(self, form: str, change: Change = "", bad: list[str] | None = None) -> Any:
        """Return `recording` in one of the `forms`."""
        self.source = self.recording(change, bad)
        return self.source if form == "recording" else simulated.cut(self.source)

    @contextlib.contextmanager
    def working_on(self, waveform: str) -> Iterator[None]:
        """Give a method that asks for it the recording behind the latest input."""
        if not self.needs_continuous:
            yield
            return
        with erpkit.scope(waveform=waveform), simulated.as_continuous(self.source):
            yield

    def call(self, data: Any) -> Any:
        """Return what the method makes of the data."""
        return getattr(self.method, self.verb)(data)

    def result(self, output: Any) -> Contents:
        """Return the parts of an output on which order and bad channels must have no effect."""
        bad = output.info["bads"] if isinstance(output, CONTAINERS) else []
        ignored = [f"channel {name}" for name in bad]
        return {name: part for name, part in contents(output).items() if name not in ignored}

    def examine(self, data: Any, output: Any) -> None:
        """Fail if the output has the wrong shape or unit."""
        raise NotImplementedError


def _eeg_names(info: mne.Info) -> list[str]:
    return erpkit.channels_by_type(info, info.ch_names).get("eeg", [])


def _same_scale(data: Any, output: Any, factor: float = 100) -> None:
    names = [
        name
        for name in erpkit.good_channels(output.info)
        if name in erpkit.good_channels(data.info)
    ]
    for kind, own in erpkit.channels_by_type(data.info, names).items():
        if kind in erpkit.channels_by_type(output.info, own):
            before, after = data.get_data(own), output.get_data(own)
            require(np.isfinite(after).all(), f"Good {kind} channels hold NaN. Return numbers.")
            ratio = after.std() / before.std()
            require(
                1 / factor < ratio < factor,
                f"Its {kind} signal is {ratio:.2g} times the size of the simulated one. Return SI "
                "units, such as volts, as MNE does.",
            )


class _Preprocessor(Probe):
    forms, verb = ("recording", "epochs"), "apply"

    def examine(self, data: Any, output: Any) -> None:
        kind = next(kind for kind in CONTAINERS if isinstance(data, kind))
        name = kind.__name__.removeprefix("Base")
        require(isinstance(output, kind), f"Given {name}, apply must return {name}.")
        require(output is not data, "apply returned its input. Return inst.copy().")
        if kind is mne.BaseEpochs:
            self.examine_epochs(data.events, output.events)
        if self.method.kind == "preprocessor":
            added = set(output.ch_names) - {*data.ch_names, *self.method.new_channels()}
            require(not added, f"Name the added channels in new_channels: {sorted(added)}.")
        _same_scale(data, output)

    def examine_epochs(self, given: np.ndarray, returned: np.ndarray) -> None:
        require(len(returned), f"It kept no epoch. {SUPPLY}")
        if len(returned) < len(given):
            # Only their samples tell which epochs are left.
            kept = given[np.isin(given[:, 0], returned[:, 0])]
            same = np.array_equal(kept[:, [0, 2]], returned[:, [0, 2]])
        else:
            same = np.array_equal(given[:, 2], returned[:, 2])
        require(same, "Return the epochs that you keep in order, each with its row of events.")


class _Reference(_Preprocessor):
    def examine_epochs(self, given: np.ndarray, returned: np.ndarray) -> None:
        same = np.array_equal(given[:, 2], returned[:, 2])
        require(same, "Keep the number and order of epochs. A reference drops no trial.")

    def examine(self, data: Any, output: Any) -> None:
        super().examine(data, output)
        same = set(output.ch_names) == set(data.ch_names) and len(output.times) == len(data.times)
        require(same, "With no electrodes given, return every channel and time.")
        eeg = _eeg_names(data.info)
        if others := [name for name in data.ch_names if name not in eeg]:
            same = np.array_equal(data.get_data(others), output.get_data(others))
            require(same, "It changed channels that are not EEG. Let them pass through.")
        # The electrodes may come back as another type, such as csd.
        good = [name for name in eeg if name not in output.info["bads"]]
        finite = np.isfinite(output.get_data(good)).all()
        require(finite, "Good electrodes hold NaN. Return numbers.")
        subset = set(self.method.apply(data, eeg[1:]).ch_names) - set(others)
        require(subset == set(eeg[1:]), "Of the EEG, return only the given electrodes.")


class _Selector(Probe):
    verb = "select"

    def result(self, output: Any) -> Contents:
        return {"the choice of trials": np.asarray(output)}

    def examine(self, data: Any, output: Any) -> None:
        mask = np.asarray(output)
        require(
            mask.dtype == bool and mask.shape == (len(data),),
            f"select returned {mask.dtype} of shape {mask.shape}. Return one boolean for each of "
            f"the {len(data)} trials.",
        )
        require(mask.any(), f"It kept no trial. Limits are in µV and data in volts. {SUPPLY}")


class _Estimator(Probe):
    def input(self, form: str, change: Change = "", bad: list[str] | None = None) -> Any:
        epochs = super().input(form, change, bad)
        return epochs["target"] if self.needs_continuous else epochs

    def call(self, data: Any) -> Any:
        with self.working_on("target"):
            return self.method.estimate(data)

    def examine(self, data: Any, output: Any) -> None:
        require(isinstance(output, mne.Evoked), "estimate must return an mne.Evoked.")
        same = output.times.shape == data.times.shape and np.allclose(output.times, data.times)
        require(same, "The average is not on the epochs' times. Pass tmin=epochs.tmin.")
        lost = set(erpkit.good_channels(data.info)) - set(output.ch_names)
        require(not lost, f"The average lacks {sorted(lost)}. Return every good channel.")
        require(
            1 <= output.nave <= len(data),
            f"Its nave is {output.nave}, of {len(data)} trials. Set it to the number that it used.",
        )
        _same_scale(data.average(picks="all"), output)


class _Feature(Probe):
    forms = ("condition", "contrast")

    def input(self, form: str, change: Change = "", bad: list[str] | None = None) -> Any:
        epochs = super().input(form, change, bad)
        a, b = (erpkit.Waveform.from_mne(epochs[name]) for name in ("target", "standard"))
        return (
            a if form == "condition" else erpkit.Waveform.combine("difference", [(1, a), (-1, b)])
        )

    def call(self, data: Any) -> Any:
        with self.working_on(data.name):
            output = self.method.evaluate(data)
        if not any(np.isfinite(row.value) for row in output.measurements):
            raise erpkit.NotMeasurable(next((row.note for row in output.measurements), "no value"))
        return output

    def result(self, output: Any) -> Contents:
        values: Contents = {}
        for row in output.measurements:
            values.setdefault(f"{row.measure} at {row.channel}", []).append(row.value)
        if isinstance(output.single_trials, pd.DataFrame):
            values |= contents(in_any_order(output.single_trials), "single trials")
        return values

    def examine(self, data: Any, output: Any) -> None:
        table, declared = pd.DataFrame(output.measurements), self.method.measure_names()
        unknown = set(table["measure"]) - set(declared)
        require(not declared or not unknown, f"Add {sorted(unknown)} to measures.")
        twice = table.duplicated(["measure", "channel"]).any()
        require(not twice, "Yield one Measurement for each measure and channel, not several.")
        sizes = table["value"].abs().groupby([table["measure"], table["unit"]]).max().dropna()
        for (measure, unit), size in zip(sizes.index, sizes, strict=True):
            require(
                unit not in ("V", "T", "µV", "μV") and not (unit == "uV" and 0 < size < 1e-4),
                f"{measure} is {size:.2g} {unit}. Use the data and the unit of self.signals, which "
                'for EEG are microvolts and "uV".',
            )
            require(
                "latency" not in measure or not (unit == "ms" and 0 < size < 1),
                f"{measure} is {size:.2g} ms, which looks like seconds. Multiply it by 1000.",
            )
        is_table = isinstance(output.single_trials, pd.DataFrame | None)
        require(is_table, "single_trials must be a pandas DataFrame.")
        for key, array in output.arrays.items():
            require(not np.asarray(array).dtype.hasobject, f"Save numbers or text in {key!r}.")


class _Statistic(Probe):
    forms = ("study",)

    def input(self, form: str, change: Change = "", bad: list[str] | None = None) -> Any:
        if bad or (change and type(self.method).compute is erpkit.Statistic.compute):
            raise Skipped("it sees measurements, and no channel's signal")
        results = copy.deepcopy(simulated.results(self.method, change))
        study = results.study
        if self.method.kind == "statistic":
            statistics = {**study.statistics, self.method.name: self.method}
            study = study.model_copy(update={"statistics": statistics})
        return dataclasses.replace(results, study=study)

    def call(self, data: Any) -> Any:
        self.method.check(data.study)
        output = self.method.compute(data)
        require(isinstance(output, erpkit.Outcome), "compute must return an erpkit.Outcome.")
        require(isinstance(output.table, pd.DataFrame), "An Outcome's table is a DataFrame.")
        own = output.table.filter(self.method.columns) if self.method.columns else output.table
        if len(own.columns) and own.isna().all(axis=None):
            raise erpkit.NotMeasurable(next(iter(output.table.get("note", [])), "no value"))
        return output

    def result(self, output: Any) -> Contents:
        tables = {"": output.table, "rows": output.rows, **output.more}
        return contents({k: in_any_order(v) for k, v in tables.items() if v is not None})

    def examine(self, data: Any, output: Any) -> None:
        lost = [name for name in self.method.columns if name not in output.table]
        require(not lost, f"Its table lacks {lost}. Return them, or take them out of columns.")
        for name in set(self.method.p_columns) & set(output.table):
            valid = output.table[name].dropna().between(0, 1).all()
            require(valid, f"The column {name} must hold probabilities from 0 to 1, or NaN.")


class _Writer(_Statistic):
    def input(self, form: str, change: Change = "", bad: list[str] | None = None) -> Any:
        if change or bad:
            raise Skipped("a writer may show every channel, in the order of the results")
        results = super().input(form)
        # The run is shared, and a faulty writer may damage its folder.
        own = shutil.copytree(results.folder, Path(tempfile.mkdtemp(dir=self.folder), "results"))
        return dataclasses.replace(results, folder=own)

    def call(self, data: Any) -> Any:
        self.method.write(data, folder := Path(tempfile.mkdtemp(dir=self.folder)))
        return folder

    def examine(self, data: Any, output: Any) -> None:
        require(contents(output), "It wrote nothing. Write under the folder that write is given.")


class _Recipe(Probe):
    forms = ("example",)

    def input(self, form: str, change: Change = "", bad: list[str] | None = None) -> Any:
        if change or bad:
            raise Skipped("a recipe is given no data")

    def call(self, data: Any) -> Any:
        path = self.method.simulate(folder := Path(tempfile.mkdtemp(dir=self.folder)))
        written = isinstance(path, Path) and path.is_file() and path.is_relative_to(folder)
        require(written, "simulate must return the path of a study file that it wrote in folder.")
        self.file = path
        return folder

    def examine(self, data: Any, output: Any) -> None:
        require(
            erpkit.load_study(str(self.file)).simulated, "Put simulated = true in its study file."
        )


class _Reader(Probe):
    forms = ("file",)

    @functools.cached_property
    def path(self) -> Path:
        path = self.file or self.method.example_file(self.raw.copy(), self.folder)
        if path is None:
            raise Skipped("there is no file to read: give one with --file, or add example_file")
        if not path.exists():
            raise erpkit.DataError(f"There is no file {path}. Check the path.")
        return Path(path)

    def input(self, form: str, change: Change = "", bad: list[str] | None = None) -> Any:
        if change or bad:
            raise Skipped("a reader returns the channels as the file has them")
        files = self.method.files(self.method.recordings(self.path)[0].path)
        return {path.name: (path.stat().st_size, path.stat().st_mtime_ns) for path in files}

    def call(self, data: Any) -> Any:
        output = self.method.load(self.method.recordings(self.path)[0].path)
        data.update(self.input("file"))
        return output

    def examine(self, data: Any, output: Any) -> None:
        require(self.method.claims(self.path), f"It does not claim {self.path.name}. Set suffixes.")
        averages = isinstance(output, list) and {type(o) for o in output if o is not None}
        require(
            all(issubclass(kind, mne.Evoked) for kind in averages)
            if averages
            else isinstance(output, CONTAINERS[:2]),
            "read must return a Raw, an Epochs or a list of Evoked.",
        )
        inst = output[0] if averages else output
        if self.file is None:
            same = abs(inst.info["sfreq"] / self.raw.info["sfreq"] - 1) < 1e-3
            require(same, f"It read {inst.info['sfreq']:g} Hz. Return the file's sampling rate.")
            _same_scale(self.raw, inst, 1.1 if isinstance(inst, mne.io.BaseRaw) else 100)
        if eeg := _eeg_names(inst.info):
            size = np.nanmedian(np.nanstd(inst.get_data(eeg), axis=-1))
            require(not 0 < size < 1e-9 and size < 0.1, f"Its EEG is {size:.2g} V. Return volts.")


PROBES: dict[str, type[Probe]] = {
    "reader": _Reader,
    "preprocessor": _Preprocessor,
    "reference": _Reference,
    "selector": _Selector,
    "estimator": _Estimator,
    "feature": _Feature,
    "statistic": _Statistic,
    "writer": _Writer,
    "recipe": _Recipe,
}
