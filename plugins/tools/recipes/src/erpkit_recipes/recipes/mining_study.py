"""The study files of the ``mining`` recipe, from ``[conditions]`` on."""

from __future__ import annotations

import tomllib
from dataclasses import replace
from typing import Any

import erpkit
from erpkit_recipes.recipes import fitting
from erpkit_recipes.recipes.fitting import comment, departure, lines, setting

EPOCH, ANALYSED, SEARCH = (-0.1, 0.4), (0, 0.4), (0.1, 0.3)
SITES = "Fz", "FCz", "Cz"
_LOW, _HIGH, _DRIFT, _RATE = 0.5, 45, 80, 512
_ORDERS, _DEGREES, _SHARES = (1, 2, 3), (1, 2, 3, 4), range(20, 101, 5)


def comparison(
    outline: erpkit.Outline, why_no_ica: str, guessed: bool = True, with_power: bool = False
) -> str:
    """Return the hubs beside all trials and a random control, under each estimator.

    `with_power` adds the measures of `power`, which take about as long as all the rest.
    """
    peaks = [{"polarity": "negative", "window": fitting.within(outline, SEARCH)}]
    standards = _paired_standards(outline) if with_power else {}
    tables = [
        _table(
            "compare.estimator",
            'The paper ran these on all trials. Others, such as "robust", fit too.',
            mean="mean",
            pca="pca",
            svd="svd",
            mlr={"use": "mlr", "peaks": peaks},
        ),
        _selections(outline),
        _peak(outline),
        _table(
            "statistics.scores",
            "The paper's CV, mean / SD, is the column d. Noise alone has a negative peak, and a "
            "larger one with fewer trials, so neither the mean nor d is evidence of a response.",
            use="scorecard",
            feature="mmn",
        ),
        *(_power_and_graph(outline, {"estimator": "mean"}) if with_power else []),
        comment(
            "For each variant's precision and reliability, add this. It averages every waveform "
            "200 more times, so compare fewer variants first."
        )
        + '\n# [features.quality]\n# use = "quality"\n# of = "mmn"',
    ]
    return _study(outline, tables, why_no_ica, added=standards, guessed=guessed)


def power(outline: erpkit.Outline, why_no_ica: str) -> str:
    """Return the band power, SNR and efficiency of the hubs, all trials and a random control."""
    tables = [_selections(outline), *_power_and_graph(outline, {})]
    return _study(outline, tables, why_no_ica, added=_paired_standards(outline))


def _selections(outline: erpkit.Outline) -> str:
    return _table(
        "compare.select",
        "The hubs are about half of the trials. They help only if they beat as many trials taken "
        "at random.",
        all="all",
        hubs=_hubs(outline),
        random={"use": "random", "match": _hubs(outline)},
    )


def _power_and_graph(outline: erpkit.Outline, where: dict[str, str]) -> list[str]:
    """Return the band power of Figs. 7 to 9, the SNR of Table 1 and the efficiency of Table 8."""
    with erpkit.scope(notes=[]):
        contrasts = list(tomllib.loads(_contrasts(outline, guessed=False)))
    window, standards = fitting.within(outline, ANALYSED), list(_paired_standards(outline))
    boxes: dict[str, Any] = {"where": where} if where else {}
    boxes["by"] = ["waveform", "select"]
    deviants = fitting.deviants(outline) or list(outline.events)
    # Without pairs, a difference wave has no trials.
    with_trials = [*standards, *contrasts] if standards else deviants
    return [
        _table(
            "features.power",
            "The paper names seven bands and no edges. Noise adds power, and more with fewer "
            "trials, so compare the hubs with the random control and not with all trials.",
            use="band-power",
            waveforms=[*(standards or [outline.standard] * bool(contrasts)), *deviants, *contrasts],
            window=window,
        ),
        _table(
            "statistics.power_by_band",
            "The paper's Figures 7 to 9.",
            use="describe",
            feature="power",
            **boxes,
        ),
        _table(
            "features.graph",
            "" if standards else "Without pairs, a difference wave has no trials to measure.",
            use="graph-variability",
            waveforms=with_trials,
            window=window,
        ),
        _table(
            "statistics.snr",
            "The paper's Table 1. The trials that give the hubs' SNR also chose the hubs, so it is "
            "no evidence of a response.",
            use="describe",
            feature="graph",
            measure="hub_snr",
            **boxes,
        ),
        _table(
            "statistics.efficiency",
            "The paper's Table 8. Any cloud of trials has an efficiency, also one of noise.",
            use="describe",
            feature="graph",
            measure="global_efficiency",
            **boxes,
        ),
    ]


