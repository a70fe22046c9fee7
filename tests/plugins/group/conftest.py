from __future__ import annotations

import pytest

import synthetic

GROUPS = ["$a^$", "b"] * 5 + [""]
AGES = [21, 34, 25, 41, 29, 22, 38, 30, 27, 45, 33]


@pytest.fixture(scope="package")
def group_study(tmp_path_factory):
    """Simulated subjects, whose x/a has 8 µV more than x/b at C3 and Cz from 0.1 to 0.2 s."""
    folder = tmp_path_factory.mktemp("groups")
    people = [synthetic.recording(seed=seed) for seed in range(len(AGES))]
    for raw in people:
        for onset in range(100, 1300, 200):
            raw[[3, 4], onset + 10 : onset + 21] = (
                raw.get_data([3, 4], onset + 10, onset + 21) + 8e-6
            )
    rows = [
        f"{n:02}\t{g or 'n/a'}\t{a}\n" for n, (g, a) in enumerate(zip(GROUPS, AGES, strict=True), 1)
    ]
    (folder / "people.tsv").write_text("".join(["subject\tgroup\tage\n", *rows]))
    split = {"split_waveform": ["task", "tone"]}
    statistics = {
        "boxes": {"use": "describe", "by": ["tone", "channel", "group"], **split},
        "model": {
            "use": "mixed-model",
            "within": ["tone", "channel"],
            "between": "group",
            "covariates": "Age",
            **split,
        },
        "paired": {"use": "cluster-test", "within": "waveform", "permutations": 100},
        "groups": {
            "use": "cluster-test",
            "between": "group",
            "channels": "Cz",
            "permutations": 100,
        },
    }
    return synthetic.run(
        folder,
        *people,
        data={"participants": "people.tsv"},
        conditions={"x/a": 1, "x/b": 2},
        features={
            "mean": {"use": "mean-amplitude", "channels": ["Cz", "Pz"], "window": [0.1, 0.2]}
        },
        statistics=statistics,
    )
