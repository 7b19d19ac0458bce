"""Keeps a public name importable from the module in which a release defined it.

``from yplus_study.recipe import Recipe`` still works, and so does a pickle that names that path.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_TODAY = {
    "yplus_study.errors": "yplus_study.core.errors",
    "yplus_study.recipe": "yplus_study.core.recipe",
    "yplus_study.spectra": "yplus_study.core.spectra",
    # A user's copy of conf/common.yaml names the sweep's callback by this path.
    "yplus_study.cli.sweep": "yplus_study.workflows.sweep",
}


class _FormerPaths:
    """An import finder and loader that answers a former path with today's module."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader) if name in _TODAY else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_TODAY[module.__name__])


def keep_former_paths() -> None:
    """Make the former paths importable. Nothing is loaded until one of them is used."""
    sys.meta_path.append(_FormerPaths())
