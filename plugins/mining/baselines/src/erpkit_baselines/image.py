"""ERP images: one row of colour for each trial."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

import erpkit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_SUBJECTS = 4
_MOST_WAVEFORMS = 3


def erp_images(saved: list[erpkit.Saved]) -> Iterator[erpkit.Figure]:
    """Draw a figure for each of the first subjects, with their first waveforms as panels."""
    subjects = list(dict.fromkeys(item.subject for item in saved))[:_MOST_SUBJECTS]
    # Unlike a generator, map goes on after one that fails.
    return map(partial(_of_subject, saved), subjects)


def _of_subject(saved: list[erpkit.Saved], subject: str) -> erpkit.Figure:
    import pandas as pd
    from matplotlib.figure import Figure

    own = [item for item in saved if item.subject == subject]
    first = own[0]
    shown = [i for i in own if (i.session, i.variant) == (first.session, first.variant)]
    shown = shown[:_MOST_WAVEFORMS]
    figure = Figure(figsize=(1 + 3.8 * len(shown), 4.2), layout="constrained")
    panels = figure.subplots(1, len(shown), squeeze=False)[0]
    tables = [_draw(axes, item) for axes, item in zip(panels, shown, strict=True)]
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        frameon=False,
        markerscale=2,
    )
    place = [f"session {first.session}"] if first.session else []
    place += [f"{stage} {label}" for stage, label in first.variant.items()]
    caption = (
        f"The selected trials in recorded order{''.join(f', {text}' for text in place)}. Marks "
        "are the fitted latencies. Colours end at the 98th percentile of the absolute values. "
        f"Only the first channel, {_MOST_WAVEFORMS} waveforms and {_MOST_SUBJECTS} subjects "
        "are drawn."
    )
    return erpkit.Figure("ERP image", figure, caption, pd.concat(tables), subject)


def _draw(axes: Axes, item: erpkit.Saved) -> pd.DataFrame:
    """Draw one waveform's trials, and return them with a column for each time."""
    import pandas as pd

    arrays, table = item.arrays, item.table("trials")
    image, times, channel = arrays["image"], arrays["times"] * 1000, str(arrays["channel"])
    limit = float(np.nanpercentile(np.abs(image), 98)) or 1
    half = (times[1] - times[0]) / 2
    colours = axes.imshow(
        image, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", origin="lower",
        extent=(times[0] - half, times[-1] + half, 0.5, len(image) + 0.5),
    )  # fmt: skip
    unit = str(arrays["unit"]).replace("uV", "µV")
    axes.figure.colorbar(colours, ax=axes, label=f"Amplitude ({unit})")
    # The first channel's rows come first, peak by peak. Names such as 01 do not survive a TSV.
    peaks = [str(peak) for peak in arrays["peaks"]]
    latencies = table["latency"].to_numpy()[: len(peaks) * len(image)].reshape(len(peaks), -1)
    rows = np.arange(1, len(image) + 1)
    for peak, latency, marker, face in zip(peaks, latencies, cycle("o^sD"), cycle("kw")):
        axes.plot(latency, rows, marker, ms=3, mec="k", mew=0.5, mfc=face, label=peak)
    axes.set(xlabel="Time (ms)", ylabel="Selected trial")
    axes.locator_params(axis="y", integer=True)
    axes.set_title(f"{item.waveform} at {channel}", parse_math=False)
    columns = {"waveform": item.waveform, "channel": channel, "trial": table["trial"][: len(image)]}
    columns |= {f"{p}_latency": latency for p, latency in zip(peaks, latencies, strict=True)}
    values = pd.DataFrame(image, columns=[f"{time:.7g} ms" for time in times])
    return pd.concat([pd.DataFrame(columns), values], axis=1)
