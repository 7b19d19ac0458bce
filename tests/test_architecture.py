"""Imports go one way, and the numerical core knows nothing of the edge."""

import ast
import inspect
import pkgutil
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.metadata import packages_distributions
from pathlib import Path

from yplus_study.core.kernels import kernel_sources
from yplus_study.core.source import source_files

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "yplus_study"
#: A part may import only those before it.
CORE = ("core", "settings", "preparation", "averaging", "fitting", "measurement", "analysis")
EDGE = ("io", "store", "reporting", "api", "cli", "__init__", "__main__")


def names_in(path):
    """The names that a file imports, those inside functions included."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports():
    """(part of the package, name that it imports)."""
    for path in source_files():
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        yield from ((part, name) for name in names_in(path))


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


def test_no_files_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in source_files()
    }
    graph = {
        module: paths.keys()
        & {x for name in names_in(path) for x in (name, name.rpartition(".")[0])}
        for module, path in paths.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths)


def test_the_science_neither_reads_files_nor_draws():
    assert not libraries(CORE) & {"hydra", "omegaconf", "mlflow", "matplotlib", "bokeh", "pandas"}


def test_every_library_is_a_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    needed = project["dependencies"] + project["optional-dependencies"]["slurm"]
    declared = {re.match(r"[\w-]+", text)[0] for text in needed}
    owners = packages_distributions()
    for library in libraries(CORE + EDGE):
        assert declared & {name.lower() for name in owners[library]}, library


def modules():
    names = (name for _, name, _ in pkgutil.walk_packages([str(PACKAGE)], "yplus_study."))
    return [import_module(name) for name in names if not name.endswith("__main__")]


def test_the_kernel_cache_is_named_after_all_that_kernels_are_made_from():
    """numba freezes a kernel's constants, so the files that define them count too."""
    sources = kernel_sources()
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    kernels = [
        inspect.unwrap(getattr(module, name))
        for module in modules()
        for name in re.findall(
            r"(?m)^@(?:kernel|inner|allocating)\ndef (\w+)",
            Path(module.__file__).read_text("utf-8"),
        )
    ]
    assert len(kernels) > 20
    for function in kernels:
        assert Path(function.__code__.co_filename) in sources
        for name in function.__code__.co_names:
            if isinstance(function.__globals__.get(name), int | float):
                assert re.search(rf"(?m)^[\w, ]*\b{name}\b[\w, ]* = ", text), name


def test_a_mistake_is_refused_before_the_slow_libraries_load(tmp_path):
    program = (
        "import sys; from yplus_study.cli.main import main; "
        "sys.argv[1:] = ['data=demo', 'baseline.order=99']; "
        "print(main(), {'numpy', 'astropy', 'mlflow', 'matplotlib'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "1 set()\n"