def _paired_standards(outline: erpkit.Outline) -> dict[str, Any]:
    """Return, for each deviant, the condition that is the mean of the two standards before it."""
    if not _is_paired(outline):
        return {}
    prefix, event = "before_", outline.events[outline.standard]
    while any(prefix + name in outline.events for name in outline.events):
        prefix += "_"
    return {
        prefix + name: {"events": event, "before": name, "mean_of": 2}
        for name in fitting.deviants(outline)
    }


def search(outline: erpkit.Outline, why_no_ica: str) -> str:
    """Return the search over filters and degrees, on each deviant and its two standards' mean."""
    band, deviants = {"use": "filter", "low": _LOW, "high": _HIGH}, fitting.deviants(outline)
    later = _resampling(outline)
    filters = {f"fir{n}": [band | {"length": n / _LOW}, *later] for n in _ORDERS}
    filters |= {f"iir{n}": [band | {"method": "iir", "order": n}, *later] for n in _ORDERS}
    degrees = {f"degree{k}": _hubs(outline) | {"degree": k} for k in _DEGREES}
    tables = [
        _table(
            "compare.preprocess",
            "An FIR filter of order n lasts n cycles of the low edge.",
            **filters,
        ),
        _table("compare.select", "", **degrees),
        _table("features.graph", "", use="graph-variability", window=ANALYSED),
        _table(
            "statistics.best",
            "The paper's eq. 3. The trials that give the SNR also made the choice, so a win is no "
            "sign of a truer average.",
            use="best-variant",
            measure="hub_snr",
        ),
    ]
    conditions = {name: name for name in deviants} | _paired_standards(outline)
    return _study(outline, tables, why_no_ica, conditions=conditions, compared="preprocess")


def shares(outline: erpkit.Outline, why_no_ica: str) -> str:
    """Return the hubs' measures from the first 20%, 25% … 100% of the trials."""
    with erpkit.scope(notes=[]):
        clean = tomllib.loads(_reject(outline))["reject"]
    levels = {f"{n}%": [{"use": "first", "fraction": n / 100}, *clean] for n in _SHARES}
    tables = [
        _table("compare.reject", "As if the session had ended early.", **levels),
        _peak(outline),
        _table(
            "statistics.curve",
            "The paper's CV is mean_over_sd.",
            use="describe",
            where={"electrodes": SITES[0]},
            along="reject",
        ),
    ]
    select = setting("select", _hubs(outline))
    return _study(outline, tables, why_no_ica, compared="reject", more=select)


def _study(
    outline: erpkit.Outline,
    tables: list[str],
    why_no_ica: str,
    *,
    conditions: dict[str, Any] | None = None,
    added: dict[str, Any] | None = None,
    compared: str = "",
    more: str = "",
    guessed: bool = False,
) -> str:
    """Put what the files share before `tables`. Own `conditions` get no contrasts."""
    events = conditions or outline.events | (added or {})
    stages = {
        "preprocess": _preprocess(outline, ica=not why_no_ica),
        "reference": _reference(outline),
        "reject": _reject(outline),
    }
    return fitting.fill(
        "mining.toml",
        conditions=lines(*map(setting, events, events.values())),
        contrasts="# None." if conditions else _contrasts(outline, guessed),
        epochs=fitting.epochs(outline, EPOCH),
        ica=departure(f"ICA does not remove artefacts, {why_no_ica}.") if why_no_ica else "",
        pipeline=lines(*(text for stage, text in stages.items() if stage != compared), more),
        electrodes=_electrodes(outline),
        analysis="\n\n".join(tables),
    )


def _table(name: str, remark: str, /, **settings: Any) -> str:
    return lines(comment(remark), fitting.table(name, **settings))


def _hubs(outline: erpkit.Outline) -> dict[str, Any]:
    return {"use": "gabriel-hubs", "window": fitting.within(outline, ANALYSED)}


