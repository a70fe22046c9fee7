"""Open each format with MNE, refuse a truncated file, and correct what MNE gets wrong."""

from __future__ import annotations

import re
import struct
from pathlib import Path

import mne
import numpy as np

import erpkit
from erpkit_files.clock import report_breaks
from erpkit_files.markers import listed
from erpkit_files.units import multiply, volts
from erpkit_files.wording import COPY

_CONTINUOUS = "Export the continuous recording."
_GDF_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
_GDF_UNITS = {0: "", 512: "", 4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_GDF_NEW_SEGMENT = "32766"


def first_bytes(path: Path, count: int, start: int = 0) -> bytes:
    """Return up to `count` bytes of a file."""
    with path.open("rb") as file:
        file.seek(start)
        return file.read(min(count, path.stat().st_size))


def curry(path: Path) -> mne.io.BaseRaw:
    """Open a continuous Curry recording."""
    endings = (".dap",) if path.suffix.lower() == ".dat" else (".cdt.dpa", ".cdt.dpo")
    header = _companion(path, *endings).read_text("latin-1")
    if endings == (".dap",):
        _companion(path, ".rs3")
    if int(_field(header, "NumTrials") or 1) > 1:
        raise erpkit.DataError(f"The file holds epochs or averages. {_CONTINUOUS}")
    if _field(header, "DataSampOrder") == "CHAN":
        raise erpkit.DataError(
            "The file stores one channel after another, which MNE would misread. Export it from "
            "Curry in the raw float format, multiplexed."
        )
    # The GUID is that of Curry's compressed format, which curryreader refuses by name.
    if not re.search(r"=\s*ASCII|2912E8D8-F5C8", header):
        _require(path, 4 * int(_field(header, "NumSamples")) * int(_field(header, "NumChannels")))
    raw = mne.io.read_raw_curry(path)
    if not isinstance(raw, mne.io.BaseRaw):
        raise erpkit.DataError(f"The file holds epochs or averages. {_CONTINUOUS}")
    # MNE knows only uV, and takes any other unit for volts.
    for name, unit in raw._orig_units.items():
        if (factor := volts(unit)) and factor != 1e-6:
            multiply(raw, [name], factor)
    return raw


def gdf(path: Path) -> mne.io.BaseRaw:
    """Open a GDF file of version 1 or 2. The offsets are those of the two specifications."""
    _require(path, 256)
    fixed = first_bytes(path, 256)
    if not fixed.startswith(b"GDF"):
        raise erpkit.DataError(f"The content is not GDF, despite the file's name. {COPY}")
    version = float(fixed[4:8])
    (records,), (count,) = struct.unpack_from("<q", fixed, 236), struct.unpack("<H", fixed[252:254])
    _require(path, 256 * (count + 1))
    header = first_bytes(path, 256 * count, 256)
    samples = np.frombuffer(header, "<i4", count, 216 * count).tolist()
    types = np.frombuffer(header, "<i4", count, 220 * count).tolist()
    record = sum(n * _GDF_BYTES[kind] for n, kind in zip(samples, types, strict=True))
    end = 256 * (count + 1) + records * record
    _require(path, end)
    event_rate = _gdf_event_rate(path, end, version)
    # MNE brings slower channels up to the fastest rate, which is right only for the whole file.
    raw = mne.io.read_raw_gdf(path, preload=len(set(samples)) > 1)
    if event_rate and abs(event_rate - raw.info["sfreq"]) >= 1:
        raise erpkit.DataError(
            f"The events are counted at {event_rate:g} Hz and the signal at {raw.info['sfreq']:g} "
            "Hz, so MNE would misplace them. Convert the file to EDF+ with BioSig."
        )
    if version < 1.9:
        fields = np.frombuffer(header, "S8", count, 96 * count)
        units = [field.decode("latin-1").strip(" \0") for field in fields]
    else:
        codes = np.frombuffer(header, "<u2", count, 102 * count).tolist()
        units = [_GDF_UNITS.get(code, "other") for code in codes]
    _gdf_to_volts(raw, units)
    marks = raw.annotations
    starts = np.flatnonzero(marks.description == _GDF_NEW_SEGMENT)
    breaks = np.rint(marks.onset[starts] * raw.info["sfreq"])
    marks.delete(starts)
    _add_breaks(raw, breaks)
    return raw


def _gdf_event_rate(path: Path, start: int, version: float) -> float:
    """Check that the event table is whole, and return its sampling rate, or 0 if it has none."""
    if not (table := first_bytes(path, 8, start)):
        return 0
    _require(path, start + 8)
    short = int.from_bytes(table[1:4], "little")
    if version < 1.94:
        rate, count = short, int.from_bytes(table[4:], "little")
    else:
        rate, count = struct.unpack("<f", table[4:])[0], short
    _require(path, start + 8 + count * (12 if table[0] == 3 else 6))
    return rate if count else 0


def _gdf_to_volts(raw: mne.io.BaseRaw, units: list[str]) -> None:
    """Scale the channels whose unit MNE takes for volts without knowing it."""
    applied = raw._raw_extras[0]["units"]
    unstated, sensors = [], []
    kinds = raw.get_channel_types()
    for name, kind, unit, used in zip(raw.ch_names, kinds, units, applied, strict=True):
        if kind == "stim":
            continue
        if not unit:
            unstated.append(name)
        elif not volts(unit):
            sensors.append(name)
            continue
        if (factor := (volts(unit) or 1e-6) / used) != 1:
            multiply(raw, [name], factor)
    raw.set_channel_types(dict.fromkeys(sensors, "misc"), on_unit_change="ignore")
    if unstated:
        erpkit.warn(
            f"The file states no unit for {listed(unstated)}, so µV was assumed. If that is wrong, "
            "set the reader's scale."
        )


def nihon(path: Path) -> mne.io.BaseRaw:
    """Open a Nihon Kohden recording."""
    raw = mne.io.read_raw_nihon(path)
    blocks = raw._raw_extras[0]["header"]["controlblocks"][0]["datablocks"]
    for block in blocks:
        count, length = int(block["n_channels"]), int(block["n_samples"])
        _require(path, int(block["address"]) + 39 + 10 * count + 2 * (count + 1) * length)
    # MNE makes misc of any name with a Z in it, and its Mark channels hold no codes.
    midline = [x for x in raw.ch_names if re.fullmatch(r"(FP|AF|FC|CP|PO|[FCPOIN])Z", x.upper())]
    kinds = {name: "misc" for name in raw.ch_names if name.startswith("Mark")}
    raw.set_channel_types(kinds | dict.fromkeys(midline, "eeg"), on_unit_change="ignore")
    marks = raw.annotations
    marks.delete(np.flatnonzero(np.isin(marks.description, ["BAD boundary", "EDGE boundary"])))
    if len(marks) and np.allclose(marks.onset, np.rint(marks.onset), rtol=0, atol=1e-6):
        erpkit.warn(
            "The log gives its events in whole seconds, which is too coarse for ERPs. Take the "
            "events from a trigger channel, with the reader's stim_channel and markers = false."
        )
    if len(blocks) > 1:
        # MNE reads a span across two blocks correctly only if it is the whole recording.
        raw.load_data()
        if len(marks):
            erpkit.warn("The log's times were not corrected for pauses. Check the later events.")
        _add_breaks(raw, np.cumsum([block["n_samples"] for block in blocks[:-1]]))
    return raw


def ctf(path: Path) -> mne.io.BaseRaw:
    """Open a CTF folder, with a break between trials that were recorded around triggers."""
    header = _companion(path / path.name, ".res4")
    _companion(path / path.name, ".meg4")
    _require(header, 1320)
    length, count, trials, before = struct.unpack(">ih18xh2xi", first_bytes(header, 32, 1288))
    stored = 0
    for part in path.glob("*meg4"):
        if part.stem == path.stem:
            stored += _require_whole(part, 4 * length * count, header=8)
    if stored < trials:
        erpkit.warn(
            f"The header announces {trials} blocks of signal, and the folder holds {stored}. "
            "Unless the recording was stopped early, copy it again from its source."
        )
    raw = mne.io.read_raw_ctf(path)
    if raw.info["comps"] is None:
        # MNE leaves None where there are no compensation tables, and then cannot pick channels.
        with raw.info._unlock():
            raw.info["comps"] = []
    if before:
        _add_breaks(raw, np.arange(length, raw.n_times, length))
    elif stored > 1:
        erpkit.note(f"The {stored} blocks of signal were taken to follow each other with no gap.")
    return raw


def bci2000(path: Path) -> mne.io.BaseRaw:
    """Open a BCI2000 file, and apply the gains, offsets and names that MNE leaves out."""
    first = first_bytes(path, 256).decode("latin-1").splitlines()[0]
    length, count = int(_field(first, "HeaderLen")), int(_field(first, "SourceCh"))
    width = 2 if _field(first, "DataFormat") in ("", "int16") else 4
    _require_whole(path, width * count + int(_field(first, "StatevectorLen")), length)
    header = first_bytes(path, length).decode("latin-1")

    def values(name: str) -> list[str]:
        match = re.search(rf"\b{name}=\s*{count}\s+(.*)", header)
        return match[1].split()[:count] if match else []

    gains = [re.fullmatch(r"([-+.\de]+)(\w*)", text) for text in values("SourceChGain")]
    factors = [float(x[1]) * (volts(x[2].replace("mu", "u") or "uV") or 0) for x in gains if x]
    if len(factors) != count or not all(factors):
        raise erpkit.DataError(
            "The header has no SourceChGain for each channel, so the signal has no unit. Export "
            "the recording from BCI2000 in BrainVision format."
        )
    offsets = np.array(values("SourceChOffset") or ["0"] * count, float)
    raw = mne.io.read_raw_bci2k(path, preload=True)
    raw[:count] = (raw.get_data(np.arange(count)) - offsets[:, None]) * np.c_[factors]
    raw.rename_channels(dict(zip(raw.ch_names, values("ChannelNames"), strict=False)))
    return raw


def persyst_signal(path: Path) -> Path:
    """Return the file of samples that a layout names."""
    match = re.search(r"(?im)^File=(?:.*[\\/])?(.+)", path.read_text("latin-1"))
    return path.parent / match[1].strip() if match else path.with_suffix(".dat")


def persyst(path: Path) -> mne.io.BaseRaw:
    """Open a Persyst recording."""
    if not (signal := persyst_signal(path)).is_file():
        raise _missing(signal)
    raw = mne.io.read_raw_persyst(path)
    _require_whole(signal, raw._raw_extras[0]["dtype"].itemsize * len(raw.ch_names))
    times = re.search(r"(?is)\[SampleTimes\]([^\[]*)", path.read_text("latin-1"))
    stamps = np.array(re.findall(r"(\d+)=([\d.]+)", times[1] if times else ""), float)
    if len(stamps) > 1:
        samples, seconds = stamps.T
        lost = np.diff(seconds) * raw.info["sfreq"] - np.diff(samples)
        _add_breaks(raw, samples[1:][np.abs(lost) > 1.5])
    return raw


def nicolet(path: Path) -> mne.io.BaseRaw:
    """Open a Nicolet recording."""
    raw = mne.io.read_raw_nicolet(path, ch_type="eeg")
    _require(path, 2 * len(raw.ch_names) * raw.n_times)
    return raw


def eximia(path: Path) -> mne.io.BaseRaw:
    """Open a Nexstim eXimia recording, which is 64 channels of 16 bits with no header."""
    _require_whole(path, 2 * 64)
    return mne.io.read_raw_eximia(path)


def _field(header: str, name: str) -> str:
    match = re.search(rf"\b{name}[ \t]*=[ \t]*(\S+)", header)
    return match[1] if match else ""


def _companion(path: Path, *endings: str) -> Path:
    for ending in endings:
        if path.with_suffix(ending).is_file():
            return path.with_suffix(ending)
    raise _missing(path.with_suffix(endings[0]))


def _missing(path: Path) -> erpkit.DataError:
    return erpkit.DataError(
        f"The recording needs {path.name}, which is missing. Keep its files together, under the "
        "names that they were saved with."
    )


def _require(path: Path, size: int) -> None:
    if (found := path.stat().st_size) < size:
        raise erpkit.DataError(f"{path.name} is truncated: it has {found} bytes of {size}. {COPY}")


def _require_whole(path: Path, block: int, header: int = 0) -> int:
    """Return the number of blocks after the header, and refuse a file that ends inside one."""
    count, rest = divmod(path.stat().st_size - header, block)
    if rest or count < 1:
        raise erpkit.DataError(f"{path.name} is truncated: it ends inside a block. {COPY}")
    return count


def _add_breaks(raw: mne.io.BaseRaw, samples: np.ndarray) -> None:
    samples, rate = samples[(samples > 0) & (samples < raw.n_times)], raw.info["sfreq"]
    report_breaks(samples, rate)
    for sample in samples:
        raw.annotations.append(raw.first_time + sample / rate, 0, erpkit.BREAK)
