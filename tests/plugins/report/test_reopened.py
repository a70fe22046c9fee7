"""The report needs nothing but a results folder."""

import shutil

import pytest

import erpkit
import finished_study
import synthetic


@pytest.mark.parametrize("is_first_release", [True, False])
def test_the_report_is_written_from_a_moved_folder(tmp_path, is_first_release):
    moved = tmp_path / "moved"
    if is_first_release:
        shutil.copytree(finished_study.OF_FIRST_RELEASE, moved)
    else:
        finished_study.write_data(home := tmp_path / "home")
        synthetic.run(home, **finished_study.STUDY).folder.rename(moved)
        shutil.rmtree(home)
    record = moved / "provenance.json"
    version = erpkit.load_results(moved).provenance["packages"]["mne"]
    text = record.read_text("utf-8").replace(f'"mne": "{version}"', '"mne": "0.24"')
    record.write_text(text, "utf-8")
    with erpkit.scope(notes=(notes := [])):
        erpkit.find_method("report", "writer")().write(erpkit.load_results(moved), tmp_path / "new")
    assert notes == []
    page = (tmp_path / "new" / "report.html").read_text("utf-8")
    assert "Simulated data from 4 subjects" in page
    assert "MNE-Python 0.24" in page
    assert list((tmp_path / "new" / "figures").glob("mean*.svg"))
