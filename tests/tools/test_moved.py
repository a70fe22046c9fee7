"""The tools are a plugin, and the names that they had in the core still work."""

import importlib
import subprocess
import sys

import pytest
import typer

import erpkit
from erpkit.cli import app
from erpkit.moved import MODULES


@pytest.mark.parametrize(
    ("old", "new"), [*MODULES.items(), ("erpkit.survey.draft", "erpkit_tools.survey.draft")]
)
def test_an_old_import_gives_the_moved_module(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)


def test_the_core_loads_the_tools_only_on_use():
    code = "import sys, erpkit; erpkit.check_method; sys.exit('erpkit_tools' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_help_starts_with_the_commands_that_come_with_the_core():
    names = list(typer.main.get_command(app.build_app()).commands)
    assert names[:7] == "run inspect init schema plugins check-plugin new-plugin".split()  # noqa: SIM905


def test_another_plugins_command_wins_over_a_tool_of_its_name(monkeypatch):
    def init():
        """Mine."""

    monkeypatch.setattr(app, "collect", lambda hook: [init, *erpkit.collect(hook)])
    assert typer.main.get_command(app.build_app()).commands["init"].help == "Mine."
