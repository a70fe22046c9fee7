import ast
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata, resources
from pathlib import Path

import pytest

import erpkit
from erpkit.methods.discovery import discover

ROOT = Path(__file__).parents[1]
PLUGINS = sorted(path.parent for path in ROOT.glob("plugins/*/*/pyproject.toml"))
TOOLS = ROOT / "core/src/erpkit_tools"


def settings(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))


def normal(requirement):
    return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")


def nodes(folder):
    """Yield the source's nodes, less those that only a type checker sees."""
    for path in (folder if folder == TOOLS else folder / "src").rglob("*.py"):
        for statement in ast.parse(path.read_text("utf-8")).body:
            if getattr(getattr(statement, "test", None), "id", "") != "TYPE_CHECKING":
                yield from ast.walk(statement)


def wheel_requirements(source, out):
    """Build the root package's wheel as pip would, and return what it requires."""
    call(source, "-m", "hatchling", "build", "-t", "wheel", "-d", out)
    with zipfile.ZipFile(next(out.glob("*.whl"))) as wheel:
        wheel.extractall(out)
    requires = metadata.Distribution.at(next(out.glob("*.dist-info"))).requires
    return {requirement for requirement in requires if "extra ==" not in requirement}


def call(folder, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.fixture
def checkout(tmp_path):
    """A copy of the source, with one more plugin folder."""
    copy = tmp_path / "checkout"
    for name in "core", "plugins", "scripts":
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, copy)
    (package := copy / "plugins/erp/toy/src/erpkit_toy").mkdir(parents=True)
    (package / "__init__.py").write_text("")
    (package.parents[1] / "pyproject.toml").write_text(
        '[project]\nname = "erpkit-toy"\nversion = "0.3"\ndependencies = ["erpkit-rest>=0.1"]\n'
    )
    return copy


def test_the_root_package_depends_on_every_folder_also_through_its_sdist(checkout, tmp_path):
    folders = [checkout / "core", *checkout.glob("plugins/*/*")]
    members = {folder: settings(folder)["project"] for folder in folders}
    assert members[checkout / "core"]["version"] == erpkit.__version__
    local = {f"{member['name']} @ {folder.as_uri()}" for folder, member in members.items()}
    assert wheel_requirements(checkout, tmp_path / "local") == local

    call(checkout, "-m", "hatchling", "build", "-t", "sdist", "-d", tmp_path)
    shutil.unpack_archive(next(tmp_path.glob("*.tar.gz")), tmp_path / "sdist", filter="data")
    pinned = wheel_requirements(next((tmp_path / "sdist").iterdir()), tmp_path / "pinned")
    assert pinned == {f"{member['name']}=={member['version']}" for member in members.values()}
    assert "erpkit-toy==0.3" in pinned


def test_the_import_contracts_cover_a_new_folder(checkout):
    (checkout / "core/src/erpkit/leak.py").write_text("import erpkit_toy")
    (checkout / "plugins/erp/toy/src/erpkit_toy/__init__.py").write_text(
        "import erpkit, erpkit.errors, erpkit_rest, erpkit_average"
    )
    done = call(checkout, "scripts/check_imports.py")
    assert done.returncode == 1
    broken = set(re.findall(r"(\S+) -> (\S+)", done.stdout))
    assert {pair for pair in broken if "erpkit_toy" in pair} == {
        ("erpkit.leak", "erpkit_toy"),
        ("erpkit_toy", "erpkit.errors"),
        ("erpkit_toy", "erpkit_average"),
    }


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
    own = {package.name: [project["name"]] for package in (folder / "src").iterdir()}
    homes = {**metadata.packages_distributions(), "erpkit": ["erpkit-core"], **own}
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


@pytest.mark.parametrize("folder", [*PLUGINS, TOOLS], ids=lambda folder: folder.name)
def test_a_plugin_uses_only_public_names(folder):
    used = set()
    for node in nodes(folder):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "erpkit":
            used.add(node.attr)
        elif isinstance(node, ast.ImportFrom) and node.module == "erpkit":
            used |= {alias.name for alias in node.names}
    assert used
    assert used <= {*erpkit.__all__, "__all__", "__version__"}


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
