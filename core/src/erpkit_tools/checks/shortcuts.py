"""Hold each quicker way that a method offers to its plain way."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import mne
import numpy as np

import erpkit
from erpkit_tools.checks import simulated
from erpkit_tools.checks.contents import Contents, contents
from erpkit_tools.checks.probes import ROUNDING, Probe, Skipped, agree, require

# What the core asks of a kernel before it uses one.
_LARGEST_SUM, _LARGEST_ASYMMETRY = 1e-12, 1e-15


def check_shortcuts(probe: Probe) -> None:
    """Try every shortcut of the method's kind, and skip only if none applies."""
    reasons = []
    ways = _WAYS.get(probe.method.kind, ())
    for way in ways:
        try:
            way(probe)
        except Skipped as reason:
            reasons.append(str(reason))
    if len(reasons) == len(ways):
        raise Skipped("; ".join(filter(None, reasons)) or f"no {probe.method.kind} has a shortcut")


def _needs_own(probe: Probe, name: str) -> None:
    # A subclass that changes the usual way loses the shortcut of its parent.
    owner = next(cls for cls in type(probe.method).__mro__ if {name, probe.verb} & set(vars(cls)))
    if name not in vars(owner) or owner in (erpkit.Preprocessor, erpkit.Selector):
        raise Skipped(f"it has no {name} of its own")


def _needs_base(probe: Probe, base: type) -> None:
    if not isinstance(probe.method, base):
        raise Skipped
    if not erpkit.has_shortcut(probe.method, base):
        raise Skipped(f"its {base.__name__} belongs to another class's apply, and is not used")


def _disagree(quick: str, plain: str = "apply") -> str:
    return f"{quick} and {plain} disagree on {{}}. Make them agree, or remove {quick}."


def _with_header(inst: Any) -> Contents:
    """Return the parts of a result, with what later steps read in its header."""
    require(hasattr(inst, "load_data"), "A shortcut must return a Raw or Epochs, as apply does.")
    parts = contents(inst)
    parts |= {f'info["{key}"]': inst.info[key] for key in ("sfreq", "highpass", "lowpass")}
    parts["the channels' order and types"] = [inst.ch_names, inst.get_channel_types()]
    if isinstance(inst, mne.io.BaseRaw):
        parts["the first sample"] = inst.first_samp
        parts["the events' durations"] = inst.annotations.duration
        parts["the events' extras"] = [str(sorted(x.items())) for x in inst.annotations.extras]
    return parts


def _plain(probe: Probe, data: Any) -> Contents:
    try:
        return _with_header(probe.method.apply(data.copy()))
    except erpkit.ErpkitError as error:
        raise Skipped(f"it refuses a recording with a break ({str(error).rstrip('.')})") from error


def _in_place(probe: Probe) -> None:
    _needs_own(probe, "apply_in_place")
    for form, (_, _, output) in probe.runs.items():
        quick = probe.method.apply_in_place(probe.input(form))
        agree(contents(output), contents(quick), ROUNDING, _disagree("apply_in_place"))


def _in_blocks(probe: Probe) -> None:
    _needs_base(probe, erpkit.ReadsInBlocks)
    raw = simulated.with_break(probe.recording())
    plain = _plain(probe, raw)
    quick = probe.method.apply_in_blocks(erpkit.Blocks.of(raw.copy()))
    agree(plain, _with_header(quick), ROUNDING, _disagree("apply_in_blocks"))

    # A study finds a flat channel only while it reads, and marks it in the result.
    flat = erpkit.good_channels(raw.info)[-1]
    raw.apply_function(lambda signal: np.full_like(signal, signal[0]), [flat])
    quick = probe.method.apply_in_blocks(erpkit.Blocks.of(raw.copy()))
    quick.info["bads"] += [flat] if flat in quick.ch_names else []
    raw.info["bads"] += [flat]
    agree(
        _plain(probe, raw),
        _with_header(quick),
        ROUNDING,
        "With a flat channel, apply_in_blocks and apply disagree on {}. It is marked bad only "
        'after apply_in_blocks, so a method that reads info["bads"] cannot be a ReadsInBlocks.',
    )


