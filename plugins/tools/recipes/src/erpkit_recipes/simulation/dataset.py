"""Write a simulated study: ``bids/``, ``truth/`` and ``study.toml``."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np

import erpkit


class Dataset:
    """Takes recordings and ground truth one at a time, and labels them all as simulated."""

    def __init__(self, folder: Path, recipe: erpkit.Recipe, title: str, seed: int) -> None:
        self.folder, self.recipe, self.seed = folder, recipe, seed
        self.title = f"Simulated: {title}"
        self.bids, self.truth = folder / "bids", folder / "truth"
        self._participants: dict[str, dict[str, Any]] = {}
        self.truth.mkdir(parents=True, exist_ok=True)

    def subjects(self, count: int) -> Iterator[tuple[str, np.random.Generator]]:
        """Yield each subject's name and own generator, with progress on a terminal."""
        from rich.console import Console
        from rich.progress import track

        console = Console(stderr=True)
        hidden = not console.is_terminal
        for n in track(range(count), "Simulating", console=console, transient=True, disable=hidden):
            yield f"{n + 1:02}", np.random.default_rng([self.seed, n])

    def add_recording(
        self,
        raw: mne.io.BaseRaw,
        subject: str,
        task: str,
        *,
        run: int | None = None,
        session: str | None = None,
        codes: Mapping[str, int] | None = None,
    ) -> None:
        """Write EEG as BrainVision and MEG as FIF. Its annotations become the events."""
        import mne_bids

        meg = bool({"mag", "grad"} & set(raw.get_channel_types()))
        raw.orig_format = "single"  # As an amplifier's files are. It halves the size of a FIF.
        path = mne_bids.BIDSPath(
            subject, session, task, run=run, datatype="meg" if meg else "eeg", root=self.bids
        )
        mne_bids.write_raw_bids(
            raw,
            path,
            event_id=dict(codes) if codes else None,
            format="FIF" if meg else "BrainVision",
            allow_preload=True,
            overwrite=True,
            verbose="error",
        )
        self._participants.setdefault(subject, {})

    def describe(self, subject: str, **columns: Any) -> None:
        """Give a subject columns in ``participants.tsv``, such as ``group="infant"``."""
        self._participants.setdefault(subject, {}).update(columns)

    def add_true_waves(
        self, subject: str, info: mne.Info, waves: Mapping[str, np.ndarray], tmin: float
    ) -> None:
        """Write noise-free responses by name, to ``truth/sub-SUBJECT_ave.fif``."""
        averages = [
            mne.EvokedArray(data, info, tmin, name, verbose="error") for name, data in waves.items()
        ]
        for average in averages:
            average.info["description"] = self.title
        file = self.truth / f"sub-{subject}_ave.fif"
        mne.write_evokeds(file, averages, overwrite=True, verbose="error")

    def add_true_table(self, name: str, rows: list[dict[str, Any]]) -> None:
        """Write ``truth/NAME.tsv``."""
        _write_rows(rows, self.truth / f"{name}.tsv")

    def finish(self, tables: str, name: str = "study.toml") -> Path:
        """Label the data set, and write a study file that has `tables` after its ``[data]``."""
        rows = [{"participant_id": f"sub-{s}", **own} for s, own in self._participants.items()]
        _write_rows(rows, self.bids / "participants.tsv")
        columns = {key: {"Description": f"Simulated {key}"} for row in rows for key in row}
        _write_json(columns, self.bids / "participants.json")
        origin = f"Simulated by erpkit's recipe {self.recipe.name}. No person was recorded."
        file = self.bids / "dataset_description.json"
        maker = {"Name": "erpkit", "Version": erpkit.__version__, "Description": origin}
        label = {"Name": self.title, "Authors": ["erpkit"], "GeneratedBy": [maker]}
        _write_json(json.loads(file.read_text("utf-8")) | label, file)
        (self.bids / "README").write_text(f"{self.title}\n\n{origin}\n", "utf-8")
        _write_json(self.recipe.settings(), self.truth / "recipe.json")
        head = (
            f"# {origin}\n# Times are in seconds, frequencies in Hz and EEG in µV.\n"
            f"title = {json.dumps(self.title, ensure_ascii=False)}\n"
            f'simulated = true\nseed = {self.seed}\n\n[data]\npath = "bids"\n\n'
        )
        (self.folder / name).write_text(head + tables, "utf-8")
        return self.folder / name


def _write_rows(rows: list[dict[str, Any]], file: Path) -> None:
    import pandas as pd

    erpkit.write_table(pd.DataFrame(rows), file)


def _write_json(content: dict[str, Any], file: Path) -> None:
    file.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", "utf-8")
