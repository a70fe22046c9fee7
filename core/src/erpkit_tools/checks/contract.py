"""The checks, and `check_method`, which runs them."""

from __future__ import annotations

import json
import pickle
import tempfile
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import mne
from pydantic import ValidationError

import erpkit
from erpkit_tools.checks.contents import Contents, contents
from erpkit_tools.checks.in_study import both_answers
from erpkit_tools.checks.probes import (
    CONVERGENCE,
    PROBES,
    ROUNDING,
    Failed,
    Probe,
    Skipped,
    agree,
    require,
)
from erpkit_tools.checks.shortcuts import check_shortcuts
from erpkit_tools.checks.simulated import Change, named_channels


@dataclass(frozen=True)
class Verdict:
    """How one check ended. `detail` is what to fix, or why the check does not apply."""

    check: str
    status: Literal["passed", "failed", "skipped"]
    detail: str = ""


def _runs(probe: Probe) -> None:
    _ = probe.runs


def _input_unchanged(probe: Probe) -> None:
    if probe.method.kind == "recipe":
        raise Skipped("a recipe is given no data")
    for form, (before, data, _) in probe.runs.items():
        agree(before, contents(data), 0, f"It changed the {form}: {{}}. Work on a copy.")
        if probe.needs_continuous:
            fresh = probe.input(form)
            before = contents(probe.source)
            probe.call(fresh)
            message = "It changed the continuous recording: {}. Work on a copy."
            agree(before, contents(probe.source), 0, message)


def _shapes_and_units(probe: Probe) -> None:
    for form, (_, data, output) in probe.runs.items():
        probe.examine(data if output is data else probe.input(form), output)


def _same_seed(probe: Probe) -> None:
    for form, (_, _, output) in probe.runs.items():
        agree(
            contents(output),
            contents(probe.call(probe.input(form))),
            ROUNDING,
            "A second call changed {}. Draw random numbers from self.rng(), read no clock, and "
            "keep nothing between calls.",
        )


def _result(probe: Probe, form: str, change: Change, bad: list[str] | None = None) -> Contents:
    data = probe.input(form, change, bad)
    try:
        return probe.result(probe.call(data))
    except erpkit.ErpkitError:
        return {"whether it refuses the data": True}


def _channel_order(probe: Probe) -> None:
    for form, (_, _, output) in probe.runs.items():
        agree(
            _result(probe, form, "reordered"),
            probe.result(output),
            CONVERGENCE,
            "Shuffling the channels changed {}. Find channels by name, and sort them by name "
            "before any step that depends on their order.",
        )


def _bad_channels(probe: Probe) -> None:
    message = (
        'Junk in a bad channel changed {}. Leave out the channels in info["bads"], as '
        "erpkit.good_channels does, and keep their mark unless you rebuild them."
    )
    for form, (_, _, output) in probe.runs.items():
        agree(_result(probe, form, "spoiled"), probe.result(output), CONVERGENCE, message)
        if form != "study" and (bad := named_channels(probe.method, probe.raw.info)[:1]):
            clean, spoiled = _result(probe, form, "", bad), _result(probe, form, "spoiled", bad)
            agree(clean, spoiled, CONVERGENCE, message)


def _same_in_a_study(probe: Probe) -> None:
    agree(
        *both_answers(probe),
        CONVERGENCE,
        "A study and MNE's own epochs disagree on {}. Let the answer depend on the data and the "
        "parameters alone, and not on erpkit.current() or on metadata that only a study adds.",
    )


def _round_trip(probe: Probe) -> None:
    method, fix = probe.method, "Use numbers, text, lists and tables that validate to themselves."
    try:
        again = type(method).model_validate(json.loads(json.dumps(method.settings())))
    except ValidationError as error:
        raise Failed(f"It refuses its own settings(): {_problems(error)}. {fix}") from error
    changed = [name for name, value in method if value != getattr(again, name)]
    require(
        not changed, f"Writing and reading its settings changed {erpkit.listing(changed)}. {fix}"
    )


