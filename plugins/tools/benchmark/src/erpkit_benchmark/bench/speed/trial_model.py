"""A program that times ``trial-model``. Its arguments are TASK SUBJECTS ITEMS SEED."""

from __future__ import annotations

import json
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

import erpkit
from erpkit_benchmark.bench.speed.task import timed

if TYPE_CHECKING:
    import pandas as pd

FORMULA = "value ~ x * frequency + (1 + x | subject) + (1 + x | item)"
SHOWINGS, KEPT = 4, 27 / 32


def simulate(subjects: int, items: int, seed: int) -> pd.DataFrame:
    """Show each subject each item twice in each of two conditions, and lose some trials."""
    import pandas as pd

    rng = np.random.default_rng(seed)
    subject, item, showing = np.indices((subjects, items, SHOWINGS)).reshape(3, -1)
    x, frequency = showing % 2 - 0.5, rng.normal(size=items)[item]
    own = rng.normal(0, [3, 2], (subjects, 2))[subject] + rng.normal(0, [2, 1], (items, 2))[item]
    value = own[:, 0] + (2 + own[:, 1]) * x + 0.5 * frequency + rng.normal(0, 8, len(x))
    columns = {"subject": subject, "item": item, "x": x, "frequency": frequency, "value": value}
    return pd.DataFrame(columns).sample(frac=KEPT, random_state=rng)


def main() -> None:
    """Fit the model, and print its processor time as JSON."""
    trials = simulate(*map(int, sys.argv[2:]))
    model: Any = erpkit.find_method("trial-model", "statistic").model_validate({"formula": FORMULA})
    outcome, seconds = timed(lambda: model.apply(trials))
    if outcome.table["p"].isna().any():
        sys.exit(outcome.table["note"][0])
    print(json.dumps({"time": seconds, "trials": len(trials)}))


if __name__ == "__main__":
    main()
