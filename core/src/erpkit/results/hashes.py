"""Tell whether a file of the results is still the one that its run wrote."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import xxhash

from erpkit.errors import DataError


def hash_of(content: bytes) -> str:
    """Return the hash of some bytes, as the provenance lists it."""
    return f"xxh128:{xxhash.xxh3_128_hexdigest(content)}"


def file_hash(path: Path) -> str:
    """Return the hash of a file's content."""
    total = xxhash.xxh3_128()
    with path.open("rb") as file:
        while block := file.read(2**20):
            total.update(block)
    return f"xxh128:{total.hexdigest()}"


def as_written(folder: Path, name: str, hashes: Mapping[str, str]) -> Path:
    """Return a file's path, or raise if it has changed. A run in progress has no `hashes` yet."""
    if hashes:
        content_as_written(folder, name, hashes)
    return folder / name


def content_as_written(folder: Path, name: str, hashes: Mapping[str, str]) -> bytes:
    """Return a file's bytes, or raise if it has changed or is not one of the run's files."""
    path = folder / name
    if not hashes:
        return path.read_bytes()
    if name in hashes and path.is_file():
        content = path.read_bytes()
        if hash_of(content) == hashes[name]:
            return content
        # Git on Windows changes the line ends of text files that are shared through it.
        if (
            name.endswith(".tsv")
            and hash_of(unix := content.replace(b"\r\n", b"\n")) == hashes[name]
        ):
            return unix
    raise DataError(
        f"{path} has been replaced or removed since these results were made, as happens in a "
        "later run into the same folder. erpkit.load_results(folder) opens such a run. Or run the "
        "study again, and to use two runs side by side, give each its own folder: "
        "erpkit.run(study, out=...)."
    )
