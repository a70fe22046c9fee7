"""Name the files of a results folder, as BIDS derivatives, whatever users' own names hold."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from erpkit.context import Context
from erpkit.study.model import Study
from erpkit.study.variants import Variant


def _labels(texts: Iterable[str]) -> dict[str, str]:
    distinct = list(dict.fromkeys(texts))
    return dict(zip(distinct, bids_labels(distinct), strict=True))


class Names:
    """Gives each subject, session and variant a distinct label of letters and digits."""

    def __init__(self, study: Study, subjects: list[str], sessions: list[str]) -> None:
        self._subjects, self._sessions = _labels(subjects), _labels(filter(None, sessions))
        self._variants = bids_labels([variant.name for variant in study.variants()])
        self._compares = bool(study.compared)

    def stem(self, subject: str, session: str) -> str:
        """Return the start of each file's path, such as ``sub-01/ses-a/sub-01_ses-a``."""
        entities = [f"sub-{self._subjects[subject]}"]
        entities += [f"ses-{self._sessions[session]}"] if session else []
        return "/".join([*entities, "_".join(entities)])

    def averages(self, subject: str, session: str, variant: Variant) -> str:
        """Return the path of the file that holds a variant's waveforms."""
        description = f"_desc-{self._variants[variant.number]}" if self._compares else ""
        return f"{self.stem(subject, session)}{description}_ave.fif"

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
    labels, taken = [], set()
    for text in texts:
        first, *rest = re.findall(r"[A-Za-z0-9]+", text) or ["x"]
        label = stem = (first + "".join(word[0].upper() + word[1:] for word in rest))[:60]
        count = 1
        while label.lower() in taken:
            count += 1
            label = f"{stem}x{count}"
        taken.add(label.lower())
        labels.append(label)
    return labels
