"""No package reaches into another's private members. `lint-imports` guards the layers and forbids circles."""

import ast
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

import bayesrepair

ROOT = Path(bayesrepair.__file__).parent
OUTSIDE = {"_replace", "_fields", "_exit", "_getvalue"}  # documented members of namedtuple, os and Numba
# The working parts of public objects. They are hidden from users, but any package may read them.
INTERNAL = {
    "_described",
    "_design",
    "_fitted",
    "_judged",
    "_key",
    "_order",
    "_pymc",
    "_records",
    "_schedule",
    "_source",
    "_subjects",
    "_support",
    "_tail_power",
    "_tail_rate",
    "_within",
    "_title",
}


def private(name):
    return name.startswith("_") and not name.endswith("__") and name not in OUTSIDE | INTERNAL


def trespasses(sources):
    """Return each use of a private member, or module, that the user's own package does not define."""
    defined, used = defaultdict(set), []
    for path, text in sources.items():
        package = path.split("/")[0]
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[package].add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                defined[package].add(getattr(node, "id", getattr(node, "attr", "")))
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) not in (
                "self",
                "cls",
                "super()",
            ):
                # Every package defines some `_blocks`, but only `_common` may call another object's.
                used.append(
                    (path, node.attr, package if node.attr != "_blocks" or package == "_common" else "")
                )
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("bayesrepair."):
                _, owner, *inner = node.module.split(".")
                names = [*inner, *(alias.name for alias in node.names)]
                used += [(path, name, "") for name in names if owner != package]
    return [(path, name) for path, name, package in used if private(name) and name not in defined[package]]


def test_no_package_uses_another_s_private_members():
    sources = {path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in ROOT.rglob("*.py")}
    assert trespasses(sources) == []


def test_a_trespass_is_noticed():
    sources = {"a/x.py": "class A:\n _own = 1\nA._own", "b/y.py": "from bayesrepair.a._z import f\nf()._own"}
    assert trespasses(sources) == [("b/y.py", "_z"), ("b/y.py", "_own")]


EVERY_MODULE_FIRST = """
import importlib, inspect, pkgutil, sys
package = importlib.import_module(sys.argv[1])
for module in pkgutil.iter_modules(package.__path__):
    if module.name in package.__all__:
        importlib.import_module(f"{package.__name__}.{module.name}")
print(*(name for name in package.__all__ if inspect.ismodule(getattr(package, name))))
"""


@pytest.mark.parametrize(
    ("package", "modules"),
    [("bayesrepair", "datasets mle plots priors"), ("bayesrepair.mle", ""), ("bayesrepair.plots", "")],
)
def test_a_module_never_hides_the_function_of_its_name(package, modules):
    # Importing a module sets its name on its package, and only a fresh process has resolved no name yet.
    command = [sys.executable, "-c", EVERY_MODULE_FIRST, package]
    assert subprocess.check_output(command, text=True).split() == modules.split()
