"""Write the smallest XDF file that holds a recording's EEG, for ``erpkit check-plugin``."""

from __future__ import annotations

import struct
from pathlib import Path

import mne


def write_xdf(raw: mne.io.BaseRaw, path: Path) -> Path:
    """Write one stream in microvolts, without events, and return `path`."""
    eeg, stream = raw.copy().pick("eeg"), struct.pack("<I", 1)
    channels = "".join(
        f"<channel><label>{name}</label><unit>microvolts</unit></channel>" for name in eeg.ch_names
    )
    header = (
        f"<info><name>simulated</name><type>EEG</type><channel_count>{len(eeg.ch_names)}"
        f"</channel_count><nominal_srate>{eeg.info['sfreq']}</nominal_srate><channel_format>"
        f"float32</channel_format><desc><channels>{channels}</channels></desc></info>"
    )
    rows = zip(eeg.times, eeg.get_data(units="uV").T.astype("<f4"), strict=True)
    samples = b"".join(struct.pack("<Bd", 8, time) + row.tobytes() for time, row in rows)
    # By their tags: file header, stream header, samples, clock offset and stream footer.
    chunks = {
        1: b"<info><version>1.0</version></info>",
        2: stream + header.encode(),
        3: stream + struct.pack("<BI", 4, eeg.n_times) + samples,
        4: stream + struct.pack("<dd", 0, 0),
        6: stream + f"<info><sample_count>{eeg.n_times}</sample_count></info>".encode(),
    }
    parts = [struct.pack("<BIH", 4, len(body) + 2, tag) + body for tag, body in chunks.items()]
    path.write_bytes(b"".join([b"XDF:", *parts]))
    return path
