"""Colours and dashes tell the lines apart, and show a factorial design."""

from itertools import product

import pytest

import erpkit
import synthetic
from erpkit_report.looks import waveform_looks


def looks_of(folder, names):
    conditions = {name: code for code, name in enumerate(names, 1)}
    contrasts = {"d": {"of": names[0], "minus": names[1]}}
    path = synthetic.write_study(
        folder, synthetic.recording(), conditions=conditions, contrasts=contrasts
    )
    return waveform_looks(erpkit.load_study(path))


@pytest.mark.parametrize(("levels", "coloured"), [("xy", 0), ("vwxyz", 1)])
def test_one_factor_has_the_colours_and_the_other_the_dashes(tmp_path, levels, coloured):
    cells = list(product("ab", levels))
    looks = looks_of(tmp_path, ["/".join(cell) for cell in cells])
    for one, other in product(cells, cells):
        first, second = looks["/".join(one)], looks["/".join(other)]
        assert (first.colour == second.colour) == (one[coloured] == other[coloured])
        assert (first.dashes == second.dashes) == (one[1 - coloured] == other[1 - coloured])
        assert first.colour != looks["d"].colour


def test_24_waveforms_all_look_different(tmp_path):
    looks = looks_of(tmp_path, [f"task/{number}" for number in range(23)])
    assert len(set(looks.values())) == 24
