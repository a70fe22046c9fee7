import ast
import re
import sys
import tomllib
from importlib import metadata, resources
from pathlib import Path

import pytest

import erpkit
from erpkit.methods.discovery import discover

ROOT = Path(__file__).parents[1]
PLUGINS = sorted(path.parent for path in ROOT.glob("plugins/*/*/pyproject.toml"))


def settings(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))


def normal(requirement):
    return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")


def nodes(folder):
    """Yield the source's nodes, less those that only a type checker sees."""
    for path in (folder / "src").rglob("*.py"):
        for statement in ast.parse(path.read_text("utf-8")).body:
            if getattr(getattr(statement, "test", None), "id", "") != "TYPE_CHECKING":
                yield from ast.walk(statement)


def test_the_root_package_depends_on_every_member_at_its_version():
    members = [settings(folder)["project"] for folder in [ROOT / "core", *PLUGINS]]
    root = settings(ROOT)
    assert set(root["project"]["dependencies"]) == {f"{m['name']}=={m['version']}" for m in members}
    assert set(root["tool"]["uv"]["sources"]) == {member["name"] for member in members}
    assert members[0]["version"] == erpkit.__version__


def test_the_import_contracts_cover_every_plugin():
    packages = {settings(folder)["project"]["name"].replace("-", "_") for folder in PLUGINS}
    linter = settings(ROOT)["tool"]["importlinter"]
    no_method, no_internals, independent = linter["contracts"]
    assert set(linter["root_packages"]) == {"erpkit", *packages}
    assert set(no_method["forbidden_modules"]) == packages
    assert set(no_internals["source_modules"]) == set(independent["modules"]) == packages


@pytest.mark.parametrize("folder", [ROOT / "core", *PLUGINS], ids=lambda folder: folder.name)
def test_a_distribution_declares_what_it_imports(folder):
    project = settings(folder)["project"]
    extras = [item for items in project.get("optional-dependencies", {}).values() for item in items]
    declared = set(map(normal, [project["name"], *project["dependencies"], *extras]))
    modules = set()
    for node in nodes(folder):
        if isinstance(node, ast.Import):
            modules |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            modules.add(node.module.partition(".")[0])
    homes = {**metadata.packages_distributions(), "erpkit": ["erpkit-core"]}
    undeclared = {
        module
        for module in modules - sys.stdlib_module_names
        if not declared & set(map(normal, homes.get(module, [module])))
    }
    assert not undeclared
    assert all(">=" in requirement for requirement in [*project["dependencies"], *extras])


def test_a_library_has_one_lower_bound_in_every_distribution():
    """Only the highest of several could be installed beside the others, and so be tested."""
    bounds = {}
    for folder in [ROOT / "core", *PLUGINS]:
        project = settings(folder)["project"]
        for group in [project["dependencies"], *project.get("optional-dependencies", {}).values()]:
            for requirement in group:
                bounds.setdefault(normal(requirement), set()).add(requirement)
    assert not [found for found in bounds.values() if len(found) > 1]


@pytest.mark.parametrize("folder", PLUGINS, ids=lambda folder: folder.name)
def test_a_plugin_uses_only_public_names(folder):
    used = {
        node.attr
        for node in nodes(folder)
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "erpkit"
    }
    assert used <= {*erpkit.__all__, "__version__"}


def bundled_methods():
    names = {settings(folder)["project"]["name"] for folder in PLUGINS}
    return [entry for entry in discover().methods if entry.distribution in names]


def test_the_list_of_bundled_methods_is_that_of_the_plugins():
    listed = tomllib.loads((resources.files("erpkit") / "bundled.toml").read_text("utf-8"))
    assert not discover().problems
    assert {(e.distribution, e.method.kind, e.method.name) for e in bundled_methods()} == {
        (distribution, kind, name)
        for distribution, kinds in listed.items()
        for kind, names in kinds.items()
        for name in names
    }


def test_every_method_has_a_page_with_the_same_parts():
    parts = ["Example", "Parameters", "Definition", "Departures", "Validation"]
    for entry in bundled_methods():
        if entry.method.kind not in ("writer", "recipe"):
            page = (ROOT / "docs" / "methods" / f"{entry.method.name}.md").read_text("utf-8")
            headings = re.findall(r"^## (.*)", page, re.MULTILINE)
            assert [heading for heading in headings if heading in parts] == parts, entry.method.name
            assert f"<!-- parameters: {entry.method.kind} {entry.method.name} -->" in page
