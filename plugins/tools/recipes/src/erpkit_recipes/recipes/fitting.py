"""Fit a paper's settings to a user's data. Each function returns lines of a study file."""

from __future__ import annotations

import json
import re
import textwrap
from importlib import resources
from string import Template
from typing import Any

import numpy as np

import erpkit

Span = tuple[float, float]

# MNE's FIR high-pass lasts this many periods of its edge.
_FILTER_PERIODS = 3.3
_WIDER_LIMITS = 150, 200, 300

NOISE_BY_REFERENCE = (
    "Noise alone has peaks, and larger ones under a noisier reference or with fewer trials. So an "
    "effect on a peak's amplitude below can arise without any response."
)


def fill(template: str, **parts: str) -> str:
    """Return a TOML file of this folder with each ``$name`` replaced. Empty parts leave no line."""
    text = (resources.files(__package__) / template).read_text("utf-8")
    kept = [line for line in text.splitlines() if not line.startswith("$") or parts[line[1:]]]
    return Template("\n".join(kept)).substitute(parts).rstrip() + "\n"


def literal(value: Any) -> str:
    """Return text, a number, or a list or dict of them as TOML."""
    if isinstance(value, dict):
        return "{ " + ", ".join(setting(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(literal, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def setting(key: str, value: Any) -> str:
    """Return ``key = value``."""
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else literal(key)} = {literal(value)}"


def comment(text: str) -> str:
    """Return any text as comment lines."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return "\n".join(f"# {line}" for line in textwrap.wrap(text, 98, break_on_hyphens=False))


def departure(text: str, *settings: str) -> str:
    """Warn of a departure from the paper, and return it as a comment above `settings`."""
    erpkit.warn(f"Unlike the paper: {text}")
    return lines(comment(f"Unlike the paper: {text}"), *settings)


def lines(*parts: str) -> str:
    """Join the parts that are not empty."""
    return "\n".join(filter(None, parts))


def table(name: str, /, **settings: Any) -> str:
    """Return ``[name]`` and its settings."""
    return lines(f"[{name}]", *map(setting, settings, settings.values()))


def within(outline: erpkit.Outline, wanted: Span) -> Span:
    """Return the part of a window that the data has, or raise ``erpkit.DataError``."""
    if outline.kind == "continuous":
        return wanted
    start, end = max(wanted[0], outline.span[0]), min(wanted[1], outline.span[1])
    if start >= end:
        raise erpkit.DataError(
            f"The recipe needs {wanted[0]:g} to {wanted[1]:g} s, and the data covers "
            f"{outline.span[0]:g} to {outline.span[1]:g} s. Leave out --recipe."
        )
    return start, end


def window(outline: erpkit.Outline, wanted: Span) -> str:
    """Return ``window``, cut to the data."""
    line = setting("window", fitted := within(outline, wanted))
    if fitted == wanted:
        return line
    return departure(f"the data does not cover all of {wanted[0]:g} to {wanted[1]:g} s.", line)


def epochs(outline: erpkit.Outline, wanted: Span) -> str:
    """Return ``window``, and a ``baseline`` from its start to the event."""
    start, cut = within(outline, wanted)[0], window(outline, wanted)
    if start < 0:
        return lines(cut, setting("baseline", [start, 0]))
    text = "no baseline is subtracted, as the data has no time before the event."
    return lines(cut, departure(text, "baseline = false"))


def deviants(outline: erpkit.Outline) -> list[str]:
    """Name the conditions to subtract the standard from: none, if there is no standard."""
    return [name for name in outline.events if outline.standard not in ("", name)]


def differences(outline: erpkit.Outline, prefix: str, guessed: bool = True) -> str:
    """Return the lines of ``[contrasts]`` that take the standard from each deviant."""
    if not (standard := outline.standard):
        return departure(
            "no event stands out as a standard, so the conditions are measured and not difference "
            'waves. To subtract, add a contrast such as difference = "a - b".'
        )
    while any(prefix + name in outline.events for name in outline.events):
        prefix += "_"
    guess = comment(f"Guess: {standard} is the standard, by its name or for being the commonest.")
    rows = [guess] * guessed
    for name in deviants(outline):
        plain = (name + standard).isidentifier()
        value = f"{name} - {standard}" if plain else {"of": name, "minus": standard}
        rows.append(setting(prefix + name, value))
    return lines(*rows)


def min_trials(outline: erpkit.Outline, least: int, presented: int) -> str:
    """Return ``min_trials``: the paper's `least` of `presented`, or that share of fewer trials."""
    typical = min(outline.counts.values())
    if typical >= presented:
        return setting("min_trials", least)
    if outline.kind == "averages" and typical <= 1:
        return departure(f"the averages do not count their trials, so {least} are not required.")
    return departure(
        f"a typical subject has {typical} trials of the rarest condition and not {presented}, so "
        f"the minimum of {least} is lowered in proportion.",
        setting("min_trials", max(typical * least // presented, 1)),
    )


def preprocess(outline: erpkit.Outline, low: float, high: float, *later: Any) -> str:
    """Return ``preprocess``: the edges of a band-pass that the data can carry, and `later`."""
    edges, reasons = {"low": low, "high": high}, []
    if outline.kind != "continuous":
        band = f"{low:g} to {high:g} Hz"
        edges, reasons = {}, [f"the data is cut already, so it is not filtered ({band})."]
    if edges and outline.span[1] <= _FILTER_PERIODS / low:
        del edges["low"]
        reasons.append(f"a recording is too short for the high-pass at {low:g} Hz.")
    if edges and outline.sfreq < 2.5 * high:
        del edges["high"]
        reasons.append(f"the sampling rate is too low for the low-pass at {high:g} Hz.")
    steps: list[Any] = [{"use": "filter", **edges}] if edges else []
    steps += [{"use": "resample", "rate": outline.sfreq}] * outline.mixed_rates + list(later)
    return lines(*map(departure, reasons), setting("preprocess", steps) if steps else "")


def reject(outline: erpkit.Outline, limit: float) -> str:
    """Return ``reject`` at ± `limit` µV, or wider if that could drop most of a recording."""
    if outline.kind == "averages":
        return departure(f"averages have no trials to reject at ±{limit:g} µV.")
    wide_enough = [x for x in (limit, *_WIDER_LIMITS) if x >= max(limit, outline.swing)]
    line = setting("reject", [{"use": "amplitude", "limit": min(wide_enough, default=limit)}])
    if outline.swing <= limit:
        return line
    risk = f"±{limit:g} µV could drop most trials of a recording"
    if wide_enough:
        return departure(f"{risk}, so the limit is wider.", line)
    return departure(f"{risk}, so rejection is off. Look for bad channels first.", f"# {line}")


def electrodes(outline: erpkit.Outline) -> list[str]:
    """Name the good EEG channels, or raise ``erpkit.DataError`` if there is none."""
    if names := [name for name, kind in outline.channels.items() if kind == "eeg"]:
        return names
    raise erpkit.DataError(
        "The recipe is for EEG, and no EEG channel is good in every recording. See `erpkit "
        "inspect`, or leave out --recipe."
    )


def mastoids(outline: erpkit.Outline) -> list[str]:
    """Name the mastoids, or else whichever of TP9 and TP10 are good."""
    near = [name for name in electrodes(outline) if erpkit.channel_key(name) in ("tp9", "tp10")]
    return list(outline.mastoids) or near


def why_no_ica(outline: erpkit.Outline) -> str:
    """Say why the data cannot carry ICA, or nothing if it can."""
    if outline.kind != "continuous":
        return "as the data is cut already"
    if len(electrodes(outline)) < 16 or outline.span[1] < 60:
        return "as there are under 16 electrodes or under a minute in a recording"
    return ""


def channel(outline: erpkit.Outline, site: str) -> str:
    """Return ``channels``: a 10-05 site, or else the mean of the good electrodes nearest to it."""
    names, key = electrodes(outline), erpkit.channel_key
    if exact := [name for name in names if key(name) == key(site)]:
        return setting("channels", exact)
    sites = {key(name): xyz for name, xyz in erpkit.montage_positions("standard_1005").items()}
    known = [] if erpkit.is_numbered_cap(names) else [n for n in names if key(n) in sites]
    if not known:
        text = f"no channel is named {site}. {names[0]} is a placeholder: name the one over {site}."
        return departure(text, setting("channels", names[:1]))
    away = {name: np.linalg.norm(sites[key(name)] - sites[key(site)]) for name in known}
    # The template is not quite symmetric, and a left and right pair should count as a tie.
    nearest = [name for name in known if away[name] <= 1.05 * min(away.values())]
    return departure(
        f"{site} is missing or bad, so the nearest stands in: {' pooled with '.join(nearest)}.",
        setting("channels", nearest),
        "pool = true" * (len(nearest) > 1),
    )


def references(outline: erpkit.Outline) -> tuple[list[str], str]:
    """Return the names of the references that the data allows, and their lines."""
    names = electrodes(outline)
    if len(names) < 2:
        raise erpkit.DataError(
            f"The recipe compares references, and only {names[0]} is good in every recording. See "
            "`erpkit inspect`, or leave out --recipe."
        )
    chosen, remarks, pair = ["average"], [], mastoids(outline)
    if len(pair) < 2:
        remarks.append("no pair of good mastoids was found, so linked mastoids are not compared.")
    else:
        chosen.insert(0, "linked-mastoids")
        remarks += ["TP9 and TP10 stand in for the mastoids."] * (not outline.mastoids)
    if not outline.has_positions:
        remarks.append("REST is not compared, as some electrodes have no position. Set montage.")
    elif len(names) < 4:
        remarks.append("REST is not compared, as it needs at least 4 electrodes.")
    else:
        chosen.append("rest")
    if len(names) < 16:
        remarks.append(f"with only {len(names)} electrodes, no reference is near to neutral.")
    methods = [{"use": x, "channels": pair} if x == "linked-mastoids" else x for x in chosen]
    return chosen, lines(*map(departure, remarks), setting("reference", methods))
