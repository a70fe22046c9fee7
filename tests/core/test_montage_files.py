import mne
import numpy as np
import pytest

import erpkit
from erpkit.data.positions import place_electrodes

NAMES = ["Fp1", "Fp2", "F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2", "T7", "T8"]
SITES = np.array([erpkit.montage_positions("standard_1005")[name] for name in NAMES]).round(5)
NOSE_FIRST = np.column_stack([SITES[:, 1], -SITES[:, 0], SITES[:, 2]])


def rows(layout="{name}\t{x}\t{y}\t{z}", points=SITES):
    cells = enumerate(zip(NAMES, (1000 * points).round(2), strict=True))
    return "".join(layout.format(n=n, name=s, x=x, y=y, z=z) + "\n" for n, (s, (x, y, z)) in cells)


TABLE = "name\tx\ty\tz\n" + rows()


def place(montage=None, points=None, names=NAMES):
    info = mne.create_info(list(names), 100, "eeg")
    if points is not None:
        for channel, xyz in zip(info["chs"], points, strict=True):
            channel["loc"][:3] = xyz
    with erpkit.scope(notes=[]) as context:
        place_electrodes(info, montage)
    return info, " ".join(note.text for note in context.notes if note.warning)


def place_file(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    info, warnings = place(folder / name)
    return erpkit.positions(info, NAMES), warnings


SAVED = {
    "blank-line.tsv": TABLE + "\n",
    "decimal-commas.tsv": TABLE.replace(".", ","),
    "semicolons.csv": TABLE.replace("\t", ";").replace(".", ","),
    "unplaced.tsv": TABLE + "VEOG\tn/a\tn/a\tn/a\n",
    "xyz.txt": TABLE,
    "spaces.txt": TABLE.replace("\t", "   "),
    "lined-up.txt": TABLE.replace("\t", "\t\t "),
    "CAPITALS.TSV": TABLE.upper(),
    "comments.txt": f"# {TABLE}# the end\n".replace("\t", " "),
    "title.tsv": f"Our cap\n\n{TABLE}",
    "order.tsv": "z\ty\tlabel\tx\n" + rows("{z}\t{y}\t{name}\t{x}"),
    "units.csv": "Channel,Label,X (mm),Y (mm),Z (mm)\n" + rows("{n},{name},{x},{y},{z}"),
    "pandas.csv": ",x,y,z\n" + rows("{name},{x},{y},{z}"),
    "no-header.tsv": rows(),
    "other-header.csv": "a,b,c,d\n" + rows("{name},{x},{y},{z}"),
    "slips.tsv": TABLE.replace("Fp1", "Fp 1").replace("Cz", "Ｃz."),
    "header.sfp": TABLE,
    "spaces.xyz": rows("{n} {x} {y} {z} {name}"),
    "eeglab.ced": "labels\tX\tY\tZ\tsph_theta\n" + rows("{name}\t{x}\t{y}\t{z}\t0", NOSE_FIRST),
    "landmarks.tsv": "name\tx\ty\tz\nNz\t90\t0\t0\nLPA\t0\t80\t0\nRPA\t0\t-80\t0\n"
    + rows(points=NOSE_FIRST),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_gives_the_same_positions_however_it_is_laid_out(tmp_path, name):
    points, warnings = place_file(tmp_path, name, SAVED[name])
    np.testing.assert_allclose(points, SITES, atol=1e-7)
    assert not warnings


def test_a_vendors_format_may_be_saved_by_windows(tmp_path):
    clean = place_file(tmp_path, "a.sfp", rows())[0]
    saved = place_file(tmp_path, "b.SFP", rows().replace(".", ",") + "\n", "utf-16")[0]
    np.testing.assert_array_equal(saved, clean)


@pytest.mark.parametrize("header", ["Site Theta Phi", "Site a b"])
def test_angles_are_read_as_mne_reads_them(tmp_path, header):
    text = f"{header}\nFp1 -92 -72\nC4 46 0\nCz 0 0\nNz 115 90\nLPA -115 0\nRPA 115 0\n"
    (path := tmp_path / "cap.txt").write_text(text)
    theirs = mne.create_info(["Fp1", "C4", "Cz"], 100, "eeg")
    theirs.set_montage(mne.channels.read_custom_montage(path))
    ours = erpkit.montage_positions(path)
    for channel in theirs["chs"]:
        np.testing.assert_allclose(ours[channel["ch_name"]], channel["loc"][:3], atol=1e-7)


def test_angles_keep_their_decimals_in_any_table(tmp_path):
    (path := tmp_path / "cap.csv").write_text("phi;theta;name\n0;45,5;C4\n")
    angle = np.radians(45.5)
    expected = 0.095 * np.array([np.sin(angle), 0, np.cos(angle)])
    np.testing.assert_allclose(erpkit.montage_positions(path)["C4"], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.txt", rows(), "does not say what its numbers are"),
        ("a.tsv", "name\ttheta\tphi\nC4\t0.8\t0\n", "radians"),
        ("a.tsv", TABLE + "Oz\t1\t#REF!\t3\n", "'Oz' has '#REF!' for y"),
        ("a.tsv", "name\tx\ty\timpedance\n" + rows(), "lacks one of the coordinates"),
        ("a.tsv", "x\ty\tz\n1\t2\t3\n", "no electrodes' names"),
        ("a.tsv", "name\tx\ty\tz\n", "no electrodes' names"),
        ("a.tsv", "", "empty"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(tmp_path, name, text, words):
    with pytest.raises(erpkit.StudyError, match=words):
        place_file(tmp_path, name, text)


@pytest.mark.parametrize(
    ("row", "words"), [("FZ\t0\t60\t90\n", "'Fz' and 'FZ'"), ("Oz\t0\t\t40\n", "empty cell: Oz")]
)
def test_a_row_that_is_not_used_is_named(tmp_path, row, words):
    assert words in place_file(tmp_path, "a.tsv", TABLE + row)[1]


@pytest.mark.parametrize(
    ("points", "words"),
    [
        (NOSE_FIRST, "x seems to point forward, y left and z up"),
        (SITES * [-1, 1, 1], "x seems to point left, y forward and z up"),
        (SITES * [1, -1, 1], "y back"),
        (SITES * [1, 1, -1], "z down"),
        (SITES[:, [0, 2, 1]], "y up and z forward"),
        (np.roll(SITES, 1, axis=0), "farthest from the usual place"),
        (SITES[[0, 1, 2, 3, 4, 7, 6, 5, *range(8, 15)]], "C4 (13 cm)"),
        (SITES * 0 + 0.05, "one point"),
    ],
)
def test_positions_that_contradict_their_names_give_a_warning(tmp_path, points, words):
    assert words in place(points=points)[1]
    assert words in place_file(tmp_path, "a.tsv", "name\tx\ty\tz\n" + rows(points=points))[1]


def test_angles_under_a_header_of_xyz_give_a_warning(tmp_path):
    x, y, z = SITES.T
    theta, phi = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    angles = np.column_stack([theta, phi, np.full(len(x), 85)]) / 1000
    assert "do not fit" in place_file(tmp_path, "a.tsv", "name\tx\ty\tz\n" + rows(points=angles))[1]


@pytest.mark.parametrize(
    "name", ["biosemi16", "biosemi64", "biosemi128", "easycap-M1", "standard_prefixed"]
)
def test_a_makers_cap_gives_no_warning(name):
    assert not place(name, names=erpkit.montage_positions(name))[1]


def test_a_tilted_and_roughly_digitized_cap_gives_no_warning():
    random = np.random.default_rng(0)
    for _ in range(20):
        tilt = mne.transforms.rotation(*np.radians(random.uniform(-10, 10, 3)))[:3, :3]
        assert not place(points=SITES @ tilt + random.normal(0, 0.007, SITES.shape))[1]