def _worker(probe: Probe) -> None:
    cls = type(probe.method)
    if cls.__module__ == "__main__":
        raise Skipped("a class from a notebook or script may have to run in one process")
    require(
        "<locals>" not in cls.__qualname__,
        f"Another process cannot import {cls.__name__}. Define it at the top level of a module.",
    )
    try:
        # These bytes never leave this process: pickle is how Python hands objects to a worker.
        pickle.loads(pickle.dumps(probe.method))  # noqa: S301
    except Exception as error:
        raise Failed(
            f"It cannot be pickled ({erpkit.explain(error)}). "
            "Hold no lambda, lock or open file in it."
        ) from error


CHECKS: dict[str, Callable[[Probe], None]] = {
    "runs": _runs,
    "input unchanged": _input_unchanged,
    "shapes and units": _shapes_and_units,
    "same seed": _same_seed,
    "channel order": _channel_order,
    "bad channels": _bad_channels,
    "shortcut": check_shortcuts,
    "same in a study": _same_in_a_study,
    "round trip": _round_trip,
    "worker": _worker,
}


def _problems(error: ValidationError) -> str:
    return "; ".join(" ".join([*map(str, e["loc"]), e["msg"]]).rstrip(".") for e in error.errors())


def _judge(name: str, probe: Probe, debug: bool) -> Verdict:
    try:
        CHECKS[name](probe)
    except Skipped as reason:
        return Verdict(name, "skipped", str(reason))
    except Failed as failure:
        return Verdict(name, "failed", str(failure))
    except Exception as error:
        if debug:
            raise
        # A study wraps a method's error in one of its own.
        first: BaseException = error
        while isinstance(first, erpkit.ErpkitError) and first.__cause__:
            first = first.__cause__
        frames = traceback.extract_tb(first.__traceback__ or error.__traceback__)
        own = [f for f in frames if Path(f.filename).stem in type(probe.method).__module__]
        frame = (own or frames)[-1]
        where = f"{Path(frame.filename).name}, line {frame.lineno}"
        return Verdict(name, "failed", f"Fix the error at {where}: {erpkit.explain(error)}")
    return Verdict(name, "passed")


def _unfit_for_a_study(found: list[Verdict]) -> bool:
    """Tell whether a study would only stop at a fault that is reported already."""
    failed = {verdict.check for verdict in found if verdict.status == "failed"}
    return bool(failed & {"input unchanged", "shapes and units"})


def verdicts(
    method: type[erpkit.Method] | erpkit.Method, file: Path | str | None = None, debug: bool = False
) -> list[Verdict]:
    """Run every check. With `debug`, an error inside the method is let through."""
    cls = method if isinstance(method, type) else type(method)
    if not issubclass(cls, erpkit.Method) or cls.kind not in PROBES:
        raise TypeError(f"{cls.__name__} is no method. Subclass erpkit.Feature or another kind.")
    try:
        instance = cls.model_validate(cls.example) if method is cls else method
    except (ValidationError, TypeError) as error:
        why = _problems(error) if isinstance(error, ValidationError) else error
        fix = "Set example to parameters that work, and define every abstract method."
        return [Verdict("runs", "failed", f"It cannot be made from its example: {why}. {fix}")]
    with (
        tempfile.TemporaryDirectory(prefix="erpkit-check-", ignore_cleanup_errors=True) as folder,
        erpkit.scope(seed=1, notes=[]),
        erpkit.library_warnings(),
        mne.use_log_level("error"),
    ):
        probe = PROBES[cls.kind](instance, Path(folder), Path(file) if file else None)
        found: list[Verdict] = []
        for name in CHECKS:
            if found and found[0].status != "passed" and name not in ("round trip", "worker"):
                found.append(Verdict(name, "skipped", "the method did not run"))
            elif name == "same in a study" and _unfit_for_a_study(found):
                found.append(Verdict(name, "skipped", "first fix the failure above"))
            else:
                found.append(_judge(name, probe, debug))
        return found


def check_method(
    method: type[erpkit.Method] | erpkit.Method, *, file: Path | str | None = None
) -> list[Verdict]:
    """Run every check, and raise ``AssertionError`` with all there is to fix."""
    found = verdicts(method, file)
    if failures := [f"  {v.check}: {v.detail}" for v in found if v.status == "failed"]:
        raise AssertionError("\n".join([f"The {method.kind} {method.name} fails:", *failures]))
    return found