def _peak(outline: erpkit.Outline) -> str:
    remark = "The mismatch negativity. For another component, change the window and polarity."
    table = _table("features.mmn", remark, use="peak", polarity="negative")
    return lines(table, fitting.window(outline, SEARCH))


def _is_paired(outline: erpkit.Outline) -> bool:
    """Tell whether each deviant can be taken with the two standards before it."""
    deviants = fitting.deviants(outline)
    if not deviants or outline.kind != "continuous":
        return False
    # In the paper's design the ratio is two, and a few lost triggers should not change the plan.
    return outline.counts[outline.standard] >= 1.8 * sum(outline.counts[name] for name in deviants)


def _contrasts(outline: erpkit.Outline, guessed: bool) -> str:
    """Take from each deviant the mean of the two standards before it, where there are two."""
    plain, deviants = fitting.differences(outline, "mmn_", guessed), fitting.deviants(outline)
    if not deviants:
        return plain
    unpaired = "so trials are chosen in each condition and the averages are subtracted."
    if outline.kind != "continuous":
        return departure(f"the data is cut already and may be out of order, {unpaired}", plain)
    if not _is_paired(outline):
        return departure(f"there are under two standards for a deviant, {unpaired}", plain)
    pairs = [{"of": name, "minus": outline.standard, "paired": 2} for name in deviants]
    return lines(
        *(line for line in plain.splitlines() if line.startswith("#")),
        comment("Each deviant less the mean of the two standards before it."),
        *map(setting, tomllib.loads(plain), pairs),
    )


def _resampling(outline: erpkit.Outline) -> list[dict[str, Any]]:
    """Return the step down to the paper's rate, or to the lowest of several, if one is needed."""
    needed = outline.sfreq > _RATE or outline.mixed_rates
    return [{"use": "resample", "rate": min(outline.sfreq, _RATE)}] * needed


def _preprocess(outline: erpkit.Outline, ica: bool) -> str:
    later = _resampling(outline)
    if ica:
        # Muscle is told by its spectrum up to 45 Hz.
        later.append({"use": "ica", "muscle": outline.sfreq >= 2 * _HIGH})
    text = fitting.preprocess(replace(outline, mixed_rates=False), _LOW, _HIGH, *later)
    if ica and not later[-1]["muscle"]:
        text = departure("the sampling rate is too low for ICA to find muscle components.", text)
    steps = tomllib.loads(text).get("preprocess", [])
    if not (steps and isinstance(steps[0], dict) and "low" in steps[0]):
        return text
    steps[0]["length"] = 2 / _LOW
    return lines(
        *(line for line in text.splitlines() if line.startswith("#")),
        comment(
            "The paper's best filter, an FIR of order 2, is read as two cycles of the low edge."
        ),
        setting("preprocess", steps),
    )


def _reference(outline: erpkit.Outline) -> str:
    pair = fitting.mastoids(outline)
    if len(pair) < 2:
        return departure("no pair of good mastoids was found, so the reference is as recorded.")
    line = setting("reference", {"use": "linked-mastoids", "channels": pair})
    return line if outline.mastoids else departure("TP9 and TP10 stand in for the mastoids.", line)


def _reject(outline: erpkit.Outline) -> str:
    """Add the paper's drift rule to an amplitude limit, and widen the two alike."""
    text = fitting.reject(outline, 100)
    if not (steps := tomllib.loads(text).get("reject")):
        return text
    drift = {"use": "drift", "limit": _DRIFT * steps[0]["limit"] // 100}
    return lines(*text.splitlines()[:-1], setting("reject", [*steps, drift]))


def _electrodes(outline: erpkit.Outline) -> str:
    """Give each of the paper's sites a set, or else the one electrode that is nearest to Fz."""
    present = {erpkit.channel_key(name): name for name in fitting.electrodes(outline)}
    found = [present[key] for key in map(erpkit.channel_key, SITES) if key in present]
    if found:
        sets = [setting(name, [name]) for name in found]
        text = f"of {', '.join(SITES)}, only {' and '.join(found)} can be used."
        return lines(*sets) if len(found) == len(SITES) else departure(text, *sets)
    with erpkit.scope(notes=[]):
        near = tomllib.loads(fitting.channel(outline, SITES[0]))["channels"]
    text = f"{', '.join(SITES)} are missing or bad. Check that {' and '.join(near)} can stand in."
    return departure(text, *(setting(name, [name]) for name in near))
