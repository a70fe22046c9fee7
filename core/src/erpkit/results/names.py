"""Name the files and columns of a results folder, whatever users' own names hold."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from erpkit.context import Context
from erpkit.study.model import Study
from erpkit.study.variants import Variant

# A hyphen that joins two words, as in "linked-mastoids", is no minus.
_SIGNS = {
    r"\+": "plus",
    r"−|(?<!\w)-|-(?!\w)": "minus",
    "<": "lt",
    ">": "gt",
    "=": "eq",
    "%": "percent",
    r"\*": "star",
}


def _labels(texts: Iterable[str]) -> dict[str, str]:
    distinct = list(dict.fromkeys(texts))
    return dict(zip(distinct, bids_labels(distinct), strict=True))


class Names:
    """Gives each subject, session and variant a distinct label of letters and digits."""

    def __init__(self, study: Study, subjects: list[str], sessions: list[str]) -> None:
        self._subjects, self._sessions = _labels(subjects), _labels(filter(None, sessions))
        # Variants that differ only in their features have the same waveforms, and so one file.
        rows = [tuple(v.labels_up_to("contrasts").values()) for v in study.variants()]
        distinct = list(dict.fromkeys(rows))
        labels = dict(zip(distinct, bids_labels([", ".join(row) for row in distinct]), strict=True))
        self._variants = [f"_desc-{labels[row]}" if row else "" for row in rows]

    def stem(self, subject: str, session: str) -> str:
        """Return the start of each file's path, such as ``sub-01/ses-a/sub-01_ses-a``."""
        entities = [f"sub-{self._subjects[subject]}"]
        entities += [f"ses-{self._sessions[session]}"] if session else []
        return "/".join([*entities, "_".join(entities)])

    def averages(self, subject: str, session: str, variant: Variant) -> str:
        """Return the path of the file that holds a variant's waveforms."""
        return f"{self.stem(subject, session)}{self._variants[variant.number]}_ave.fif"

    def saved(self, place: Context, name: str, number: int) -> str:
        """Return the path, less its ending, for the subject's saved item of this number."""
        words = " ".join([*place.variant.values(), place.task, place.run, place.waveform])
        description, suffix = (
            bids_labels([words])[0] if words.strip() else "",
            bids_labels([name])[0],
        )
        return f"{self.stem(place.subject, place.session)}_desc-{description}x{number + 1}_{suffix}"


def bids_labels(texts: Sequence[str]) -> list[str]:
    """Return a label of letters and digits for each text, distinct even where case is ignored."""
    return distinct_names(texts, _label, "x")


def _label(text: str) -> str:
    first, *rest = re.findall(r"[A-Za-z0-9]+", text) or ["x"]
    return (first + "".join(word[0].upper() + word[1:] for word in rest))[:60]


def distinct_names(texts: Sequence[str], shorten: Callable[[str], str], mark: str) -> list[str]:
    """Shorten each text to a name of its own, even where case is ignored.

    Texts that would share a name have their signs put in words. Those that still would are
    numbered, after `mark`. No text gets the name that another one has as it stands.
    """
    sharing = Counter(_folded(shorten(text)) for text in dict.fromkeys(texts))
    alone = [sharing[_folded(shorten(text))] == 1 for text in texts]
    wanted = [
        shorten(text if is_alone else _signs_in_words(text))
        for text, is_alone in zip(texts, alone, strict=True)
    ]
    names: dict[int, str] = {}
    counts: dict[str, int] = {}
    taken, reserved = set(), set(map(_folded, wanted))
    for index in sorted(range(len(texts)), key=lambda i: (wanted[i] != texts[i], not alone[i])):
        name, count = wanted[index], counts.get(wanted[index], 1)
        while _folded(name) in taken or (count > 1 and _folded(name) in reserved):
            count += 1
            name = f"{wanted[index]}{mark}{count}"
        taken.add(_folded(name))
        counts[wanted[index]] = count
        names[index] = name
    return [names[index] for index in range(len(texts))]


def _folded(name: str) -> str:
    """Return a name as the file systems of Windows and macOS compare it."""
    return unicodedata.normalize("NFC", name).lower()


def _signs_in_words(text: str) -> str:
    for sign, word in _SIGNS.items():
        text = re.sub(sign, f" {word} ", text)
    return "\t".join(part.strip() for part in text.split("\t"))


def channel_list(names: Iterable[str]) -> str:
    """Join names with spaces. One that holds a space or a quote is quoted, as in a CSV file."""
    quoted = ('"' + n.replace('"', '""') + '"' if re.search(r'[\s"]', n) else n for n in names)
    return " ".join(quoted)


def fif_comment(name: str) -> str:
    """Return the comment that MNE reads back as `name`.

    FIF text is Latin-1. MNE writes other characters as references, such as ``&#27161;``, but
    decodes a text only if one of its references has six digits.
    """
    if all(ord(letter) < 256 for letter in name) and "&#" not in name:
        return name
    return "".join(f"&#{ord(c):06};" if ord(c) > 255 or c == "&" else c for c in name)
