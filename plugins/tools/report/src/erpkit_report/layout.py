"""Place panels by measure, in inches. Matplotlib's layout engines draw each figure twice."""

import warnings
from collections.abc import Iterable

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

HEADROOM = 0.18
"""Above every figure, for the mark on simulated data."""


def width_of(texts: Iterable[str], size: float = 9) -> float:
    """Return the width of the widest line, when set at `size` points."""
    lines = {line for text in texts for line in text.splitlines() if line}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        widths = [
            text_to_path.get_text_width_height_descent(line, FontProperties(size=size), False)[0]
            for line in lines
        ]
    return max(widths, default=0) / 72


def framed(
    width: float, height: float, *, left: float, right: float, top: float, bottom: float
) -> Figure:
    """Return a figure whose subplots fill `width` by `height`, inside these margins."""
    wide, high = left + width + right, HEADROOM + top + height + bottom
    figure = Figure((wide, high))
    figure.subplots_adjust(left / wide, bottom / high, 1 - right / wide, (bottom + height) / high)
    return figure


def grid(
    shape: tuple[int, int], cell: tuple[float, float], gap: tuple[float, float], **margins: float
) -> Figure:
    """Return a figure for rows by columns of panels. `cell` and `gap` are width and height."""
    rows, columns = shape
    width, height = columns * (cell[0] + gap[0]) - gap[0], rows * (cell[1] + gap[1]) - gap[1]
    figure = framed(width, height, **margins)
    figure.subplots_adjust(wspace=gap[0] / cell[0], hspace=gap[1] / cell[1])
    return figure


def columns_for(n_panels: int) -> int:
    """Choose how many panels stand side by side."""
    return 2 if n_panels == 4 else min(n_panels, 3)
