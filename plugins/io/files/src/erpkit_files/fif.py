"""The reader of FIF files."""

from __future__ import annotations

import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any, Literal

import mne
from pydantic import Field

import erpkit
from erpkit_files.fif_tags import is_compressed, is_later_part, outline, parts
from erpkit_files.triggers import settle_triggers
from erpkit_files.wording import read_sentence


class Fif(erpkit.Reader):
    """Reads continuous recordings, epochs and averages from MNE and MEGIN (Neuromag) FIF files."""

    name = "fif"
    suffixes = (".fif", ".fif.gz")

    stim_channel: str | Literal[False] | None = None
    """The trigger channel of a continuous recording, whose codes join the file's annotations, or
    false for none. By default, triggers are read only if no annotation is an event."""
    markers: bool = True
    """Whether a continuous recording's annotations are events. With false, only triggers are."""
    mask: int | None = Field(default=None, gt=0, lt=2**32)
    """The bits of the trigger channel that count: 255 keeps the low byte. By default, all."""

    @classmethod
    def claims(cls, path: Path) -> bool:
        """Claim recordings, and damaged files too, so that reading them reports the damage."""
        if not super().claims(path) or path.is_dir():
            return False
        try:
            found = outline(path, header_only=True)
            if not found.content:
                return not found.complete
            return not is_later_part(path, found.previous)
        except OSError:
            return True

    def example_file(self, raw: Any, folder: Path) -> Path:
        """Save a recording for the checks."""
        raw.save(path := folder / "example_raw.fif")
        return path

    def files(self, path: Path) -> list[Path]:
        """List the parts of a split file."""
        return [path, *(part for part in parts(path)[1:] if part.is_file())]

    def read(self, path: Path) -> Any:
        """Return the Raw, Epochs or list of Evoked in the file, with no projector applied."""
        content = _checked_content(path)
        compressed = is_compressed(path)
        if compressed == (path.suffix == ".gz"):
            # Each read from a compressed file would unpack it from its start again.
            inst = _open(path, content, preload=compressed)
        else:
            # MNE unpacks a file if and only if its name ends in a lower-case ".gz".
            with tempfile.TemporaryDirectory() as folder:
                copy = Path(folder, "copy.fif.gz" if compressed else "copy.fif")
                inst = _open(shutil.copyfile(path, copy), content, preload=True)
        if content == "raw":
            lines = _trigger_channels(inst)
            settle_triggers(inst, lines, self.stim_channel, self.mask, self.markers)
        elif self.stim_channel or self.mask or not self.markers:
            erpkit.warn(
                f"The file holds {content}, so stim_channel, markers and mask have no effect."
            )
        if content == "epochs":
            _report_artefacts(inst)
        return inst

    def sentence(self) -> str:
        """Return a sentence for a paper's methods section."""
        text = "FIF files"
        if self.stim_channel or self.mask:
            text += f", with events from {self.stim_channel or 'the trigger channel'}"
        if self.mask:
            text += f" (bit mask {self.mask})"
        return read_sentence(text, self.scale)


def _trigger_channels(raw: mne.io.BaseRaw) -> list[str]:
    """Name the channel that sums the trigger lines, or else every stim channel."""
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    stim = [name for name, kind in kinds if kind == "stim"]
    return [name for name in ("STI101", "STI 014") if name in stim][:1] or stim


def _report_artefacts(epochs: mne.BaseEpochs) -> None:
    """Warn of epochs that were kept although a BAD_ annotation of the recording touches them."""
    if epochs.annotations is None or not any(map(_is_artefact, epochs.annotations.description)):
        return
    own = epochs.get_annotations_per_epoch()
    if count := sum(any(_is_artefact(mark[2]) for mark in marks) for marks in own):
        erpkit.warn(
            f"{count} epochs overlap a BAD_ annotation, and were read like the others. To leave "
            "them out, cut the epochs in MNE with reject_by_annotation=True."
        )


def _is_artefact(label: str) -> bool:
    return label.lower().startswith("bad_")


def _checked_content(path: Path) -> str:
    """Return what the file holds, once every part of it is known to be whole."""
    first = outline(path)
    if not first.is_fif:
        raise erpkit.DataError(
            "The content is not FIF, despite the file's name. Copy it again from its source, or "
            "name its real format with reader under [data]."
        )
    for part in parts(path) if first.next else [path]:
        if not part.is_file():
            raise erpkit.DataError(
                f"The recording continues in {part.name}, which is missing. Put every part in "
                "one folder, under the name that it was saved with."
            )
        if not (first if part == path else outline(part)).complete:
            raise erpkit.DataError(
                f"{part.name} is truncated: it ends inside a block. Copy it again from its source."
            )
    if not first.content:
        raise erpkit.DataError(
            "This FIF file holds no recording, epochs or averages. It may be an ICA, a covariance "
            "or a head model. Narrow path under [data] to leave it out."
        )
    if first.previous:
        erpkit.warn(f"The recording starts in {first.previous.name}, which was not read with it.")
    return first.content


def _open(path: Path, content: str, preload: bool) -> Any:
    try:
        return _read(path, content, preload)
    except erpkit.ErpkitError:
        raise
    except (ValueError, LookupError, AssertionError) as error:
        raise erpkit.DataError(
            f"The file is damaged ({error!r}). Copy it again from its source."
        ) from error


def _read(path: Path, content: str, preload: bool) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*does not conform to MNE naming conventions")
        if content == "raw":
            return mne.io.read_raw_fif(path, allow_maxshield=True, preload=preload)
        if content == "epochs":
            return mne.read_epochs(path, proj=False, preload=preload)
        evokeds = mne.read_evokeds(path, proj=False, allow_maxshield=True)
    if others := sorted({evoked.kind for evoked in evokeds} - {"average"}):
        erpkit.note(f"Entries of kind {', '.join(others)} are not averages, and were left out.")
    if not (averages := [evoked for evoked in evokeds if evoked.kind == "average"]):
        raise erpkit.DataError(
            f"The file holds only {', '.join(others)} and no average. Narrow path under [data] to "
            "leave it out."
        )
    return averages
