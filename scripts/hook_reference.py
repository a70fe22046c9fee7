"""Write the reference of hooks and base classes from their docstrings, for ``update_docs.py``."""

from __future__ import annotations

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import erpkit
from erpkit import hookspecs

# What a method inherits, receives or returns, apart from the classes that the hooks name.
SHARED = (
    "Method", "LinearReference", "Citation", "Figure", "Recording", "Envelope", "Waveform",
    "Signal", "Measurement", "Measured", "Outcome", "Results", "Outline", "ReadsInBlocks", "Blocks",
    "HighPasses", "Fits",
)  # fmt: skip


def reference() -> str:
    """Return the hooks of the core and of each plugin, and then the classes that they use."""
    lines, classes = ["## Hooks"], {}
    shared = {f"erpkit.{name}": getattr(erpkit, name) for name in SHARED}
    for module in [hookspecs, *erpkit.collect("erpkit_hookspecs")]:
        package = importlib.import_module(module.__name__.partition(".")[0])
        for name, hook in vars(module).items():
            if not (inspect.isfunction(hook) and hasattr(hook, "erpkit_spec")):
                continue
            node = _definition(hook)
            home = "" if package is erpkit else f"Declared by `{package.__name__}`."
            lines += [f"### `{name}`", f"`{_signature(node)}`", _text(inspect.getdoc(hook)), home]
            for word in re.findall(r"\w+", ast.unparse(node.returns) if node.returns else ""):
                if word in package.__all__ and inspect.isclass(found := getattr(package, word)):
                    classes[f"{package.__name__}.{word}"] = found
        for word in [] if package is erpkit else package.__all__:
            name = f"{package.__name__}.{word}"
            if name not in classes and inspect.isclass(found := getattr(package, word)):
                shared[name] = found
    for title, group in ("Base classes", classes), ("Shared classes", shared):
        lines.append(f"## {title}")
        for name, cls in group.items():
            members = "\n".join(_members(_definition(cls)))
            lines += [f"### `{name}`", _text(inspect.getdoc(cls)), members]
    return "\n\n".join(filter(None, lines))


def _definition(item: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(item))).body[0]


def _text(docstring: str | None) -> str:
    return (docstring or "").replace("``", "`")


def _signature(node: ast.FunctionDef) -> str:
    arguments = re.sub(r"^(self|cls)\b,? ?", "", ast.unparse(node.args)).replace("=", " = ")
    result = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    return f"{node.name}({arguments}){result}"


def _members(definition: ast.ClassDef) -> Iterator[str]:
    """Yield a list item for each public attribute and method, in the order of the source."""
    for node, following in zip(definition.body, [*definition.body[1:], None], strict=True):
        match node, following:
            case ast.AnnAssign(ast.Name(name), annotation), ast.Expr(ast.Constant(str(text))):
                head = f"`{name}: {ast.unparse(annotation)}`"
            case ast.AnnAssign(ast.Name(name), annotation), _:
                head, text = f"`{name}: {ast.unparse(annotation)}`", ""
            case ast.FunctionDef(name=name) as function, _:
                marks = " ".join(map(ast.unparse, function.decorator_list))
                head, text = f"`{_signature(function)}`", ast.get_docstring(function) or ""
                if "property" in marks and function.returns:
                    head = f"`{name}: {ast.unparse(function.returns)}`"
                head += " (**required**)" * ("abstractmethod" in marks)
                head += " (class method)" * ("classmethod" in marks)
            case _:
                continue
        if not name.startswith("_"):
            yield f"- {head}" + (f": {' '.join(_text(text).split())}" if text else "")
