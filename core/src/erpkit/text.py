"""Read text files however they were saved."""

import codecs
import re
from pathlib import Path

from erpkit.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path | str) -> str:
    """Return a file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:4]:
        encodings = ["utf-16-be" if content[:1] == b"\0" else "utf-16-le"]
    try:
        text = content.decode(encodings[0]) if encodings else _decode(content)
    except UnicodeDecodeError as error:
        raise DataError(
            f"{path} is not text in a known encoding. Save it as UTF-8 text."
        ) from error
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    """Decode UTF-8, and any other byte as Windows-1252, since a file may mix the two."""
    text = content.decode("utf-8", "surrogateescape")
    if text.isascii():
        return text
    return re.sub("[\udc80-\udcff]", lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252"), text)
