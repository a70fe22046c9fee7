"""The ``references`` recipe: the mismatch negativity by reference and cap."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import erpkit
from erpkit_recipes import simulation
from erpkit_recipes.recipes import fitting
from erpkit_recipes.recipes.fitting import comment, departure, lines, setting
from erpkit_recipes.simulation import Dataset, Head, bump

_EPOCH, _SEARCH, _MEAN_WIDTH = (-0.1, 0.7), (0.1, 0.25), 0.05
_SOA, _LEAD, _FEWEST, _PRESENTED = (0.7, 0.9), 10, 80, 100
_CAPS = "16", "32", "64"
# The paper's mean latencies with 64 electrodes, in seconds.
_LATENCIES = {"small": 0.184, "medium": 0.175, "large": 0.153}
_CODES = {"standard": 1, "small": 2, "medium": 3, "large": 4}
# Left and right auditory cortex, pointing up and forward, and a medial frontal source for the P3a.
_DIPOLES = np.array([(-0.55, 0, 0.05), (0.55, 0, 0.05), (0, 0.2, 0.45)])
_ORIENTATIONS = np.array([(0.1, 0.5, 0.85), (-0.1, 0.5, 0.85), (0, 0.3, 1)])


class References(erpkit.Recipe):
    """The mismatch negativity under three references and three caps (Mahajan et al. 2017)."""

    name = "references"
    example = {"subjects": 1, "deviants": 5}
    citations = (
        erpkit.Citation(
            "Mahajan, Y. and Peter, V. and Sharma, M.",
            2017,
            "Effect of EEG referencing methods on auditory mismatch negativity",
            "Frontiers in Neuroscience",
            "10.3389/fnins.2017.00560",
        ),
    )

    subjects: Annotated[int, Field(ge=1, le=99)] = 8
    """How many subjects to simulate. The paper has 12."""
    deviants: Annotated[int, Field(ge=5, le=500)] = 20
    """The deviants in each of the three blocks. The paper has 100."""
    rate: Annotated[int, Field(ge=100, le=1024)] = 128
    """The sampling rate in Hz. The paper has 256."""
    noise: Annotated[float, Field(ge=0, le=100)] = 6
    """The background's root mean square in µV, against infinity."""
    blinks: Annotated[float, Field(ge=0, le=60)] = 4
    """Blinks a minute."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the simulation."""

    def simulate(self, folder: Path) -> Path:
        """Write three oddball blocks for each subject, and the responses that are in them."""
        dataset = Dataset(folder, self, "the reference and the mismatch negativity", self.seed)
        cap, shortest = Head.wearing(), np.inf
        rows: list[dict[str, Any]] = []
        info, orders = cap.info(self.rate), list(permutations(_LATENCIES))
        before = round(-_EPOCH[0] * self.rate)
        times = np.arange(-before, round(_EPOCH[1] * self.rate) + 1) / self.rate
        for number, (subject, rng) in enumerate(dataset.subjects(self.subjects)):
            # The files have nominal positions, as a lab's do. BioSemi records against CMS.
            head = cap.with_electrode("CMS", ["PO3", "POz"]).moved(rng)
            waves, sources = responses(rng, head, times), head.scattered_field(rng)
            after = {name: wave[:, before:] for name, wave in waves.items()}
            for run, deviant in enumerate(orders[number % len(orders)], 1):
                data, samples, labels = self._block(rng, head, sources, after, deviant)
                raw = simulation.as_raw(data[:-1] - data[-1], info, samples, labels)
                dataset.add_recording(raw, subject, "oddball", run=run, codes=_CODES)
                shortest = min(shortest, raw.times[-1])
            truth = {name: wave[:-1] for name, wave in waves.items()}
            dataset.add_true_waves(subject, info, truth, times[0])
            rows += _true_measures(subject, truth, cap.names.index("Fz"), times)
        dataset.add_true_table("features", rows)
        outline = erpkit.Outline(
            events={name: name for name in _CODES},
            counts=dict.fromkeys(_LATENCIES, self.deviants),
            standard="standard",
            channels=dict.fromkeys(erpkit.good_channels(info), "eeg"),
            mastoids=("M1", "M2"),
            sfreq=self.rate,
            span=(0, shortest),
            n_subjects=self.subjects,
        )
        with erpkit.scope(notes=[]):  # The file's comments tell of the departures.
            return dataset.finish(_tables(outline, "to save time", guessed=False))

    def _block(
        self,
        rng: np.random.Generator,
        head: Head,
        sources: np.ndarray,
        waves: dict[str, np.ndarray],
        deviant: str,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return one block's volts against infinity, and its events' samples and labels."""
        labels = simulation.oddball(rng, [deviant] * self.deviants, lead=_LEAD)
        samples = simulation.onsets(rng, len(labels), _SOA, self.rate)
        length = samples[-1] + 2 * self.rate
        data = simulation.background(rng, sources, length, self.rate, self.noise * 1e-6)
        simulation.add_blinks(rng, data, head.blink_pattern(), self.rate, self.blinks)
        # The standards that the paper skips do differ here: the first have not habituated, and one
        # after a deviant is a small change itself.
        is_deviant, order = labels == deviant, np.arange(len(labels))
        simulation.add_responses(data, waves["standard"], samples, np.maximum(2 - order / _LEAD, 1))
        mismatch = waves[f"mmn_{deviant}"]
        simulation.add_responses(data, mismatch, samples[is_deviant])
        simulation.add_responses(data, mismatch, samples[1:][is_deviant[:-1]], 0.3)
        return data, samples, labels

    def study_text(self, outline: erpkit.Outline) -> str:
        """Return the paper's settings, and warn of each that the data cannot carry."""
        return _tables(outline, fitting.why_no_ica(outline))


def responses(rng: np.random.Generator, head: Head, times: np.ndarray) -> dict[str, np.ndarray]:
    """Return one subject's conditions and difference waves, in volts against infinity."""
    places, turned = rng.normal(_DIPOLES, 0.03), rng.normal(_ORIENTATIONS, 0.1)
    field = 1e-9 * head.field(places, turned) * rng.lognormal(0, 0.2, 3)  # Moments are in nA·m.
    auditory, frontal = field[:, :2].sum(axis=1), field[:, 2]
    own = times - rng.normal(0, 0.005)
    p1_n1_p2 = 6 * bump(own, 0.06, 0.03) - 14 * bump(own, 0.1, 0.04) + 10 * bump(own, 0.18, 0.07)
    waves = {"standard": np.outer(auditory, p1_n1_p2)}
    size, delay = rng.lognormal(0, 0.25), rng.normal(0, 0.012)
    for name, mean in _LATENCIES.items():
        latency = mean + delay + rng.normal(0, 0.006)
        mismatch = np.outer(auditory, -20 * size * bump(times, latency, 0.07))
        mismatch += np.outer(frontal, 4 * size * bump(times, latency + 0.11, 0.08))
        waves |= {name: waves["standard"] + mismatch, f"mmn_{name}": mismatch}
    return {name: wave * (times >= 0) for name, wave in waves.items()}


def _true_measures(
    subject: str, waves: dict[str, np.ndarray], channel: int, times: np.ndarray
) -> Iterator[dict[str, Any]]:
    """Yield the paper's measures of the noise-free difference waves, as rows of ``features``."""
    step = times[1] - times[0]
    searched = np.flatnonzero((times >= _SEARCH[0] - step / 2) & (times <= _SEARCH[1] + step / 2))
    for name in (f"mmn_{deviant}" for deviant in _LATENCIES):
        wave = 1e6 * waves[name][channel]
        peak = searched[wave[searched].argmin()]
        around = abs(times - times[peak]) <= (_MEAN_WIDTH + step) / 2 + 1e-9
        place = {"subject": subject, "waveform": name, "feature": "mmn"}
        for measure, value, unit in (
            ("peak_amplitude", wave[peak], "uV"),
            ("peak_latency", 1e3 * times[peak], "ms"),
            ("peak_mean_amplitude", wave[around].mean(), "uV"),
        ):
            yield place | {"measure": measure, "channel": "Fz", "value": value, "unit": unit}


def _tables(outline: erpkit.Outline, why_no_ica: str, guessed: bool = True) -> str:
    """Return the study file from ``[conditions]`` on."""
    parts = {
        "conditions": _conditions(outline),
        "contrasts": fitting.differences(outline, "mmn_", guessed),
        "epochs": fitting.epochs(outline, _EPOCH),
        "min_trials": fitting.min_trials(outline, _FEWEST, _PRESENTED),
        "ica": departure(f"ICA does not remove blinks, {why_no_ica}.")
        if why_no_ica
        else "# The paper chose ICA's components by eye. Check the automatic choice in the report.",
        "preprocess": fitting.preprocess(outline, 0.1, 30, *["ica"] * (not why_no_ica)),
        "reject": fitting.reject(outline, 100),
    }
    references, parts["references"] = fitting.references(outline)
    caps, parts["electrodes"] = _caps(outline)
    # Whatever stands in for Fz must be on the smallest cap too.
    smallest = next(iter(caps.values()))
    shared = {name: "eeg" for name in outline.channels if erpkit.channel_key(name) in smallest}
    return fitting.fill(
        "references.toml",
        **parts,
        channels=fitting.channel(replace(outline, channels=shared), "Fz"),
        window=fitting.window(outline, _SEARCH),
        statistics="\n\n".join(_statistics(outline, references, len(caps))),
    )


def _conditions(outline: erpkit.Outline) -> str:
    events: dict[str, Any] = dict(outline.events)
    rule = f"the first {_LEAD} standards and those after a deviant"
    if not outline.standard:
        remark = departure(f"with no standard, {rule} cannot be skipped.")
    elif outline.kind != "continuous":
        remark = departure(f"the data is cut already, so {rule} are not skipped.")
    else:
        remark = comment(f"In each recording, {rule} are skipped.")
        rules = {"skip_first": _LEAD, "not_after": fitting.deviants(outline)}
        events[outline.standard] = {"events": events[outline.standard], **rules}
    return lines(remark, *(setting(name, event) for name, event in events.items()))


def _caps(outline: erpkit.Outline) -> tuple[dict[str, set[str]], str]:
    """Return the keys of each electrode set to use, smallest first, and their lines."""
    key = erpkit.channel_key
    good = set(map(key, fitting.electrodes(outline)))
    present = good | set(map(key, outline.bad))
    wanted = {cap: set(map(key, erpkit.montage_positions(f"biosemi{cap}"))) for cap in _CAPS}
    caps = {cap: keys for cap, keys in wanted.items() if keys <= present and keys & good}
    if len(caps) == len(wanted):
        return caps, setting("electrodes", list(caps))
    lacking = "- and ".join(cap for cap in wanted if cap not in caps)
    text = f"the data lacks some of BioSemi's {lacking}-channel sites"
    own = "all its electrodes" + ", with the mastoids," * bool(outline.mastoids)
    if not caps:
        return {"all": good}, departure(f"caps are not compared: {text}, so {own} are used.")
    if good - set(map(key, outline.mastoids)) - set().union(*caps.values()):
        caps["all"], text = good, f"{text}, so {own} are the largest set"
    return caps, departure(f"{text}.", setting("electrodes", list(caps)))


def _statistics(outline: erpkit.Outline, references: list[str], n_caps: int) -> Iterator[str]:
    """Yield the paper's ANOVAs, without the factors that have one level."""
    waveforms = ["waveform"] * (len(fitting.deviants(outline) or outline.events) > 1)
    whole_cap = [name for name in references if name != "linked-mastoids"]
    first = waveforms + ["reference"] * (len(references) > 1)
    second = [*waveforms, *["reference"] * (len(whole_cap) > 1), "electrodes"]
    if outline.n_subjects < 3 or not (first or n_caps > 1):
        reason = "under 3 subjects" if outline.n_subjects < 3 else "nothing to compare"
        text = f"with {reason}, the measures are described and there is no ANOVA."
        yield departure(text, "[statistics.summary]", 'use = "describe"')
        return
    yield comment(fitting.NOISE_BY_REFERENCE)
    if first:
        remark = "The deviant and the reference, for each electrode set apart."
        yield _anovas("by_reference", remark, within=first)
    if n_caps > 1:
        remark = "The electrode set too, which cannot change linked mastoids' signal at Fz."
        yield _anovas("by_electrodes", remark, within=second, where={"reference": whole_cap})


def _anovas(suffix: str, remark: str, **design: Any) -> str:
    tables = []
    for name, measure in ("amplitude", "peak_mean_amplitude"), ("latency", "peak_latency"):
        test = {"use": "rm-anova", "feature": "mmn", "measure": measure, **design}
        tables.append(fitting.table(f"statistics.{name}_{suffix}", **test))
    return lines(comment(remark), "\n\n".join(tables))
