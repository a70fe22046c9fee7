import re

import erpkit
import synthetic

RAW = synthetic.recording()


def test_the_advice_for_results_in_a_data_set_ends_once_it_is_followed(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    results = synthetic.run(tmp_path, RAW)
    *lines, file = re.search(r"lines (.*) and (.*) to (.*)\.", synthetic.notes_of(results)).groups()
    assert (lines, file) == (["/results", "/study.toml"], str(tmp_path.resolve() / ".bidsignore"))
    assert not synthetic.warnings_of(results) and not (tmp_path / ".bidsignore").exists()
    elsewhere = erpkit.run(tmp_path / "study.toml", tmp_path / "derivatives/erpkit", report=False)
    assert "BIDS" not in synthetic.notes_of(elsewhere)
    (tmp_path / ".bidsignore").write_text("\r\n".join(lines))
    assert "BIDS" not in synthetic.notes_of(synthetic.run(tmp_path))


def test_the_folder_marks_its_files_as_not_bids_unless_the_user_has_done_so(tmp_path):
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs/.bidsignore").write_text("mine")
    out = synthetic.run(tmp_path, RAW).folder
    assert (out / ".bidsignore").read_text().split() == ["/*", "!/dataset_description.json"]
    erpkit.run(tmp_path / "study.toml", tmp_path / "theirs", report=False)
    assert (tmp_path / "theirs/.bidsignore").read_text() == "mine"
