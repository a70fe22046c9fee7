"""Read text however it was saved or typed."""

import codecs
import re
import unicodedata
from pathlib import Path

from erpkit.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_QUOTES = '"“”„«» '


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


def level_key(text: str) -> str:
    """Return what a level shares with its slips: ``Go left``, ``go_left`` and ``goleft.`` agree.

    Letter case, spaces, invisible and full-width characters, quotes around it, final punctuation,
    and a hyphen or underscore between letters do not count. Signs and numbers are kept apart.
    """
    key = unicodedata.normalize("NFKC", text).casefold()
    key = "".join(char for char in key if unicodedata.category(char) != "Cf")
    key = re.sub("[\u2010-\u2015\u2212]", "-", " ".join(key.split()))
    # A single quote at the end alone is a prime, as in C3'.
    key = re.sub("^['‘](.+)['’]$", r"\1", key)
    key = key.lstrip(_QUOTES).rstrip(f"{_QUOTES}.,;:。") or key
    key = re.sub(r"(?<!\d) | (?!\d)", "", key)
    return re.sub(r"(?<=[^\W\d])[-_](?=[^\W\d])", "", key)
