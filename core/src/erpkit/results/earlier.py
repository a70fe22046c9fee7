"""Read what the last run left in a folder, and decide what the next one must not destroy."""

from __future__ import annotations

import datetime
import json
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from erpkit.data.tables import file_name
from erpkit.errors import listing
from erpkit.results.hashes import file_hash, hash_of

MANIFEST = "provenance.json"
KEPT = "earlier"
# The provenance cannot hold its own hash, so it holds that of its text with this in the place.
OWN_HASH = "xxh128:" + "0" * 32


@dataclass(frozen=True)
class Keep:
    """Files of the last run that move to `folder`, within the results, and what to say of it."""

    files: list[str] = field(default_factory=list)
    folder: str = ""
    message: str = ""


@dataclass(frozen=True)
class Earlier:
    """The last run into a `folder`: its provenance, and those of its `files` that are there."""

    folder: Path
    record: dict[str, Any]
    files: list[str]

    @classmethod
    def of(cls, folder: Path, spared: list[str]) -> Earlier:
        """Read the provenance. One that is absent or another program's lists no files."""
        try:
            # An editor may have put a byte-order mark before it, or the user a remark after it.
            record, _ = json.JSONDecoder().raw_decode((folder / MANIFEST).read_text("utf-8-sig"))
            files = inside(record["files"]) if "erpkit-core" in record["packages"] else []
        except (OSError, ValueError, LookupError, TypeError):
            return cls(folder, {}, [])
        return cls(folder, record, [n for n in files if (folder / n).is_file() and n not in spared])

    def to_keep(self, new: dict[str, Any]) -> Keep:
        """Return what a run with the provenance `new` has to keep."""
        if not self.files:
            return Keep()
        place = self._free_place()
        where = self.folder / place
        if not self._is_same_study(new):
            other = self.record.get("study_file", "another study file")
            message = (
                f"{self.folder} held the results of {other}. They are kept in {where}. "
                "Give each study its own folder with --out."
            )
            return Keep(self.files, place, message)
        if "hashes" in self.record:
            edited = [name for name in self.files if not self._has_its_hash(name)]
        elif (by_time := self._written_later()) is not None:
            edited = by_time
        else:
            message = (
                "The earlier results have no hashes and have lost their files' times, so nothing "
                f"tells whether you edited them. They are kept in {where}. Delete that folder if "
                "you do not need it."
            )
            return Keep(self.files, place, message)
        if not edited:
            return Keep()
        message = f"Files that were edited since the last run are kept in {where}: "
        return Keep(edited, place, f"{message}{listing(edited, 10)}.")

    def _is_same_study(self, new: dict[str, Any]) -> bool:
        """Tell by the study file's path, or by its text and data if it has only been moved."""
        inputs = self.record.get("inputs", {})
        then, now = set(inputs.values()), set(new["inputs"].values())
        if then == now:
            return True
        if "study_file" in self.record:
            return bool(self.record["study_file"] == new["study_file"])
        # A provenance with no such key has the study file's name among its inputs.
        return PurePosixPath(new["study_file"]).name in inputs and bool(then & now)

    def _has_its_hash(self, name: str) -> bool:
        listed = str(self.record["hashes"].get(name))
        try:
            if name != MANIFEST:
                return file_hash(self.folder / name) == listed
            text = (self.folder / name).read_bytes()
        except OSError:
            return False
        return hash_of(text.replace(listed.encode(), OWN_HASH.encode())) == listed

    def _written_later(self) -> list[str] | None:
        """List the files that are younger than their run, or None if a copy reset their times."""
        times = {name: (self.folder / name).stat().st_mtime for name in self.files}
        # Subjects' files are written before the time in "created". FAT rounds times to 2 s.
        created = self._created()
        if (
            created is None
            or MANIFEST not in times
            or min(times.values()) > created.timestamp() + 2
        ):
            return None
        # The description is the last file but one, and the provenance follows within moments.
        finished = min(times[MANIFEST], times.get("dataset_description.json", times[MANIFEST]))
        times[MANIFEST] -= 10
        return [name for name, time in times.items() if time > finished]

    def _created(self) -> datetime.datetime | None:
        try:
            return datetime.datetime.fromisoformat(self.record["created"])
        except (LookupError, TypeError, ValueError):
            return None

    def _free_place(self) -> str:
        """Return an unused folder that is named for the last run's study file and time."""
        study = file_name(PurePosixPath(str(self.record.get("study_file", "results"))).stem)[:40]
        created = self._created()
        name = f"{study}-{created:%Y%m%d-%H%M%S}" if created else study
        place, count = f"{KEPT}/{name}", 1
        while (self.folder / place).exists():
            count += 1
            place = f"{KEPT}/{name}-{count}"
        return place


def inside(names: list[str]) -> list[str]:
    """Return the relative paths that stay within their folder."""
    paths = map(PurePosixPath, names)
    return [str(path) for path in paths if not Path(path).anchor and ".." not in Path(path).parts]
