"""The reader of KIT, Yokogawa and Ricoh MEG recordings."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, Self

import mne
import numpy as np
from pydantic import Field, field_validator, model_validator

import erpkit
from erpkit_hardware import kit_head
from erpkit_hardware.companions import aliased
from erpkit_hardware.kit_triggers import trigger_marks
from erpkit_hardware.library import read_sentence, reading
from erpkit_hardware.marks import annotate
from erpkit_hardware.sqd import check_recording, is_kit


class Kit(erpkit.Reader):
    """Reads continuous KIT recordings, with events from their analogue trigger lines."""

    name = "kit"
    suffixes = (".con", ".sqd")

    triggers: list[int | str] = Field(default=[], max_length=32)
    """The trigger lines, by name or by channel number from 0. By default they are found."""
    polarity: Literal["auto", "high", "low"] = "auto"
    """The level of a pulse. By default it is the level at which each line spends less time."""
    threshold: float | None = None
    """The voltage that a pulse crosses. By default it is halfway between a line's two levels."""
    coding: Literal["lines", "binary"] = "lines"
    """Whether each line gives its own events, or `triggers` are one code's bits, lowest first."""
    markers: list[erpkit.File] = Field(default=[], max_length=2)
    """The marker-coil file, or the two from before and after the run. Paths take placeholders."""
    head_shape: erpkit.File | None = None
    """The digitized head shape (`.hsp`, or `.txt` in mm)."""
    fiducials: erpkit.File | None = None
    """The digitized nasion, left ear, right ear and five coils (`.elp`, or `.txt` in mm)."""
    max_movement: float | None = Field(default=None, gt=0)
    """Fail the subject if a coil moved by more than this many mm between the two `markers`."""

    @field_validator("triggers", "markers", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.coding == "binary" and not self.triggers:
            raise ValueError('coding = "binary" needs triggers: list the lines, lowest bit first.')
        if (self.head_shape or self.fiducials) and not (
            self.head_shape and self.fiducials and self.markers
        ):
            raise ValueError(
                "Placing the head takes markers, fiducials and head_shape. Set all three."
            )
        if self.max_movement is not None and len(set(self.markers)) < 2:
            raise ValueError("max_movement needs two markers files: from before and after the run.")
        if self.max_movement is not None and self.max_movement < 0.05:
            raise ValueError(f"max_movement is in mm: write {self.max_movement * 1000:g}.")
        for key in kit_head.PLACEHOLDER.findall(" ".join(map(str, self._patterns()))):
            if key not in kit_head.PLACEHOLDERS:
                raise ValueError(
                    f"{{{key}}} is not a placeholder. Use {{subject}}, {{session}}, {{task}} or "
                    "{run}."
                )
        return self

    @classmethod
    def claims(cls, path: Path) -> bool:
        """Also claim the ``.raw`` files that are KIT's."""
        return super().claims(path) or (path.name.lower().endswith(".raw") and is_kit(path))

    def files(self, path: Path) -> list[Path]:
        """List the recording and its head files, those of every run if no run is in scope."""
        found = [file for pattern in self._patterns() for file in kit_head.matches(pattern)]
        return list(dict.fromkeys([path, *found]))

    def read(self, path: Path) -> mne.io.BaseRaw:
        """Return the recording, with its triggers as annotations and the head in place."""
        with reading("The KIT file"):
            check_recording(path)
        files = [kit_head.locate(pattern, "markers") for pattern in self.markers]
        coils = [kit_head.read_coils(file) for file in files]
        if len(coils) == 2:
            if np.array_equal(coils[0], coils[1]):
                erpkit.warn("The two markers files hold one measurement, so movement is unknown.")
            else:
                kit_head.check_movement(coils[0], coils[1], self.max_movement)
        raw = self._open(path, coils)
        if raw.info["hpi_results"]:
            kit_head.check_fit(raw.info)
        else:
            # MNE would put the head at the helmet's origin, which a source fit would believe.
            raw.info["dev_head_t"] = None
            erpkit.note(
                "The head's position is unknown. To fit sources, set the reader's markers, "
                "fiducials and head_shape."
            )
        annotate(raw, trigger_marks(raw, self))
        return raw

    def sentence(self) -> str:
        """Return sentences for a paper's methods section."""
        text = read_sentence("KIT files", self.scale)
        if self.fiducials:
            when = ", averaged over two measurements" if len(self.markers) == 2 else ""
            text += f" The head was located from five marker coils{when}."
        if self.max_movement is not None:
            text += (
                f" Participants were excluded if a coil moved by more than {self.max_movement:g} mm"
                " during a recording."
            )
        return text

    def _patterns(self) -> list[Path]:
        return [*self.markers, *filter(None, [self.fiducials, self.head_shape])]

    def _open(self, path: Path, coils: list[np.ndarray]) -> mne.io.BaseRaw:
        head: dict[str, Any] = {}
        what = "The KIT file"
        with ExitStack() as stack:
            if self.fiducials and self.head_shape:
                elp = kit_head.locate(self.fiducials, "fiducials")
                hsp = kit_head.locate(self.head_shape, "head_shape")
                what = f"One of {path.name}, {elp.name} and {hsp.name}"
                head["mrk"] = np.mean(coils, axis=0)
                head["elp"], head["hsp"] = (stack.enter_context(aliased(x)) for x in (elp, hsp))
            with reading(what, "The selected head shape contained"):
                return mne.io.read_raw_kit(path, stim=None, **head)
