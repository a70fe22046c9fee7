import pytest
from typer.testing import CliRunner

import erpkit
from erpkit.cli.app import build_app
from erpkit_recipes.folder import simulate_into


class Files(erpkit.Recipe):
    name = "files"
    names: list[str] = ["bids/sub-01/a.txt"]
    text: str = "first"
    fails: bool = False

    def simulate(self, folder):
        for name in [*self.names, "study.toml"]:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(self.text)
        if self.fails:
            raise KeyboardInterrupt
        return folder / "study.toml"


def contents(folder):
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*.t*")}
    return {name: path.read_text() for name, path in files.items()}


def erpkit_command(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)))


def test_a_rerun_replaces_its_own_files_and_keeps_the_users(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    simulate_into(tmp_path, Files())
    (tmp_path / "bids" / "more.txt").write_text("mine")
    study = simulate_into(tmp_path, Files(names=["bids/sub-02/a.txt"], text="second"))
    assert study == tmp_path / "study.toml"
    assert contents(tmp_path) == {
        "notes.txt": "mine",
        "bids/more.txt": "mine",
        "bids/sub-02/a.txt": "second",
        "study.toml": "second",
    }
    assert not (tmp_path / "bids" / "sub-01").exists()


@pytest.mark.parametrize("name", ["study.toml", "bids/sub-09/real.txt", "extra.txt"])
def test_someone_elses_study_or_data_is_left_as_it_was(tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(erpkit.StudyError, match="is in the way"):
        simulate_into(tmp_path, Files(names=["bids/a.txt", "extra.txt"]))
    assert contents(tmp_path) == {name: "mine"}


def test_an_edited_study_file_is_not_replaced_until_it_is_moved(tmp_path):
    (study := simulate_into(tmp_path, Files())).write_text("edited")
    with pytest.raises(erpkit.StudyError, match=r"has been changed.*erpkit run"):
        simulate_into(tmp_path, Files(text="second"))
    assert contents(tmp_path) == {"study.toml": "edited", "bids/sub-01/a.txt": "first"}
    study.rename(tmp_path / "mine.toml")
    assert simulate_into(tmp_path, Files(text="second")).read_text() == "second"


def test_an_interrupted_simulation_leaves_the_earlier_one_whole(tmp_path):
    simulate_into(tmp_path, Files())
    with pytest.raises(KeyboardInterrupt):
        simulate_into(tmp_path, Files(text="second", fails=True))
    assert contents(tmp_path) == {"study.toml": "first", "bids/sub-01/a.txt": "first"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["refrences"], "Did you mean 'references'"),
        (["references", "--set", "subject=2"], "Did you mean 'subjects'"),
        (["references", "--set", "subjects=0"], "--set subjects: "),
        (["references", "--set", "subjects"], "NAME=VALUE"),
    ],
)
def test_a_wrong_recipe_or_parameter_is_named_and_nothing_is_written(tmp_path, arguments, message):
    result = erpkit_command("simulate", *arguments, tmp_path / "out")
    assert result.exit_code == 2
    assert message in result.output
    assert not (tmp_path / "out").exists()


def test_the_demo_runs_into_its_default_folder_and_says_where(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The report has its own tests, and takes longer than all the rest.
    monkeypatch.setattr("erpkit.engine.runner._run_writers", lambda results, *_: report(results))

    def report(results):
        (results.folder / "report.html").touch()

    result = erpkit_command("demo", "--set", "subjects=1", "--set", "deviants=5")
    assert result.exit_code == 0, result.output
    assert "amplitude:" in (tmp_path / "erpkit-demo/results/trials.tsv").read_text(), "Blinks go."
    assert "1 simulated subject and 9 variants" in result.output
    assert f"Report: {tmp_path / 'erpkit-demo' / 'results' / 'report.html'}" in result.output