def _kernel(probe: Probe) -> None:
    _needs_base(probe, erpkit.HighPasses)
    if (reach := probe.method.reach()) is None:
        raise Skipped("with these parameters, reach says that it is no high-pass")
    # Each of the two stretches must be longer than the kernel's half.
    raw = simulated.with_break(probe.recording(), seconds=3 * min(reach, 272))
    plain = _plain(probe, raw)
    header = erpkit.Blocks.of(raw.copy()).header
    taps = np.asarray(probe.method.kernel(header), dtype=float)
    require(
        taps.ndim == 1
        and len(taps) % 2 == 1
        and abs(taps.sum()) < _LARGEST_SUM
        and np.allclose(taps, taps[::-1], rtol=0, atol=_LARGEST_ASYMMETRY),
        "kernel must return an odd number of symmetric taps that sum to 0. For any other filter, "
        "let reach return None.",
    )
    half, stretches = len(taps) // 2, erpkit.segments(raw)
    if half >= min(stop - start for start, stop in stretches):
        raise Skipped("its kernel is too long for the simulated recording")
    from scipy.signal import fftconvolve

    data = raw.get_data()
    for start, stop in stretches:
        padded = np.pad(data[:, start:stop], [(0, 0), (half, half)], "reflect", reflect_type="odd")
        data[:, start:stop] = fftconvolve(padded, taps[None], "valid", axes=1)
    quick = mne.io.RawArray(data, header.info, raw.first_samp)
    marks = raw.annotations
    quick.annotations.append(marks.onset, marks.duration, marks.description, extras=marks.extras)
    agree(
        plain,
        _with_header(quick),
        ROUNDING,
        "kernel and apply disagree on {}. A HighPasses filters every channel, and each stretch "
        "between breaks alone with its ends reflected. kernel sets header.info as apply would.",
    )


def _fitted(probe: Probe) -> None:
    _needs_base(probe, erpkit.Fits)
    method = probe.method
    for form in probe.runs:
        data = probe.input(form)
        data = simulated.with_break(data) if form == "recording" else data
        plain, before = _plain(probe, data), contents(data)
        fitted = dict(method.for_fitting().fit(data))
        agree(before, contents(data), 0, f"fit changed the {form}: {{}}. Work on a copy.")
        learnt = contents(fitted)
        quick = method.apply_fitted(data, fitted)
        agree(
            learnt,
            contents(fitted),
            0,
            "apply_fitted changed what fit returned: {}. Variants share it, so change a copy, and "
            "let fit return no view of the signals.",
        )
        agree(
            plain,
            _with_header(quick),
            ROUNDING,
            "apply_fitted and apply disagree on {}. Make them agree, and let for_fitting keep "
            "every parameter that fit reads.",
        )


def _by_envelope(probe: Probe) -> None:
    _needs_own(probe, "select_by_envelope")
    method, message = probe.method, _disagree("select_by_envelope", "select")
    # Trials from far below to far above the usual size, so that any limit falls among them.
    epochs = probe.input("epochs", "spoiled")
    for sign in 1, -1:
        gains = sign * np.geomspace(0.1, 30, len(epochs))[:, None, None]
        scaled = epochs.copy().apply_function(lambda x, g=gains: x * g, "all", channel_wise=False)
        envelope = erpkit.Envelope.from_mne(scaled)
        if envelope is None or (quick := method.select_by_envelope(envelope)) is None:
            raise Skipped("select_by_envelope leaves these parameters to select")
        agree(probe.result(method.select(scaled)), probe.result(quick), 0, message)


def _read_in_blocks(probe: Probe) -> None:
    raw = probe.call(probe.input("file"))
    if not isinstance(raw, mne.io.BaseRaw) or raw.preload:
        raise Skipped("it leaves no continuous signal on disk")
    whole = probe.call(probe.input("file")).load_data()
    # Uneven, so that blocks start and end inside the file's own records. The last comes first.
    edges = sorted({0, 1, *(round(x * raw.n_times) for x in (0.137, 0.52, 0.911, 1))})
    blocks = list(itertools.pairwise(edges))[::-1]
    every = np.arange(len(raw.ch_names))
    # A study reads neither triggers nor dropped channels.
    signals = every[np.array(raw.get_channel_types()) != "stim"]
    for picks in [picks for picks in (signals, signals[1::2]) if len(picks)]:
        parts = [raw.get_data(picks, start, stop) for start, stop in blocks]
        names = [f"channel {raw.ch_names[index]}" for index in picks]
        agree(
            dict(zip(names, whole.get_data(picks), strict=True)),
            dict(zip(names, np.hstack(parts[::-1]), strict=True)),
            ROUNDING,
            "Reading in blocks and loading the whole disagree on {}. Let any channels and samples "
            "be read alone, or return a Raw that is loaded.",
        )


_WAYS: dict[str, tuple[Callable[[Probe], None], ...]] = {
    "preprocessor": (_in_place, _in_blocks, _kernel, _fitted),
    "selector": (_by_envelope,),
    "reader": (_read_in_blocks,),
}
