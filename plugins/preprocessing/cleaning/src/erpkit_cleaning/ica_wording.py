"""What ``ica`` did, in words for a paper's methods section."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import erpkit
from erpkit_cleaning import iclabel, wording
from erpkit_cleaning.ica_fit import DEFAULT_COMPONENTS, HIGH_PASS

if TYPE_CHECKING:
    from erpkit_cleaning.ica import ICA

_REASONS = {"eye": "ocular", "heart": "cardiac", "muscle": "muscular", "exclude": "listed"}


def sentence(method: ICA) -> str:
    """Return a sentence for a paper's methods section."""
    return (
        f"Up to {method.components or DEFAULT_COMPONENTS} independent components were fitted "
        f"with {_solver(method)} to a copy of the data high-passed at {HIGH_PASS:g} Hz"
        + (f", and those were removed that {_rules(method)}." if _rules(method) else ".")
    )


def sentence_after(method: ICA, run: erpkit.Hindsight) -> str:
    """Count the components that were fitted and removed, by reason."""
    saved = run.kept(method.name)
    if len({place[0] for place, m in run.results.study.methods() if m.name == method.name}) > 1:
        # Only what is kept during preprocess names a recording.
        saved = [s for s in saved if bool(s.recording) == (run.place[:1] == ("preprocess",))]
    fitted, removed, reasons = [], [], Counter[str]()
    for arrays in (item.arrays for item in saved):
        fitted.append(len(arrays["filters"]))
        removed.append(len(arrays["removed"]))
        reasons.update(map(str, arrays["reasons"]))
    if not fitted:
        return "No independent components were fitted, as no trial was left."
    text = (
        f"Independent components ({wording.extent(fitted)} per decomposition) were fitted with "
        f"{_solver(method)} to a copy of the {wording.data_seen(run)} "
        f"high-passed at {HIGH_PASS:g} Hz."
    )
    if _rules(method):
        text += f" Those were sought that {_rules(method)}."
    if reasons:
        counts = ", ".join(f"{n} {_REASONS[reason]}" for reason, n in reasons.most_common())
        text += (
            f" The number removed was {wording.extent(removed)} per decomposition "
            f"(in all, {counts})."
        )
    else:
        text += " No component was removed."
    if method.eye and (blind := run.noted("ICA cannot look for eye components")):
        text += f" In {wording.share(len(blind), run)}, no channel could show eye components."
    if unsettled := run.noted("ICA did not converge"):
        text += f" A fit did not converge in {wording.share(len(unsettled), run)}."
    return text


def _solver(method: ICA) -> str:
    return (
        "Picard (extended Infomax, average reference)"
        if method.classifier == "iclabel"
        else "Picard"
    )


def _rules(method: ICA) -> str:
    """Say what marks a component for removal."""
    r = f"|r| ≥ {method.threshold:g}"
    rules = {
        f"followed the EOG or, without one, frontal blinks ({r}, 1–10 Hz)": method.eye,
        f"followed any ECG channel ({r}, 8–16 Hz)": method.heart,
        "were focal with power that rose with frequency (muscle)": method.muscle,
    }
    if method.classifier == "iclabel":
        labels = " or ".join(c for c in ("eye", "heart", "muscle") if getattr(method, c))
        rule = f"ICLabel ({iclabel.CITATION}) classed as {labels}"
        rules = {f"{rule} with a probability of at least {method.threshold:g}": bool(labels)}
    rules["were listed for that recording"] = bool(method.exclude)
    return ", or ".join(rule for rule, used in rules.items() if used)
