"""Tell whether a study started from ready averages, which its results do not record."""

import warnings
from typing import Any

import mne

import erpkit

LARGEST = 50_000_000
"""Bytes. A larger file is taken to hold trials, and is not opened again."""


def ready_averages(results: erpkit.Results) -> str:
    """Return ``"all"``, ``"some"`` or ``""``, judging by the first and last recordings."""
    ran = set(results.waveforms["subject"])
    rows = [row for row in results.provenance["recordings"] if row["subject"] in ran]
    if results.trials["dropped_by"].ne("").any():
        rows = []
    found = {_holds_averages(row, results.study) for row in rows[:1] + rows[1:][-1:]}
    return "" if True not in found else "some" if False in found else "all"


def _holds_averages(recording: dict[str, Any], study: erpkit.Study) -> bool:
    path = study.file.parent / recording["path"]
    if not (recording["reader"] and path.is_file() and path.stat().st_size <= LARGEST):
        return False
    # The run has reported already whatever the reader has to say.
    quiet = warnings.catch_warnings(action="ignore")
    with erpkit.scope(notes=[]), mne.use_log_level("error"), quiet:
        try:
            reader = erpkit.find_method(recording["reader"]["use"], "reader")
            content = reader.model_validate(recording["reader"]).read(path)
        except Exception:
            return False
    return isinstance(content, list | mne.Evoked)
