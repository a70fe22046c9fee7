"""What all methods share."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import BaseModel, ValidationInfo, ValidatorFunctionWrapHandler, model_validator

from erpkit.context import current
from erpkit.errors import DataError, NotMeasurable, StudyError, explain
from erpkit.methods.parameters import Settings

if TYPE_CHECKING:
    import matplotlib.figure
    import mne
    import pandas as pd

    from erpkit.results.results import Results
    from erpkit.study.model import Study


@dataclass(frozen=True)
class Citation:
    """A published source. `authors` is in BibTeX's form: ``"Yao, D. and Qin, Y."``."""

    authors: str
    year: int
    title: str
    journal: str
    doi: str = ""


@dataclass(frozen=True)
class Figure:
    """A figure for the report, with the numbers that it draws.

    With a `subject`, it goes into that subject's section.
    """

    title: str
    figure: matplotlib.figure.Figure
    caption: str = ""
    data: pd.DataFrame | None = None
    subject: str | None = None


class Method(Settings):
    """A method, whose fields are its parameters. It never changes its input.

    A field whose type is a base class, such as ``erpkit.Selector``, takes a method as the study
    file writes one. A field named ``channels`` is checked against the data before a run.
    """

    kind: ClassVar[str] = ""
    name: ClassVar[str] = ""
    """What study files call it."""
    citations: ClassVar[tuple[Citation, ...]] = ()
    example: ClassVar[dict[str, Any]] = {}
    """Parameters that work on ordinary 10-20 EEG epochs from -0.2 to 0.8 s."""
    example_study: ClassVar[dict[str, Any]] = {}
    """Tables that replace those of the study on which a statistic or writer is checked."""

    @model_validator(mode="wrap")
    @classmethod
    def _by_name(
        cls, value: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        if not cls.name and not isinstance(value, Method) and cls.__module__.startswith("erpkit."):
            return build_method(value, info.context, cls.kind)
        if isinstance(value, dict) and value.get("use") == cls.name:
            value = {key: item for key, item in value.items() if key != "use"}
        return handler(value)

    def settings(self) -> dict[str, Any]:
        """Return the method as a study file's table, with every default filled in."""
        return {"use": self.name, **{name: plain(value) for name, value in self}}

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        given = ", ".join(f"{name} = {plain(value)}" for name, value in self if value)
        return f"The {self.kind} {self.name} was used" + (f" ({given})." if given else ".")

    def rng(self) -> np.random.Generator:
        """Return a fresh generator keyed on the seed, the place in the study and this method."""
        at = current()
        place = [at.seed, at.subject, at.session, at.task, at.run, at.waveform, at.resample]
        digest = hashlib.sha256(json.dumps([*place, self.kind, self.name]).encode()).digest()
        return np.random.default_rng(int.from_bytes(digest))

    def keep(self, **arrays: Any) -> None:
        """Save arrays with the subject's results, for ``results.saved(self.name)`` to return."""
        context = current()
        if context.kept is not None and context.resample is None:
            context.kept.append((self.name, context, arrays))

    def check(self, study: Study) -> None:
        """Raise ``erpkit.StudyError`` if the parameters do not fit the study, before any work."""

    def example_data(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """Return the recording to be checked on, if the simulated EEG in `raw` will not do.

        Keep its annotations, which mark the events ``standard`` and ``target``.
        """
        return raw

    def figures(self, results: Results, name: str) -> Iterable[Figure]:
        """Draw figures for the report, once the study has run.

        `name` is what the study file calls this feature or statistic, or else the method's name.
        """
        return ()


def build_method(value: Any, context: Any, *kinds: str) -> Any:
    """Make a method from its name, or from a table with ``use`` and its parameters."""
    from erpkit.methods.discovery import find_method

    if isinstance(value, Method):
        return value
    if isinstance(value, str):
        features = (context or {}).get("features", {}) if "feature" in kinds else {}
        if value in features:
            # Without itself, so that a feature which names itself is an error and not a loop.
            others = {name: table for name, table in features.items() if name != value}
            return build_method(features[value], {**context, "features": others}, *kinds)
        value = {"use": value}
    table = dict(value) if isinstance(value, dict) else {}
    name = table.pop(next((key for key in table if str(key).lower() == "use"), None), None)
    if not isinstance(name, str):
        raise ValueError(
            f'Name one {" or ".join(kinds)}, as "NAME" or in a table with use = "NAME".'
        )
    if rebuild := (context or {}).get("rebuild"):
        # A finished run is being opened, whose methods need not be installed.
        return rebuild(name, table, kinds)
    return find_method(name, *kinds).model_validate(table, context=context)


def offers(method: Method, shortcut: str, usual: str) -> bool:
    """Tell whether a shortcut still stands for the usual way, which a subclass may have changed."""
    owner = next(cls for cls in type(method).__mro__ if {shortcut, usual} & set(vars(cls)))
    return shortcut in vars(owner)


def nested(value: Any) -> Iterator[Any]:
    """Yield a setting and all that it holds, such as the files that a method's methods name."""
    yield value
    if isinstance(value, BaseModel | dict):
        value = list(dict(value).values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from nested(item)


def plain(value: Any) -> Any:
    """Return settings as the types that JSON has."""
    if isinstance(value, Method):
        return value.settings()
    if isinstance(value, BaseModel | dict):
        return {str(key): plain(item) for key, item in dict(value).items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return value.as_posix()
    return value if isinstance(value, str | int | float | None) else str(value)


@contextmanager
def blame(what: str) -> Iterator[None]:
    """Put `what` before the message of any error in the block."""
    try:
        yield
    except NotMeasurable:
        raise
    except Exception as error:
        kind = StudyError if isinstance(error, StudyError) else DataError
        raise kind(f"{what}: {explain(error)}") from error
