import numpy as np
import pytest

import erpkit
from erpkit.data.events import Events


class Reading:
    """A recording as a reader loads it, with its events by sample and all that the reader said."""

    def __init__(self, reader, path):
        with erpkit.scope(notes=[]) as context:
            self.raw = reader.load(path)
        found = Events.of(self.raw)
        samples = np.rint(found.times * self.raw.info["sfreq"]).astype(int).tolist()
        self.events = sorted(zip(samples, found.labels, strict=True))
        self.counts, self.match = found.counts(), found.match
        self.segments = erpkit.segments(self.raw)
        self.notes = "\n".join(note.text for note in context.notes)
        self.warnings = "\n".join(note.text for note in context.notes if note.warning)


@pytest.fixture(scope="session")
def read():
    return Reading


@pytest.fixture(scope="session")
def survives():
    """Load a damaged file, and check that it gives all of its samples or one of our errors."""

    def check(reader, path):
        try:
            raw = Reading(reader, path).raw
        except erpkit.DataError as error:
            assert str(error).endswith(".")
        else:
            assert raw.get_data().shape == (len(raw.ch_names), raw.n_times)

    return check
