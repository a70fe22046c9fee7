"""Save figures beside the report and embed them in it, within limits of number, size and time."""

import base64
import io
import time
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd

import erpkit
from erpkit_report.faults import Failed, Faults

MOST_FIGURES, MOST_SUBJECT_FIGURES, MOST_SECONDS = 16, 200, 60
"""Of one method. The seconds are CPU time."""
MOST_BYTES = 14_000_000
"""Of all the images in the page."""
LARGEST_VECTOR = 600_000
"""A larger SVG is embedded as a bitmap."""
INDEX = "names"
"""The stem of the table that leads from files back to the user's names."""

_SAVING = {"svg.fonttype": "none", "svg.hashsalt": "erpkit"}
_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1,
    "legend.frameon": False,
}


def style() -> AbstractContextManager[None]:
    """Set the look of the report's own figures, in which a ``$`` is only a dollar sign."""
    return mpl.rc_context(_STYLE)


@dataclass(frozen=True)
class Picture:
    """A figure as the page shows it. `source` is empty if the page had no room for it."""

    title: str
    caption: str
    source: str
    width: int
    files: dict[str, str]


@dataclass
class Gallery:
    """Turns figures into pictures, and keeps those of single subjects for their own sections."""

    results: erpkit.Results
    folder: Path
    faults: Faults = field(default_factory=Faults)
    of_subject: dict[str, list[Picture | Failed]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    _stems: set[str] = field(default_factory=lambda: {INDEX})
    _index: list[dict[str, str]] = field(default_factory=list)
    _renamed: bool = False
    _bytes: int = 0

    def add(
        self, figure: erpkit.Figure, name: str, framed: bool = False, owner: str = ""
    ) -> Picture:
        """Write a figure's files. A single subject's is only embedded, while there is room.

        A `framed` figure has its margins already, with room at the top for a mark. `owner` is the
        part of `name` that the user chose, if not all of it.
        """
        drawing, files = figure.figure, {}
        if self.results.study.simulated:
            side = "top" if framed else "bottom"
            drawing.text(0.998, 0.998, "Simulated data", ha="right", va=side, size=8, c="#8a4b00")
        # Cropping takes another pass, which a figure that lays itself out does not need.
        crop = not framed and bool(drawing.get_layout_engine() is None or drawing.texts)
        content, kind = b"", "svg+xml"
        if figure.subject is None:
            content = _render(figure, "svg", crop)
            files = self._save(figure, name, owner, content)
        if not content or len(content) > LARGEST_VECTOR:
            content, kind = _render(figure, "webp", crop), "webp"
        source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
        if self._bytes + len(source) > MOST_BYTES:
            source = ""
            files = files or self._save(figure, name, owner, _render(figure, "svg", crop))
        self._bytes += len(source)
        width = round(drawing.get_figwidth() * 110)
        return Picture(str(figure.title), str(figure.caption), source, width, files)

    def _save(self, figure: erpkit.Figure, name: str, owner: str, content: bytes) -> dict[str, str]:
        # File systems count bytes, and may ignore case.
        stem = first = erpkit.file_name(name).encode()[:120].decode(errors="ignore")
        number = 1
        while _folded(stem) in self._stems:
            number += 1
            stem = f"{first}-{number}"
        self._stems.add(_folded(stem))
        owner = owner or name.removeprefix("-")
        self._renamed |= number > 1 or not stem.startswith(owner)
        files = {"SVG": f"figures/{stem}.svg"}
        (self.folder / "figures").mkdir(parents=True, exist_ok=True)
        (self.folder / files["SVG"]).write_bytes(content)
        self._index.append({"file": files["SVG"], "name": owner, "title": str(figure.title)})
        if figure.data is not None:
            files["TSV"] = f"figures/{stem}.tsv"
            erpkit.write_table(figure.data, self.folder / files["TSV"])
        return files

    def write_index(self) -> None:
        """List each file's own name and title, if any name had to change on its way to a file."""
        if self._renamed:
            erpkit.write_table(pd.DataFrame(self._index), self.folder / "figures" / f"{INDEX}.tsv")

    def of_method(self, method: erpkit.Method, name: str) -> list[Picture | Failed]:
        """Return a method's figures of the group. Each that fails does so alone."""
        start, n_own, skipped = time.process_time(), 0, False
        what = f"A figure of {name}"
        figures = self.faults.attempt(
            what, lambda: iter(method.figures(self.results, name)), "drawn"
        )
        if isinstance(figures, Failed):
            return [figures]
        pictures: list[Picture | Failed] = []
        for drawn in range(MOST_FIGURES + MOST_SUBJECT_FIGURES + 1):
            # A generator ends with its error, but other iterators go on.
            figure = self.faults.attempt(what, partial(_next_figure, figures), "drawn")
            if figure is None:
                break
            late = time.process_time() - start > MOST_SECONDS
            if late or drawn >= MOST_FIGURES + MOST_SUBJECT_FIGURES:
                skipped = True
                break
            if isinstance(figure, Failed):
                if figure not in pictures:
                    pictures.append(figure)
            elif figure.subject is not None and n_own < MOST_SUBJECT_FIGURES:
                own = f"{name}-sub-{figure.subject}"
                picture = self._added(figure, own, own)
                self.of_subject.setdefault(str(figure.subject), []).append(picture)
                n_own += 1
            elif figure.subject is None and len(pictures) < MOST_FIGURES:
                pictures.append(self._added(figure, f"{name}-{figure.title}", name))
            else:
                skipped = True
        if skipped:
            self.problems.append(
                f"{name} has more figures than the report has room or time for, so it shows "
                f"{len(pictures) + n_own}. In Python, the method's figures(results, {name!r}) "
                "gives all."
            )
        return pictures

    def _added(self, figure: erpkit.Figure, name: str, owner: str) -> Picture | Failed:
        add = partial(self.add, figure, name, owner=owner)
        return self.faults.attempt(f"The figure {name}", add, "drawn")


def drawn(
    gallery: Gallery, name: str, draw: Callable[[], erpkit.Figure | None]
) -> list[Picture | Failed]:
    """Return one of the report's own figures, or none if it has nothing to show."""
    try:
        with style():
            figure = draw()
            return [gallery.add(figure, name, framed=True)] if figure else []
    except Exception as error:
        return [gallery.faults.failed(f"The figure {name}", error, "drawn")]


def _next_figure(figures: Iterator[Any]) -> erpkit.Figure | None:
    """Return a method's next figure, or None after its last."""
    for figure in figures:
        if not isinstance(figure, erpkit.Figure):
            raise TypeError(f"figures() must give erpkit.Figure, not {type(figure).__name__}")
        return figure
    return None


def _folded(stem: str) -> str:
    """Return what Windows and macOS compare: no letter case, and one form of each accent."""
    return unicodedata.normalize("NFKD", stem).upper().casefold()


def _render(figure: erpkit.Figure, kind: str, crop: bool) -> bytes:
    options: dict[str, Any] = {"metadata": {"Date": None}, "dpi": 200}
    if kind == "webp":
        options = {
            "pil_kwargs": {"quality": 80, "method": 2},
            "dpi": 120 if figure.subject else 170,
        }
    content, drawing = io.BytesIO(), figure.figure
    with mpl.rc_context(_SAVING), warnings.catch_warnings():
        # The reader's browser sets the text of an SVG, in whichever font has the letters.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing.savefig(content, format=kind, bbox_inches="tight" if crop else None, **options)
    return content.getvalue()
