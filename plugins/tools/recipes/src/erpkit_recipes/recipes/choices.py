"""The ``choices`` recipe: an ordinary oddball study, analysed in 288 ways."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

import erpkit
from erpkit_recipes import simulation
from erpkit_recipes.recipes import fitting
from erpkit_recipes.recipes.references import responses
from erpkit_recipes.simulation import Dataset, Head

_SOA, _RESPONSE_SECONDS = (0.5, 0.6), 0.5
_CODES = {"standard": 1, "deviant": 2}


class Choices(erpkit.Recipe):
    """Whether a mismatch negativity survives the choice of filter, reference, window and site."""

    name = "choices"
    example = {"subjects": 1, "deviants": 5}

    subjects: Annotated[int, Field(ge=1, le=99)] = 16
    """How many subjects to simulate."""
    deviants: Annotated[int, Field(ge=5, le=500)] = 60
    """Each subject's deviants, which are a fifth of the sounds."""
    rate: Annotated[int, Field(ge=100, le=1024)] = 100
    """The sampling rate in Hz."""
    size: Annotated[float, Field(ge=0, le=10)] = 1
    """The mismatch response, as a multiple of that in the recipe ``references``. 0 leaves none."""
    noise: Annotated[float, Field(ge=0, le=100)] = 10
    """The background's root mean square in µV, against infinity."""
    blinks: Annotated[float, Field(ge=0, le=60)] = 4
    """Blinks a minute."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the simulation."""

    def simulate(self, folder: Path) -> Path:
        """Write one oddball block for each subject, and the responses that are in it."""
        dataset = Dataset(folder, self, "does the mismatch negativity survive?", self.seed)
        cap = Head.wearing("biosemi32", eyes=False)
        info = cap.info(self.rate)
        times = np.arange(round(_RESPONSE_SECONDS * self.rate)) / self.rate
        for subject, rng in dataset.subjects(self.subjects):
            # The files have nominal positions, as a lab's do. BioSemi records against CMS.
            head = cap.with_electrode("CMS", ["PO3", "Pz"]).moved(rng)
            waves = responses(rng, head, times)
            standard, mismatch = waves["standard"], self.size * waves["mmn_medium"]
            labels = simulation.oddball(rng, ["deviant"] * self.deviants, share=0.2, between=(2, 7))
            samples = simulation.onsets(rng, len(labels), _SOA, self.rate)
            length, sources = samples[-1] + 2 * self.rate, head.scattered_field(rng)
            data = simulation.background(rng, sources, length, self.rate, self.noise * 1e-6)
            simulation.add_blinks(rng, data, head.blink_pattern(), self.rate, self.blinks)
            simulation.add_responses(data, standard, samples)
            simulation.add_responses(data, mismatch, samples[labels == "deviant"])
            raw = simulation.as_raw(data[:-1] - data[-1], info, samples, labels)
            dataset.add_recording(raw, subject, "oddball", codes=_CODES)
            truth = {"standard": standard, "deviant": standard + mismatch, "mmn": mismatch}
            dataset.add_true_waves(subject, info, {k: wave[:-1] for k, wave in truth.items()}, 0)
        return dataset.finish(fitting.fill("choices.toml"))

    def study_text(self, outline: erpkit.Outline) -> str:
        """Refuse, since the alternatives that suit someone's data depend on their own study."""
        raise erpkit.StudyError(
            "The recipe choices only simulates. For your own data, leave out --recipe, and then "
            "let `erpkit vary study.toml` add the alternatives that suit it."
        )
