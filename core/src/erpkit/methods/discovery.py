"""Find the installed plugins and the methods that they register."""

import functools
import os
import tomllib
from dataclasses import dataclass, field
from importlib import metadata, resources
from typing import Any

import pluggy

import erpkit
from erpkit import hookspecs
from erpkit.distributions import describe, record_folder
from erpkit.errors import StudyError, explain, suggest
from erpkit.methods.base import Method
from erpkit.methods.stages import BUILT_IN

KINDS = (
    "reader", "preprocessor", "reference", "selector", "estimator", "feature", "statistic",
    "writer", "recipe",
)  # fmt: skip


@dataclass(frozen=True)
class Installed:
    """A method class and where it came from."""

    method: type[Method]
    distribution: str
    version: str


@dataclass(frozen=True)
class Entry:
    """A plugin's entry point and where it came from."""

    point: metadata.EntryPoint
    distribution: str
    version: str


@dataclass
class Registry:
    """All that the plugins offer, and a warning for each plugin that was skipped.

    ``displaced`` holds the bundled methods that gave way to a third party's, and ``notes`` says so.
    """

    methods: list[Installed] = field(default_factory=list)
    offers: dict[str, list[Any]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    distributions: set[str] = field(default_factory=set)
    displaced: list[Installed] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@functools.cache
def discover() -> Registry:
    """Load every plugin in the entry-point group ``erpkit``, skipping the broken ones."""
    registry = Registry([Installed(cls, "erpkit-core", erpkit.__version__) for cls in BUILT_IN])
    manager = pluggy.PluginManager("erpkit")
    manager.add_hookspecs(hookspecs)
    loaded = []

    def skip(entry: Entry, error: BaseException) -> None:
        registry.problems.append(
            f"The plugin {entry.distribution} ({entry.point.value}) was skipped: {explain(error)}"
        )

    for entry in _entries(registry.problems):
        try:
            plugin = entry.point.load()
            if not manager.is_registered(plugin):
                manager.register(plugin, entry.point.value)
                for specs in getattr(plugin, "erpkit_hookspecs", list)():
                    manager.add_hookspecs(specs)
                loaded.append((entry, plugin))
        except (Exception, SystemExit) as error:
            skip(entry, error)
    for entry, plugin in loaded:
        try:
            offers = _offers(manager, plugin)
        except Exception as error:
            skip(entry, error)
            continue
        for hook, items in offers.items():
            registry.offers.setdefault(hook, []).extend(items)
        classes = [cls for kind in KINDS for cls in offers.get(f"erpkit_{kind}s", [])]
        registry.methods += [Installed(c, entry.distribution, entry.version) for c in classes]
        registry.distributions.add(entry.distribution)
    _give_way(registry)
    return registry


def _give_way(registry: Registry) -> None:
    """Let a third party's method keep its name, if we bundled that name only after 0.1.0."""
    ours = {"erpkit-core", *bundled()}
    theirs = [entry for entry in registry.methods if entry.distribution not in ours]
    for rival in theirs:
        name, kind = rival.method.name.lower(), rival.method.kind
        for entry in list(registry.methods):
            if entry.method.name.lower() != name or not _is_later_addition(entry):
                continue
            if entry.method.kind == kind:
                registry.methods.remove(entry)
                registry.offers[f"erpkit_{kind}s"].remove(entry.method)
                registry.displaced.append(entry)
                place = "is"
            elif {entry.method.kind, kind} == {"preprocessor", "selector"}:
                place = "is, in a place that takes either kind,"  # `find_method` sees to that.
            else:
                continue
            registry.notes.append(
                f"{name!r} {place} the {kind} of {rival.distribution}, and not the "
                f"{entry.method.kind} of that name that comes with erpkit. To use erpkit's, "
                f"uninstall {rival.distribution}."
            )


def _is_later_addition(entry: Installed) -> bool:
    """Tell whether a method is bundled, under a name that 0.1.0 did not have."""
    first_names = _read("methods/first_release.toml").get(entry.method.kind, [])
    return entry.distribution in bundled() and entry.method.name not in first_names


def _entries(problems: list[str]) -> list[Entry]:
    """List the plugins by distribution, and add to `problems` each list that cannot be read.

    ``metadata.entry_points()`` would stop at the first damaged package, however unrelated.
    """
    entries: dict[str, list[Entry]] = {}
    for distribution in metadata.distributions():
        folder = record_folder(distribution)
        try:
            points = distribution.entry_points.select(group="erpkit")
        except Exception:
            problems.append(
                f"{folder / 'entry_points.txt'} is damaged, so any plugin in it was skipped, and "
                "libraries that read it may fail. Reinstall or uninstall the package "
                f"{describe(distribution).name}."
            )
            # Pydantic is one: it would fail on every study file, in search of its own plugins.
            os.environ["PYDANTIC_DISABLE_PLUGINS"] = "__all__"
            continue
        # An interrupted pip leaves the old record behind, under a name that starts with a tilde.
        if points and not folder.name.startswith("~"):
            about = describe(distribution)
            # Of two copies, Python imports the one that comes first on its path.
            entries.setdefault(about.name, [Entry(p, about.name, about.version) for p in points])
    return [entry for name in sorted(entries) for entry in entries[name]]


def _offers(manager: pluggy.PluginManager, plugin: object) -> dict[str, list[Any]]:
    """Call one plugin's hooks, and check what they return."""
    known = [name for name, hook in vars(manager.hook).items() if hook.has_spec()]
    offers = {}
    for name in dir(plugin):
        options = manager.parse_hookimpl_opts(plugin, name)
        if options is None:
            if name in known:
                raise StudyError(f"{name} needs the decorator @erpkit.hookimpl.")
        elif (hook := options.get("specname") or name) in known:
            offers[hook] = list(getattr(plugin, name)())
        elif not options.get("optionalhook"):
            raise StudyError(f"there is no hook named {hook}. {suggest(hook, known)}")
    for kind in KINDS:
        for cls in offers.get(f"erpkit_{kind}s", []):
            if not (isinstance(cls, type) and issubclass(cls, Method) and cls.kind == kind):
                raise StudyError(f"erpkit_{kind}s must return subclasses of erpkit.{kind.title()}.")
            if not cls.name:
                raise StudyError(f'{cls.__name__} needs a name, such as name = "my-{kind}".')
    return offers


def collect(hook: str) -> list[Any]:
    """Return all that the installed plugins offer through the named hook."""
    return list(discover().offers.get(hook, []))


def installed() -> list[Installed]:
    """Return every installed ``method`` class, with its ``distribution`` and ``version``."""
    return list(discover().methods)


def installed_methods(kind: str) -> list[Any]:
    """Return the installed method classes of a kind, such as ``"reference"``."""
    return [entry.method for entry in discover().methods if entry.method.kind == kind]


def bundled() -> dict[str, dict[str, list[str]]]:
    """Return the names of the methods that come with erpkit, by distribution and kind."""
    return _read("bundled.toml")


@functools.cache
def _read(name: str) -> dict[str, Any]:
    return tomllib.loads((resources.files("erpkit") / name).read_text("utf-8"))


def _homes(*kinds: str) -> dict[str, str]:
    return {n: dist for dist, held in bundled().items() for k in kinds for n in held.get(k, [])}


def missing_distributions(kind: str) -> str:
    """Return a sentence on the bundled methods of a kind that are not installed, or ``""``."""
    installed = {method.name for method in installed_methods(kind)}
    absent = [f"{name} ({home})" for name, home in _homes(kind).items() if name not in installed]
    return f" These {kind}s are not installed: {', '.join(absent)}." if absent else ""


def find_method(name: str, *kinds: str) -> Any:
    """Return the class of the installed method with this name and one of these kinds."""
    registry, what = discover(), " or ".join(kinds) if len(kinds) < 3 else "method"
    named = [entry for entry in registry.methods if entry.method.name.lower() == name.lower()]
    found = [entry for entry in named if entry.method.kind in kinds]
    if any(entry.distribution not in bundled() for entry in found):
        found = [entry for entry in found if not _is_later_addition(entry)]
    if len(found) == 1:
        return found[0].method
    if found:
        sources = " and ".join(entry.distribution for entry in found)
        raise StudyError(f"{sources} both provide a {what} named {name!r}. Uninstall one of them.")
    homes = _homes(*kinds)
    if name.lower() in homes:
        fix = f"Install the distribution {homes[name.lower()]}, which provides it."
        raise StudyError(
            " ".join([f"The {what} {name!r} is not installed.", fix, *registry.problems])
        )
    if named:
        raise StudyError(f"{name!r} is a {named[0].method.kind}, and a {what} is needed here.")
    known = [entry.method.name for entry in registry.methods if entry.method.kind in kinds]
    hint = suggest(name, [*known, *homes])
    absent = "If it comes from a plugin, install that plugin."
    raise StudyError(
        " ".join([f"There is no {what} named {name!r}.", hint, absent, *registry.problems])
    )
