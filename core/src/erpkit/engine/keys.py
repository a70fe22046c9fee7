"""The cache keys of a subject's work. Each covers all that its value depends on."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import hashlib
import json
import secrets
from enum import Enum
from numbers import Number
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np
from pydantic import BaseModel

from erpkit.cache.inputs import Inputs
from erpkit.cache.store import TRIALS
from erpkit.data.channels import own_spellings
from erpkit.engine.opening import at, named_channels, open_source, reference_channels
from erpkit.methods.base import Method
from erpkit.methods.code import code_of
from erpkit.methods.discovery import installed_methods
from erpkit.methods.feature import Feature
from erpkit.study.subjects import Source, Subject
from erpkit.study.variants import Variant

# The types whose repr tells their whole value.
_PLAIN = (
    str, bytes, Number, np.generic, Enum, NoneType, range, slice,
    datetime.date, datetime.time, datetime.timedelta,
)  # fmt: skip


def _code(method: type) -> str:
    code = code_of(method)
    return code.digest + code.run


def _digests(files: list[Path], inputs: Inputs) -> dict[str, str]:
    """Hash files. One with no content, such as a link not yet fetched, counts by its name."""
    return {str(file): inputs.digest(file) if file.is_file() else "" for file in files}


def key_of(shelf: str, inputs: Inputs, *parts: Any) -> str:
    """Hash settings after their defaults, with their methods' code and their files' content."""

    def described(value: Any) -> Any:
        match value:
            case Method():
                return [value.kind, value.name, _code(type(value)), described(dict(value))]
            case BaseModel() | dict():
                return [described(pair) for pair in dict(value).items()]
            case list() | tuple():
                return [described(item) for item in value]
            case set() | frozenset():
                return sorted(map(described, value), key=json.dumps)
            case np.ndarray():
                return described(value.tolist())
            case Path():
                files = sorted(value.rglob("*")) if value.is_dir() else [value]
                return [str(value), _digests(files, inputs)]
            case _ if dataclasses.is_dataclass(value) and not isinstance(value, type):
                fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
                return [type(value).__qualname__, described(fields)]
        # Nothing says that two values of any other type are the same, so their work is not reused.
        return repr(value) if isinstance(value, _PLAIN) else secrets.token_hex(16)

    text = json.dumps([_code(Method), described(parts)])
    return f"{shelf}/{hashlib.sha256(text.encode()).hexdigest()}"


class Keys:
    """A subject's keys, from the recordings down to the features."""

    def __init__(self, subject: Subject, inputs: Inputs) -> None:
        self.inputs, self._subject, self._study = inputs, subject, subject.study

    @functools.cached_property
    def reading(self) -> str:
        """The key of the recordings as they are opened, with their channels and conditions."""
        subject, study = self._subject, self._study
        named = [name for _, name in named_channels(study)]
        return key_of(
            "reading",
            self.inputs,
            [study.seed, subject.name, subject.session, *map(self._source, subject.sources)],
            # A reader may hand a file on to any other, as that of BIDS does.
            sorted(map(_code, installed_methods("reader"))),
            [study.channels, own_spellings(study.channels, named), study.conditions],
            sorted(set(reference_channels(study))),
        )

    def _source(self, source: Source) -> list[Any]:
        path = source.recording.path
        with at(source):
            try:
                files = source.reader.files(path) if source.reader else []
            except Exception:
                open_source(source)  # This names the cause better.
                raise
            digests = _digests(files, self.inputs)
        labels = {**vars(source.recording), "path": str(path)}
        return [labels, source.reader, source.bad_spans, digests]

    def cut(self, variant: Variant) -> str:
        """Return the key of the trials after preprocess, cut and baseline."""
        epochs = self._study.epochs
        return key_of(
            TRIALS,
            self.inputs,
            self.reading,
            [variant.labels.get("preprocess"), variant.pipeline.preprocess],
            [epochs.window, epochs.baseline, epochs.shift],
        )

    def variant(self, variant: Variant) -> str:
        """Return the key of a variant's averages and trial counts."""
        study = self._study
        rivals = study.epochs.common_trials and [study.compare.electrodes, study.compare.reference]
        parts = self.cut(variant), dict(variant.labels), variant.pipeline, study.contrasts, rivals
        return key_of("averages", self.inputs, *parts)

    def feature(self, variant: str, feature: Feature) -> str:
        """Return the key of a feature's measurements, given that of the variant."""
        return key_of("measures", self.inputs, variant, feature)
