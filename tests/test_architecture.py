"""Imports go one way, and the numerical core knows nothing of the edge."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "yplus_study"
#: A part may import only those before it.
CORE = (
    *("errors", "source", "progress", "arrays", "weightings", "recipe", "spectra", "catalog"),
    *("averaging", "fitting", "measurement", "pipeline", "simulation", "mapping"),
)
EDGE = (
    *("credentials", "config", "io", "tracking", "reporting", "runner", "mapper", "study"),
    *("api", "cli", "__init__", "__main__"),
)


def imports():
    """(part of the package, name that it imports), those inside functions included."""
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((part, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((part, f"{node.module}.{alias.name}") for alias in node.names)


def libraries(parts):
    tops = {name.split(".")[0] for part, name in imports() if part in parts}
    return tops - sys.stdlib_module_names - {"yplus_study"}


def test_imports_go_one_way():
    order = CORE + EDGE
    backwards = {
        (part, name)
        for part, name in imports()
        if name.startswith("yplus_study.") and order.index(name.split(".")[1]) > order.index(part)
    }
    assert not backwards


def test_the_core_uses_only_numerical_libraries():
    assert libraries(CORE) == {"numpy", "scipy", "numba", "lmfit", "powerbin", "platformdirs"}


def test_every_library_is_a_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.match(r"[\w-]+", text)[0] for text in project["dependencies"]}
    owners = packages_distributions()
    for library in libraries(CORE + EDGE):
        assert declared & {name.lower() for name in owners[library]}, library
