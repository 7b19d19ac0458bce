"""Imports go one way, and the numerical core knows nothing of the edge."""

import ast
import inspect
import pkgutil
import re
import subprocess
import sys
import tomllib
from importlib import import_module
from importlib.metadata import packages_distributions
from pathlib import Path

from yplus_study.core.kernels.cache import kernel_sources
from yplus_study.core.source import source_files

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "yplus_study"
#: A part may import only those before it.
CORE = ("core", "preparation", "averaging", "fitting", "measurement", "analysis")
PACKAGES = (*CORE, "config", "io", "reporting", "tracking", "api", "cli")
#: The files at the top, most of which keep the import paths of earlier releases.
TOP = ("errors", "recipe", "spectra", "simulation", "workflows", "__init__", "__main__")
EDGE = (*PACKAGES[len(CORE) :], *TOP)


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


def test_the_layout_shows_the_pipeline():
    folders = {path.parent for path in PACKAGE.rglob("*.py")}
    assert {folder.name for folder in folders if folder.parent == PACKAGE} == set(PACKAGES)
    assert max(sum(path.is_file() for path in folder.iterdir()) for folder in folders) <= 20
    tested = {path.parent.name for path in ROOT.glob("tests/*/test_*.py")}
    assert tested == {*PACKAGES, "promises"}


def test_no_variable_is_called_own_and_no_text_is_multiplied_by_a_condition():
    for path, text in source_files().items():
        for node in ast.walk(ast.parse(text)):
            assert getattr(node, "id", None) != "own", path
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
                kinds = {type(getattr(side, "value", side)) for side in (node.left, node.right)}
                is_text = kinds & {str, ast.JoinedStr, ast.List}
                assert not (is_text and kinds & {ast.Compare, ast.BoolOp}), (path, node.lineno)


def test_imports_go_one_way():
    order = CORE + EDGE
    backwards = {
        (part, name)
        for part, name in imports()
        if name.startswith("yplus_study.") and order.index(name.split(".")[1]) > order.index(part)
    }
    assert not backwards


def test_the_core_uses_only_numerical_libraries():
    assert libraries(CORE) == {"numpy", "scipy", "numba", "lmfit", "emcee", "platformdirs"}


def test_only_ordinary_tools_are_used():
    private = {
        path.name
        for path, text in source_files().items()
        if re.search(rb"(from|import) (numba\.core(?! import event)|hydra\._)", text)
    }
    assert private == {"numba_internals.py", "launchers.py"}
    unusual = (
        r"os\.fork|get_context\(.fork|meta_path|import llvmlite|from llvmlite|hydra\._internal"
    )
    for path in [*source_files(), *(ROOT / "tests").rglob("*.py")]:
        if path.name not in private and path != Path(__file__):
            assert not re.search(unusual, path.read_text(encoding="utf-8")), path


def test_every_library_is_a_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.match(r"[\w-]+", text)[0] for text in project["dependencies"]}
    owners = packages_distributions()
    for library in libraries(CORE + EDGE):
        assert declared & {name.lower() for name in owners[library]}, library


def test_io_neither_decomposes_nor_simulates_nor_bins():
    work = r"yplus_study\.\w+\.(decomposition|simulations|pipeline|maps\.(adaptive|bins))"
    assert not [name for part, name in imports() if part == "io" and re.match(work, name)]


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


def test_the_source_hash_covers_every_module():
    assert {Path(module.__file__) for module in modules()} <= set(source_files())


def test_no_class_takes_a_name_that_astropy_owns():
    names = re.findall(r"(?m)^class _?(\w+)", b"".join(source_files().values()).decode())
    assert "Recipe" in names
    assert not {"Table", "Column", "Row", "Quantity", "Unit"} & set(names)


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
